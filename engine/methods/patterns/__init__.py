"""Marginals, bins and clicks from the generating function G(y) = sum of p(s) y^s, with no list of the states.

Here p(s) is the probability of the output state s, and y has a variable for each mode. axes.py finds the few variables
that a question needs, function.py computes G at many points, and points.py turns those values into probabilities.
method.py says when this applies, and picks among its variants.
"""
