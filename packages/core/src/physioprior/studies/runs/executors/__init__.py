"""Where a study's cells run: on this machine, or on a Dask cluster."""
