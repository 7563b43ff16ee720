"""What the sweep's methods share: when they apply, and the course that each plans for its question.

Planning and a trial take some milliseconds even for a small circuit. So choose.py asks these methods last, and only if
every other way takes longer than that. A dense matrix is turned away before any planning.
"""

from dataclasses import dataclass
from math import log2

import numpy as np

from loslap.base.machine import counted
from loslap.engine.costs import TIMES
from loslap.engine.jobs import Cost, Method, Request, Width, Work
from loslap.engine.model import Experiment, features
from loslap.engine.model.experiment import reaches_of
from loslap.engine.questions.patterns import Bins

from .circuit import open_photons_of
from .followers import NEVER, Follower
from .levels import BYTES_PER_ENTRY, Reading, Sweep
from .program import Program, program_for
from .records import Ledger

UNIT_EFFORT = 2.5e8

_DENSE = 0.75  # If more than this share of the columns reaches every detector, the first one lets nearly all enter.
_MOST_BYTES = 2**40


class SweepMethod(Method):
    """The base of the sweep's methods. The photons must be identical, but any of them may be lost."""

    supports = features.SUPERPOSITION | features.LOSS | features.FEED_FORWARD | features.ANY_MATRIX
    supports |= {"emissions", "unequal sources", "groups", "cap"}
    reads_matrix = plans_ahead = True

    def least_seconds(self, experiment: Experiment) -> float:
        return (TIMES.sweep_start + TIMES.sweep_mode * experiment.space.modes) / 1e9

    def most_effort(self, request: Request) -> float:
        """Return the effort at which this method would lose to the ways that were priced before it."""
        return 1e9 * request.to_beat / TIMES.sweep_effort

    def priced(
        self, request: Request, course: "Course", effort: float, entries: float, units: float, findings: object
    ) -> Cost | None:
        """Return the cost of so much effort, with so many entries for each thread, or None if those are hopeless."""
        if BYTES_PER_ENTRY * entries > _MOST_BYTES:
            return None
        seconds = self.least_seconds(request.experiment) + TIMES.sweep_effort * float(effort) / 1e9
        return Cost(seconds, 0, int(BYTES_PER_ENTRY * entries), float(units), width=course.width, findings=findings)


def is_dense(experiment: Experiment) -> bool:
    if experiment.matrix.all() and abs(experiment.matrix).min(initial=1) > 1e-13:
        return _DENSE < 1
    reaching = reaches_of(experiment.matrix).sum(axis=1)
    return bool(reaching.any() and reaching[reaching > 0].min() > _DENSE * experiment.matrix.shape[1])


@dataclass(frozen=True)
class Course:
    """A course is a program with the records that one question needs. It never changes, and can be pickled.

    merges: This is False if each record is one state of pure light, or part of one.
    is_conditioned: This is True if conditions, or a matrix that is used as it is, can magnify rounding errors.
    """

    program: Program
    ledger: Ledger
    merges: bool
    is_conditioned: bool

    @classmethod
    def of(
        cls, experiment: Experiment, read: Bins, clicks: bool = False, records: bool = True, for_samples: bool = False
    ) -> "Course | None":
        """Return the course that reads these bins of modes, and if `records` notes their counts, or None."""
        modes = frozenset(mode for each in read for mode in each)
        if is_dense(experiment) or not (program := program_for(experiment, modes, for_samples)):
            return None
        ledger = Ledger(experiment, program, read if records else (), clicks)
        merges = clicks or len(read) < experiment.space.modes or not experiment.has_amplitudes
        return cls(program, ledger, merges, bool(ledger.conditions_end) or not program.keeps_norm)

    @property
    def width(self) -> Width:
        return Width(self.program.width, "mode")

    def sweep(self, work: Work | None = None, follower: Follower | None = None) -> Sweep:
        """Return a pass that follows all that matters, or else what a follower of chosen counts does."""
        has_twins = self.is_conditioned or follower is not None
        free_from = self.ledger.conditions_end if self.program.keeps_norm else NEVER
        follower = follower or Follower(free_from, not self.program.is_faint)
        return Sweep(self.program, self.ledger, follower, self.merges, has_twins, work or Work())


def width_remark(experiment: Experiment) -> str:
    """Return a sentence that gives the width of the circuit, for the end of a refusal or of an estimate."""
    is_supported = features.found_in(experiment) <= SweepMethod.supports
    if is_supported and (course := Course.of(experiment, [[mode] for mode in range(experiment.space.modes)])):
        return f"The circuit is {course.width} in the best order that a sweep found."
    return f"No sweep takes this circuit, whose width is {counted(open_photons_of(experiment), 'open photon')}."


def note(reading: Reading, work: Work) -> None:
    """Add a reading to the total and the error that are checked at the end of a run."""
    work.tally.total += float(reading.probabilities.sum())
    work.tally.error += float(np.nan_to_num(reading.errors.sum(), nan=np.inf, posinf=np.inf))
    work.tally.underflows += reading.underflows


def power_of_two(number: float, most: int) -> int:
    """Round down to a power of 2 from 1 to `most`. A size so rounded is nearly always the same on every processor."""
    return int(2 ** int(log2(min(max(number, 1), most))))
