"""This package reads and writes the folders that keep a run's work: checkpoints, and Parquet outputs.

api/running/resuming.py decides what is saved and when. docs/large-runs.md gives the formats.

checkpoint.py: A `Checkpoint` is a folder with a manifest, and the saved work of each question.
identity.py: It describes the experiment for the manifest, so that a folder knows its own.
choices.py: It has the methods and plans that the work began with, which the manifest also holds.
entries.py: An `Entry` is one save of one question.
parquet.py: `ParquetRows` is the question that writes the states to Parquet files.
parquet_folder.py: A `ParquetFolder` holds those files, and a checkpoint with which it can be completed.
"""
