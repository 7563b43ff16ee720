"""The walk for photons that overlap in part, and for lossy chips."""

from typing import Any

from limits import peak_flops
from measure import header, in_new_process, interleaved, row

import loslap

EXPERIMENT = """
import numpy as np, loslap
def overlaps(photons):
    real, imag = np.random.default_rng(0).normal(size=(2, photons, photons))
    states = (real + 1j * imag + 3) / np.linalg.norm(real + 1j * imag + 3, axis=0)
    return states.conj().T @ states
def chip(modes):
    return (loslap.random_unitary(modes, 0) * np.sqrt(np.linspace(0.5, 0.9, modes))) @ loslap.random_unitary(modes, 1)
"""
CASES = {
    "a full Gram matrix": "loslap.random_unitary({m}, 0), {n}, noise=loslap.Noise(overlaps=overlaps({n}))",
    "indistinguishability 0.9": "loslap.random_unitary({m}, 0), {n}, noise=loslap.Noise(indistinguishability=0.9)",
    "a Gram matrix and a lossy chip": "chip({m}), {n}, lossy=True, noise=loslap.Noise(overlaps=overlaps({n}))",
}


def real_light() -> None:
    """`summary()` on one thread. The share of the peak counts 4 real operations for each FLOP."""
    header("light", "n, m", "method", "seconds", "times ideal light", "share of peak", "peak MB")
    runs = [(title, 10, 20, "plan") for title in CASES]
    runs += [("a full Gram matrix", 9, 18, method) for method in ("plan", "dfs")]
    for title, photons, modes, method in runs:
        printed, megabytes = in_new_process(
            f"{EXPERIMENT}\nloslap.Simulation({CASES['a Gram matrix and a lossy chip'].format(n=3, m=6)}).summary()\n"
            f"found = loslap.Simulation({CASES[title].format(n=photons, m=modes)}, method={method!r}, threads=1).summary()\n"
            "assert abs(found.total - 1) < 1e-12\nprint(found.seconds, found.flops)"
        )
        seconds, flops = map(float, printed.split())
        ideal: Any = loslap.Simulation(loslap.random_unitary(modes, 0), photons, threads=1).summary
        times = seconds / interleaved({"ideal": ideal}, 5)["ideal"]
        row(
            title, f"{photons}, {modes}", method, seconds, times, f"{4 * flops / seconds / peak_flops():.0%}", megabytes
        )
