"""The walk's nodes for identical photons: one coefficient for each choice of the input photons that were detected.

coefficients.py has the formula and numbers the coefficients, and tables.py lays their terms out for the kernel of
evaluate.py. leaves.py and last_two.py turn nodes into output states, and kind.py offers it all to the walk.
"""
