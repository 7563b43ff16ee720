"""Every method but the walk, in a folder for each kind of answer.

A method says whether it applies to a request and what it would cost, and makes the job (jobs/method.py). choose.py
lists the methods and picks one. The walk has its own folder, engine/walk/, because several of these build on it.

- whole/ gives every output state: by SLOS, by convolution, or by a permanent for each state.
- chosen/ gives the probabilities or amplitudes of a list of states.
- patterns/ gives marginals, bins and clicks from the generating function, without listing states.
- samples/ draws random output states, without the distribution.
- gradients/ differentiates a weighted sum over the states with respect to the matrix.
- batches/ computes one short experiment for many matrices at once. It has no `Method`: shortcuts.py calls it.
"""
