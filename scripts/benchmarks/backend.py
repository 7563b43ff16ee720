"""Time Perceval programs with loslap's back end and with Perceval's own, on one thread."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import cycle
from typing import Any

import exqalibur
import perceval as pcvl
from measure import difference, header, interleaved, row

import loslap
from loslap.perceval import Backend, probs

BACKENDS = {"`Backend()`": partial(Backend, threads=1), "SLOS": pcvl.BACKEND_LIST["SLOS"], "SLAP": pcvl.SLAPBackend}
NOISE = pcvl.NoiseModel(transmittance=0.8, indistinguishability=0.9)


def job(photons: int, modes: int) -> tuple[Any, Any]:
    circuit = pcvl.Unitary(pcvl.Matrix(loslap.random_unitary(modes, seed=1)))
    return circuit, pcvl.BasicState([1] * photons + [0] * (modes - photons))


def all_prob(photons: int, modes: int, make: Any) -> None:
    circuit, state = job(photons, modes)
    backend = make()
    backend.set_circuit(circuit)
    backend.set_input_state(state)
    backend.all_prob()


def prepared(photons: int, modes: int, make: Any, heralds: int = 0, noise: Any = None) -> Any:
    circuit, state = job(photons, modes)
    processor = pcvl.Processor(make(), circuit, noise)
    for mode in range(modes - heralds, modes):
        processor.experiment.add_port(mode, pcvl.Herald(mode % 2), pcvl.PortLocation.OUTPUT)
    processor.min_detected_photons_filter(0)
    processor.with_input(state)
    return processor


def processor_probs(*sizes: Any, **options: Any) -> None:
    prepared(*sizes, **options).probs(precision=0)


def perceval_programs() -> None:
    exqalibur.Config.compute_max_thread_count = 1
    new_back_ends()
    print()
    kept_back_ends()


def kept_back_ends() -> None:
    """Microseconds for each new circuit, as in a variational loop."""
    header("job", "n, m", "`Prepared`, µs", *(f"{name}, µs" for name in BACKENDS), "ratio to SLOS")
    for title in ("`all_prob`", "one amplitude"):
        for photons, calls in ((2, 500), (3, 500), (4, 200), (5, 50), (6, 10), (8, 2)):
            modes = 2 * photons
            matrices = [loslap.random_unitary(modes, seed) for seed in range(2)]
            source = job(photons, modes)[1]
            target = None if title == "`all_prob`" else pcvl.BasicState(list(source)[::-1])
            circuits = [pcvl.Unitary(pcvl.Matrix(matrix)) for matrix in matrices]
            runs = {name: partial(answer, make(), cycle(circuits), source, target) for name, make in BACKENDS.items()}
            difference(*(runs[name]() for name in ("`Backend()`", "SLOS")))
            if target is None:
                runs["`Prepared`"] = partial(direct_answer, loslap.Prepared(modes, photons, threads=1), cycle(matrices))
            interleaved(runs, 1, 2)
            own, slos, slap, *direct = (1e6 * seconds for seconds in interleaved(runs, 5, calls).values())
            row(title, f"{photons}, {modes}", *direct or [""], own, slos, slap, slos / own)


def answer(backend: Any, circuits: Iterator[Any], source: Any, target: Any) -> Any:
    backend.set_circuit(next(circuits))
    backend.set_input_state(source)
    return backend.all_prob() if target is None else backend.prob_amplitude(target)


def direct_answer(circuit: loslap.Prepared, matrices: Iterator[Any]) -> Any:
    return circuit.probabilities(next(matrices))


def new_back_ends() -> None:
    """Seconds, with a new back end each time."""
    programs: list[tuple[str, int, int, Callable[..., None]]] = [
        ("`all_prob`", 10, 20, all_prob),
        ("`Processor.probs`", 8, 16, processor_probs),
        ("the same with six heralds", 10, 18, partial(processor_probs, heralds=6)),
        ("the same with transmittance 0.8 and indistinguishability 0.9", 5, 10, partial(processor_probs, noise=NOISE)),
    ]
    header("job", "n, m", *BACKENDS, "ratio to the faster")
    for title, photons, modes, program in programs:
        runs = {name: partial(program, photons, modes, make) for name, make in BACKENDS.items()}
        runs["`Backend()`"]()
        own, *others = interleaved(runs, 3).values()
        row(title, f"{photons}, {modes}", own, *others, min(others) / own)


def with_thresholds(make: Any) -> Any:
    processor = prepared(5, 10, make, noise=NOISE)
    for mode in range(10):
        processor.add(mode, pcvl.Detector.threshold())
    return processor


def noisy_cnot(make: Any) -> Any:
    processor = pcvl.Processor(make(), pcvl.catalog["heralded cnot"].build_experiment(), NOISE)
    processor.min_detected_photons_filter(2)
    processor.with_input(pcvl.BasicState([0, 1, 0, 1]))
    return processor


def whole_processors() -> None:
    """Seconds on one thread for `loslap.perceval.probs`, and for `Processor.probs` on SLOS."""
    exqalibur.Config.compute_max_thread_count = 1
    makers: dict[str, Callable[[Any], Any]] = {
        "(6, 12), transmittance 0.8, indistinguishability 0.9": partial(prepared, 6, 12, noise=NOISE),
        "(5, 10), that noise, threshold detectors": with_thresholds,
        "a heralded CNOT, that noise": noisy_cnot,
        "(8, 16), ideal": partial(prepared, 8, 16),
    }
    header("processor", "`probs`", "`precision=0`", "ratio", "default precision", "ratio", "error of the default")
    for title, make in makers.items():
        ours, theirs = make(BACKENDS["`Backend()`"]), make(BACKENDS["SLOS"])
        runs = {"ours": partial(probs, ours), "exact": partial(theirs.probs, precision=0), "default": theirs.probs}
        found, exact, rough = (run()["results"] for run in runs.values())
        # Perceval drops terms below 1e-16, and there are millions.
        difference([found[state] for state in exact], list(exact.values()), 1e-10)
        error = max(abs(rough.get(state, 0) - chance) for state, chance in exact.items())
        own, slow, usual = interleaved(runs, 3).values()
        row(title, own, slow, slow / own, usual, usual / own, f"{error:.0e}")
