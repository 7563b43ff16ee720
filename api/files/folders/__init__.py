"""The folders that keep a run: checkpoints and Parquet."""
