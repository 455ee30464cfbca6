"""Runs independent tasks, locally or on a Dask cluster, and stores each result in a folder as it ends."""
