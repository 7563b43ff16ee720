"""SLOS for a batch, with a matrix in each vector lane, and its adjoint."""
