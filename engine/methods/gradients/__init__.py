"""The way back up a tape of the walk, which gives a gradient in the memory of one path."""
