"""Marginals, bins and clicks without a list of the states, on one thread."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from measure import difference, header, interleaved, row

from loslap import Noise, Simulation, random_unitary

SOURCES = {"transmittance": 0.8, "indistinguishability": 0.9, "g2": 0.02}


def questions() -> None:
    _beside_piquasso()
    print()
    _alone()


def _beside_piquasso() -> None:
    """Our time includes making the `Simulation`. Piquasso's is that of `get_marginal_fock_probabilities` alone."""
    try:
        import piquasso as pq
    except ImportError:
        print("Piquasso is not installed, so the comparison with it is skipped.")
        return
    header("n, m", "modes of the marginal", "loslap, ms", "Piquasso, ms", "times as fast", "difference")
    for photons, modes, asked in (4, 8, 2), (8, 16, 2), (14, 28, 1), (14, 28, 2), (20, 40, 2), (30, 60, 2), (14, 28, 3):
        matrix, chosen = random_unitary(modes, 0), tuple(range(asked))
        source = pq.NumberState([1] * photons + [0] * (modes - photons))
        program = pq.Program(instructions=[source, pq.Interferometer(matrix)])
        state = pq.PassiveSimulator(d=modes, config=pq.Config(cutoff=photons + 1)).execute(program).state
        runs: dict[str, Callable[[], Any]] = {
            "ours": partial(_answer, matrix, photons, {}, "marginal", {"modes": chosen}),
            "theirs": partial(state.get_marginal_fock_probabilities, chosen),
        }
        ours, theirs = (run() for run in runs.values())
        error = difference(list(ours.values()), [theirs[pattern] for pattern in ours])
        seconds = interleaved(runs, 9)
        times = (1e3 * each for each in seconds.values())
        row(f"{photons}, {modes}", asked, *times, seconds["theirs"] / seconds["ours"], f"{error:.0e}")


def _alone() -> None:
    header("n, m", "question", "light", "way", "seconds")
    real = "loss, indistinguishability and g2"
    two, half = {"modes": [0, 1]}, {"groups": [range(20)]}
    events = np.random.default_rng(0).permuted(np.tile(np.arange(40) < 8, (100, 1)), axis=1)
    cases: list[tuple[int, int, str, str, dict[str, Any], str]] = [
        (100, 200, "2 modes", "marginal", two, "ideal"),
        (20, 40, "4 modes", "marginal", {"modes": range(4)}, "ideal"),
        (20, 40, "2 modes", "marginal", two, real),
        (20, 40, "2 modes", "marginal", two, "a Gram matrix and a lossy matrix"),
        (20, 40, "photons in half of the modes", "binned", half, "a Gram matrix and a lossy matrix"),
        (8, 16, "all click patterns", "clicks", {}, "a Gram matrix, a lossy matrix and g2"),
        (12, 40, "100 patterns of 8 clicks", "clicks", {"patterns": events}, "a Gram matrix, a lossy matrix and g2"),
    ]
    for photons, modes, title, call, asked, light in cases:
        matrix, options = random_unitary(modes, 0), dict[str, Any](noise=Noise(**SOURCES) if light == real else None)
        if "Gram" in light:
            matrix = (matrix * np.sqrt(np.linspace(0.5, 0.9, modes))) @ random_unitary(modes, 1)
            options = {"lossy": True, "noise": Noise(overlaps=_overlaps(photons), g2=0.02 * ("g2" in light))}
        run = partial(_answer, matrix, photons, options, call, asked)
        if isinstance(answer := run(), dict):
            difference(sum(answer.values()), 1, 1e-10)
        way = Simulation(matrix, photons, **options).estimate(call, **asked).method
        row(f"{photons}, {modes}", title, light, way, interleaved({"ours": run}, 3)["ours"])


def _answer(matrix: Any, photons: int, options: dict[str, Any], call: str, asked: dict[str, Any]) -> Any:
    return getattr(Simulation(matrix, photons, threads=1, **options), call)(**asked)


def _overlaps(photons: int) -> Any:
    real, imag = np.random.default_rng(0).normal(size=(2, photons, photons))
    states = (real + 1j * imag + 3) / np.linalg.norm(real + 1j * imag + 3, axis=0)
    return states.conj().T @ states
