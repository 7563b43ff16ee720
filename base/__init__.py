"""What every layer shares: errors, limits, safe writes, and how kernels are compiled."""
