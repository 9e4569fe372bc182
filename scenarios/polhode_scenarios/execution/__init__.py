"""Computing a run's chunks, on threads or on a Dask cluster."""
