"""The built-in questions."""
