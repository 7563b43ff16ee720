"""The sweep's nodes for identical photons. What has entered and is not yet counted lives in a few modes.

- circuit.py rewrites an experiment as a matrix without loss, and has the planner order its detectors.
- bases.py finds the few modes at each detector, and program.py turns that into a list of events.
- rotations.py has the linear optics of those events, and its kernel. vectors.py holds the Fock vectors that it acts on.
- sweep.py takes them from one event to the next, and drawing.py serves methods/samples/.
"""
