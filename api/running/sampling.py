"""This module draws samples for `Simulation.sample` and `loslap sample`, under conditions that may be seldom met.

Samples are either drawn one by one, and rejected if they miss the conditions, or picked from a pass through all states.
Which is quicker depends on the acceptance, the share of the draws that meet the conditions, and that is not known
beforehand. So a run is a series of trials. Each assumes an acceptance, and one that falls short tells the next.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from loslap.base.arrays import States
from loslap.base.errors import LoslapError, whole_number
from loslap.checks.inputs import checked_modes
from loslap.engine.choose import least_seconds
from loslap.engine.costs import TIMES
from loslap.engine.jobs import Rounding
from loslap.engine.jobs.precision import is_rounding_error
from loslap.engine.model.experiment import unitarity_defect
from loslap.engine.questions import Question
from loslap.engine.questions.occurring import occurring_question
from loslap.engine.questions.patterns import Distribution
from loslap.engine.questions.samples import Drawn, RareConditions, Samples

from .answers import Answers
from .runner import Runner

_WORTH_A_TRIAL = 1.0  # Before a run of more seconds, the acceptance is measured and not guessed.
_LONGEST_LAST_RESORT = 3600.0
_QUICK = 0.003  # A marginal that takes fewer seconds is not compared with drawing whole states.
_MARGINAL_BYTES = 2**28
_OVERFLOW = "the probabilities overflowed, so they cannot be sampled: scale the matrix down"
_NOTHING = "so there is nothing to sample: loosen postselect, max_per_mode, min_photons or max_photons"


def samples_question(runner: Runner, shots: Any, seed: Any = None, *, modes: Any = None) -> Question:
    """Return the question for so many samples, or for the distribution of these modes if that is the quicker way."""
    question = _whole_states(runner, shots, seed)
    return question if modes is None else _quicker(runner, question, checked_modes(modes, runner.space.modes, "modes"))


def _quicker(runner: Runner, question: Samples, modes: Sequence[int]) -> Question:
    """Return the question for the distribution of these modes, unless whole states are drawn in less time."""
    marginal = occurring_question(runner.experiment, modes)
    if not (runner.space.count and question.shots) or marginal.memory > _MARGINAL_BYTES:
        return question
    seconds = least_seconds(runner.request([marginal])) + marginal.answer_nanoseconds(TIMES) / 1e9
    is_slower = seconds > _QUICK and least_seconds(runner.request([question])._replace(to_beat=seconds)) < seconds
    return question if is_slower or seconds == np.inf or marginal.memory > _MARGINAL_BYTES else marginal


def _whole_states(runner: Runner, shots: Any, seed: Any) -> Samples:
    """Return the question for so many samples. It says so if the total probability is known to be about 1."""
    is_whole = isinstance(shots, (float, np.floating)) and shots.is_integer()  # Shots may be written as 1e6.
    shots = whole_number(int(shots) if is_whole else shots, "shots", 0, 10**18)
    seed = np.random.SeedSequence().entropy if seed is None else whole_number(seed, "the seed")
    experiment = runner.experiment
    keeps_norm = (experiment.loss and experiment.loss.in_matrix) or unitarity_defect(experiment.matrix) < 1e-9
    is_complete = keeps_norm and experiment.keeps_every_state and not experiment.steps
    return Samples(experiment.space, shots, seed, 0.999 if is_complete else 0.0)


def drawn_states(runner: Runner, shots: Any, seed: Any, modes: Any = None) -> States:
    """Return the samples [shot, mode] of these modes or of all, or refuse if the conditions leave nothing to sample."""
    question = _whole_states(runner, shots, seed)
    columns = slice(None) if modes is None else list(checked_modes(modes, runner.space.modes, "modes"))
    question.require_room()
    if seed is None and runner.checkpoint is not None:
        raise LoslapError("a checkpoint knows samples by their seed: give one, as in sample(shots, seed=1)")
    if not runner.space.count:
        raise LoslapError(f"no state meets the conditions, {_NOTHING}")
    if not question.shots:
        return np.empty((0, runner.space.modes), np.int16)[:, columns]
    if isinstance(columns, list) and (marginal := _quicker(runner, question, columns)) is not question:
        return _drawn_from(runner.value(marginal), question)
    answers = _drawn(runner, question)
    drawn: Drawn = answers.values[0]
    if drawn.total is not None and not np.isfinite(drawn.total):
        raise LoslapError(_OVERFLOW)
    rounding = answers.job.rounding or Rounding(has_amplitudes=False)
    has_cancelled = drawn.total and is_rounding_error(runner.experiment, drawn.total, rounding)
    if has_cancelled or len(drawn.states) < question.shots:
        raise LoslapError(f"the states that meet the conditions have probability 0, {_NOTHING}")
    return np.ascontiguousarray(drawn.states[:, columns])


def _drawn_from(distribution: Distribution, question: Samples) -> States:
    cumulative = np.cumsum(list(distribution.values()))
    if not distribution:
        raise LoslapError(f"the states that meet the conditions have probability 0, {_NOTHING}")
    if not np.isfinite(cumulative[-1]):
        raise LoslapError(_OVERFLOW)
    places = (1 - np.random.default_rng(question.seed).random(question.shots)) * cumulative[-1]
    drawn: States = np.array(list(distribution), np.int16)[np.searchsorted(cumulative, places)]
    return drawn


def _drawn(runner: Runner, question: Samples) -> Answers:
    """Make trials until one succeeds. Each failure raises the cost of drawing, until a pass may be the quicker way."""
    trial = partial(Samples, runner.space, question.shots, question.seed, question.least_total)
    if saved := _saved_acceptances(runner, question):  # Which trials are made depends on fitted times.
        question = trial(saved[-1])
    elif not question.least_total and least_seconds(runner.request([question])) > _WORTH_A_TRIAL:
        question = trial(1.0)
    while True:
        try:
            return runner.answer([question])
        except RareConditions as rare:
            question = trial(rare.acceptance)
            if not rare.acceptance and least_seconds(runner.request([question])) > _LONGEST_LAST_RESORT:
                raise LoslapError(
                    f"none of {rare.draws:,} draws met the conditions, and going through every state would take over "
                    'an hour: loosen the conditions, or pass method="plan" to go through them all the same'
                ) from None


def _saved_acceptances(runner: Runner, question: Samples) -> list[float | None]:
    """List the acceptance of each trial that a checkpoint has begun, in order. It is the end of the trial's key."""
    if runner.checkpoint is None:
        return []
    from .resuming import begun_keys

    start = f"samples {question.shots} {question.seed} "
    ends = (key.removeprefix(start) for key in begun_keys(runner) if key.startswith(start))
    return [None if end == "None" else float(end) for end in ends]
