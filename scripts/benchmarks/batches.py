"""Batches of matrices and their gradients, beside MerLin, on one thread in double precision."""

from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from timeit import timeit
from typing import Any

import numpy as np
from measure import difference, header, in_new_process, interleaved, row

import loslap

BATCH = 256
IDEAL = [(3, 6), (3, 8), (4, 8), (4, 9), (5, 10), (6, 12), (7, 14)]
NOISY = [(3, 6), (4, 8), (5, 10)]  # Under g2, MerLin is too slow for the last.
BATCHES = (1, 4, 16, 64, 256, 1024, 4096)  # Each side is timed at the one that suits it best.
LONGEST = 0.5  # No larger batch is tried once a call takes so many seconds.
SLOW_BATCH = 128  # If even one matrix takes seconds, a batch of this size is timed, and only once.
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


@cache
def _unitaries(modes: int, count: int = BATCH) -> np.ndarray:
    return np.resize([loslap.random_unitary(modes, seed) for seed in range(min(count, BATCH))], (count, modes, modes))


def _beside_merlin() -> None:
    """Microseconds for each matrix, with the gradient."""
    try:
        import merlin  # noqa: F401
        import torch
    except ImportError:
        print("The comparison is skipped: it needs PyTorch and MerLin (merlinquantum).")
        return
    torch.set_num_threads(1)
    header("light", "n, m", "batch", "µs", "times the value", "MerLin's batch", "µs", "times as fast", "difference")
    unlike = {"indistinguishability": 0.9}
    for title, noise, sizes in (
        ("ideal", {}, IDEAL),
        ("V 0.9", unlike, NOISY),
        ("and g2 0.01", unlike | {"g2": 0.01}, NOISY[:2]),
    ):
        for photons, modes in sizes:
            circuit = loslap.Prepared(modes, photons, noise=loslap.Noise(**noise), threads=1)
            ours, theirs = partial(loslap.torch.probabilities, circuit), _merlins(photons, modes, noise)
            weights = torch.cos(torch.arange(len(circuit.states()), dtype=torch.float64))
            first = torch.from_numpy(_unitaries(modes, 1))
            # Under noise MerLin renormalises, so its gradient differs off the unitaries.
            checked = (each(first) if noise else _with_gradient(each, first, weights) for each in (ours, theirs))
            largest = difference(*checked)
            own, other = (_best_batch(each, modes, weights) for each in (ours, theirs))
            both, value, peer = _per_matrix(
                [
                    (partial(_with_gradient, ours, own, weights), len(own)),
                    (partial(_value, ours, own, weights), len(own)),
                    (partial(_with_gradient, theirs, other, weights), len(other)),
                ]
            )
            row(
                title,
                f"{photons}, {modes}",
                len(own),
                1e6 * both,
                both / value,
                len(other),
                1e6 * peer,
                peer / both,
                f"{largest:.0e}",
            )
    _superpositions()


def _per_matrix(runs: list[tuple[Callable[[], Any], int]]) -> list[float]:
    """Return the seconds for each matrix of each run's batch. A turn repeats a run, to warm the caches."""
    once = interleaved({str(index): run for index, (run, _) in enumerate(runs)}, 1).values()
    calls = [1 + int(0.03 / seconds) for seconds in once]
    turns = {
        str(index): partial(timeit, run, number=count)
        for index, ((run, _), count) in enumerate(zip(runs, calls, strict=True))
    }
    seconds = (
        interleaved(turns, 3 if max(once) > LONGEST else 15).values()
        if max(once) < 10 * LONGEST
        else np.multiply(list(once), calls)
    )
    return [each / count / size for each, count, (_, size) in zip(seconds, calls, runs, strict=True)]


def _graph(photons: int, modes: int, noise: dict[str, float]) -> Any:
    import torch
    from merlin import ComputationSpace
    from merlin.algorithms.layer_utils import NoiseGroups
    from merlin.pcvl_pytorch.slos_torchscript import build_slos_distribution_computegraph

    groups = NoiseGroups(
        source=noise | ({"g2_distinguishable": True} if "g2" in noise else {}), circuit=None, post_measurement=None
    )
    options = {"computation_space": ComputationSpace.FOCK, "keep_keys": False, "dtype": torch.float64}
    return build_slos_distribution_computegraph(modes, photons, noise_groups=groups if noise else None, **options)


def _merlins(photons: int, modes: int, noise: dict[str, float]) -> Callable[[Any], Any]:
    import torch

    graph, source = _graph(photons, modes, noise), [1] * photons + [0] * (modes - photons)

    def probabilities(matrices: Any) -> Any:
        found = graph.compute_probs(matrices, source)
        if "g2" in noise:  # It has a sector for each number of photons, the fewest first.
            return torch.cat([sector.tensor.reshape(len(matrices), -1) for sector in reversed(found.sectors)], dim=1)
        return found[1] if isinstance(found, tuple) else found

    return probabilities


def _best_batch(probabilities: Callable[[Any], Any], modes: int, weights: Any) -> Any:
    import torch

    timed = []
    for count in BATCHES:
        batch = torch.from_numpy(_unitaries(modes, count))
        run = {"": partial(_with_gradient, probabilities, batch, weights)}
        seconds = interleaved(run, 1)[""]
        seconds = interleaved(run, 5)[""] if seconds < LONGEST else seconds
        timed.append((seconds / count, count))
        if seconds > 4 * LONGEST and count == 1:
            return torch.from_numpy(_unitaries(modes, SLOW_BATCH))
        if seconds > LONGEST or seconds / count > 2 * min(timed)[0]:
            break
    return torch.from_numpy(_unitaries(modes, min(timed)[1]))


def _value(probabilities: Callable[[Any], Any], batch: Any, weights: Any) -> Any:
    return (probabilities(batch) @ weights).sum()


def _with_gradient(probabilities: Callable[[Any], Any], batch: Any, weights: Any) -> Any:
    leaf = batch.detach().requires_grad_()
    _value(probabilities, leaf, weights).backward()
    return leaf.grad


def _superpositions() -> None:
    """Time 256 superpositions of all 330 states of (4, 8) through one matrix, with the gradients by both."""
    import torch

    states = list(map(tuple, loslap.Prepared(8, 4).states().tolist()))
    circuit, graph = loslap.Prepared(8, dict.fromkeys(states, 1), threads=1), _graph(4, 8, {})
    weights = torch.cos(torch.arange(len(states), dtype=torch.float64))
    given = torch.from_numpy(_unitaries(8, 1)), torch.from_numpy(loslap.random_unitary(len(states), 0)[:BATCH].copy())

    def theirs(matrix: Any, inputs: Any) -> Any:
        by_term = graph.compute_batch(matrix, list(map(list, states)))[1]
        return (inputs @ by_term[0].T).abs() ** 2

    def gradients(probabilities: Callable[[Any, Any], Any]) -> Any:
        leaves = [each.detach().requires_grad_() for each in given]
        return torch.cat(
            [each.ravel() for each in torch.autograd.grad((probabilities(*leaves) @ weights).sum(), leaves)]
        )

    runs = {
        "ours": partial(gradients, lambda u, a: loslap.torch.probabilities(circuit, u, inputs=a)),
        "theirs": partial(gradients, theirs),
    }
    difference(*(run() for run in runs.values()), 1e-6)
    ours, other = (1e6 * each / BATCH for each in interleaved(runs, 9).values())
    print(f"\nOne of {BATCH} superpositions takes {ours:.0f} µs, which is {other / ours:.2f} times as fast as MerLin.")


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
