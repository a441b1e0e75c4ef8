"""Many recordings on Dask: a table, a report and the statistics of sleep cohorts."""
