"""Where chunks are computed: threads, Dask or shards."""
