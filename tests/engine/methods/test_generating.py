"""Marginals, bins and clicks from the generating function."""

import pickle
import tracemalloc
from collections import defaultdict
from itertools import pairwise, product
from math import comb
from unittest import mock

import numpy as np
import pytest
import real_light
from hypothesis import given, settings
from hypothesis import strategies as st
from interruptions import folds, forcing, stop_after
from strategies import circuits, conditions, experiments, random_chip, random_overlaps, real_experiments

from loslap import LoslapWarning, Noise, Simulation, random_unitary
from loslap.engine.choose import way_named
from loslap.engine.jobs.job import Position, Work
from loslap.engine.methods.patterns import jobs, method
from loslap.engine.questions.question import Imprecise
from loslap.running import calls

MOMENTS, LOW_RANK, PERMANENTS = WAYS = [f"generating function, {way}" for way in ("moments", "low rank", "permanents")]
RARE = "generating function, rare patterns"
REAL = Noise(transmittance=0.8, indistinguishability=0.9, g2=0.02)


@pytest.fixture(autouse=True, scope="module")
def at_any_size():
    with mock.patch.object(method, "_FEW_STATES", 0):
        yield


def by_way(way, simulation, call, *arguments, **keywords):
    """That way's own answer or its `Imprecise`, with no second try. None if it does not apply, or would be slow."""
    runner = simulation._runner
    request = runner.request([getattr(calls, call)(runner, *arguments, **keywords)])
    method = way_named(way, request._replace(questions=())).method
    is_taken = method.takes(request.questions) and not method.unsupported(runner.experiment)
    cost = method.cost(request) if is_taken else None
    if cost is None or cost.seconds > 0.1:
        return None
    with (
        forcing(way),
        mock.patch("loslap.running.runner.second_choice", return_value=None),
        mock.patch("loslap.running.runner.warn") as warn,
    ):
        answer = runner.value(request.questions[0])
    return Imprecise("", answer, 0) if warn.called and "precision" in warn.call_args[0][0] else answer


def assert_same(found, expected):
    """To the promised precision, and with the same keys in the same order."""
    assert list(found) == list(expected)
    assert min(found.values()) >= 0
    total = sum(expected.values())
    allowed = min(1e-12 * max(total, 1), 1e-9 * total) + 1e-30
    np.testing.assert_allclose(list(found.values()), list(expected.values()), rtol=0, atol=allowed)


def assert_ways_agree(matrix, source, options, call, asked):
    walked = getattr(Simulation(matrix, source, method="dfs", **options), call)(asked)
    simulation = Simulation(matrix, source, **options)
    for way in (*WAYS, RARE):
        found = by_way(way, simulation, call, asked)
        if isinstance(found, Imprecise):
            assert sum(walked.values()) < 1e-4
        elif found is not None:
            assert_same(found, walked)
        if call == "clicks":
            patterns = list(product((1, 0), repeat=len(asked)))
            for some in patterns, patterns[::3]:
                expected = np.array([walked.get(pattern, 0) for pattern in some])
                found = by_way(way, simulation, call, asked, patterns=some)
                if isinstance(found, Imprecise):
                    assert min(walked[pattern] for pattern in some if pattern in walked) < 1e-6
                elif found is not None:
                    np.testing.assert_allclose(found, expected, rtol=1e-6, atol=1e-30)
                    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-12 * max(1, expected.sum()))


@st.composite
def questions(draw, modes):
    call = draw(st.sampled_from(["marginal", "binned", "clicks"]))
    asked = draw(st.permutations(range(modes)))[: draw(st.integers(1, modes))]
    if call == "binned":
        cuts = sorted({0, len(asked), *draw(st.lists(st.integers(0, len(asked)), max_size=2))})
        asked = [asked[first:end] for first, end in pairwise(cuts)]
    return call, asked


@settings(max_examples=70)
@given(real_experiments(feed_forward=False) | experiments(max_photons=5, max_modes=6), st.data())
def test_every_way_gives_the_answer_of_the_walk(experiment, data):
    matrix, source, options = experiment
    assert_ways_agree(matrix, source, options | {"feed_forward": ()}, *data.draw(questions(len(matrix))))


