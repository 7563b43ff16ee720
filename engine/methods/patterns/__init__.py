"""Marginals, bins and clicks from the generating function G(y) = sum of p(s) y^s, with no list of the states."""
