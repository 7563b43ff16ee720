"""Time Perceval programs with loslap's back end and with Perceval's own, on one thread."""

from collections.abc import Callable
from functools import partial
from typing import Any

import exqalibur
import perceval as pcvl
from measure import header, interleaved, row

import loslap
from loslap.perceval import Backend

BACKENDS = {"`Backend()`": partial(Backend, threads=1), "SLOS": pcvl.BACKEND_LIST["SLOS"], "SLAP": pcvl.SLAPBackend}


def job(photons: int, modes: int) -> tuple[Any, Any]:
    circuit = pcvl.Unitary(pcvl.Matrix(loslap.random_unitary(modes, seed=1)))
    return circuit, pcvl.BasicState([1] * photons + [0] * (modes - photons))


def all_prob(photons: int, modes: int, make: Any) -> None:
    circuit, state = job(photons, modes)
    backend = make()
    backend.set_circuit(circuit)
    backend.set_input_state(state)
    backend.all_prob()


def probs(photons: int, modes: int, make: Any, heralds: int = 0, noise: Any = None) -> None:
    circuit, state = job(photons, modes)
    processor = pcvl.Processor(make(), circuit, noise)
    for mode in range(modes - heralds, modes):
        processor.experiment.add_port(mode, pcvl.Herald(mode % 2), pcvl.PortLocation.OUTPUT)
    processor.min_detected_photons_filter(0)
    processor.with_input(state)
    processor.probs(precision=0)


def perceval_programs() -> None:
    """Seconds, with a new back end each time."""
    exqalibur.Config.compute_max_thread_count = 1
    noise = pcvl.NoiseModel(transmittance=0.8, indistinguishability=0.9)
    programs: list[tuple[str, int, int, Callable[..., None]]] = [
        ("`all_prob`", 10, 20, all_prob),
        ("`Processor.probs`", 8, 16, probs),
        ("the same with six heralds", 10, 18, partial(probs, heralds=6)),
        ("the same with transmittance 0.8 and indistinguishability 0.9", 5, 10, partial(probs, noise=noise)),
    ]
    header("job", "n, m", *BACKENDS, "ratio to the faster")
    for title, photons, modes, program in programs:
        runs = {name: partial(program, photons, modes, make) for name, make in BACKENDS.items()}
        runs["`Backend()`"]()
        own, *others = interleaved(runs, 3).values()
        row(title, f"{photons}, {modes}", own, *others, min(others) / own)
