"""The methods beside the walk, one file or folder each."""
