"""Where batches of work run: threads in this process, or dask.distributed."""
