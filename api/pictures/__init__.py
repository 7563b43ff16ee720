"""This package draws pictures with Matplotlib."""
