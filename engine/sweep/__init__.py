"""The sweep takes the detectors one after another, at a cost that follows the width of a circuit and not its length.

A photon enters just before the first detector that it can reach, and is forgotten after the last. docs/architecture.md
has the words. There are two kinds of node, and each turns an experiment into its own program of events.

- amplitudes/ holds Fock vectors on a few modes, for identical photons.
- densities/ holds density matrices of the open photons, for any light.

The rest serves both.

- wiring.py says which modes matter, and how soon. records.py says what is remembered of the counts, and followers.py
  which branches are followed.
- levels.py holds all histories between two events, and trial.py takes a sweep through briefly, to find its cost.
- method.py has what the sweep's methods share. listing.py, summing.py and chosen.py answer their questions.
"""
