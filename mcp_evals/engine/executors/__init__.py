"""Where cases execute: the caller's process, this machine's workers, or a Dask cluster."""
