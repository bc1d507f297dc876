"""Tasks on cores or on a Dask cluster, the journal, and the output folder."""
