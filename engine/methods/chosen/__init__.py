"""The probabilities or amplitudes of a list of output states, without the rest of the distribution.

There are three methods, which choose.py prices against each other:

- permanents.py computes each state as a sum of permanents, in a few megabytes.
- path.py computes each state along one path of the walk, which needs more memory and cancels less.
- lookup.py picks the states out of a method that visits them all, which pays for a long list.

The other files serve the permanents, and whole/narrow_space.py uses them too:

- shapes.py groups the states by their counts, and picks the cheapest sums for each group.
- sums.py says what such a sum is. identical.py has those of identical photons, and overlapping.py those of all others.
- glynn.py is the kernel, which computes the permanents of a stack of matrices.
"""
