"""The walk for photons that overlap in part, and for lossy chips."""

from limits import peak_flops
from measure import header, in_new_process, interleaved, row

import loslap

REAL_LIGHT = """
import numpy as np, loslap
def overlaps(photons):
    real, imag = np.random.default_rng(0).normal(size=(2, photons, photons))
    states = (real + 1j * imag + 3) / np.linalg.norm(real + 1j * imag + 3, axis=0)
    return loslap.Noise(overlaps=states.conj().T @ states)
def chip(modes):
    return (loslap.random_unitary(modes, 0) * np.sqrt(np.linspace(0.5, 0.9, modes))) @ loslap.random_unitary(modes, 1)
"""
RUN = """
for n, m in (3, 6), ({photons}, {modes}):  # The first loads the compiled code.
    found = loslap.Simulation({experiment}, method={method!r}, threads=1).summary()
assert abs(found.total - 1) < 1e-12
print(found.seconds, found.flops)
"""
EXPERIMENTS = {
    "a full Gram matrix": "loslap.random_unitary(m, 0), n, noise=overlaps(n)",
    "indistinguishability 0.9": "loslap.random_unitary(m, 0), n, noise=loslap.Noise(indistinguishability=0.9)",
    "a Gram matrix and a lossy chip": "chip(m), n, lossy=True, noise=overlaps(n)",
}
RUNS = [
    ("a full Gram matrix", 10, 20, "plan"),
    ("indistinguishability 0.9", 10, 20, "plan"),
    ("a full Gram matrix", 9, 18, "plan"),
    ("a full Gram matrix", 9, 18, "dfs"),
    ("a Gram matrix and a lossy chip", 9, 18, "plan"),
]


def real_light() -> None:
    """`summary()` on one thread. The share of the peak counts 4 real operations for each FLOP."""
    header("light", "n, m", "method", "seconds", "times ideal light", "share of peak", "peak MB")
    for title, photons, modes, method in RUNS:
        code = REAL_LIGHT + RUN.format(photons=photons, modes=modes, experiment=EXPERIMENTS[title], method=method)
        printed, megabytes = in_new_process(code)
        seconds, flops = map(float, printed.split())
        ideal = loslap.Simulation(loslap.random_unitary(modes, 0), photons, threads=1)
        times = seconds / interleaved({"ideal": ideal.summary}, 5)["ideal"]
        share = f"{4 * flops / seconds / peak_flops():.0%}"
        row(title, f"{photons}, {modes}", method, seconds, times, share, megabytes)
