"""From inputs to jobs to outputs and run logs, here or on a Dask cluster."""
