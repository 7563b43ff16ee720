"""The sweep takes the detectors one after another, at a cost that follows the width of a circuit and not its length.

A photon enters just before the first detector that it can reach. What has entered and is not yet counted lives in a few
modes, and the **width** is the most that there ever are. docs/architecture.md has the other words.

- circuit.py rewrites an experiment as a matrix without loss, and has the planner order its detectors.
- bases.py finds the few modes at each detector, and program.py turns that into a list of events.
- rotations.py has the linear optics of those events, and its kernel. vectors.py holds the Fock vectors that it acts on.
- records.py says what is remembered of the counts, and followers.py which branches are followed.
- levels.py takes all that from one event to the next, and trial.py does so briefly, to find the cost.
- method.py has what the sweep's methods share. listing.py, summing.py and chosen.py answer their questions, and
  drawing.py serves methods/samples/.
"""
