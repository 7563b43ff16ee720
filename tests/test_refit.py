"""The script that fits the times of engine/costs.py."""

from dataclasses import asdict
from pathlib import Path

import numpy as np
import pytest

from loslap import Noise, Simulation, random_unitary
from loslap.engine import choose, costs
from loslap.engine.questions.totals import Totals


@pytest.fixture
def refit(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[1] / "scripts" / "benchmarks")
    return __import__("refit")


def test_it_finds_a_time_that_has_changed_and_keeps_those_that_it_cannot_see(refit):
    noises = None, Noise(indistinguishability=0.9)
    runners = [Simulation(random_unitary(2 * n, 0), n, noise=noise)._runner for n in range(3, 11) for noise in noises]
    ways = [way for runner in runners for way in choose.all_ways(runner.request([Totals()]))]
    old = asdict(costs.TIMES)
    seconds = np.exp(refit.log_estimates(ways, old | {"density_flop": 3 * old["density_flop"]}))
    refit.set_times(old)
    new = refit.fitted(ways, seconds)
    assert new["density_flop"] == pytest.approx(3 * old["density_flop"], rel=0.2)
    assert new["sampler_start"] == old["sampler_start"]
    assert asdict(costs.TIMES) == old


def test_it_rewrites_every_time_and_nothing_else(refit):
    source, old = Path(costs.__file__).read_text("utf-8"), asdict(costs.TIMES)
    assert refit.rewritten(source, old) == source
    module = {"__name__": __name__}
    exec(refit.rewritten(source, dict.fromkeys(old, 1234.0)), module)
    assert set(asdict(module["TIMES"]).values()) == {1234}
