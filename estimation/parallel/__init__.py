"""Many series, on threads or on a Dask cluster."""
