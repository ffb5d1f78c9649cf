"""Many series, on threads or on a Dask cluster, by one route.

``planning`` makes the jobs, with ``levels_per_series``, and ``stacks`` checks the series and sorts them by job and
length. ``threads`` takes each stack through ``serial_runs`` or, with ``shared_gains``, in bundles. It smooths alone any
series that these do not suit. The results gather in ``output_buffers``, and become one of the ``panels``.

``dask`` hands out the partitions of ``parquet_datasets``, and in ``dask_partitions`` a worker takes that route.
"""
