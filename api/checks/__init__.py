"""Checks of a user's arguments. Past them, the engine trusts what it is given."""
