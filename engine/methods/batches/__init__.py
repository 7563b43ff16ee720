"""Values and gradients of one short experiment for a batch of matrices, as `Prepared` needs them.

The method is SLOS (whole/slos/), with a matrix in each vector lane and every product listed in advance. links.py
lists the states and their parents, and tape.py writes the light as a mixture of pure states and lists its products. The
kernels of expansion.py compute them, rows.py moves numbers in and out of the lanes, and kept.py drives it all.
"""
