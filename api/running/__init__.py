"""Running a job: progress, checkpoints and Dask."""
