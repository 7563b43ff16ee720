"""The walk: a depth-first traversal of the lattice of output states, which holds only one path of nodes.

A node is what is left of the input once the photons of a state are detected, and a child detects one more. A plan says
which nodes to visit, so that each output state is reached once and most other nodes are skipped.

- method.py offers the walk to choose.py, with its cost. sharing.py does so for outcomes that share a matrix.
- prepared.py gathers all that depends on sizes alone, the plans included.
- traversal.py is the job, which cuts the walk into units. replay.py keeps a short walk for the next matrix.
- route.py walks one region: rules.py works out its moves, and trace.py lists its nodes on a tape.
- kind.py says what the walk needs to know of a node's contents. amplitudes/ and densities/ are the kinds of node.
- lanes.py puts a tape's nodes in the lanes of vectors, and remainders.py numbers their entries. Both kinds use them.
"""
