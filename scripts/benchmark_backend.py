"""Time Perceval programs with loslap's back end and with Perceval's own, in processor seconds on one thread."""

import time
from collections.abc import Callable
from functools import partial
from typing import Any

import exqalibur
import perceval as pcvl

import loslap
from loslap.perceval import Backend

BACKENDS = {"loslap": partial(Backend, threads=1), "SLOS": pcvl.BACKEND_LIST["SLOS"], "SLAP": pcvl.SLAPBackend}


def job(photons: int, modes: int) -> tuple[Any, Any]:
    circuit = pcvl.Unitary(pcvl.Matrix(loslap.random_unitary(modes, seed=1)))
    return circuit, pcvl.BasicState([1] * photons + [0] * (modes - photons))


def all_prob(photons: int, modes: int, backend: Any) -> None:
    circuit, state = job(photons, modes)
    backend.set_circuit(circuit)
    backend.set_input_state(state)
    backend.all_prob()


def probs(photons: int, modes: int, backend: Any, heralds: int = 0, noise: Any = None) -> None:
    circuit, state = job(photons, modes)
    processor = pcvl.Processor(backend, circuit, noise)
    for mode in range(modes - heralds, modes):
        processor.experiment.add_port(mode, pcvl.Herald(mode % 2), pcvl.PortLocation.OUTPUT)
    processor.min_detected_photons_filter(0)
    processor.with_input(state)
    processor.probs(precision=0)


def seconds(run: Callable[[], object]) -> float:
    """The better of two, so that compiling and planning do not count."""
    times = []
    for _ in range(2):
        started = time.process_time()
        run()
        times.append(time.process_time() - started)
    return min(times)


def main() -> None:
    exqalibur.Config.compute_max_thread_count = 1
    noise = pcvl.NoiseModel(transmittance=0.8, indistinguishability=0.9)
    programs: dict[str, Callable[[Any], None]] = {
        "all_prob, 10 photons in 20 modes": partial(all_prob, 10, 20),
        "probs, 8 in 16": partial(probs, 8, 16),
        "probs, 10 in 18, six heralds": partial(probs, 10, 18, heralds=6),
        "probs, 5 in 10, noisy": partial(probs, 5, 10, noise=noise),
    }
    for name, program in programs.items():
        times = {label: seconds(lambda: program(make())) for label, make in BACKENDS.items()}  # noqa: B023
        print(f"{name:36}", *(f"{label} {taken:7.3f} s " for label, taken in times.items()), flush=True)
    direct = seconds(lambda: loslap.Simulation(*job(5, 10), noise=noise, threads=1).probabilities())
    print(f"{'Simulation, 5 in 10, noisy':36} loslap {direct:7.3f} s")


if __name__ == "__main__":
    main()
