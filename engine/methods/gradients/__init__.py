"""The gradient of a weighted sum over the output states with respect to the matrix, in the memory of one path.

method.py takes each tape of the walk, and tree.py makes it a tree from the vacuum down. adjoint.py goes down that tree
and back up, with the terms that tables.py lists. This is reverse-mode differentiation of the walk's step, by the
rule of products.py.
"""
