"""Structured circuits under real light, and the qubits that come out. All run on one thread, with shuffled modes."""

from functools import partial
from typing import Any

import numpy as np
from measure import TESTS, difference, header, in_new_process, interleaved, row
from structured import REACH, ends_soon, simulation

import loslap

REAL = {"transmittance": 0.9, "indistinguishability": 0.95}
MESH = """
circuit, rng = shuffled(brick_wall(60)), np.random.default_rng(0)
states = rng.normal(size=(60, 60)) + 1j * rng.normal(size=(60, 60)) + 30 * np.eye(60)[:, :1]
states /= np.linalg.norm(states, axis=0)
circuit = circuit._replace(matrix=circuit.matrix * np.outer(*rng.uniform(0.85, 1, (2, 120))))
noise["overlaps"], options["lossy"] = states.conj().T @ states, True
arguments = ()
keywords = {"patterns": np.minimum(loslap.Simulation(circuit.matrix, circuit.input_state, lossy=True).sample(1, 1), 1)}
"""
FUSED = "circuit = shuffled(fused_ghz({}))\n"
JOBS = [
    ("`fused_ghz(10)`", "total", FUSED.format(10)),
    ("With g2 0.01", "total", FUSED.format(10) + "noise['g2'] = 0.01"),
    (
        "And threshold detectors with dark counts",
        "total",
        FUSED.format(10) + "noise['g2'] = 0.01\noptions['detectors'] = loslap.Detector.threshold(1e-5)",
    ),
    ("`fused_ghz(10)`, 1,000 shots", "sample", FUSED.format(10) + "arguments = 1000, 1"),
    (
        "`knill_chain(20)`, one photon in each qubit",
        "total",
        "circuit = shuffled(knill_chain(20))\noptions['postselect'] = circuit.dual_rail",
    ),
    ("`brick_wall(60)`, unequal loss, a Gram matrix, one pattern", "clicks", MESH),
    ("`fused_ghz(10)`, 12 qubits", "pauli", FUSED.format(10) + "arguments = circuit.qubits, 'X' * 12"),
    ("`fused_ghz(4)`, 6 qubits", "density_matrix", FUSED.format(4) + "arguments = circuit.qubits,"),
    *(
        (
            f"A mesh of depth {depth}, 60 photons",
            "total",
            f"circuit = shuffled(brick_wall(60, {depth}))\noptions['postselect'] = dict.fromkeys(range(40), 1)",
        )
        for depth in (8, 10)
    ),
]
RUN = """
import sys, time, numpy as np, loslap
sys.path.append({tests!r})
from circuits import *
noise, options, arguments, keywords = {real}, {{}}, (), {{}}
{setup}
options = {{"postselect": circuit.heralds, "noise": loslap.Noise(**noise), "threads": 1}} | options
seconds = []
for _ in range(4):
    started = time.perf_counter()
    sim = loslap.Simulation(circuit.matrix, circuit.input_state, **options)
    sim.{call}(*arguments, **keywords)
    seconds.append(time.perf_counter() - started)
found = sim.estimate("{call}", *arguments, **keywords)
print(np.median(seconds[1:]), found.seconds, found.memory / 1e6, found._width.size)
"""


def real_light() -> None:
    header("circuit", "call", "open photons", "seconds", "estimate / real", "peak MB", "estimate / real")
    for title, call, setup in JOBS:
        printed, megabytes = in_new_process(RUN.format(tests=str(TESTS), real=REAL, setup=setup, call=call))
        seconds, expected, memory, width = map(float, printed.split())
        row(title, call, int(width), seconds, expected / seconds, megabytes, memory / megabytes)
    _growth()
    _gate()


def _growth() -> None:
    """Time the chance of the heralds, beside Perceval at its default precision, which drops rare terms."""
    from circuits import fused_ghz, knill_chain

    print()
    header("circuit", "photons", "ms", "Perceval", "its relative error")
    for make, lengths in (knill_chain, (1, 2, 3, 4, 10, 20)), (fused_ghz, (1, 2, 3, 10, 20)):
        is_beaten = False
        for circuit, length in zip(map(make, lengths), lengths, strict=True):
            conditions = circuit.dual_rail if make is knill_chain else circuit.heralds
            runs = {
                "ours": lambda c=circuit, rules=conditions: simulation(
                    c, postselect=rules, noise=loslap.Noise(**REAL)
                ).total()
            }
            theirs = partial(_percevals_total, circuit, conditions)
            if not (is_beaten := is_beaten or not ends_soon(lambda run=theirs: run)):
                runs["theirs"] = theirs
            values = [run() for run in runs.values()]
            ms = [1e3 * seconds for seconds in interleaved(runs, 3).values()]
            row(
                f"{make.__name__}({length})",
                sum(circuit.input_state),
                *ms,
                *(["", ""] if is_beaten else [abs(values[1] / values[0] - 1)]),
            )
            is_beaten |= ms[-1] > 1e3 * REACH


def _percevals_total(circuit: Any, conditions: dict[Any, int]) -> float:
    import exqalibur
    import perceval as pcvl

    exqalibur.Config.compute_max_thread_count = 1
    processor = pcvl.Processor("SLOS", pcvl.Unitary(pcvl.Matrix(circuit.matrix)), noise=pcvl.NoiseModel(**REAL))
    for mode, count in circuit.heralds.items():
        processor.add_herald(mode, count, location=pcvl.PortLocation.OUTPUT)
    if rails := [f"{list(modes)}==1" for modes in conditions if isinstance(modes, tuple)]:
        processor.set_postselection(pcvl.PostSelect(" & ".join(rails)))
    processor.min_detected_photons_filter(len(rails))
    processor.with_input(pcvl.BasicState(circuit.input_state))
    return processor.probs()["global_perf"]


def _gate() -> None:
    from circuits import knill_cnot, matrix_of, perceval_cnot
    from perceval.algorithm import ProcessTomography

    cnot, matrix = np.eye(4)[[0, 1, 3, 2]], matrix_of(6, knill_cnot(0, 2, 4, 5))
    options = {"postselect": {4: 1, 5: 1}, "noise": loslap.Noise(**REAL), "threads": 1}
    runs = {
        "ours": lambda: (
            loslap.Simulation(matrix, [1, 0, 1, 0, 1, 1], **options).gate([(0, 1), (2, 3)]).average_fidelity(cnot)
        ),
        "theirs": lambda: ProcessTomography(perceval_cnot(REAL)).average_fidelity(cnot),
    }
    difference(*(run() for run in runs.values()), 1e-4)
    ours, theirs = interleaved(runs, 7).values()
    print(f"\nThe CNOT's gate takes {1e3 * ours:.1f} ms, and Perceval's fidelity {theirs / ours:.0f} times as long.")
