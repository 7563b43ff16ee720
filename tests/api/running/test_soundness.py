"""A broken kernel or worker does not pass in silence."""

from itertools import islice

import numpy as np
import pytest
from every_method import answered_by
from interruptions import NAMES, small_units, stop_after

from loslap import FeedForward, LoslapError, LoslapWarning, Noise, Simulation, random_unitary
from loslap.engine.jobs.cache import size_cache
from loslap.engine.jobs.schedule import Result, do_unit
from loslap.engine.walk.traversal import WalkWorker
from loslap.running import runner

MATRIX = random_unitary(7, 1)
CALLS = {
    "summary": lambda simulation, _: simulation.summary(),
    "top": lambda simulation, _: simulation.top(2),
    "marginal": lambda simulation, _: simulation.marginal([0]),
    "expectation": lambda simulation, _: simulation.expectation(lambda states: states[:, 0], key="first"),
    "probabilities": lambda simulation, _: simulation.probabilities(),
    "chunks": lambda simulation, _: list(simulation.chunks()),
    "npz": lambda simulation, folder: simulation.write(folder / "out.npz"),
}


@pytest.fixture
def scaled(monkeypatch):
    """Makes the walk's probabilities wrong by a factor."""
    batches = WalkWorker.batches
    size_cache.clear()

    def scale(factor):
        def wrong(*arguments):
            return (batch._replace(probability=batch.probability * factor) for batch in batches(*arguments))

        monkeypatch.setattr(WalkWorker, "batches", wrong)

    return scale


@pytest.mark.parametrize("call", CALLS)
def test_every_call_refuses_a_wrong_total(scaled, tmp_path, call):
    scaled(0.03)
    with pytest.raises(LoslapError, match=r"add up to 0\.03"):
        CALLS[call](Simulation(MATRIX, 3, method="plan"), tmp_path)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("options", "factor"),
    [
        ({}, np.nan),
        ({"noise": Noise(transmittance=0.5)}, 0.9),
        ({"feed_forward": FeedForward(0, [1, 2], {1: [[0, 1], [1, 0]]})}, 0.9),
        ({"max_per_mode": 1}, 100),
    ],
)
def test_so_does_every_kind_of_experiment(scaled, options, factor):
    scaled(factor)
    with pytest.raises(LoslapError, match="add up to"):
        Simulation(MATRIX, 3, **options).summary()


def test_a_small_error_is_a_warning(scaled):
    scaled(1 + 1e-7)
    with pytest.warns(LoslapWarning, match=r"add up to 1\.0000001"):
        Simulation(MATRIX, 3).top(1)


def test_a_wrong_folder_stays_unfinished(scaled, tmp_path):
    scaled(0.5)
    with pytest.raises(LoslapError, match=r"add up to 0\.5"):
        Simulation(MATRIX, 3).write(tmp_path / "out.parquet")
    assert (tmp_path / "out.parquet" / "UNFINISHED.parquet").exists()


def test_wrong_work_is_found_after_a_resume(scaled, tmp_path):
    simulation = Simulation(random_unitary(12, 1), 6, checkpoint=tmp_path)
    with small_units():
        scaled(0)
        stop_after(3, lambda: simulation.top(1))
        scaled(1)
        with pytest.raises(LoslapError, match=r"add up to 0\.9.*delete that folder"):
            simulation.top(1)


def test_a_rounded_matrix_is_no_fault():
    with pytest.warns(LoslapWarning, match="unitary only to"):
        static = Simulation(0.996 * MATRIX, 4)
        adaptive = Simulation(MATRIX, 4, feed_forward=FeedForward(0, [1, 2], {0: 0.996 * np.eye(2)}))
    assert static.summary().total == pytest.approx(0.996**8)
    assert 0.9 < adaptive.summary().total < 0.999


@pytest.mark.parametrize("name", NAMES)
def test_every_method_misses_a_lost_unit(monkeypatch, name):
    def without_first(job, do, units, *crew):
        return on_threads(job, do, islice(units, 1, None), *crew)

    on_threads = runner.on_threads
    monkeypatch.setattr(runner, "on_threads", without_first)
    with answered_by(name) as ask, pytest.raises(LoslapError, match="the run counted"):
        ask()


WITHOUT_TOTAL = {"permanents", "single paths", "generating function, rare patterns", "sweep, chosen"}
WITHOUT_TOTAL |= {
    name for name in NAMES if name.startswith("Clifford") or name.endswith(("samples", "rejection", "chosen"))
}
WITHOUT_TOTAL |= {"dark counts", "qubits", "density sweep, qubits"}


@pytest.mark.parametrize("name", sorted(set(NAMES) - WITHOUT_TOTAL))
def test_every_method_that_has_a_total_checks_it(monkeypatch, name):
    def halved(*arguments, **options):
        end, tally, partials = do_unit(*arguments, **options)
        tally.total /= 2
        halves = [tuple(each / 2 if each.dtype.kind in "fc" else each for each in partial) for partial in partials]
        return Result(end, tally, halves)

    monkeypatch.setattr(runner, "do_unit", halved)
    with answered_by(name) as ask, pytest.raises(LoslapError, match=r"add up to 0\.5"):
        ask()
