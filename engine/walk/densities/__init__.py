"""Nodes for photons that overlap in part, or are lost on the way: a density matrix over the remainders of the input."""
