"""The interface of Simulation: what it takes, what it returns and what it refuses."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from loslap import FeedForward, LoslapError, LoslapWarning, Noise, Simulation, get_plan, random_unitary

SPLITTER = np.array([[1, 1], [1, -1]]) / np.sqrt(2)
SWAP = [[0, 1], [1, 0]]
FOUR = random_unitary(4, 0)


def test_two_photons_leave_a_beam_splitter_together():
    simulation = Simulation(SPLITTER, 2)
    assert simulation.states().dtype == np.int16
    assert simulation.states().tolist() == [[2, 0], [1, 1], [0, 2]]
    assert simulation.amplitudes() == pytest.approx([0.5**0.5, 0, -(0.5**0.5)], abs=1e-15)
    assert simulation.probability("|1,1>") == pytest.approx(0, abs=1e-30)
    assert simulation.probability([1, 0]) == simulation.amplitude([2, 1]) == 0
    assert repr(simulation) == "<Simulation of 2 photons in 2 modes: 3 states>"


@pytest.mark.parametrize(
    "state", ["1,1,0,0", "|1,1,0,0>", " |1, 1, 0, 0⟩ ", "1 1 0 0", 2, np.int8(2), np.array([1.0, 1, 0, 0])]
)
def test_spellings_of_a_state(state):
    assert np.array_equal(Simulation(FOUR, state).amplitudes(), Simulation(FOUR, (1, 1, 0, 0)).amplitudes())


def test_a_simulation_keeps_its_own_matrix_and_returns_new_arrays():
    matrix = FOUR.copy()
    simulation = Simulation(matrix, 4)
    first = simulation.probabilities()
    kept = first.copy()
    matrix[:] = 0
    Simulation(random_unitary(4, 1), 4).probabilities()
    assert np.array_equal(first, kept)
    assert np.array_equal(simulation.probabilities(), kept)


def test_simulations_of_one_size_can_run_at_once():
    matrices = [random_unitary(10, seed) for seed in range(40)]

    def run(matrix):
        return np.append(Simulation(matrix, 5).probabilities(), Simulation(matrix, 5).summary().entropy)

    with ThreadPoolExecutor(4) as pool:
        assert np.array_equal(list(pool.map(run, matrices)), list(map(run, matrices)))


def test_top_breaks_ties_in_the_order_of_states():
    simulation = Simulation(np.eye(5), "0,1,0,2,0")
    assert simulation.top(3)[0].tolist() == [[0, 1, 0, 2, 0], [3, 0, 0, 0, 0], [2, 1, 0, 0, 0]]
    assert len(simulation.top(10**30)[0]) == 35


def test_a_condition_that_nothing_meets_gives_an_empty_result():
    simulation = Simulation(FOUR, 2, postselect={0: 3})
    assert simulation.states().shape == simulation.top(5)[0].shape == (0, 4)
    assert (simulation.probabilities().size, simulation.amplitudes().size, list(simulation.chunks())) == (0, 0, [])
    assert (simulation.summary().total, simulation.marginal(0), simulation.clicks()) == (0, {}, {})


@pytest.mark.parametrize("dark", [{"transmittance": 0}, {"brightness": 0}])
@pytest.mark.parametrize("more", [{}, {"g2": 0.1}, {"labels": "ab"}, {"indistinguishability": 0.5}])
def test_no_light_gives_the_vacuum(dark, more):
    simulation = Simulation(FOUR, 2, noise=Noise(**dark, **more))
    assert simulation.states().tolist() == simulation.top(5)[0].tolist() == [[0, 0, 0, 0]]
    assert [*simulation.probabilities(), simulation.probability([0] * 4)] == pytest.approx([1, 1], abs=1e-15)


def test_clicks_among_far_more_patterns_than_states():
    simulation = Simulation(random_unitary(40, 0), 5, postselect={tuple(range(4, 40)): 1})
    expected = {}
    for state, probability in zip(simulation.states() > 0, simulation.probabilities(), strict=True):
        expected[tuple(state)] = expected.get(tuple(state), 0) + probability
    assert simulation.clicks() == pytest.approx(expected, abs=1e-15)
    paired = Simulation(random_unitary(40, 0), 8, postselect={(2 * q, 2 * q + 1): 1 for q in range(8)})
    expected = dict(zip(map(tuple, paired.states().tolist()), paired.probabilities(), strict=True))
    assert paired.clicks() == paired.marginal(range(40)) == pytest.approx(expected, rel=1e-12, abs=0)


def test_random_unitaries_are_seeded_and_haar():
    assert np.array_equal(random_unitary(5, 7), random_unitary(5, 7))
    random = np.random.default_rng(0)
    traces = np.array([np.trace(random_unitary(3, random)) for _ in range(3000)])
    assert (abs(traces.mean()), np.mean(abs(traces) ** 2)) == pytest.approx((0, 1), abs=0.08)


def test_a_rounded_matrix_warns_and_another_needs_leave():
    with pytest.warns(LoslapWarning, match="unitary only to") as caught:
        Simulation(FOUR.round(4), 2)
    assert caught[0].filename == __file__
    with pytest.warns(LoslapWarning, match="leaves out every event that loses a photon"):
        assert Simulation(FOUR / 2, 2, allow_nonunitary=True).summary().total == pytest.approx(1 / 16)


def test_a_defect_in_a_large_matrix_is_found():
    matrix = np.eye(600)
    matrix[7, 599] = 1e-6
    with pytest.warns(LoslapWarning, match="columns 7 and 599"):
        Simulation(matrix, 1)


@pytest.mark.parametrize(
    ("matrix", "state", "message"),
    [
        ([[1, 0], [0]], 1, "all of one length"),
        ([], 0, "at least one of each"),
        ([1, 0], 1, "rows and columns"),
        ("circuit.txt", 1, "read_matrix"),
        (None, 1, "rows and columns"),
        ([[1, 0], [0, np.nan]], 1, "row 1, column 1: it must be finite"),
        ([[1, np.inf], [0, 1]], 1, "row 0, column 1: it must be finite"),
        ([[1, 1], [0, 1]], 1, "not unitary.*allow_nonunitary"),
        (FOUR[:2], 1, "transposed"),
        (np.zeros((4097, 1)), 1, "4,096 modes"),
        (FOUR, [1, 1], "length 2, but the matrix has 4 columns"),
        (FOUR, [], "length 0"),
        (FOUR, [1, -1, 0, 0], "mode 1"),
        (FOUR, "1,-1,0,0", "mode 1"),
        (FOUR, [1, 0.5, 0, 0], "whole number"),
        (FOUR, [1, np.nan, 0, 0], "whole number"),
        (FOUR, "1;1", "one photon count per mode"),
        (FOUR, 2.0, "one photon count per mode"),
        (FOUR, -1, "whole number"),
        (FOUR, 5, "needs 5 columns"),
        (FOUR, [256, 0, 0, 0], "limit is 255"),
    ],
)
def test_bad_matrices_and_states(matrix, state, message):
    with pytest.raises(LoslapError, match=message):
        Simulation(matrix, state)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"postselect": {4: 0}}, "mode 4, which does not exist"),
        ({"postselect": {-1: 0}}, "whole number"),
        ({"postselect": {(0, 1): 1, (1, 2): 1}}, "overlap in mode 1"),
        ({"postselect": {(0, 0): 1}}, "twice"),
        ({"postselect": {(): 1}}, "no mode"),
        ({"postselect": {0: (2, 1)}}, "lower end first"),
        ({"postselect": {0: "1"}}, "count for 0"),
        ({"postselect": [0]}, "maps modes to counts"),
        ({"max_per_mode": -1}, "max_per_mode"),
        ({"min_photons": 1.5}, "min_photons"),
        ({"threads": 0}, "threads"),
        ({"method": "fast"}, "no method 'fast'"),
        ({"noise": 0.9}, "loslap.Noise"),
        ({"noise": Noise(labels="abc")}, "3 labels for 2 input photons"),
        ({"plan": 3}, "loslap.Plan"),
        ({"plan": get_plan(3)}, "plan is for 3 photons"),
        ({"plan": get_plan(2), "method": "dfs"}, "follows no plan"),
        ({"feed_forward": [(0, 1, {})]}, "step 1 must be"),
        ({"feed_forward": [FeedForward([0], [0, 1], {})]}, "step 1 acts on mode 0"),
        ({"feed_forward": [FeedForward(0, [1, 2], {}), FeedForward(1, [0, 2], {})]}, "step 2 acts on mode 0"),
        ({"feed_forward": [FeedForward(0, [1, 7], {})]}, "step 1 names mode 7"),
        ({"feed_forward": [FeedForward(0, [1, 2, 3], {1: SWAP})]}, "step 1 for outcome \\(1,\\) is 2 x 2"),
        ({"feed_forward": [FeedForward(0, [1, 2], {1: [[1, 1], [0, 1]]})]}, "step 1 .* not unitary"),
        ({"feed_forward": [FeedForward(0, [1, 2], {(1, 0): SWAP})]}, "1 in all"),
        ({"feed_forward": [FeedForward(0, [1, 2], SWAP)]}, "must map outcomes"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(LoslapError, match=message):
        Simulation(FOUR, 2, **options)


@pytest.mark.parametrize(
    "given", [{"transmittance": 1.1}, {"indistinguishability": np.nan}, {"brightness": "1"}, {"g2": 0.6}, {"labels": 3}]
)
def test_bad_noise(given):
    with pytest.raises(LoslapError, match=next(iter(given))):
        Noise(**given)


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda s: s.amplitudes(), "no amplitudes"),
        (lambda s: s.amplitude([1, 1, 0, 0]), "no amplitudes"),
        (lambda s: next(s.chunks()).amplitudes, "no amplitudes"),
        (lambda s: s.probability([1, 1]), "4 modes"),
        (lambda s: s.top(-1), "whole number"),
        (lambda s: s.marginal([4]), "does not exist"),
        (lambda s: s.binned([[0, 1], [1]]), "overlap"),
        (lambda s: s.expectation(lambda states: 1.0), "for each state"),
        (lambda s: s.expectation(3), "takes a function"),
    ],
)
def test_bad_questions(ask, message):
    with pytest.raises(LoslapError, match=message):
        ask(Simulation(FOUR, 2, noise=Noise(transmittance=0.5)))


def test_a_plan_that_misses_a_terminal_is_refused():
    with pytest.raises(LoslapError, match="plan"):
        Simulation(random_unitary(8, 0), 8, plan=get_plan(8), noise=Noise(transmittance=0.9))


def test_a_feed_forward_function_is_checked_and_its_own_errors_pass():
    with pytest.raises(LoslapError, match=r"step 1 for outcome \(0,\) is 3 x 3"):
        Simulation(FOUR, 2, feed_forward=FeedForward(0, [1, 2], lambda _: np.eye(3))).summary()
    with pytest.raises(ZeroDivisionError):
        Simulation(FOUR, 2, feed_forward=FeedForward(0, [1, 2], lambda _: 1 / 0)).summary()


def test_jobs_past_a_limit_are_refused_with_the_advice():
    large = Simulation(random_unitary(60, 0), 14)
    for ask in (large.states, large.probabilities, large.amplitudes):
        with pytest.raises(LoslapError, match=r"needs .*B, .*summary\(\), top\(k\)"):
            ask()
    with pytest.raises(LoslapError, match="fewer modes"):
        large.clicks()
    endless = Simulation(random_unitary(400, 0), 12)
    with pytest.raises(LoslapError, match=r"limit is 2\^63 - 1"):
        endless.summary()
    assert 0 < endless.probability([1] * 12 + [0] * 388) < 1e-15


def test_a_progress_bar_goes_to_standard_error(capsys):
    Simulation(FOUR, 3, progress=True).probabilities()
    printed = capsys.readouterr()
    assert (printed.out, "states" in printed.err) == ("", True)


@pytest.mark.parametrize("call", ["expectation", "gradient"])
def test_a_function_with_ragged_rows_is_refused(call):
    with pytest.raises(LoslapError, match="different lengths"):
        getattr(Simulation(np.eye(2), 2), call)(lambda states: [[1.0] * count for count in states[:, 0]])
