"""The lattice, its costs, the solvers and the plan. Nothing here sees a matrix."""
