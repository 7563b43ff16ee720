"""Methods beside the walk that give every output state."""
