"""Nodes for photons that are all alike: one amplitude for each remainder of the input."""
