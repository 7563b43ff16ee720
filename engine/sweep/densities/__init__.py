"""The sweep's nodes for any light: density matrices of the open photons, which have entered and can still be counted.

- remainders.py lists the remainders that can occur, and moves.py has the linear maps between them, with the kernels.
- order.py has the planner order the detectors, and frames.py tabulates what feed-forward does to their rows.
- program.py turns all that into a list of events, and sweep.py takes a level through them.
- drawing.py serves methods/samples/.
"""
