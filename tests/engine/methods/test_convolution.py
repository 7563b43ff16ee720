"""Photons that do not all interfere, against a brute-force sum over the model and against Perceval."""

import pickle
import re
import tracemalloc
from dataclasses import replace
from itertools import permutations
from math import comb

import numpy as np
import perceval as pcvl
import pytest
import reference
from hypothesis import given, settings
from hypothesis import strategies as st
from interruptions import folds, forcing, keeps_nothing
from strategies import conditions, experiments, feed_forwards, seeds

from loslap import FeedForward, LoslapError, LoslapWarning, Noise, Simulation, random_unitary
from loslap.engine.jobs.job import Position, Work
from loslap.engine.methods.whole.convolution import distribution
from loslap.engine.methods.whole.convolution import job as convolution_job
from loslap.engine.methods.whole.convolution.factors import Factors
from loslap.engine.methods.whole.convolution.job import ConvolutionJob
from loslap.engine.questions.chosen import Chosen
from loslap.plans.choose import choice_for

NOISY = Noise(indistinguishability=0.9, transmittance=0.7, g2=0.02, brightness=0.8)


def needs_no_convolution(request):
    """Identical photons, and single states, are computed by other methods."""
    is_chosen = any(isinstance(question, Chosen) for question in request.questions)
    return is_chosen or request.experiment.light.is_alike or keeps_nothing(request)


@pytest.fixture(autouse=True)
def convolved():
    with forcing("convolution, plan", unless=needs_no_convolution):
        yield


