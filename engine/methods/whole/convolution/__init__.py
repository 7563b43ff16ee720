"""Photons that do not all interfere: traversals, and a convolution of their distributions."""
