"""The walk's nodes for photons that overlap in part, or are lost on the way: density matrices of what is left.

layout.py has the formula and says where each entry lies. step.py computes the children of a node, evaluate.py computes
a whole tape with it, and kind.py offers it all to the walk.
"""
