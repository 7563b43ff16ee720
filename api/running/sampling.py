"""This module draws samples for `Simulation.sample` and `loslap sample`, under conditions that may be seldom met.

Samples are either drawn one by one, and rejected if they miss the conditions, or picked from a pass through all states.
Which is quicker depends on the acceptance, the share of the draws that meet the conditions, and that is not known
beforehand. So a run is a series of trials. Each assumes an acceptance, and one that falls short tells the next.
"""

from functools import partial
from typing import Any

import numpy as np

from loslap.base.arrays import States
from loslap.base.errors import LoslapError, whole_number
from loslap.engine.choose import least_seconds
from loslap.engine.jobs import Rounding
from loslap.engine.jobs.precision import is_rounding_error
from loslap.engine.model.experiment import unitarity_defect
from loslap.engine.questions.samples import Drawn, RareConditions, Samples

from .answers import Answers
from .runner import Runner

_WORTH_A_TRIAL = 1.0  # Before a run of more seconds, the acceptance is measured and not guessed.
_LONGEST_LAST_RESORT = 3600.0
_NOTHING = "so there is nothing to sample: loosen postselect, max_per_mode, min_photons or max_photons"


def samples_question(runner: Runner, shots: Any, seed: Any = None) -> Samples:
    """Return the question for so many samples. It says so if the total probability is known to be about 1."""
    is_whole = isinstance(shots, (float, np.floating)) and shots.is_integer()  # Shots may be written as 1e6.
    shots = whole_number(int(shots) if is_whole else shots, "shots", 0, 10**18)
    seed = np.random.SeedSequence().entropy if seed is None else whole_number(seed, "the seed")
    experiment = runner.experiment
    keeps_norm = (experiment.loss and experiment.loss.in_matrix) or unitarity_defect(experiment.matrix) < 1e-9
    is_complete = keeps_norm and experiment.keeps_every_state and not experiment.steps
    return Samples(experiment.space, shots, seed, 0.999 if is_complete else 0.0)


def drawn_states(runner: Runner, shots: Any, seed: Any) -> States:
    """Return the samples as an array [shot, mode], or refuse if the conditions leave nothing to sample."""
    question = samples_question(runner, shots, seed)
    question.require_room()
    if seed is None and runner.checkpoint is not None:
        raise LoslapError("a checkpoint knows samples by their seed: give one, as in sample(shots, seed=1)")
    if not runner.space.count:
        raise LoslapError(f"no state meets the conditions, {_NOTHING}")
    if not question.shots:
        return np.empty((0, runner.space.modes), np.int16)
    answers = _drawn(runner, question)
    drawn: Drawn = answers.values[0]
    if drawn.total is not None and not np.isfinite(drawn.total):
        raise LoslapError("the probabilities overflowed, so they cannot be sampled: scale the matrix down")
    rounding = answers.job.rounding or Rounding(has_amplitudes=False)
    has_cancelled = drawn.total and is_rounding_error(runner.experiment, drawn.total, rounding)
    if has_cancelled or len(drawn.states) < question.shots:
        raise LoslapError(f"the states that meet the conditions have probability 0, {_NOTHING}")
    return drawn.states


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
