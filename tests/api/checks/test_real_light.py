"""Lossy matrices, Gram matrices and lists of noise, at the edge."""

import numpy as np
import pytest
from strategies import random_chip

from loslap import FeedForward, LoslapError, LoslapWarning, Noise, Simulation, random_unitary

SPLITTER = np.array([[1, 1], [1, -1]]) / np.sqrt(2)


def test_a_matrix_that_loses_light_is_refused_with_lossy_as_the_advice():
    with pytest.raises(LoslapError, match="It loses light: pass lossy=True") as refusal:
        Simulation(random_chip(3, 3, 0), 2)
    assert "allow_nonunitary" not in str(refusal.value)
    with pytest.raises(LoslapError, match=r"imaginary part.*lossy=True"):
        Simulation(random_unitary(3, 0).real, 2)
    with pytest.raises(LoslapError, match="allow_nonunitary"):
        Simulation(2 * SPLITTER, 2)


def test_a_slightly_lossy_matrix_warns_of_the_real_size_of_the_error():
    with pytest.warns(LoslapWarning, match=r"errors of up to about 0\.086.*lossy=True"):
        Simulation(np.sqrt(0.991) * random_unitary(20, 1), 10)


def test_allow_nonunitary_keeps_its_numbers_and_warns_where_lost_photons_would_count():
    simulation = Simulation(np.diag([0.9, 0.8]), [1, 1], allow_nonunitary=True)
    assert simulation.probabilities() == pytest.approx([0, 0.5184, 0])
    assert simulation.probability([1, 1]) == pytest.approx(0.5184)
    noisy = Simulation(np.diag([0.9, 0.8]), [1, 1], allow_nonunitary=True, noise=Noise(transmittance=0.5))
    adaptive = Simulation(np.eye(2), 2, allow_nonunitary=True, feed_forward=FeedForward(0, 1, {1: [[0.5]]}))
    for ask in (simulation.summary, simulation.clicks, noisy.probabilities, adaptive.summary):
        with pytest.warns(LoslapWarning, match="leaves out every event that loses a photon"):
            ask()


def test_singular_values_above_one():
    assert Simulation(SPLITTER * (1 + 5e-9), 2, lossy=True).summary().total == pytest.approx(1, abs=1e-14)
    with pytest.warns(LoslapWarning, match="set to 1"):
        clamped = Simulation(np.diag([1.009, 0.5]), 2, lossy=True)
    assert clamped.clicks() == pytest.approx({(1, 1): 0.25, (1, 0): 0.75, (0, 1): 0, (0, 0): 0}, abs=1e-14)
    with pytest.raises(LoslapError, match=r"singular value of 1\.02"):
        Simulation(np.diag([1.02, 0.5]), 2, lossy=True)


@pytest.mark.parametrize(
    ("overlaps", "message"),
    [
        ([[1, 0.5, 0]], "1 x 3"),
        ([[1, 0.5], [0.5, 0.9]], r"overlaps\[1, 1\] is 0.9"),
        ([[1, 0.5j], [0.5j, 1]], r"overlaps\[0, 1\] is 0\+0.5j and overlaps\[1, 0\]"),
        ([[1, np.nan], [0, 1]], "row 0, column 1"),
        ([[1, 1.2], [1.2, 1]], "eigenvalue -0.2"),
        (np.eye(3), "3 x 3, and there are 2 input photons"),
        (0.9, "must have rows and columns"),
    ],
)
def test_a_bad_gram_matrix_is_refused_with_the_entry_at_fault(overlaps, message):
    with pytest.raises(LoslapError, match=message):
        Simulation(SPLITTER, 2, noise=Noise(overlaps=overlaps))


def test_small_negative_eigenvalues_are_set_to_zero():
    assert Noise(overlaps=[[1, 1 + 1e-9], [1 + 1e-9, 1]]).overlaps[0][1] == pytest.approx(1, abs=1e-15)
    with pytest.warns(LoslapWarning, match="set to 0"):
        mended = np.array(Noise(overlaps=np.sqrt([[1, 0.99, 0.93], [0.99, 1, 0.99], [0.93, 0.99, 1]])).overlaps)
    assert np.linalg.eigvalsh(mended)[0] > -1e-14
    assert mended.diagonal().tolist() == [1, 1, 1]


@pytest.mark.parametrize(
    ("noise", "message"),
    [
        ({"transmittance": [0.9] * 3}, "3 values for 2 input photons"),
        ({"efficiency": 10**400}, "from 0 to 1"),
        ({"efficiency": np.nan}, "from 0 to 1"),
        ({"g2": [0.1]}, "1 values for 2 input photons"),
        ({"efficiency": [0.9, 0.9]}, "2 values for 4 output modes"),
        ({"efficiency": [0.9, 1.5, 1, 1]}, r"efficiency\[1\] must be a number from 0 to 1"),
        ({"g2": [0, 0.9], "brightness": [1, 0.9]}, "g2 = 0.9 is impossible"),
        ({"g2": [0, 0], "brightness": [1, 1, 1]}, "brightness has 3 values and g2 has 2"),
        ({"labels": {0: "a", 1: "a"}}, "must list"),
        ({"labels": {"a", "b"}}, "must list"),
    ],
)
def test_bad_lists(noise, message):
    with pytest.raises(LoslapError, match=message):
        Simulation(np.eye(4), 2, noise=Noise(**noise))


@pytest.mark.parametrize(
    ("labels", "coincidences"), [("a, a", 0), (" a ,a ", 0), ("a a", 0), ("a, b", 0.5), ("ab", 0.5)]
)
def test_spaces_around_labels_do_not_count(labels, coincidences):
    assert Simulation(SPLITTER, 2, noise=Noise(labels=labels)).probability([1, 1]) == pytest.approx(
        coincidences, abs=1e-15
    )


@pytest.mark.parametrize(("steps", "message"), [(np.eye(2), "not their matrices"), ("steps.json", "read_feed_forward")])
def test_feed_forward_that_is_not_steps(steps, message):
    with pytest.raises(LoslapError, match=message):
        Simulation(SPLITTER, 2, feed_forward=steps)


@pytest.mark.parametrize("lossy", [0.1, 2, "False", [0.9, 0.8], np.array([0.9, 0.8])])
def test_a_rate_of_loss_is_not_taken_for_the_flag(lossy):
    with pytest.raises(LoslapError, match=r"True or False.*transmittance"):
        Simulation(SPLITTER, 2, lossy=lossy)


@pytest.mark.parametrize(
    "noise", [{"transmittance": [1, 0.9, 0.2]}, {"overlaps": [[1, 0.9, 0], [0.9, 1, 0], [0, 0, 1]]}]
)
def test_a_checkpoint_tells_which_source_of_a_mode_has_which_label(tmp_path, noise):
    one, other = (
        Simulation(SPLITTER, [1, 2], noise=Noise(labels=labels, **noise), checkpoint=tmp_path)
        for labels in ("aab", "aba")
    )
    one.summary()
    with pytest.raises(LoslapError, match="another experiment"):
        other.summary()
