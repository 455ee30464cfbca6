"""Independent tasks, run in local processes or on a Dask cluster, each result kept on disk at once."""
