"""Checkpoints of format 1 whose questions or methods have since changed. Each holds the first two units."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import reference
from interruptions import exact_unitary, folds

from loslap import FeedForward, Noise, Simulation

DATA = Path(__file__).parents[2] / "data"
MATRIX, SOURCE = exact_unitary(6), (1, 1, 1, 1, 0, 0)


def completed(question, states):
    with folds() as seen:
        answer = question()
    assert 0 < sum(result.tally.states for result in seen) < states
    return answer


def test_states_that_were_kept_with_their_values_are_ranked(tmp_path):
    postselect = {(0, 3): (1, 2), (1, 4, 5): (0, 2)}
    states = reference.distribution(MATRIX, SOURCE, postselect=postselect)
    amplitudes = np.array([reference.amplitude(MATRIX, SOURCE, state) for state in states])
    kept = Simulation(
        MATRIX, 4, postselect=postselect, checkpoint=shutil.copytree(DATA / "groups-v1", tmp_path / "kept")
    )
    assert completed(kept.probabilities, len(states)) == pytest.approx(abs(amplitudes) ** 2, abs=1e-14)
    assert completed(kept.amplitudes, len(states)) == pytest.approx(amplitudes, abs=1e-14)
    with folds() as seen:
        assert kept.amplitudes() == pytest.approx(amplitudes, abs=1e-14)
    assert not seen


def test_distinguishable_photons_under_feed_forward(tmp_path):
    swap = [[0, 1], [1, 0]]
    options = {
        "postselect": {(2, 4): (0, 2)},
        "noise": Noise(indistinguishability=0.5625),
        "feed_forward": [FeedForward([0, 1], [2, 3], {(1, 0): swap, (0, 1): [[1, 0], [0, -1]], (1, 1): swap})],
    }
    expected = list(reference.distribution(MATRIX, SOURCE, **options).values())
    kept = Simulation(MATRIX, 4, checkpoint=shutil.copytree(DATA / "convolution-v1", tmp_path / "kept"), **options)
    assert completed(kept.probabilities, len(expected)) == pytest.approx(expected, abs=1e-14)
    assert completed(kept.summary, len(expected)).total == pytest.approx(sum(expected), abs=1e-14)
