"""Values and gradients of one short experiment for a batch of matrices, as `Prepared` needs them.

Every product is listed in advance, on a tape, and each vector lane takes a matrix. steps.py goes through the steps,
forwards and backwards. rows.py moves numbers in and out of the lanes, and pieces.py shares a batch among threads.

- Identical photons have the tape of SLOS (whole/slos/), whose last products are never held. links.py lists the states
  and their parents, and tape.py the products. expansion.py has the kernels, and kept.py drives them.
- Any other light, and any detector, has the tape of real_light.py, which writing.py helps to write. any_light.py has
  its kernels, and drives them.
"""
