"""The examples that train and fit find what they should."""

import numpy as np
import pytest

pytest.importorskip("torch")


def test_the_fit_recovers_what_made_the_counts(printed_by):
    true, fitted = np.split(
        np.array([x for line in printed_by("fit_chip.py").splitlines() for x in line.split()[2:]], float), 2
    )
    assert len(true) == 12 and abs(fitted - true).max() < 0.01


def test_the_trained_gate_beats_the_textbook_one(printed_by):
    textbook, trained = np.array([line.split()[1:] for line in printed_by("train_gate.py").splitlines()[1:]], float)
    assert trained[0] > 0.105 and (trained[1:] > textbook[1:] + 0.002).all()


def test_the_learned_corrections_are_those_of_teleportation(printed_by):
    printed = printed_by("train_feed_forward.py")
    assert printed.count("is 1.000") == printed.count("is 0.000") == 2
    assert f"{1 - (1 - 0.9**1.5) / 3:.4f}" in printed
