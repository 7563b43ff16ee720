"""This package checks a user's arguments. Past these checks, the engine trusts what it is given."""
