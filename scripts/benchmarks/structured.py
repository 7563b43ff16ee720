"""Gate chains, fusion networks, meshes and fibre loops, on one thread, with shuffled modes and the planning."""

import multiprocessing
import os
import sys
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from typing import Any

import numpy as np
from earlier import server
from measure import TESTS, difference, header, interleaved, row

import loslap
from loslap.engine.jobs import Work
from loslap.engine.sweep.amplitudes.sweep import AmplitudeCourse

sys.path.append(str(TESTS))
from circuits import Circuit, brick_wall, fused_ghz, knill_chain, moments, shuffled, time_bin

SHOTS = 1000
REACH = 1.5  # A peer is not given a longer circuit once it has taken so many seconds.


def simulation(circuit: Circuit, **options: Any) -> loslap.Simulation:
    options = {"postselect": circuit.heralds, "threads": 1} | options
    return loslap.Simulation(circuit.matrix, circuit.input_state, **options)


def timed(title: str, make: Callable[[], loslap.Simulation], call: str, *arguments: Any, **keywords: Any) -> Any:
    """Print a row with the time of one call and its estimate, and return the answer."""

    def run() -> Any:
        return getattr(make(), call)(*arguments, **keywords)

    answer, expected = run(), make().estimate(call, *arguments, **keywords)
    seconds = interleaved({call: run}, 5)[call]
    row(title, make().photons, call, expected.method, seconds, expected.seconds / seconds)
    return answer


def ideal_light() -> None:
    header("circuit", "photons", "call", "way", "seconds", "estimate / real")
    for make, length in (knill_chain, 20), (fused_ghz, 10), (fused_ghz, 40):
        circuit, title = shuffled(make(length)), f"{make.__name__}({length})"
        state = timed(title, partial(simulation, circuit), "state_vector")
        totals = timed(title, partial(simulation, circuit), "total"), sum(abs(each) ** 2 for each in state.values())
        difference(np.divide(totals, circuit.total), 1, 1e-9)
    chain = shuffled(knill_chain(15))
    chance = timed("knill_chain(15)", partial(simulation, chain), "probability", all_zeros(chain))
    difference(2 * chance / chain.total, 1, 1e-9)
    for make, *size in (time_bin, 100), (brick_wall, 60), (time_bin, 40, (1, 3)):
        circuit, title = shuffled(make(*size)), f"{make.__name__}({', '.join(map(str, size))})"
        check_moments(timed(title, partial(simulation, circuit), "sample", SHOTS, 1), circuit)
    dense = partial(loslap.Simulation, loslap.random_unitary(80, 0), 40, threads=1)
    timed("Dense, 2,000 shots of two modes", dense, "sample", 2000, 1, modes=[0, 1])
    for count in 14, 20:
        bunched = partial(loslap.Simulation, loslap.random_unitary(100, 0)[:, :2], [count, count], threads=1)
        timed("Dense, one shot from two inputs", bunched, "sample", 1, 1)
    _time_in_nodes()
    _growth()


def all_zeros(circuit: Circuit) -> list[int]:
    """Return the state in which the heralds fire and every qubit is 0."""
    counts = circuit.heralds | {zero: 1 for zero, _ in circuit.qubits}
    return [counts.get(mode, 0) for mode in range(len(circuit.matrix))]


def check_moments(samples: Any, circuit: Circuit) -> None:
    """Compare the means, and the correlations of the modes that share the most light, with the closed forms."""
    (means, products), counts = moments(circuit), samples.astype(float)
    partners = abs(products - np.outer(means, means) - np.diag(products.diagonal() - means**2)).argmax(axis=1)
    for values, exact in (counts, means), (counts * counts[:, partners], products[range(len(means)), partners]):
        deviations = (values.mean(axis=0) - exact) / np.sqrt((values.var(axis=0) + exact) / len(values) + 1e-12)
        difference(deviations, 0, 5)


def _time_in_nodes() -> None:
    print()
    header("fused_ghz of", "ms in nodes", "for each generator")
    lengths, sweeps = (5, 10, 20, 40), {}
    for length in lengths:
        course = AmplitudeCourse.of(simulation(shuffled(fused_ghz(length)))._runner.experiment, ())
        sweeps[length] = lambda course=course: (sweep := course.sweep(Work())).up_to(sweep.first())
    for length, seconds in interleaved(sweeps, 7).items():
        row(length, 1e3 * seconds, 1e3 * seconds / length)


