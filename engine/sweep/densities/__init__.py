"""The sweep's nodes for any light: density matrices of the open photons, which have entered and can still be counted.

- remainders.py lists the remainders that can occur, and moves.py has the linear maps between them, with the kernels.
- order.py has the planner order the detectors, and frames.py tabulates what feed-forward does to their rows.
- entering.py lets the light in. program.py turns all that into events, and sweep.py takes a level through them.
- qubits.py answers the questions about qubits, and drawing.py serves methods/samples/.
"""
