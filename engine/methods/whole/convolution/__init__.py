"""The distribution of photons that do not all interfere, as a convolution of the distributions of those that do.

A source's common photons interfere with those of the sources of the same label. Its lone photons interfere with
nothing. Distributions are held whole, as polynomials, so that a convolution is a product.

- method.py says when this applies and what it costs, job.py makes the units, and parts.py cuts a large one up.
- factors.py decides which polynomials are multiplied, and distribution.py computes them.
- polynomials.py has the arithmetic, horner.py the order of its sums, and monomials.py the numbering of the terms.
"""
