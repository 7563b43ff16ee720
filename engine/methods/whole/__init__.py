"""The methods beside the walk that give every output state, and so serve any question that takes batches of states.

- slos/ multiplies out the photons' linear forms. It is the quickest for ideal light, if a whole level fits in memory.
- glynn_per_state.py computes a permanent for each state in almost no memory, at the points of glynn_points.py.
- ordered.py is the base of those two, which compute amplitudes in the order of states.
- convolution/ multiplies the distributions of photons that do not interfere with each other.
- narrow_space.py computes each state alone, as chosen/ does, where conditions keep few states of many photons.
"""