@pytest.mark.filterwarnings("ignore::loslap.LoslapWarning")
@settings(max_examples=25)
@given(circuits(min_modes=2), st.sampled_from(["rounded", "barely", "small", "large", "any"]), st.data())
def test_a_matrix_that_is_not_unitary_counts_as_it_is(circuit, kind, data):
    unitary, source = circuit
    matrix = {
        "rounded": unitary.round(3),
        "barely": unitary.round(10),
        "small": 0.5 * unitary,
        "large": 3 * unitary,
        "any": unitary + 0.3 * unitary.real,
    }[kind]
    options = data.draw(conditions(len(matrix), sum(source)) | st.just({})) | {"allow_nonunitary": True}
    options["noise"] = data.draw(st.sampled_from([None, Noise(transmittance=0.7, indistinguishability=0.8)]))
    assert_ways_agree(matrix, source, options, *data.draw(questions(len(matrix))))


@pytest.mark.parametrize("way", [LOW_RANK, PERMANENTS])
@pytest.mark.parametrize("second_is_lone", [True, False])
def test_real_light_against_explicit_photons(way, second_is_lone):
    overlaps = random_overlaps(3, 0) if way == PERMANENTS else None
    noise = Noise(
        transmittance=[0.9, 0.7, 1],
        indistinguishability=[0.8, 1, 0.6],
        g2=[0.1, 0, 0],
        g2_distinguishable=second_is_lone,
        efficiency=[1, 0.6, 0.8],
        overlaps=overlaps,
    )
    arguments = random_chip(3, 3, 1), (2, 0, 1), noise
    expected = defaultdict(float)
    for state, probability in real_light.distribution(*arguments, lossy=True, postselect={1: (1, 2)}).items():
        expected[state[2],] += probability
    simulation = Simulation(*arguments[:2], noise=noise, lossy=True, postselect={1: (1, 2)})
    assert by_way(way, simulation, "marginal", [2]) == pytest.approx(expected, abs=1e-14)


@pytest.mark.parametrize(
    ("source", "options"),
    [
        (9, {}),
        ((3, 1, 2, 0, 4, 0, 0, 0, 0), {"postselect": {5: 0}}),
        (7, {"noise": Noise(transmittance=0.6), "postselect": {2: (1, None)}}),
        (8, {"noise": Noise(labels="aaaaabbb")}),
    ],
)
def test_more_photons_than_one_step_of_a_kernel_takes(source, options):
    for call, asked in ("marginal", [3, 0]), ("clicks", [1, 4, 2]), ("binned", [[0, 1], range(2, 9)]):
        assert_ways_agree(random_unitary(9, 0), source, options, call, asked)


def test_states_beyond_counting_obey_the_laws_of_the_first_two_moments():
    matrix = random_unitary(160, 0)[:, :80]
    simulation = Simulation(matrix, 80)
    assert simulation.state_count > 2**200
    marginal = simulation.marginal([0, 1])
    counts, probabilities = np.array(list(marginal)), np.array(list(marginal.values()))
    first, second = abs(matrix[:2]) ** 2
    together = first.sum() * second.sum() + abs(np.vdot(matrix[0], matrix[1])) ** 2 - 2 * first @ second
    assert len(marginal) == comb(82, 2)
    assert probabilities @ counts == pytest.approx([first.sum(), second.sum()], abs=1e-11)
    assert probabilities @ counts.prod(axis=1) == pytest.approx(together, abs=1e-11)


def test_the_most_photons_that_there_can_be_split_binomially():
    source = Simulation(random_unitary(400, 0)[:, :1], [255])
    share = abs(random_unitary(400, 0)[0, 0]) ** 2
    expected = {(k,): comb(255, k) * share**k * (1 - share) ** (255 - k) for k in range(255, -1, -1)}
    for way in WAYS:
        assert_same(by_way(way, source, "marginal", [0]), expected)


def test_two_ways_agree_on_real_light_that_no_walk_reaches():
    simulation = Simulation(random_unitary(24, 0), 12, noise=REAL)
    assert simulation.state_count > 10**13
    assert_same(*(by_way(way, simulation, "marginal", [0, 1]) for way in (LOW_RANK, PERMANENTS)))


def test_each_way_is_chosen_where_it_is_the_quickest():
    unitary, chip = random_unitary(40, 0), random_chip(40, 40, 0)
    assert Simulation(unitary, 20).estimate("marginal", [0, 1]).method == MOMENTS
    assert Simulation(chip, 20, lossy=True, noise=REAL).estimate("marginal", [0, 1]).method == LOW_RANK
    assert Simulation(unitary.round(10), 20).estimate("marginal", [0, 1]).method == PERMANENTS
    assert Simulation(unitary, 20).estimate("binned", [range(20)]).method == PERMANENTS
    assert Simulation(unitary, 3).estimate("clicks").method not in WAYS


