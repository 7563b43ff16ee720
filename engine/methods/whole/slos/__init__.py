"""SLOS, whole or with a mask."""
