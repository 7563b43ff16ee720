"""This package holds what every layer shares: errors, limits, safe writes, and how kernels are compiled."""
