"""What both kinds of sweep read from an experiment before they plan: which modes matter, and how soon."""

from collections.abc import Iterable, Iterator

import numpy as np

from loslap.base.arrays import Complexes, Counts, Integers
from loslap.engine.model import Experiment, Step
from loslap.engine.model.experiment import mixing_of, reaches_of
from loslap.planner.sweep_order import Wiring, fewest_open

UNREAD = 3
ROUNDING = 1e-14

_DENSE = 0.75  # If more than this share of the columns reaches every detector, the first one lets nearly all enter.


def is_dense(experiment: Experiment) -> bool:
    if experiment.matrix.all() and abs(experiment.matrix).min(initial=1) > 1e-13:
        return _DENSE < 1
    reaching = reaches_of(experiment.matrix).sum(axis=1)
    return bool(reaching.any() and reaching[reaching > 0].min() > _DENSE * experiment.matrix.shape[1])


def open_photons_of(experiment: Experiment) -> int:
    """Return the most photons that are open at once, in a good order of all the detectors."""
    reaches = reaches_of(experiment.matrix)
    wiring = Wiring(reaches, np.array(experiment.light.sources, np.int64), np.zeros(len(reaches), np.int64))
    return experiment.light.photons if reaches.all() else min(fewest_open(wiring), experiment.light.photons)


def urgency_of(experiment: Experiment, read: frozenset[int]) -> Integers:
    """Return 0 for each herald, 1 for the other modes of conditions and steps, 2 for those read, and else UNREAD."""
    space = experiment.space
    urgency = np.full(space.modes, 2 if space.cap < space.most or experiment.bounds_the_total else UNREAD)
    urgency[list(read)] = 2
    urgency[[mode for step in experiment.steps for mode in step.measure + step.on]] = 1
    for modes, low, high in space.groups:
        urgency[list(modes)] = len(modes) > 1 or low < high
    return urgency


def independent_steps(steps: Iterable[Step]) -> list[Step]:
    """Split each table's step into one for each set of modes that its matrices mix, so that few modes wait at once."""
    return [part for step in steps for part in _parts(step)]


def _parts(step: Step) -> Iterator[Step]:
    if step.listed is None:
        yield step
        return
    tables = {counts: matrix for counts in step.listed if (matrix := step.choose(counts)) is not None}
    mixes = mixing_of(step)
    mixes |= mixes.T
    while (wider := mixes.astype(np.float32) @ mixes.astype(np.float32) > 0).sum() > mixes.sum():
        mixes = wider
    for places in map(np.flatnonzero, np.unique(mixes, axis=0)):
        blocks: dict[Counts, Complexes] = {counts: each[np.ix_(places, places)] for counts, each in tables.items()}
        if blocks := {counts: each for counts, each in blocks.items() if (each != np.eye(len(places))).any()}:
            yield Step(step.measure, tuple(step.on[place] for place in places), blocks.get, frozenset(blocks))


def ready_step(steps: list[Step], counted: set[int], held: set[int] | None = None) -> Step | None:
    """Remove and return a step whose outcome is known, and whose modes wait for no earlier step and are all `held`."""
    busy: set[int] = set()
    for index, step in enumerate(steps):
        if counted.issuperset(step.measure) and busy.isdisjoint(step.on) and (held is None or held.issuperset(step.on)):
            return steps.pop(index)
        busy.update(step.on)
    return None
