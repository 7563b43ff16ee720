"""The engine computes the answers. It trusts what api/checks/ has checked, and it neither prints nor parses.

Each part imports only from those below it in this list.

shortcuts.py: It serves the calls that are too short to be cut into units of work.
choose.py: It picks the method for a request.
methods/: It has every method but the walk and the sweep.
sweep/: It has the traversal of a structured circuit, one detector after another.
walk/: It has the planned traversal of the lattice of states.
jobs/: It has what all methods share: costs, units of work, threads, and the checks of every run.
questions/: It says what can be asked, and how states add up to each answer.
model/: It describes the experiment.
costs.py: It has the fitted times from which the methods work out their costs.
"""