def weakly_coupled(coupling):
    """Mode 0 gets almost none of the light."""
    matrix = np.eye(7, dtype=complex)
    matrix[1:, 1:] = random_unitary(6, 0)
    matrix[:2] = [[np.sqrt(1 - coupling), np.sqrt(coupling)], [-np.sqrt(coupling), np.sqrt(1 - coupling)]] @ matrix[:2]
    return matrix[:, 1:]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("coupling", [1e-3, 1e-5, 1e-7, 1e-10])
def test_a_rare_herald_keeps_its_digits_or_is_left_to_the_walk(way, coupling):
    arguments = weakly_coupled(coupling), 5
    walked = Simulation(*arguments, postselect={0: 2}, method="dfs").marginal([3])
    simulation = Simulation(*arguments, postselect={0: 2})
    found = by_way(way, simulation, "marginal", [3])
    if way != MOMENTS and sum(walked.values()) < 1e-12:
        assert isinstance(found, Imprecise)
    assert_same(simulation.marginal([3]) if isinstance(found, Imprecise) else found, walked)


@pytest.mark.filterwarnings("error")
def test_the_walk_takes_over_from_an_answer_with_too_few_digits():
    matrix = np.linalg.qr(random_unitary(16, 0)[:, :8] * np.array([1e-4] + [1] * 15)[:, None])[0]
    options = {"postselect": {0: 2}, "noise": Noise(transmittance=0.9, indistinguishability=0.9)}
    simulation = Simulation(matrix, 8, **options)
    assert simulation.estimate("marginal", [1]).method in WAYS
    walked = Simulation(matrix, 8, **options, method="plan").marginal([1])
    assert 0 < sum(walked.values()) < 1e-12
    assert_same(simulation.marginal([1]), walked)


def test_too_few_digits_are_reported_where_no_walk_can_help():
    matrix = np.linalg.qr(random_unitary(80, 0)[:, :12] * np.array([1e-4] + [1] * 79)[:, None])[0]
    simulation = Simulation(matrix, 12, noise=REAL, postselect={0: 2})
    with pytest.warns(LoslapWarning, match="lost to cancellation"):
        assert 0 <= sum(simulation.marginal([1]).values()) < 1e-12


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("unlisted", [0, 3])
@pytest.mark.parametrize(("transmittance", "g2", "fewest"), [(0.3, 0, 0), (1e-3, 0.05, 0), (1e-3, 0, 5)])
def test_rare_patterns_keep_their_digits_under_loss(unlisted, transmittance, g2, fewest):
    noise = Noise(transmittance=transmittance, indistinguishability=0.9, g2=g2)
    matrix, modes = random_unitary(60, 0)[:, :6], range(60 - unlisted)
    patterns = [[1] * clicks + [0] * (len(modes) - clicks) for clicks in (5, 4, 1)]
    found = by_way(RARE, Simulation(matrix, 6, noise=noise, min_photons=fewest), "clicks", modes, patterns=patterns)
    # The walk can do it when told that the dark modes are empty.
    dark = {tuple(modes[5:]): 0}
    narrowed = Simulation(matrix, 6, noise=noise, min_photons=fewest, postselect=dark, method="dfs").clicks(range(5))
    assert found.min() < 1e-9
    assert found == pytest.approx([narrowed[tuple(pattern[:5])] for pattern in patterns], rel=1e-6, abs=0)


@pytest.mark.filterwarnings("error")
def test_a_rare_pattern_gets_its_second_try_where_no_walk_can_help():
    matrix, pattern = random_unitary(300, 0)[:, :10], [1] * 9 + [0] * 291
    simulation = Simulation(matrix, 10, noise=Noise(transmittance=0.3))
    assert isinstance(by_way(PERMANENTS, simulation, "clicks", patterns=[pattern]), Imprecise)
    states = pattern + np.eye(10, 300, dtype=int) * pattern  # One photon is lost, or two share a detector.
    assert simulation.clicks(patterns=[pattern]) == pytest.approx(simulation.probabilities(states).sum(), 1e-6, 0)


@pytest.mark.parametrize("fewest", [3, 4])
@pytest.mark.parametrize("lossy", [False, True])
def test_a_rare_number_of_photons_keeps_its_digits(fewest, lossy):
    matrix = random_chip(5, 5, 0) * 1e-2 if lossy else random_unitary(5, 0)
    options = {"noise": Noise(transmittance=1e-5, indistinguishability=0.9), "min_photons": fewest, "lossy": lossy}
    walked = Simulation(matrix, 4, method="dfs", **options).clicks()
    assert sum(walked.values()) < 1e-12
    assert_same(by_way(PERMANENTS, Simulation(matrix, 4, **options), "clicks"), walked)
    found = by_way(PERMANENTS, Simulation(matrix, 4, **options), "clicks", patterns=[[1, 1, 0, 0, 1]])
    assert found == pytest.approx([walked[1, 1, 0, 0, 1]], rel=1e-9, abs=0)


