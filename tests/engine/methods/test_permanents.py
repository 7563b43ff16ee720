"""Chosen states and narrow spaces from permanents."""

import tracemalloc
from contextlib import contextmanager
from math import factorial, prod
from unittest import mock

import numpy as np
import pytest
import real_light
import reference
from hypothesis import given, settings
from hypothesis import strategies as st
from interruptions import folds, forcing, keeps_nothing
from strategies import experiments, random_chip, random_overlaps, real_experiments

from loslap import LoslapWarning, Noise, Simulation, random_unitary
from loslap.engine import choose
from loslap.engine.jobs import precision
from loslap.engine.methods.chosen import permanents as chosen
from loslap.engine.methods.chosen import shapes as states
from loslap.engine.methods.chosen import sums
from loslap.engine.methods.whole import narrow_space as listed
from loslap.engine.model.wavepackets import wavepackets

LISTED = "permanents of the kept states"


def has_several_norms(request):
    """Permanents decline overlapping photons that share a mode, if their number varies."""
    return not wavepackets(request.experiment.light).has_one_norm


@contextmanager
def only_permanents(pick=min):
    """No single path mends a value, and `pick` chooses among the formulas that apply."""
    states.sums_for.cache_clear()
    with (
        forcing("permanents", unless=has_several_norms),
        mock.patch.multiple(states, min=pick, create=True),
        mock.patch.object(chosen._Totals, "answer", lambda self, total: self.question.answer((total[0][:-1],))),
    ):
        yield
    states.sums_for.cache_clear()


def dual_rail(photons, **options):
    """Four qubits, and a herald for each other photon: 16 states."""
    postselect = {(2 * qubit, 2 * qubit + 1): 1 for qubit in range(4)} | dict.fromkeys(range(8, photons + 4), 1)
    return Simulation(random_unitary(photons + 4, 0), photons, postselect=postselect, **options)


@settings(max_examples=120)
@given(experiments(max_modes=4) | real_experiments(), st.sampled_from([min, max]))
def test_every_formula_gives_every_probability(experiment, pick):
    matrix, source, options = experiment
    expected = real_light.distribution(matrix, source, **options)
    with only_permanents(pick):
        found = Simulation(matrix, source, **options).probabilities(list(expected))
    assert found == pytest.approx(list(expected.values()), abs=1e-13)


@pytest.mark.parametrize("pick", [min, max])
@pytest.mark.parametrize(
    ("source", "noise"),
    [
        ((2, 1, 1), Noise(g2=[0.2, 0, 0, 0.1], g2_distinguishable=False, transmittance=0.8)),
        ((3, 1, 0), Noise(transmittance=0.7)),
        ((2, 0, 1), Noise(g2=0.2, g2_distinguishable=False, indistinguishability=0.7)),
        ((2, 1, 1), Noise(overlaps=random_overlaps(4, 0, 2))),
        ({(2, 1, 1): 1, (0, 2, 2): 1j, (1, 0, 0): 0.5}, Noise(transmittance=0.8)),
    ],
)
def test_small_blocks_and_units_give_the_same(source, noise, pick):
    expected = real_light.distribution(random_chip(2, 3, 0), source, noise, lossy=True)
    with only_permanents(pick), mock.patch.object(sums, "BLOCK_BYTES", 2000):
        simulation = Simulation(random_chip(2, 3, 0), source, noise=noise, lossy=True, threads=1)
        whole = simulation.probabilities(list(expected))
        with mock.patch.object(chosen, "UNIT_EFFORT", 1):
            cut = simulation.probabilities(list(expected)[::4])
    assert whole == pytest.approx(list(expected.values()), abs=1e-13)
    assert cut == pytest.approx(whole[::4], abs=1e-14)


