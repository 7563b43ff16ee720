"""Batches of matrices and their gradients, beside MerLin, on one thread in double precision."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
from measure import difference, header, in_new_process, interleaved, row

import loslap

BATCH = 256
SIZES = {(3, 6): 20, (4, 8): 5, (6, 12): 1, (7, 14): 1}  # With the calls in one timing.
# MerLin is quickest on batches that stay in the cache. At these sizes it gets four such, and its time is scaled up.
MERLIN_BATCH = {(6, 12): 4, (7, 14): 1}
STREAMED = """
import time, loslap
for photons in 4, 11:
    simulation, seconds = loslap.Simulation(loslap.random_unitary(2 * photons, 1), photons, threads=1), []
    for call in simulation.expectation, simulation.gradient:
        started = time.perf_counter()
        call(lambda states: states[:, 0])
        seconds.append(time.perf_counter() - started)
print(*seconds)
"""


def many_matrices() -> None:
    _beside_merlin()
    print()
    _gradient_beside_value()


def _unitaries(modes: int) -> np.ndarray:
    return np.array([loslap.random_unitary(modes, seed) for seed in range(BATCH)])


def _beside_merlin() -> None:
    """Microseconds for each matrix of a batch."""
    try:
        import torch
        from merlin import ComputationSpace
        from merlin.pcvl_pytorch.slos_torchscript import build_slos_distribution_computegraph
    except ImportError:
        print("The comparison is skipped: it needs PyTorch and MerLin (merlinquantum).")
        return
    torch.set_num_threads(1)
    header("n, m", "job", "`loslap.torch`, µs", "MerLin, µs", "ratio", "largest difference")
    for (photons, modes), calls in SIZES.items():
        circuit, source = loslap.Prepared(modes, photons, threads=1), [1] * photons + [0] * (modes - photons)
        graph = build_slos_distribution_computegraph(
            modes, photons, computation_space=ComputationSpace.FOCK, keep_keys=False, dtype=torch.float64
        )
        matrices = torch.from_numpy(_unitaries(modes))
        weights = torch.cos(torch.arange(len(circuit.states()), dtype=torch.float64))
        ours, theirs = partial(loslap.torch.probabilities, circuit), partial(graph.compute_probs, input_state=source)
        parts = matrices.split(MERLIN_BATCH.get((photons, modes), BATCH))[:4]
        shared = sum(map(len, parts))
        for title, job in (("forward", _forward), ("with the gradient", _with_gradient)):
            runs = {"ours": partial(job, ours, [matrices], weights), "theirs": partial(job, theirs, parts, weights)}
            largest = difference(*(torch.cat(run())[:shared] for run in runs.values()))
            own, other = interleaved(runs, 5, calls).values()
            own, other = 1e6 * own / BATCH, 1e6 * other / shared
            row(f"{photons}, {modes}", title, own, other, other / own, f"{largest:.0e}")


def _forward(probabilities: Callable[[Any], Any], batches: Any, weights: Any) -> list[Any]:
    return [probabilities(batch).reshape(len(batch), -1) for batch in batches]


def _with_gradient(probabilities: Callable[[Any], Any], batches: Any, weights: Any) -> list[Any]:
    leaves = [batch.detach().requires_grad_() for batch in batches]
    for leaf in leaves:
        (probabilities(leaf) @ weights).sum().backward()
    return [leaf.grad for leaf in leaves]


def _gradient_beside_value() -> None:
    header("call", "n, m", "value, s", "value and gradient, s", "ratio", "peak, MB")
    for photons, modes in ((4, 8), (7, 14)):
        circuit, matrices = loslap.Prepared(modes, photons, threads=1), _unitaries(modes)
        weights = circuit.probabilities(matrices)
        runs: dict[str, Callable[[], Any]] = {
            "value": partial(circuit.probabilities, matrices),
            "gradient": partial(circuit.gradient, matrices, weights),
        }
        runs["gradient"]()
        value, gradient = interleaved(runs, 5).values()
        row(f"`Prepared`, {BATCH} matrices", f"{photons}, {modes}", value, value + gradient, 1 + gradient / value, "")
    with suppress(ZeroDivisionError):  # Only begun, so that the new process finds its code compiled.
        loslap.Simulation(loslap.random_unitary(22, 1), 11, threads=1).gradient(lambda states: 1 / 0)
    loslap.Simulation(np.eye(8), 4).gradient(lambda states: states[:, 0])
    printed, megabytes = in_new_process(STREAMED)
    value, gradient = map(float, printed.split())
    row("`Simulation.gradient`", "11, 22", value, gradient, gradient / value, megabytes)