def test_bunched_light_in_few_modes_is_left_to_the_permanents():
    simulation = Simulation(np.array([[1, 1], [1, -1]]) / np.sqrt(2), [30, 30])
    expected = {(k,): (1 - k % 2) * comb(k, k // 2) * comb(60 - k, 30 - k // 2) / 4**30 for k in range(60, -1, -1)}
    assert all(isinstance(by_way(way, simulation, "marginal", [0]), Imprecise) for way in (MOMENTS, LOW_RANK))
    assert_same(by_way(PERMANENTS, simulation, "marginal", [0]), expected)


def test_an_overflow_is_reported():
    simulation = Simulation(1e100 * random_unitary(6, 0), 4, allow_nonunitary=True)
    assert isinstance(by_way(PERMANENTS, simulation, "marginal", [0]), Imprecise)


def test_chosen_patterns_take_no_more_memory_for_more_clicks():
    simulation = Simulation(random_unitary(20, 0), 7, noise=Noise(g2=0.3), threads=1)
    peaks = []
    for clicks in 2, 10, 13:
        tracemalloc.start()
        with mock.patch.object(jobs, "_UNIT_BYTES", 2**21):
            assert by_way(PERMANENTS, simulation, "clicks", patterns=[[1] * clicks + [0] * (20 - clicks)]) is not None
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.2 * peaks[1] < 4e6


LONG = [
    (MOMENTS, (7, None), "marginal", {"modes": [0, 1, 2]}),
    (LOW_RANK, (5, REAL), "marginal", {"modes": [0, 1]}),
    (PERMANENTS, (10, None), "binned", {"groups": [range(5)]}),
    (PERMANENTS, ((2, 2, 3, 2, 2, 2, 1, 0, 0, 0), Noise(labels="a" * 13 + "b")), "clicks", {"modes": [0, 1]}),
    (PERMANENTS, (8, REAL), "clicks", {"patterns": [[1] * 3 + [0] * 7, [0, 1] * 5]}),
    (RARE, (5, REAL), "clicks", {"patterns": [[1] * 3 + [0] * 7, [0] * 10]}),
]


@pytest.mark.parametrize(("way", "light", "call", "asked"), LONG)
def test_threads_and_a_resumed_run_give_the_same_digits(way, light, call, asked, tmp_path):
    def run(**options):
        answer = getattr(Simulation(random_unitary(10, 0), light[0], noise=light[1], **options), call)(**asked)
        return list(answer.values() if isinstance(answer, dict) else answer)

    with forcing(way):
        in_one_unit = run()
        with mock.patch.object(jobs, "_UNIT_EFFORT", 1200):
            with folds() as units:
                whole = run(threads=1)
            assert len(units) > 3
            assert whole == pytest.approx(in_one_unit, abs=1e-14)
            assert run(threads=3) == whole
            stop_after(2, lambda: run(checkpoint=tmp_path))
            with folds() as resumed:
                assert run(checkpoint=tmp_path) == whole
            assert len(resumed) == len(units) - 2


@pytest.mark.parametrize(("way", "light", "call", "asked"), LONG)
def test_a_worker_can_be_sent_to_another_process(way, light, call, asked):
    runner = Simulation(random_unitary(10, 0), light[0], noise=light[1])._runner
    questions = [getattr(calls, call)(runner, **asked)]
    job = way_named(way, runner.request(questions)).job()
    copy, task = pickle.loads(pickle.dumps((job.worker, next(job.units(Position())).task)))
    np.testing.assert_equal(copy.do(task, questions, Work()), job.worker.do(task, questions, Work()))


def test_a_summary_takes_over_the_saved_answers_of_several_questions(tmp_path):
    simulation = Simulation(random_unitary(6, 0), 4, checkpoint=tmp_path)
    with forcing(PERMANENTS):
        marginal, clicks = simulation.marginal([0]), simulation.clicks()
    summary = simulation.summary(marginal=[0], clicks=True)
    assert (summary.marginal, summary.clicks, summary.method, summary.state_count) == (marginal, clicks, "plan", 126)