@settings(max_examples=300)
@given(experiments(), st.sampled_from(["plan", "dfs"]))
def test_every_answer_equals_the_reference(experiment, method):
    matrix, source, options = experiment
    expected = reference.distribution(matrix, source, **options)
    values = np.array(list(expected.values()))
    simulation = Simulation(matrix, source, method=method, **options)
    assert list(map(tuple, simulation.states().tolist())) == list(expected)
    with forcing(f"convolution, {method}", unless=needs_no_convolution):
        assert simulation.probabilities() == pytest.approx(values, abs=1e-12)
    for state in list(expected)[:: len(expected) // 6 + 1]:
        assert simulation.probability(state) == pytest.approx(expected[state], abs=1e-12)
    summary = simulation.summary(top=3)
    assert summary.state_count == len(expected)
    assert summary.total == pytest.approx(values.sum(), abs=1e-12)
    assert summary.top[1] == pytest.approx(np.sort(values)[::-1][:3], abs=1e-12)
    assert summary.top[1] == pytest.approx([expected[tuple(state)] for state in summary.top[0].tolist()], abs=1e-12)


@settings(max_examples=60)
@given(experiments(), seeds)
def test_sizes_that_come_again_give_the_same_digits_without_units(experiment, seed):
    matrix, source, options = experiment
    noise = replace(options["noise"] or Noise(), indistinguishability=0.8)
    options |= {"noise": noise, "feed_forward": ()}
    other = random_unitary(len(matrix), seed)[:, : matrix.shape[1]]
    expected = Simulation(other, source, **options).probabilities()
    Simulation(matrix, source, **options).probabilities()
    with folds() as seen:
        assert np.array_equal(Simulation(other, source, **options).probabilities(), expected)
    assert not (seen and Simulation(other, source, **options).estimate().method.startswith("convolution"))


def as_mapping(simulation):
    return dict(zip(map(tuple, simulation.states().tolist()), simulation.probabilities(), strict=True))


def experiment_of(*arguments, **options):
    return Simulation(*arguments, **options)._runner.experiment


def run(job, start=None, threads=1):
    """Each unit's end, states, probabilities and tally."""
    results = []
    for unit in job.units(start or Position()):
        work = Work(threads=threads)
        batches = [
            (batch.states().tolist(), batch.probability.tolist()) for batch in job.worker.batches(unit.task, work)
        ]
        results.append((unit.end, batches, work.tally))
    return results


@settings(max_examples=100)
@given(st.data())
def test_labels_that_each_interfere_equal_the_reference(data):
    """Random labels seldom give two groups that each span several columns."""
    modes = data.draw(st.integers(3, 4))
    source, labels = data.draw(st.sampled_from([((1, 2, 1), "aabb"), ((2, 2, 0), "abba"), ((2, 2, 1), "abbac")]))
    noise = Noise(
        transmittance=data.draw(st.sampled_from([1, 0.7])),
        indistinguishability=data.draw(st.sampled_from([1, 0.8])),
        labels=labels,
    )
    options = {**data.draw(conditions(modes, sum(source))), "feed_forward": data.draw(feed_forwards(modes))}
    matrix = random_unitary(modes, data.draw(seeds))[:, :3]
    expected = reference.distribution(matrix, source, noise, **options)
    simulation = Simulation(matrix, source, noise=noise, **options)
    assert as_mapping(simulation) == pytest.approx(expected, abs=1e-12)
    for state in list(expected)[::9]:
        assert simulation.probability(state) == pytest.approx(expected[state], abs=1e-12)


@pytest.mark.parametrize("g2_distinguishable", [True, False])
@pytest.mark.parametrize("labels", [None, "abab"])
def test_double_emission_from_four_sources_equals_the_reference(g2_distinguishable, labels):
    noise = replace(NOISY, g2_distinguishable=g2_distinguishable, labels=labels)
    matrix, options = random_unitary(3, 5), {"postselect": {2: 1}, "max_photons": 6}
    expected = reference.distribution(matrix, (2, 1, 1), noise, **options)
    assert as_mapping(Simulation(matrix, (2, 1, 1), noise=noise, **options)) == pytest.approx(expected, abs=1e-12)


def from_perceval(processor, source, noise):
    processor.noise = pcvl.NoiseModel(**noise)
    processor.min_detected_photons_filter(0)
    processor.with_input(pcvl.BasicState(source))
    return {tuple(state): p for state, p in processor.probs(precision=0)["results"].items()}


def assert_agree(ours, theirs):
    assert set(theirs) <= set(ours)
    assert ours == pytest.approx({state: theirs.get(state, 0) for state in ours}, abs=1e-12)


@pytest.mark.parametrize(
    ("source", "noise"),
    [
        ((1, 1, 1, 1, 0), {"indistinguishability": 0.9}),
        ((1, 0, 1, 1, 0), {"indistinguishability": 0.9, "transmittance": 0.7, "g2": 0.01}),
        ((2, 0, 1, 0), {"indistinguishability": 0.5, "brightness": 0.6, "g2": 0.1}),
        ((1, 1, 1, 0), {"indistinguishability": 0.7, "transmittance": 0.8, "g2": 0.1, "g2_distinguishable": False}),
        ((1, 1, 0), {"g2": 0.2}),
        ((1, 2, 0), {"indistinguishability": 0}),
    ],
)
def test_noise_means_what_it_does_in_perceval(source, noise):
    matrix = random_unitary(len(source), 3)
    theirs = from_perceval(pcvl.Processor("SLOS", pcvl.Unitary(pcvl.Matrix(matrix))), source, noise)
    assert_agree(as_mapping(Simulation(matrix, source, noise=Noise(**noise))), theirs)


def test_feed_forward_agrees_with_perceval():
    noise = {"indistinguishability": 0.8, "transmittance": 0.9, "g2": 0.05}
    matrix, table = random_unitary(4, 1), {(1,): random_unitary(3, 2), (2,): random_unitary(3, 3)}
    provider = pcvl.FFCircuitProvider(1, 0, pcvl.Circuit(3))
    for counts, unitary in table.items():
        provider.add_configuration(list(counts), pcvl.Unitary(pcvl.Matrix(unitary)))
    processor = pcvl.Processor("SLOS", pcvl.Unitary(pcvl.Matrix(matrix)))
    processor.add(0, pcvl.Detector.pnr()).add(0, provider)
    ours = Simulation(matrix, 3, noise=Noise(**noise), feed_forward=FeedForward([0], [1, 2, 3], table))
    assert_agree(as_mapping(ours), from_perceval(processor, (1, 1, 1, 0), noise))


def test_labels_agree_with_annotated_photons_in_perceval():
    matrix = random_unitary(5, 4)
    simulator = pcvl.SimulatorFactory.build(pcvl.Unitary(pcvl.Matrix(matrix)))
    simulator.set_precision(0)
    theirs = simulator.probs(pcvl.BasicState("|{0},{0}{1},{1},{0},0>"))
    ours = Simulation(matrix, (1, 2, 1, 1, 0), noise=Noise(labels="aabba"))
    assert_agree(as_mapping(ours), {tuple(state): p for state, p in theirs.items()})


@pytest.mark.parametrize(
    ("source", "modes", "noise"),
    [
        (7, 12, Noise(indistinguishability=0.9, transmittance=0.7)),  # Several tapes.
        (2, 300, Noise(indistinguishability=0.9, transmittance=0.7)),
        (8, 10, Noise(labels="aaabbbbb")),
        ((12, 12), 2, Noise(indistinguishability=0.5, transmittance=0.7)),
    ],
)
def test_the_first_two_moments_of_large_runs(source, modes, noise):
    """The mean of n_0 n_1 needs only pairs of photons, and depends on how alike they are."""
    counts = [1] * source if isinstance(source, int) else list(source)
    matrix = random_unitary(modes, 2)[:, : len(counts)]
    columns, labels = np.repeat(np.arange(len(counts)), counts), noise.labels or [0] * sum(counts)
    first, second = matrix[:2, columns]
    pairs = 0
    for a, b in permutations(range(len(columns)), 2):
        overlap = noise.indistinguishability * (labels[a] == labels[b] and columns[a] != columns[b])
        direct, crossed = first[a] * second[b], first[b] * second[a]
        pairs += noise.transmittance**2 * (abs(direct) ** 2 + overlap * (direct * crossed.conjugate()).real)
    moments = Simulation(matrix, counts, noise=noise).expectation(
        lambda states: np.column_stack([np.ones(len(states)), states[:, 0], states[:, 0] * states[:, 1]])
    )
    assert moments == pytest.approx([1, noise.transmittance * np.sum(abs(first) ** 2), pairs], rel=1e-11)


def test_one_state_needs_no_full_traversal():
    """Two separate circuits multiply their probabilities. Together they have 10^15 states."""
    one, other, noise = random_unitary(100, 1), random_unitary(100, 2), Noise(indistinguishability=0.8)
    matrix = np.zeros((200, 8), complex)
    matrix[:100, :4], matrix[100:, 4:] = one[:, :4], other[:, :4]
    state = [1, 2, 0, 1] + [0] * 96
    halves = [reference.distribution(half[:4, :4], (1,) * 4, noise)[tuple(state[:4])] for half in (one, other)]
    assert Simulation(matrix, 8, noise=noise).probability(state * 2) == pytest.approx(np.prod(halves), 1e-12, 0)


def test_heralds_shrink_the_work():
    matrix, noise = random_unitary(12, 1), Noise(indistinguishability=0.9)
    whole = Simulation(matrix, 6, noise=noise).summary()
    heralded = Simulation(matrix, 6, noise=noise, postselect={0: 1, 1: 1, 2: 1, 3: 0}).summary()
    assert whole.nodes == comb(18, 6)
    assert heralded.nodes == 2**3 * comb(11, 3)
    assert 0 < heralded.flops < whole.flops / 5


def adaptive(unitaries):
    step = FeedForward([0, 1, 2], [3, 4], unitaries)
    return ConvolutionJob(experiment_of(random_unitary(8, 1), 4, noise=NOISY, feed_forward=step), "dfs", choice_for)


def test_outcomes_with_one_matrix_share_their_work():
    units = list(adaptive({(1, 0, 1): random_unitary(2, 1)}).units(Position()))
    assert sorted(len(part.outcomes) for unit in units for part in unit.task) == [1, comb(11, 3) - 1]


def test_a_job_resumes_from_any_unit_and_travels_without_its_functions():
    job = adaptive(lambda counts: random_unitary(2, int("".join(map(str, counts)))))
    results = run(job)
    assert len(results) > 2
    for done, (end, _, _) in enumerate(results, 1):
        assert run(job, end) == results[done:]
    copy, unit = pickle.loads(pickle.dumps((job.worker, next(job.units(Position())))))
    assert [batch.probability.tolist() for batch in copy.batches(unit.task, Work())] == [p for _, p in results[0][1]]


@pytest.mark.parametrize("noise", [Noise(indistinguishability=0.9), Noise(labels="aaaaaaaab", transmittance=0.7)])
def test_threads_change_no_digit(noise, monkeypatch):
    monkeypatch.setattr(distribution, "_PIECE_WORK", 1)
    experiment = experiment_of(random_unitary(10, 1), 9, noise=noise)
    together = ConvolutionJob(experiment, "dfs", choice_for)
    together.worker = replace(together.worker, is_prompt=False)
    results = run(together, threads=3)
    assert results == run(ConvolutionJob(experiment, "dfs", choice_for))
    assert sum(sum(probabilities) for _, probabilities in results[0][1]) == pytest.approx(1, abs=1e-12)


def test_a_stopped_unit_gives_nothing():
    job = ConvolutionJob(experiment_of(random_unitary(8, 1), 4, noise=NOISY), "dfs", choice_for)
    assert list(job.worker.batches(next(job.units(Position())).task, Work(stop=np.ones(1, np.uint8)))) == []


def test_lost_precision_is_reported():
    splitter = np.array([[1, 1], [1, -1]]) / np.sqrt(2)
    with pytest.warns(LoslapWarning, match="cancellation"):
        Simulation(splitter, (50, 50), noise=Noise(indistinguishability=0.99)).summary()
    with pytest.warns(LoslapWarning, match="overflowed"):
        Simulation(1e100 * splitter, 2, noise=NOISY, allow_nonunitary=True).probabilities()


def test_a_refusal_names_the_largest_max_photons_that_fits(monkeypatch):
    monkeypatch.setattr(convolution_job, "usable_memory", lambda: 10**8)

    def job(**options):
        return ConvolutionJob(experiment_of(random_unitary(20, 1), 10, **options), "dfs", choice_for)

    with pytest.raises(LoslapError, match=r"100 MB is free: set max_photons to \d+ or less") as refusal:
        job(noise=NOISY)
    most = int(re.search(r"max_photons to (\d+)", str(refusal.value))[1])
    assert job(noise=NOISY, max_photons=most).bytes_per_thread <= 10**8
    with pytest.raises(LoslapError):
        job(noise=NOISY, max_photons=most + 1)
    with pytest.raises(LoslapError, match="free: narrow the run with postselect"):  # No state has fewer photons.
        job(noise=Noise(indistinguishability=0.9))


@pytest.mark.parametrize(
    ("photons", "noise"),
    [
        (9, Noise(indistinguishability=0.9, transmittance=0.7)),
        (6, NOISY),
        (6, replace(NOISY, g2_distinguishable=False, labels="aaaabb")),
    ],
)
def test_the_memory_estimate_covers_a_run(photons, noise):
    simulation = Simulation(random_unitary(12, 1), photons, noise=noise, threads=1)
    simulation.summary()  # Loads the kernels.
    tracemalloc.start()
    simulation.summary()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < ConvolutionJob(simulation._runner.experiment, "dfs", choice_for).bytes_per_thread < 3 * peak


def test_ten_photons_in_sixteen_modes_fit_in_two_gigabytes():
    noise = Noise(indistinguishability=0.9, transmittance=0.7)
    experiment = experiment_of(random_unitary(16, 1), 10, noise=noise)
    assert Factors(experiment.light, experiment.space).size < 1.6e9
