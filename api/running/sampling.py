"""Drawing samples, where the conditions may turn out to be rare or impossible."""

from copy import copy
from functools import partial
from typing import Any

import numpy as np

from loslap.base.arrays import Complexes, Counts, States
from loslap.base.errors import LoslapError, whole_number
from loslap.engine.choose import all_ways
from loslap.engine.jobs.soundness import keeps_every_state
from loslap.engine.model.experiment import Step, unitarity_defect
from loslap.engine.questions.samples import Drawn, RareConditions, Samples
from loslap.engine.questions.totals import Totals

from .runner import Runner

_WORTH_A_TRIAL = 1.0  # Seconds. Before a longer run, the chance of the conditions is measured and not guessed.
_LONGEST_LAST_RESORT = 3600.0
_SUSPECT_TOTAL = 1e-12
_NOTHING = "so there is nothing to sample: loosen postselect, max_per_mode, min_photons or max_photons"


def samples_question(runner: Runner, shots: Any, seed: Any = None) -> Samples:
    is_whole = isinstance(shots, (float, np.floating)) and shots.is_integer()  # As in 1e6.
    shots = whole_number(int(shots) if is_whole else shots, "shots", 0, 10**18)
    seed = np.random.SeedSequence().entropy if seed is None else whole_number(seed, "the seed")
    matrix, _, space, steps, _, loss = experiment = runner.experiment
    is_complete = not steps and keeps_every_state(experiment)
    is_complete = is_complete and ((loss and loss.in_matrix) or unitarity_defect(matrix) < 1e-9)
    return Samples(space, shots, seed, 0.999 if is_complete else 0.0)


def drawn_states(runner: Runner, shots: Any, seed: Any) -> States:
    question = samples_question(runner, shots, seed)
    question.require_room()
    if seed is None and runner.checkpoint is not None:
        raise LoslapError("a checkpoint knows samples by their seed: give one, as in sample(shots, seed=1)")
    if not runner.space.count:
        raise LoslapError(f"no state meets the conditions, {_NOTHING}")
    if not question.shots:
        return np.empty((0, runner.space.modes), np.int16)
    states, total = _drawn(runner, question)
    if total is not None and not np.isfinite(total):
        raise LoslapError("the probabilities overflowed, so they cannot be sampled: scale the matrix down")
    if len(states) < question.shots or (total is not None and total < _SUSPECT_TOTAL and _is_rounding(runner, total)):
        raise LoslapError(f"the states that meet the conditions have probability 0, {_NOTHING}")
    return states


def _drawn(runner: Runner, question: Samples) -> Drawn:
    """Each trial that falls short corrects the cost of drawing and rejecting, until a traversal is the quicker way."""
    known = runner.space, question.shots, question.seed, question.least_total
    if not question.least_total and _least_seconds(runner, question) > _WORTH_A_TRIAL:
        question = Samples(*known, acceptance=1.0)
    while True:
        try:
            drawn: Drawn = runner.value(question)
            return drawn
        except RareConditions as rare:
            question = Samples(*known, acceptance=rare.acceptance)
            if not rare.acceptance and _least_seconds(runner, question) > _LONGEST_LAST_RESORT:
                raise LoslapError(
                    f"none of {rare.draws:,} draws met the conditions, and going through every state would take over "
                    'an hour: loosen the conditions, or pass method="plan" to go through them all the same'
                ) from None


def _least_seconds(runner: Runner, question: Samples) -> float:
    return min((way.cost.seconds for way in all_ways(runner.request([question]))), default=np.inf)


def _is_rounding(runner: Runner, total: float) -> bool:
    """Whether a tiny total is all that rounding left of states that cancel. If so, nudging the matrices changes it."""
    experiment = runner.experiment
    size = 1e-12 if experiment.loss is None and experiment.light.is_alike else 1e-7  # Amplitudes are squared.
    steps = tuple(step._replace(choose=partial(_nudged_choice, step, size)) for step in experiment.steps)
    nudged = copy(runner)
    nudged.experiment = experiment._replace(matrix=_nudged(experiment.matrix, size), steps=steps)
    nudged.checkpoint = None
    return bool(abs(nudged.value(Totals()).total - total) > 0.1 * total)


def _nudged(matrix: Complexes, size: float) -> Complexes:
    return matrix * (1 + size * np.random.default_rng(0).uniform(-1, 1, matrix.shape))


def _nudged_choice(step: Step, size: float, counts: Counts) -> Complexes | None:
    matrix = step.choose(counts)
    return None if matrix is None else _nudged(matrix, size)
