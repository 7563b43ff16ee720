"""Samples that are drawn one at a time, without the distribution.

method.py draws them by the algorithm of Clifford and Clifford, and swept.py by a sweep. shots.py has the job of both,
which rejects the draws that miss the conditions.

lossless.py draws what the sources emit, and rewrites loss and partial overlap as a larger circuit of identical photons.
draw.py samples that circuit, with bunched.py for inputs that have many photons in a mode.
"""
