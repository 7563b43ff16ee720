"""Samples by the algorithm of Clifford and Clifford, with emissions and losses drawn first."""