def _growth() -> None:
    """Time each job at growing lengths. The earlier version gets the conditions that suit it best."""
    jobs = [
        ("The heralded state", "knill_chain", (1, 2, 3, 4, 5, 6, 7, 8, 10, 20), _state),
        ("The heralded state", "fused_ghz", (1, 2, 3, 4, 10), _state),
        ("One probability", "knill_chain", (2, 4, 6, 8, 9, 10, 20), _probability),
        (f"{SHOTS:,} samples", "time_bin", (5, 10, 15, 18, 20, 22, 25, 50, 100), _samples),
    ]
    print()
    header("job", "circuit", "photons", "ms", "earlier version", "Perceval", "its back end")
    with ExitStack() as stack:
        earlier = stack.enter_context(server(os.environ["LOSLAP_EARLIER"])) if "LOSLAP_EARLIER" in os.environ else None
        for title, name, lengths, job in jobs:
            beaten = set() if earlier else {"earlier"}
            for length in lengths:
                circuit = shuffled(globals()[name](length))
                ours, case, backends = job(circuit, f"circuit('{name}', {length})")
                beaten |= {each for each, make in backends.items() if each not in beaten and not ends_soon(make)}
                runs = {"ours": ours} | {each: make() for each, make in backends.items() if each not in beaten}
                rounds = []
                while len(rounds) < (2 if rounds and max(rounds[-1].values()) > REACH else 4):
                    rounds.append(interleaved(runs, 1) | ({} if "earlier" in beaten else {"earlier": earlier(case)}))
                ms = {each: 1e3 * float(np.median([one[each] for one in rounds[1:]])) for each in rounds[0]}
                beaten |= {each for each in ms if ms[each] > 1e3 * REACH}
                best = min(backends.keys() & ms.keys(), key=ms.get, default="")
                cells = ms["ours"], ms.get("earlier", ""), ms.get(best, ""), best
                row(title, f"{name}({length})", sum(circuit.input_state), *cells)


def ends_soon(make: Callable[[], Callable[[], Any]]) -> bool:
    """Try a peer's run in another process, since one more gate can take it from milliseconds to hours."""
    process = multiprocessing.get_context("fork").Process(target=lambda: make()())
    process.start()
    process.join(10 * REACH)
    process.kill()
    return process.exitcode == 0


def _state(circuit: Circuit, text: str) -> tuple[Any, str, dict[str, Any]]:
    def heralded(name: str) -> Any:
        backend = _backend(name, circuit, "".join(str(circuit.heralds.get(i, " ")) for i in range(len(circuit.matrix))))
        return backend.evolve()

    def by_permanents() -> Any:
        backend, states = _backend("Naive", circuit), simulation(circuit, postselect=circuit.dual_rail).states()
        return lambda: [backend.prob_amplitude(_ket(state)) for state in states.tolist()]

    backends = {name: partial(partial, heralded, name) for name in ("SLOS", "SLAP")} | {"Naive": by_permanents}
    return lambda: simulation(circuit).state_vector(), f"structured({text}, True).amplitudes()", backends


def _probability(circuit: Circuit, text: str) -> tuple[Any, str, dict[str, Any]]:
    state = all_zeros(circuit)
    backends = {"Naive": lambda: partial(_backend("Naive", circuit).probability, _ket(state))}
    return lambda: simulation(circuit).probability(state), f"structured({text}).probability({state})", backends


def _samples(circuit: Circuit, text: str) -> tuple[Any, str, dict[str, Any]]:
    backends = {"CliffordClifford2017": lambda: partial(_backend("CliffordClifford2017", circuit).samples, SHOTS)}
    return lambda: simulation(circuit).sample(SHOTS, 1), f"structured({text}).sample({SHOTS}, 1)", backends


def _backend(name: str, circuit: Circuit, mask: str | None = None) -> Any:
    import exqalibur
    import perceval as pcvl

    exqalibur.Config.compute_max_thread_count = 1
    backend = pcvl.BackendFactory.get_backend(name)
    backend.set_circuit(pcvl.Unitary(pcvl.Matrix(circuit.matrix)))
    if mask:
        backend.set_mask(mask)
    backend.set_input_state(_ket(circuit.input_state))
    return backend


def _ket(counts: list[int]) -> Any:
    import perceval as pcvl

    return pcvl.BasicState(counts)
