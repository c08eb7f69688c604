"""Running many independent tasks: here, on all cores, or on a Dask cluster, with the same results."""
