"""The experiment: its light, its circuit, and the states that it keeps. Nothing here computes an amplitude."""
