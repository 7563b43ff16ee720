"""The planned traversal."""
