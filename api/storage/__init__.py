"""What a run keeps on disk: result files, Parquet folders and checkpoints."""
