"""Runs that look large and are not, each beside a plain run of the same size."""

from collections.abc import Callable
from typing import Any

import numpy as np
from measure import difference, header, interleaved, row

import loslap

Call = Callable[[], Any]


def _call(name: str, matrix: Any, photons: int, *arguments: Any, **options: Any) -> Call:
    return lambda: getattr(loslap.Simulation(matrix, photons, threads=1, **options), name)(*arguments)


def _cases() -> list[tuple[str, Call, str, Call]]:
    random = np.random.default_rng(0)
    wide = np.linalg.qr(random.normal(size=(2000, 2)) + 1j * random.normal(size=(2000, 2)))[0]
    seventy = loslap.random_unitary(70, 0)
    cases = [
        (
            "`probabilities()` at (2, 2000), one post-selected group",
            _call("probabilities", wide, 2, postselect={(0, 1): (0, 1)}),
            "no condition",
            _call("probabilities", wide, 2),
        ),
        (
            "(2, 70), at most one photon in each mode by `postselect`",
            _call("summary", seventy, 2, postselect=dict.fromkeys(range(70), (0, 1))),
            "`max_per_mode=1`",
            _call("summary", seventy, 2, max_per_mode=1),
        ),
        (
            "`top(5)` at (2, 2000), the identity",
            _call("top", np.eye(2000, 2), 2, 5),
            "a random matrix",
            _call("top", wide, 2, 5),
        ),
    ]
    turn = loslap.random_unitary(2, 1)
    for photons, modes, measured, noise in (8, 16, 10, None), (6, 12, 6, loslap.Noise(indistinguishability=0.95)):
        matrix, table = loslap.random_unitary(modes, 0), {(1,) + (0,) * (measured - 1): turn}
        for form, unitaries in ("table", table), ("function", table.get):
            step = loslap.FeedForward(range(measured), [modes - 2, modes - 1], unitaries)
            light = ", indistinguishability 0.95" * bool(noise)
            title = f"({photons}, {modes}){light}, {measured} modes measured, a {form} with one matrix"
            adaptive = _call("summary", matrix, photons, noise=noise, feed_forward=step)
            cases.append((title, adaptive, "no feed-forward", _call("summary", matrix, photons, noise=noise)))
    for qubits in 16, 17:
        matrix, rails = loslap.random_unitary(2 * qubits, 0), {(2 * q, 2 * q + 1): 1 for q in range(qubits)}
        planned, plain = (_call("summary", matrix, qubits, postselect=rails, method=name) for name in ("plan", "dfs"))
        difference(planned().total / plain().total, 1)
        cases.append((f"{qubits} dual-rail qubits", planned, '`method="dfs"`', plain))
    return cases


def shortcuts() -> None:
    """`summary()` unless another call is named, on one thread."""
    header("run", "ms", "compared with", "ms", "ratio")
    for title, ours, other_title, other in _cases():
        runs = {"ours": ours, "other": other}
        slowest = max(interleaved(runs, 1).values())
        first, second = interleaved(runs, 3 if slowest > 0.3 else 9).values()
        row(title, 1e3 * first, other_title, 1e3 * second, first / second)