def test_amplitudes_come_in_the_order_asked_with_repeats_and_dropped_states():
    matrix, source = random_unitary(4, 0), (2, 0, 1, 1)
    asked = [(1, 1, 1, 1), (4, 0, 0, 0), (0, 3, 1, 0), (1, 1, 1, 1), (1, 0, 0, 0), (0, 0, 2, 2), (0, 1, 0, 3)]
    expected = [reference.amplitude(matrix, source, s) if sum(s) == 4 and s[0] < 4 else 0 for s in asked]
    with only_permanents():
        assert Simulation(matrix, source, max_per_mode=3).amplitudes(asked) == pytest.approx(expected, abs=1e-14)


def test_a_large_permanent_is_cut_into_units(tmp_path):
    matrix, state = random_unitary(30, 0), [2, 3, *[1] * 11, *[0] * 17]
    with forcing("single paths"):
        (expected,) = Simulation(matrix, 16).probabilities([state])
    with mock.patch.object(chosen, "UNIT_EFFORT", 2e3):
        found = {Simulation(matrix, 16, threads=threads).probabilities([state])[0] for threads in (1, 3)}
        found |= {Simulation(matrix, 16, checkpoint=tmp_path).probability(state) for _ in range(2)}
    assert list(found) == pytest.approx([expected], rel=1e-9, abs=0)
    assert Simulation(matrix, 16).probability(state) == pytest.approx(expected, rel=1e-9, abs=0)


def test_the_side_that_repeats_more_is_expanded():
    matrix = random_unitary(60, 0)
    bunched = Simulation(matrix, 60).probability([60] + [0] * 59)
    assert bunched == pytest.approx(factorial(60) * prod(abs(matrix[0]) ** 2), rel=1e-12, abs=0)
    assert Simulation(matrix.T, [60] + [0] * 59).probability([1] * 60) == pytest.approx(bunched, rel=1e-12, abs=0)


@pytest.mark.parametrize(
    "options",
    [
        {"noise": Noise(indistinguishability=0.9, g2=0.02, transmittance=0.3)},
        {"noise": Noise(overlaps=random_overlaps(6, 0), efficiency=np.linspace(1e-3, 1, 8))},
        {"noise": Noise(indistinguishability=0.9, transmittance=1e-4)},
        {"noise": Noise(indistinguishability=0.9, g2=1e-5)},
    ],
)
def test_rare_states_keep_their_own_digits(options):
    simulation = Simulation(random_unitary(8, 0), 6, **options)
    asked = np.random.default_rng(0).multinomial(np.arange(9).repeat(2), [1 / 8] * 8)
    with only_permanents():
        found = simulation.probabilities(asked)
    with forcing("single paths"):
        assert found == pytest.approx(simulation.probabilities(asked), rel=1e-9, abs=0)


def weakly_coupled(modes):
    """Photons hop to the next mode with an amplitude of 1e-6, so Glynn's terms dwarf what moves them all."""
    return np.eye(modes) + 1e-6j * (np.eye(modes, k=1) + np.eye(modes, k=-1))


def test_a_single_path_mends_only_the_values_that_the_formula_loses():
    matrix, source = weakly_coupled(7), (1, 1, 1, 1, 1, 1, 0)
    asked = [source, (0, 1, 1, 1, 1, 1, 1), (1, 1, 1, 1, 1, 0, 1), (0, 1, 1, 1, 1, 1, 1)]
    simulation, expected = Simulation(matrix, source), [reference.amplitude(matrix, source, state) for state in asked]
    assert simulation.estimate("amplitudes", asked).method == "permanents"
    with folds() as units:
        assert simulation.amplitudes(asked) == pytest.approx(expected, rel=1e-6, abs=0)
    assert units[-1].tally.states == 1


def test_lost_digits_warn_where_no_path_fits():
    with (
        mock.patch.object(choose, "METHODS", (chosen.ChosenPermanents(),)),
        pytest.warns(LoslapWarning, match="precision was lost: 1 of the values"),
    ):
        Simulation(weakly_coupled(7), 6).probability((0, 1, 1, 1, 1, 1, 1))


