"""SLOS, strong linear optical simulation: all output amplitudes of one Fock input, by multiplying out a polynomial.

Each input photon is a linear form in the output modes, and the amplitudes are the coefficients of the product of those
forms, up to known factors. A mask fixes the counts of some modes, so that only the terms that lead there are held.

- method.py has the costs and the jobs, and worker.py answers a question with an expansion.
- expansion.py takes the photons in turn and shares the work among threads, and product.py multiplies by one form.
- layout.py says where each coefficient lies, and sizes.py counts the memory and the work.
- heralds.py makes a mask of the heralds.
"""
