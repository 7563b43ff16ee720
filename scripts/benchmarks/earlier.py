"""This version beside another, whose Python is named by LOSLAP_EARLIER. Two warm processes take turns."""

import os
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from statistics import median

from measure import TESTS, header, interleaved, row, run_command

SERVER = """
import sys, time, numpy as np, loslap
from functools import cache
from loslap import FeedForward, Noise
unitary = cache(lambda modes, seed=0: loslap.random_unitary(modes, seed))
def sim(photons, modes, threads=1, **options):
    return loslap.Simulation(unitary(modes), photons, threads=threads, **options)
outcomes = [counts for counts in np.ndindex((11,) * 4) if sum(counts) <= 10]
adaptive = [FeedForward(range(4), range(4, 20), {counts: unitary(16, seed) for seed, counts in enumerate(outcomes)})]
heralds = {**dict.fromkeys(range(8, 12), 1), **dict.fromkeys(range(16, 20), 0)}
real = Noise(transmittance=0.8, indistinguishability=0.9, g2=0.02)
@cache
def lab(photons, modes, g2=0):
    states = unitary(photons) + 1
    states /= np.linalg.norm(states, axis=0)
    chip = (unitary(modes) * np.sqrt(np.linspace(0.5, 0.9, modes))) @ unitary(modes, 1)
    noise = Noise(overlaps=states.conj().T @ states, g2=g2)
    return loslap.Simulation(chip, photons, lossy=True, noise=noise, threads=1)
events = np.random.default_rng(0).permuted(np.tile(np.arange(40) < 8, (100, 1)), axis=1)
rails = {(2 * qubit, 2 * qubit + 1): 1 for qubit in range(4)} | dict.fromkeys(range(8, 16), 1)
prepared = cache(lambda photons, modes: loslap.Prepared(modes, photons, threads=1))
batch = cache(lambda modes: np.array([unitary(modes, seed) for seed in range(256)]))
sys.path.append(sys.argv[1])
import circuits
circuit = cache(lambda name, length: circuits.shuffled(getattr(circuits, name)(length)))
def structured(circuit, has_rails=False):
    conditions = circuit.dual_rail if has_rails else circuit.heralds
    return loslap.Simulation(circuit.matrix, circuit.input_state, postselect=conditions, threads=1)
for line in sys.stdin:
    run, calls, started = eval("lambda: " + line), 0, time.perf_counter()
    while not calls or time.perf_counter() < started + 0.03:
        run()
        calls += 1
    print((time.perf_counter() - started) / calls, flush=True)
"""
CASES = [
    *(f"sim{size}.summary()" for size in [(4, 8), (6, 12), (10, 20), (11, 22), (12, 24), (12, 12), (14, 14)]),
    *(f"sim{size}.probabilities()" for size in [(2, 4), (3, 6), (4, 8), (5, 10), (6, 12), (7, 14), (8, 16), (10, 20)]),
    *(f"sim(10, 20, method='{method}').{call}()" for method in ("plan", "dfs", "slos") for call in ["probabilities"]),
    "sim(10, 20, method='dfs').summary()",
    "sim(10, 20, method='slos').summary()",
    "sim(8, 16, method='permanent').summary()",
    "sim(11, 22, threads=2).summary()",
    "sim(11, 22).top(10)",
    "sim(11, 22).clicks(range(8))",
    "sim(4, 8).probability([1, 1, 1, 1, 0, 0, 0, 0])",
    "sim(8, 16, noise=Noise(transmittance=0.7)).probabilities()",
    "sim(6, 12, noise=Noise(indistinguishability=0.9)).probabilities()",
    "sim(4, 8, noise=Noise(transmittance=0.7, indistinguishability=0.9, g2=0.01)).probabilities()",
    "sim(12, 20, postselect=heralds).probabilities()",
    *(f"sim(10, 20, noise=Noise(transmittance=0.7)).{call}()" for call in ("summary", "probabilities")),
    *(f"sim(10, 20, feed_forward=adaptive).{call}()" for call in ("summary", "probabilities")),
    "sim(10, 16, noise=Noise(transmittance=0.7, indistinguishability=0.9)).summary()",
    "lab(8, 16).summary()",
    *(f"sim{size}.marginal([0, 1])" for size in [(4, 8), (14, 28), (100, 200)]),
    "sim(20, 40, noise=real).marginal([0, 1])",
    "lab(20, 40).marginal([0, 1])",
    "lab(20, 40).binned([range(20)])",
    "lab(8, 16, 0.02).clicks()",
    "lab(12, 40, 0.02).clicks(patterns=events)",
    *(f"sim({photons}, {2 * photons}).probability([0, 1] * {photons})" for photons in (8, 12, 16, 20, 24)),
    "sim(12, 24, noise=Noise(indistinguishability=0.95)).probability([0, 1] * 12)",
    "sim(12, 16, noise=Noise(indistinguishability=0.95), postselect=rails).probabilities()",
    *(f"sim({n}, {2 * n}).sample({shots}, 0)" for n, shots in [(6, 10), (6, 1000), (12, 2000), (20, 15)]),
    *(f"prepared{size}.probabilities(unitary({size[1]}))" for size in [(2, 4), (4, 8), (6, 12)]),
    *(f"prepared{size}.probabilities(batch({size[1]}))" for size in [(3, 6), (6, 12)]),
    "prepared(4, 8).gradient(batch(8), np.ones(330))",
    "sim(9, 18).gradient(lambda states: states[:, 0])",
]


def beside_another_version() -> None:
    if "LOSLAP_EARLIER" not in os.environ:
        print("Set LOSLAP_EARLIER to a Python that has another version of loslap.")
        return
    pythons = os.environ["LOSLAP_EARLIER"], sys.executable
    header("call", "earlier ms", "now ms", "times as fast")
    with server(pythons[0]) as earlier, server(pythons[1]) as now:
        for case in CASES:
            first = earlier(case), now(case)  # They may compile.
            rounds = [(earlier(case), now(case)) for _ in range(2 if max(first) > 1 else 7)]
            _report(case, *map(median, zip(*rounds, strict=True)))
    small = ["-m", "loslap", "run", "--random", "8", "--photons", "4"]
    runs = {python: partial(run_command, [python, *small]) for python in pythons}
    interleaved(runs, 1)
    _report("loslap run --random 8 --photons 4", *interleaved(runs, 7).values())


@contextmanager
def server(python: str) -> Iterator[Callable[[str], float]]:
    """Start a process with this Python, and give a function that returns the seconds that a case takes there."""

    def seconds(case: str) -> float:
        print(case, file=process.stdin)
        return float(process.stdout.readline())

    command = [python, "-c", SERVER, str(TESTS)]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True, bufsize=1) as process:
        yield seconds


def _report(case: str, earlier: float, now: float) -> None:
    row(f"`{case}`", 1e3 * earlier, 1e3 * now, earlier / now)