@settings(max_examples=25)
@given(real_experiments())
def test_a_listed_space_has_the_states_of_the_walk(experiment):
    matrix, source, options = experiment
    simulation, walked = (Simulation(matrix, source, method=method, **options) for method in (None, "dfs"))
    expected = walked.probabilities()

    def needs_nodes(request):
        """Permanents do not serve photons that overlap within one mode and vary in number."""
        light = request.experiment.light
        return keeps_nothing(request) or (light.overlaps and max(light.sources) > 1 and light.emissions)

    with forcing(LISTED, unless=needs_nodes), mock.patch.object(listed, "_FEWEST_PHOTONS", 0):
        assert simulation.probabilities() == pytest.approx(expected, abs=1e-13)


def test_a_narrow_space_of_noisy_photons_takes_no_memory():
    noise = Noise(indistinguishability=0.95)
    for photons in 14, 16:
        for call in "probabilities", "summary":
            assert dual_rail(photons, noise=noise, threads=2).estimate(call).memory < 500e6
    with forcing(LISTED):
        found = dual_rail(9, noise=noise).probabilities()
        tracemalloc.start()
        dual_rail(11, noise=noise, threads=1).top(1)
        assert tracemalloc.get_traced_memory()[1] < 1.5 * states.BYTES_PER_THREAD
        tracemalloc.stop()
    assert found == pytest.approx(dual_rail(9, noise=noise, method="dfs").probabilities(), rel=1e-9, abs=0)


def test_the_error_of_noisy_photons_stays_far_below_what_would_call_for_a_walk():
    """It grows about threefold with each photon, and must stay below 1e-9 at 16."""
    with forcing(LISTED), mock.patch.object(precision, "_OF_THE_TOTAL", 1e-9 / 3**4):
        assert dual_rail(12, noise=Noise(indistinguishability=0.95)).summary().method == LISTED


def test_a_listed_total_that_cancels_goes_to_the_walk():
    options = {"postselect": {0: 0}, "max_per_mode": 1}
    expected = Simulation(weakly_coupled(9), 8, method="dfs", **options).probabilities()
    simulation = Simulation(weakly_coupled(9), 8, **options)
    chosen_first = mock.patch.object(
        listed.KeptStates, "cost", lambda self, _: None if self.by_paths else listed.Cost(1e-9)
    )
    with chosen_first:
        assert simulation.estimate("top", 1).method != LISTED == simulation.estimate("probabilities").method
        assert simulation.probabilities() == pytest.approx(expected, rel=1e-9, abs=0)


@pytest.mark.parametrize("options", [{"postselect": {(0, 1): (1, 3)}}, {"noise": Noise(indistinguishability=0.9)}])
def test_a_long_list_is_picked_from_a_traversal(options):
    simulation = Simulation(random_unitary(10, 0), 7, **options)
    asked = np.random.default_rng(0).multinomial(7, [0.1] * 10, 4000)
    call = "probabilities" if "noise" in options else "amplitudes"
    assert simulation.estimate(call, asked).method.startswith("picked from")
    found = getattr(simulation, call)(asked)
    with only_permanents():
        assert found[:300] == pytest.approx(getattr(simulation, call)(asked[:300]), abs=1e-14)


@pytest.mark.parametrize("photons", [58, 70, 100])
def test_nearly_all_of_many_lossy_sources_deliver(photons):
    """The ways to deliver half of them pass 2^53, though few are needed here."""
    matrix = random_unitary(photons, 0)
    shares = 0.9 * abs(matrix[0]) ** 2
    whole = factorial(photons) * shares.prod()
    simulation = Simulation(matrix, photons, noise=Noise(transmittance=0.9))
    found = simulation.probabilities(np.outer([photons, photons - 1], np.eye(photons)[0]))
    assert found == pytest.approx([whole, whole / photons * np.sum(0.1 / shares)], rel=1e-9, abs=0)


def test_a_space_of_many_photon_numbers_is_not_priced_state_by_state():
    simulation = Simulation(0.9 * random_unitary(2, 0), [20, 20], lossy=True, noise=Noise(transmittance=0.5))
    assert "kept states" not in str(simulation.estimate("marginal", 0))
