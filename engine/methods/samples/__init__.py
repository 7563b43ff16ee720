"""Samples by the algorithm of Clifford and Clifford, one at a time and without the distribution.

lossless.py draws what the sources emit, and rewrites loss and partial overlap as a larger circuit of identical photons.
draw.py samples that circuit, and method.py rejects the draws that miss the conditions.
"""
