"""The methods for a narrow space: one whose conditions keep few states, of many photons.

They list the kept states and compute each alone, as if the user had chosen it, and then hand them to the questions in
batches as the walk would. choose.py offers two:

- Permanents (chosen/shapes.py) need no nodes, so they serve where a walk would hold gigabytes.
- A single path (chosen/path.py) fills each mode in proportion. So it keeps its digits on a bunched input, which makes
  both a walk and the permanents of noisy photons cancel. It is offered for no other input.

A state's shape is its counts without the zeros, and an effort counts work in steps of about a nanosecond. Units are cut
by the effort of the dearest shape, so they do not depend on which states they hold.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain, islice, starmap

import numpy as np

from loslap.base.arrays import Counts
from loslap.engine.costs import TIMES
from loslap.engine.jobs import BatchWorker, Cost, Job, Method, Position, Request, Tally, Unit, Work
from loslap.engine.jobs.precision import error_growth, may_cancel
from loslap.engine.methods.chosen.path import path_size, path_values
from loslap.engine.methods.chosen.permanents import ChosenPermanents
from loslap.engine.methods.chosen.shapes import BYTES_PER_THREAD, UNIT_EFFORT, Task, effort_per_state, grouped, sums_for
from loslap.engine.model import Experiment, Space
from loslap.engine.questions import Batch, PartialAnswer, batch_of

_MOST_STATES = 2**16
_FEWEST_PHOTONS = 8  # With fewer photons, the nodes of a walk are small.
_MOST_MISSING = 32  # A space that spans more photon numbers is not narrow, and pricing it would take seconds.
_LONGEST_STATE = 3e10  # A unit takes at least one state, so the effort of a state must not pass this.
_UNIT_STATES = 256


class KeptStates(Method):
    """Computes each kept state by permanents, or if `by_paths` along a single path of the lattice."""

    supports = ChosenPermanents.supports
    visits_every_state = True

    def __init__(self, by_paths: bool = False) -> None:
        self.name = f"{'single paths' if by_paths else 'permanents'} of the kept states"
        self.by_paths = by_paths

    def cost(self, request: Request) -> Cost | None:
        experiment, space = request.experiment, request.experiment.space
        if not (0 < space.count <= _MOST_STATES and _FEWEST_PHOTONS <= space.most <= space.fewest + _MOST_MISSING):
            return None
        is_bunched = may_cancel(error_growth(experiment.light.sources))
        if (self.by_paths and not is_bunched) or not (efforts := _efforts_by_photons(experiment, self.by_paths)):
            return None
        effort = sum(space.sizes[photons] * each for photons, each in efforts.items())
        start, units = TIMES.narrow_space_start, min(space.count, effort / UNIT_EFFORT)
        if self.by_paths:  # Each path is computed twice, to measure its error.
            seconds = (start + 2 * TIMES.path_effort * effort) / 1e9
            return Cost(seconds, 0, path_size(experiment, space.most).bytes, units)
        cost = Cost((start + TIMES.permanent_effort * effort) / 1e9, 0, BYTES_PER_THREAD, units, needs_no_nodes=True)
        return cost._replace(loses_digits=is_bunched and not experiment.light.is_alike)

    def job(self, request: Request) -> Job:
        return _Listing(request.experiment, self)


def _efforts_by_photons(experiment: Experiment, by_paths: bool) -> dict[int, float]:
    """Returns a bound on the effort of one state, for each photon number. It is empty if some state is out of reach.

    Under feed-forward each state may have a matrix of its own, so none is taken to share its setting up.
    """
    space, efforts = experiment.space, {}
    for photons in filter(space.sizes.__getitem__, range(space.most, space.fewest - 1, -1)):
        if (sums := sums_for(experiment.light, experiment.loss is not None, _flattest(space, photons), False)) is None:
            return {}
        together = 1 if experiment.steps else _UNIT_STATES
        efforts[photons] = path_size(experiment, photons).effort if by_paths else effort_per_state(sums, together)
        if efforts[photons] > _LONGEST_STATE:
            return {}
    return efforts


def _flattest(space: Space, photons: int) -> Counts:
    """Returns the dearest shape, in which the photons are spread evenly over the modes that can hold any."""
    modes = min(photons, len(space.ungrouped) + sum(min(len(modes), high) for modes, _, high in space.groups))
    return tuple((photons + mode) // modes for mode in range(modes))


class _Listing(Job):
    """The job. A unit has consecutive states of one photon number, and a position is the number of units done.

    steps: steps[photons] is the number of states in a unit.
    """

    deserves_second_try = True

    def __init__(self, experiment: Experiment, method: KeptStates) -> None:
        self.experiment, self.method, self.size = experiment, method.name, experiment.space.count
        efforts = _efforts_by_photons(experiment, method.by_paths)
        self.steps = {photons: min(int(UNIT_EFFORT / each) + 1, _UNIT_STATES) for photons, each in efforts.items()}
        self.worker = _ListingWorker(experiment._replace(steps=()), method.by_paths)
        self.is_prompt = max(efforts.values()) < UNIT_EFFORT

    @property
    def key(self) -> str:
        return f"{self.method}, in steps of {self.steps}"

    def from_format_2(self, partial: PartialAnswer, tally: Tally) -> PartialAnswer:
        """Move the error to the tally. That format kept the total and its error in one more array."""
        tally.error += partial[-1][1]
        return partial[:-1]

    def units(self, start: Position) -> Iterator[Unit]:
        pieces = chain.from_iterable(starmap(self.experiment.space.order.pieces, self.steps.items()))
        for done, states in islice(enumerate(pieces, 1), start.branch, None):
            groups = grouped(self.experiment, states, np.arange(len(states)), self.experiment.has_amplitudes) or []
            yield Unit([Task.of(self.experiment, states, group) for group in groups], Position(done))


@dataclass(frozen=True)
class _ListingWorker(BatchWorker):
    """Yields a batch for each task of a unit, which has states of one shape and one outcome of the measurements.

    Both kinds of computation estimate their errors, which are added up in the tally.
    """

    experiment: Experiment
    by_paths: bool

    def batches(self, task: list[Task], work: Work) -> Iterator[Batch]:
        for some in task:
            if self.by_paths:
                experiment = self.experiment._replace(matrix=some.matrix)
                amplitudes, probabilities, errors = path_values(experiment, some.states, work)
            else:
                found = some.values(self.experiment, work)
                amplitudes = found.values
                with np.errstate(all="ignore"):
                    probabilities, errors = found.squared() if self.experiment.has_amplitudes else found
            if work.stop[0]:
                return
            work.tally.nodes += len(errors)
            work.tally.error += float(errors.sum())
            yield batch_of(some.states, np.maximum(probabilities.real, 0), amplitudes if work.amplitudes else None)
