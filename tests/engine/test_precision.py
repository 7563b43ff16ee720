"""Every answer has the digits that the manual promises, or the run warns. Errors count against the kept total."""

import warnings
from contextlib import nullcontext
from fractions import Fraction
from functools import partial
from math import comb, fsum
from unittest import mock

import numpy as np
import pytest
import real_light
from circuits import SPLITTER, matrix_of, mirror
from interruptions import NAMES, NotApplicable, forcing
from sampled import p_value
from strategies import random_overlaps

from loslap import FeedForward, LoslapError, LoslapWarning, Noise, Prepared, Simulation, random_unitary
from loslap.engine.methods.chosen import lookup
from loslap.engine.methods.patterns import method as generating
from loslap.engine.methods.whole import narrow_space
from loslap.engine.methods.whole.convolution import method as convolution
from loslap.engine.model.classical import log_classical_total
from loslap.engine.sweep import wiring
from loslap.engine.walk import sharing

LIGHTS = [
    Noise(),
    Noise(),
    Noise(transmittance=0.6),
    Noise(indistinguishability=0.8),
    Noise(indistinguishability=0.9, g2=0.05, transmittance=0.8),
    Noise(overlaps=random_overlaps(3, 0)),
]


def rare_experiment(seed):
    """Three photons in four modes, scaled or made rare in one of five manners. Totals go down to 1e-100."""
    random = np.random.default_rng(seed)
    matrix, size = random_unitary(4, seed), 10.0 ** -random.uniform(0, 16)
    chip = matrix @ np.diag(random.uniform(0.5, 1, 4)) @ random_unitary(4, seed + 1)
    options = {"noise": LIGHTS[seed // 5 % len(LIGHTS)]}
    if seed % 7 == 0:
        options["feed_forward"] = [FeedForward([0], [1, 2], {(1,): random_unitary(2, seed)})]
    match seed % 5:
        case 0:
            return chip * size ** random.choice([1, -0.5]), options | {"allow_nonunitary": True}
        case 1:
            return chip * size, options | {"lossy": True, "min_photons": int(random.integers(2, 4))}
        case 2:  # The herald is behind a weak coupler.
            gates = [((0, 1, 2), random_unitary(3, seed)), ((2, 3), mirror(size**1.5))]
            return matrix_of(4, gates), options | {"postselect": {3: 2}}
        case 3:
            noise = Noise(**vars(options["noise"]) | {"efficiency": size**2 * random.uniform(0.5, 1, 4)})
            return matrix, options | {"noise": noise, "min_photons": int(random.integers(2, 4))}
    return matrix, options | {"noise": Noise(**vars(options["noise"]) | {"transmittance": size**2}), "min_photons": 3}


def grouped(expected, shown):
    sums = {}
    for state, chance in expected.items():
        sums[shown(state)] = sums.get(shown(state), 0) + chance
    return sums


def ask_everything(simulation, expected):
    """Yield the name of each question, and a function that checks its answer."""
    values, total = np.array(list(expected.values())), fsum(expected.values())
    near = partial(pytest.approx, rel=0, abs=1e-9 * total)
    clicks = grouped(expected, lambda state: tuple(min(count, 1) for count in state))
    mean = fsum(state[1] * chance for state, chance in expected.items())
    yield "probabilities", lambda: simulation.probabilities() == near(values)
    yield "summary", lambda: simulation.summary().total == near(total)
    yield "top", lambda: simulation.top(2)[1] == near(np.sort(values)[::-1][:2])
    yield "chunks", lambda: sum(chunk.probabilities.sum() for chunk in simulation.chunks()) == near(total)
    yield "expectation", lambda: simulation.expectation(lambda states: states[:, 1]) == near(mean)
    yield "marginal", lambda: simulation.marginal([1]) == near(grouped(expected, lambda state: state[1:2]))
    yield "binned", lambda: simulation.binned([[0, 2]]) == near(grouped(expected, lambda s: (s[0] + s[2],)))
    yield "clicks", lambda: simulation.clicks() == near(clicks)
    yield "chosen", lambda: simulation.probabilities(list(expected)) == pytest.approx(values, rel=1e-6, abs=0)
    yield "one", lambda: simulation.probability(next(iter(expected))) == pytest.approx(values[0], rel=1e-6, abs=0)
    patterns = list(clicks)
    yield "patterns", lambda: simulation.clicks(patterns=patterns) == pytest.approx(list(clicks.values()), 1e-6, 0)
    shares = {state: chance / total for state, chance in expected.items()}
    yield "sample", lambda: p_value(simulation.sample(600, seed=1), shares) > 1e-6
    if simulation._runner.experiment.light.is_alike and not simulation._runner.experiment.loss:
        yield "gradient", lambda: simulation.gradient(lambda states: states[:, 1])[0] == near(mean)


@pytest.fixture
def small_cases_allowed(name):
    """Several methods decline cases so small that a brute force can check them."""
    with (
        mock.patch.object(generating, "_FEW_PHOTONS", 0),
        mock.patch.multiple(
            narrow_space, _FEWEST_PHOTONS=0, may_cancel=lambda _: name == "single paths of the kept states"
        ),
        mock.patch.object(wiring, "_DENSE", 1 if "sweep" in str(name) else wiring._DENSE),
        mock.patch.object(lookup, "_FEWEST_STATES", 1),
        mock.patch.object(convolution, "_needs_parts", lambda *_: True),
        mock.patch.multiple(sharing, _LEAST_EFFORT=-1, _EFFORT_PER_CASE=-1.0),
    ):
        yield


EXPECTED = {}
# If forced, these would draw for ever before they met such rare conditions, or would refuse for lack of digits.
UNSAMPLED = {"Clifford and Clifford": [2], "sweep, samples": [2], "sweep, samples by rejection": [1, 2, 3, 4]}


@pytest.mark.parametrize("name", [None, *NAMES])
def test_scaled_and_rare_answers_are_right_or_warn(name, small_cases_allowed):
    right = warned = 0
    for seed in range(30):
        matrix, options = rare_experiment(seed)
        if seed not in EXPECTED:
            arguments = {key: value for key, value in options.items() if key != "allow_nonunitary"}
            EXPECTED[seed] = real_light.distribution(matrix, (1, 1, 1, 0), **arguments)
        with warnings.catch_warnings(), forcing(name) if name else nullcontext():
            warnings.filterwarnings("ignore", "the matrix loses light")
            for question, is_right in ask_everything(Simulation(matrix, 3, **options), EXPECTED[seed]):
                if question == "sample" and seed % 5 in UNSAMPLED.get(name, ()):
                    continue
                try:
                    assert is_right(), (seed, question)
                    right += 1
                except NotApplicable:
                    pass
                except LoslapWarning as warning:
                    assert "precision was lost" in str(warning)
                    warned += 1
    assert right if name else not warned  # A method that is forced gets no second try.


def test_a_rare_total_of_a_bunched_input():
    simulation = Simulation(SPLITTER, [60, 60], noise=Noise(transmittance=0.5), min_photons=120)
    assert simulation.summary().total / 0.5**120 == pytest.approx(1, abs=1e-9)
    assert not (simulation.sample(50, seed=0) % 2).any()
    with pytest.warns(LoslapWarning, match="meaningless"):
        Simulation(SPLITTER, [60, 60], noise=Noise(transmittance=0.5), min_photons=120, method="plan").summary()


def splitter_chances(photons):
    """List the chances of 0, 1, ... photons in one output, for so many in each input."""
    return [
        Fraction((1 - k % 2) * comb(k, k // 2) * comb(2 * photons - k, photons - k // 2), 4**photons)
        for k in range(2 * photons + 1)
    ]


def test_a_rare_total_of_a_bunched_input_behind_lossy_detectors():
    simulation = Simulation(SPLITTER, [40, 40], noise=Noise(efficiency=[0.3, 0.4]), min_photons=79)
    total = fsum(
        chance * 0.3**k * 0.4 ** (80 - k) * (1 + k * 0.7 / 0.3 + (80 - k) * 0.6 / 0.4)
        for k, chance in enumerate(splitter_chances(40))
    )
    assert simulation.summary().total == pytest.approx(total, rel=1e-9, abs=0)
    assert simulation.probabilities().sum() == pytest.approx(total, rel=1e-9, abs=0)


@pytest.mark.parametrize("source", [(60, 60), (20, 20), (70, 25)])
def test_the_gradient_of_a_bunched_input_obeys_eulers_law(source):
    photons = sum(source)
    gradient = Prepared(2, source).gradient(SPLITTER / 2, np.ones(photons + 1))
    assert np.vdot(gradient, SPLITTER / 2).real == pytest.approx(2 * photons * 0.25**photons, rel=1e-11, abs=0)
    with pytest.warns(LoslapWarning, match="precision was lost"):
        Simulation(SPLITTER / 2, (60, 60), lossy=True, min_photons=120).gradient(lambda states: states[:, 0])


def test_a_marginal_of_a_dim_chip():
    chip = random_unitary(12, 1) @ np.diag(np.linspace(0.5, 1, 12)) @ random_unitary(12, 2)
    found = Simulation(1e-7 * chip, 8, lossy=True, min_photons=8).marginal(0)
    assert found[0,] == pytest.approx(0.011104856101e-112, rel=1e-9, abs=0)


def test_chunks_of_a_bunched_input():
    (chunk,) = Simulation(SPLITTER, [22, 22]).chunks()
    expected = [float(splitter_chances(22)[k]) for k in chunk.states[:, 0]]
    assert chunk.probabilities == pytest.approx(expected, abs=1e-13)
    with pytest.warns(LoslapWarning, match="precision was lost"):
        list(Simulation(SPLITTER, [22, 22], method="plan").chunks())


def test_sums_of_many_equal_terms_do_not_drift():
    simulation = Simulation(np.eye(70) - 2 / 70, 4)
    states, probabilities = simulation.states(), simulation.probabilities()
    near = partial(pytest.approx, rel=0, abs=2e-13)
    summary = simulation.summary(marginal=[69], clicks=range(56, 70))
    assert summary.total == near(1)
    assert summary.collision_free == near(fsum(probabilities[states.max(axis=1) < 2]))
    assert summary.marginal[0,] == near(fsum(probabilities[states[:, 69] == 0]))
    assert summary.clicks[(0,) * 14] == near(fsum(probabilities[~states[:, 56:].any(axis=1)]))
    assert simulation.expectation(lambda states: np.ones(len(states))) == near(1)
    with forcing("plan"):
        assert simulation.clicks([69], patterns=[[0]])[0] == near(summary.marginal[0,])


@pytest.mark.parametrize(
    ("detuning", "noise"), [(1e-10, None), (1e-12, Noise(transmittance=0.5)), (1e-6, Noise(efficiency=[0.5, 0.6]))]
)
def test_a_total_that_nearly_cancels_warns_on_every_path(detuning, noise):
    matrix, options = mirror(np.pi / 4 + detuning), {"postselect": {0: 1, 1: 1}}
    if noise and noise.efficiency != 1:
        matrix, options = matrix_of(3, [((0, 1), matrix)]), options | {"min_photons": 0}
        noise = Noise(efficiency=[0.5, 0.6, 0.7])
    simulation = Simulation(matrix, len(matrix), noise=noise, **options)
    calls = [simulation.summary, lambda: list(simulation.chunks()), *[simulation.probabilities] * 3]
    if len(matrix) == 2:
        calls += [
            partial(Prepared(2, 2, noise=noise, **options).probabilities, each) for each in (matrix, [matrix] * 2)
        ]
    for call in calls:
        with pytest.warns(LoslapWarning, match="precision was lost to cancellation"):
            call()


def test_an_exact_zero_in_a_batch_does_not_hide_a_total_that_nearly_cancels():
    matrices = [np.array([[1, 1], [1, -1]]) / 2, mirror(np.pi / 4 + 1e-10)]
    with pytest.warns(LoslapWarning, match="precision was lost to cancellation"):
        Prepared(2, [1, 1], postselect={0: 1}).probabilities(matrices)


def test_a_total_that_cancels_exactly_is_zero_up_to_rounding():
    matrix = SPLITTER * np.exp(0.3j)
    assert Simulation(matrix, 2, postselect={0: 1}).summary().total < 1e-30
    with pytest.raises(LoslapError, match="probability 0"):
        Simulation(matrix * 1e20, 2, postselect={0: 1}, allow_nonunitary=True).sample(1)


def test_a_loss_that_is_nearly_rounding_error_warns():
    with pytest.warns(LoslapWarning, match="precision was lost to cancellation"):
        Simulation(random_unitary(3, 0) * (1 - 1e-12), 3, lossy=True, max_photons=2).summary()


def test_a_total_too_small_for_a_double_warns():
    with pytest.warns(LoslapWarning, match="too small for a double"):
        Simulation(1e-60 * random_unitary(4, 0), 3, lossy=True, min_photons=3).summary()


@pytest.mark.parametrize("seed", range(1, 30, 2))
def test_the_classical_estimate_is_close_to_distinguishable_photons(seed):
    matrix, options = rare_experiment(seed)
    options["noise"] = Noise(**vars(options["noise"]) | {"overlaps": None, "labels": "abc"})
    simulation = Simulation(matrix, 3, **options)
    with warnings.catch_warnings(action="ignore"):
        total = simulation.summary().total
    assert total / 10 < np.exp(log_classical_total(simulation._runner.experiment)) < 10 * total
