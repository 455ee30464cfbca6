"""The engine runs independent tasks, locally or on a Dask cluster, and saves each result as it ends."""
