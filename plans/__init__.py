"""This package holds the shipped plans and the user's cache, and chooses among them."""
