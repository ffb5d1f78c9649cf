"""Many series, on threads or on a Dask cluster.

``planning`` makes the jobs, ``threads`` runs them by way of ``batched`` or ``short_series``, and ``panels`` holds the
results, with ``panel_output_times`` for chosen times. ``dask`` hands out the partitions of ``parquet_datasets``, and
each worker does the same to its own in ``dask_partitions``.
"""
