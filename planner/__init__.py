"""The planner finds the cheapest tree through the lattice of Fock states. Nothing here sees a matrix.

shape.py defines the terms that these modules share.
"""
