"""`Detector` in a simulation: known values, Perceval's detectors, saved work, and bad input."""

import json
import pickle

import numpy as np
import perceval as pcvl
import pyarrow.parquet
import pytest
from answers import assert_agrees, close
from circuits import SPLITTER, brick_wall, moments, time_bin
from click.testing import CliRunner
from interruptions import folds, small_units, stop_after

from loslap import Detector, FeedForward, LoslapError, Noise, Simulation, random_unitary
from loslap.cli import main


def test_dark_counts_fake_a_coincidence_in_the_dip():
    simulation = Simulation(SPLITTER, [1, 1], noise=Noise(efficiency=0.8), detectors=Detector.threshold(0.001))
    assert simulation.probability([1, 1]) == pytest.approx(9.6004e-4, rel=1e-9)
    assert simulation.states().tolist() == [[1, 1], [1, 0], [0, 1], [0, 0]]


def test_a_dark_count_fires_a_herald_and_a_step():
    swap = FeedForward([2], [0, 1], {(1,): [[0, 1], [1, 0]]})
    simulation = Simulation(np.eye(3), [1, 0, 0], feed_forward=swap, detectors={2: Detector(dark_count=0.25)})
    assert simulation.distribution() == close({(0, 1, 1): 0.25, (1, 0, 0): 0.75})
    assert Simulation(
        np.eye(2), [1, 0], postselect={1: 1}, detectors=Detector(dark_count=1e-30)
    ).total() == pytest.approx(1e-30, rel=1e-9, abs=0)


@pytest.mark.parametrize(
    ("theirs", "ours"),
    [
        (pcvl.Detector.threshold(), Detector.threshold()),
        (pcvl.Detector.ppnr(3), Detector(wires=3)),
        (pcvl.Detector.ppnr(5, 2), Detector(wires=5, max_count=2)),
        (pcvl.BSLayeredPPNR(1), Detector(wires=2)),
        (pcvl.BSLayeredPPNR(2, 0.3), None),
        (pcvl.Detector.ppnr(4, 3, 0.8), None),
    ],
)
def test_against_percevals_detectors(theirs, ours):
    matrix, source = random_unitary(4, 1), [2, 1, 1, 0]
    processor = pcvl.Processor("SLOS", pcvl.Unitary(pcvl.Matrix(matrix)))
    for mode in 0, 1, 3:
        processor.add(mode, theirs)
    processor.min_detected_photons_filter(0)
    processor.with_input(pcvl.BasicState(source))
    expected = {tuple(state): chance for state, chance in processor.probs(precision=0)["results"].items()}
    for detector in filter(None, [theirs, ours]):
        assert_agrees(
            Simulation(matrix, source, detectors=dict.fromkeys([0, 1, 3], detector)).marginal(range(4)), expected
        )


def test_samples_of_a_long_loop_with_more_counts_than_a_state_has_photons():
    circuit = time_bin(100)
    simulation = Simulation(circuit.matrix, circuit.input_state, detectors=Detector(dark_count=0.9))
    assert simulation.sample(500, 1).mean(axis=0) == pytest.approx(moments(circuit)[0] + 0.9, abs=0.25)


def test_a_call_that_streams_holds_little_or_says_what_it_holds():
    small, large = (
        Simulation(random_unitary(2 * n, 1), n, detectors=Detector(max_count=2)).estimate() for n in (6, 12)
    )
    assert small.method.endswith("then detectors")
    assert "sweep" in large.method and large.memory < 10**9
    held = Simulation(random_unitary(24, 1), 12, detectors=Detector(max_count=2), method="plan")
    assert held.estimate().memory > 10**11
    with pytest.raises(LoslapError, match="needs"):
        held.summary()


def test_a_dense_circuit_is_not_left_to_the_sweep_for_its_speed_or_for_its_digits():
    large = Simulation(random_unitary(20, 1), 10, detectors=Detector.threshold(1e-3))
    assert large.estimate("summary").method.endswith("then detectors")
    assert large.estimate("clicks", range(20)).method.endswith("then detectors")
    noise = Noise(transmittance=0.9, indistinguishability=0.95)
    noisy = Simulation(random_unitary(16, 1), 8, noise=noise, detectors=Detector.threshold(1e-3))
    assert noisy.summary().method.endswith("then detectors")


def test_an_interrupted_run_resumes_the_arrivals(tmp_path):
    def summary(**options):
        return Simulation(random_unitary(9, 1), 5, detectors=Detector(wires=2), method="plan", **options).summary(top=2)

    with small_units(), folds() as whole:
        expected = summary()
    with small_units():
        stop_after(3, lambda: summary(checkpoint=tmp_path))
        with folds() as rest:
            found = summary(checkpoint=tmp_path)
    assert (found.entropy, found.method, len(rest)) == (close(expected.entropy), "plan, then detectors", len(whole) - 3)
    with pytest.raises(LoslapError, match="detectors"):
        Simulation(random_unitary(9, 1), 5, detectors=Detector(wires=3), checkpoint=tmp_path).summary()


