"""The job of the methods that draw samples one by one, and reject those that miss the conditions.

A draw is one attempt, and a shot is a draw that is kept. The acceptance is the share of the draws that are kept. The
cost needs it, and at first it is only a guess. A unit that falls far short of its shots raises `RareConditions` with a
better one. api/running/sampling.py then asks again, and choose.py may pick another method.

A unit takes a range of the shots, with random numbers that depend on the seed and on its first shot. Its length goes by
the effort of a draw, which counts work in steps of about a second. So the formulas of that effort never change, and it
is rounded, as is the guess, so that all processors cut the same units.
"""

from abc import abstractmethod
from collections.abc import Sequence
from math import ceil

import numpy as np

from loslap.base.arrays import States
from loslap.engine.jobs import RangeJob, Work, Worker
from loslap.engine.model import Experiment
from loslap.engine.model.detectors import drawn_reports
from loslap.engine.questions import PartialAnswer, Question, Reduction
from loslap.engine.questions.samples import Drawn, RareConditions, Samples

_SPARE_SHOTS, _SPARE_DRAWS = 8, 3  # A unit may make 3 times the draws that it should need for 8 more shots.
_PATIENCE_EFFORT, _PATIENCE_DRAWS = 20.0, 100  # It gives up if nothing meets the conditions within both.


class Sampler(Worker):
    """A sampler is the worker, which draws until its unit has enough shots.

    question: This has the number of shots, the seed and the conditions.
    effort: This is the mean effort of one draw.
    acceptance: This is the acceptance that was measured, or else the guess.
    unit_shots: A unit has so many shots.
    block: At most so many draws are made at a time.
    is_prompt: This is True if no kernel runs for long.
    """

    question: Samples
    effort: float
    acceptance: float
    unit_shots: int
    block: int
    is_prompt: bool

    @abstractmethod
    def kept(self, draws: int, generator: np.random.Generator, work: Work) -> States:
        """Make so many draws, and return those that are kept, as states[shot, mode]."""

    @property
    def draws(self) -> float:
        """The whole job is expected to make so many draws."""
        return (self.question.shots + _SPARE_SHOTS * (self.acceptance < 0.99)) / self.acceptance

    @property
    def patience(self) -> int:
        """The sampler gives up after so many draws, if it has kept none."""
        return max(_PATIENCE_DRAWS, int(_PATIENCE_EFFORT / self.effort))

    def do(self, task: range, questions: Sequence[Question], work: Work) -> list[PartialAnswer]:
        """Draw in blocks until the unit has its shots, or has used up the draws that it is allowed.

        The first unit also ends once its patience does, if it has kept no draw.
        """
        generator = np.random.default_rng([task.start, self.question.seed])
        allowed = _SPARE_DRAWS * (len(task) + _SPARE_SHOTS) / self.acceptance
        kept, missing, draws = [np.empty((0, self.question.space.modes), np.int16)], len(task), 0
        while missing and draws < allowed and not work.stop[0]:
            if not task.start and missing == len(task) and draws >= self.patience:
                break
            count = ceil(min(self.block, missing / self.acceptance))
            kept.append(self.kept(count, generator, work)[:missing])
            missing, draws = missing - len(kept[-1]), draws + count
        work.tally.states += len(task) - missing
        return [(np.array([task.start, task.stop, draws]), np.concatenate(kept))]


def kept_reports(experiment: Experiment, arrived: States, generator: np.random.Generator) -> States:
    """Draw the reports of the photons arrived[draw, mode], and keep the draws that meet the conditions."""
    if experiment.detectors:
        arrived = drawn_reports(arrived, experiment.detectors, experiment.light.photon_range[1], generator)
    return arrived.compress(experiment.space.holds(arrived), axis=0)


class Shots(RangeJob, Reduction):
    """The job, which is also its own reduction. Its items are the shots.

    A unit's partial answer is [its first shot, the end of its shots, its draws], and then the states that it found. The
    total is states[shot, mode], and the number of draws so far.
    """

    counted = "shots"

    def __init__(self, method: str, sampler: Sampler) -> None:
        self.method, self.sampler, self.step = method, sampler, sampler.unit_shots
        self.size = self.items = sampler.question.shots
        self.worker, self.is_prompt = sampler, sampler.is_prompt

    @property
    def key(self) -> str:
        return f"{self.method}, {self.step} shots a unit"

    def reduction(self, question: Question) -> Reduction:
        return self

    def empty(self) -> PartialAnswer:
        return np.zeros((self.size, self.sampler.question.space.modes), np.int16), np.zeros(1, np.int64)

    def merge(self, total: PartialAnswer, partial: PartialAnswer) -> PartialAnswer:
        """Add a unit's states to the total, or raise `RareConditions` if it did not find them all.

        The new acceptance is at most half of the old one, so that the tries come to an end. It is 0 to give up.
        """
        (first, end, draws), states = partial[0].tolist(), partial[1]
        draws, found = draws + int(total[1][0]), first + len(states)
        if found < end:
            is_hopeless = not found and draws >= self.sampler.patience
            raise RareConditions(draws, 0.0 if is_hopeless else min((found + 1) / draws, self.sampler.acceptance / 2))
        total[0][first:end], total[1][0] = states, draws
        return total

    def answer(self, total: PartialAnswer) -> Drawn:
        return Drawn(total[0], None)
