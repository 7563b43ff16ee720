"""Marginals, bins and clicks from the generating function G(y) = sum of p(s) y^s, with no list of the states.

Here p(s) is the probability of the output state s, and y has a variable for each mode. Let W be the amplitudes from the
inputs to the detectors, and `lost` the Gram matrix of what the inputs lose. For single identical photons, G is then the
permanent of A = lost + W† diag(y) W. It is computed at a few points y, and the answer is a signed sum of those values.

- method.py says when this applies and picks among its variants, and jobs.py prices the work and cuts it into units.
- axes.py finds the few variables that a question needs.
- points.py takes G on a whole grid of them, and subsets.py at the points of single click patterns. radius.py scales y.
- parts.py splits the light so that G is a product, and function.py multiplies the factors.
- glynn_factors.py computes a factor as a permanent, and low_rank.py in polynomial time. lanes.py feeds their kernels.
- moments.py gets the counts of a few modes from the low-rank expansion, without any points.
- reading.py turns the results into the answer, and checks its precision.
"""