@pytest.mark.parametrize("steps", [[], [FeedForward([0], [1, 2], {(1,): SPLITTER})]])
def test_parquet_has_every_report(steps, tmp_path):
    simulation = Simulation(random_unitary(4, 1), 3, detectors=Detector.threshold(0.1), feed_forward=steps)
    assert simulation.write(tmp_path / "out.parquet").state_count == simulation.state_count
    rows = pyarrow.parquet.read_table(tmp_path / "out.parquet").to_pylist()
    assert {tuple(row.values())[:4]: row["probability"] for row in rows} == close(simulation.marginal(range(4)))


def test_there_are_no_amplitudes_and_no_gradient():
    simulation = Simulation(SPLITTER, [1, 1], detectors=Detector.threshold())
    with pytest.raises(LoslapError, match="no amplitudes"):
        simulation.state_vector()
    with pytest.raises(LoslapError, match="detectors"):
        simulation.gradient(lambda states: states[:, 0])


def test_detectors_are_values():
    for detector in Detector(), Detector(wires=4, dark_count=0.1), Detector.from_response([[1, 0.5], [0, 0.5]]):
        assert pickle.loads(pickle.dumps(detector)) == detector == eval(repr(detector)) != Detector.threshold()


def test_a_table_needs_columns_only_for_the_photons_that_can_reach_it():
    circuit, table = brick_wall(10, 1), [[1, 0.2, 0.1], [0, 0.8, 0.9]]
    assert Simulation(circuit.matrix, circuit.input_state, detectors=Detector.from_response(table)).total() == close(1)
    with pytest.raises(LoslapError, match="mode 0 lacks column 3"):
        Simulation(random_unitary(3, 1), 3, detectors=Detector.from_response(table))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Detector.from_response([[1, 1.1], [0, -0.1]]), "column 1.*-0.1"),
        (lambda: Detector.from_response([[1, 0.5], [0, 0.4]]), r"column 1.*sums to 0.9, and must sum to 1\. It"),
        (lambda: Detector.from_response([[1, 0], [0.2, 0.8]]), "column 0.*transposed"),
        (lambda: Detector.from_response([[1, np.nan]]), "column 1.*nan"),
        (lambda: Detector.from_response([1, 0]), "table"),
        (lambda: Detector(dark_count=100), "from 0 to 1"),
        (lambda: Detector(max_count=0), "max_count"),
        (lambda: Detector(wires=2.5), "wires"),
        (lambda: Simulation(SPLITTER, 2, detectors=[Detector()] * 3), "3 items.*2 output modes"),
        (lambda: Simulation(SPLITTER, 2, detectors={2: Detector()}), "a mode in detectors"),
        (lambda: Simulation(SPLITTER, 2, detectors="threshold"), "loslap.Detector"),
        (lambda: Simulation(SPLITTER, 2, detectors=Detector.threshold(), postselect={1: 2}), "mode 1 .*at most 1"),
        (lambda: Simulation(SPLITTER, 2, detectors=pcvl.Detector.threshold(), postselect={1: 2}), "mode 1 "),
        (lambda: Simulation(SPLITTER, 2, detectors=Detector(wires=1), postselect={(0, 1): 3}), r"0\+1 .*at most 2"),
    ],
)
def test_bad_input(make, message):
    with pytest.raises(LoslapError, match=message):
        make()


def test_the_flags_of_the_command():
    def command(*words):
        return CliRunner().invoke(main, [words[0], "--random", "3", "--seed", "1", "--photons", "3", *words[1:]])

    flags = "--dark-count", "0.1", "--max-count", "1,2,2", "--wires", "3"
    detectors = [Detector(dark_count=0.1, max_count=count, wires=3) for count in (1, 2, 2)]
    simulation = Simulation(random_unitary(3, 1), 3, detectors=detectors)
    rows = json.loads(command("run", *flags, "--distribution", "--json").stdout)["distribution"]
    assert {tuple(row["state"]): row["probability"] for row in rows} == close(simulation.distribution())
    printed = command("sample", *flags, "--shots", "20", "--sample-seed", "1").stdout
    assert np.array_equal(np.loadtxt(printed.replace(",", " ").splitlines()), simulation.sample(20, 1))
    assert "--max-count has 3 and --wires has 2" in command("run", *flags[:4], "--wires", "2,2").output
    assert "cannot read --wires 1.5" in command("run", "--wires", "1.5").output
