"""Where work runs and what it leaves behind: the cache, Dask, and the cohort's roster."""
