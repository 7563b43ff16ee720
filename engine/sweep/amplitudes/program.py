"""Turns a circuit into the events of a sweep, and checks that they reproduce its matrix.

A node's modes are first those of bases.py, in some basis, and then the held ones: output modes that wait for a step of
feed-forward. At each stage the new modes enter at the front. Rotations then bring the detector's mode to the front,
where it is counted, or from where it moves to the back to be held.

Only the detector's mode matters, so a stage takes one rotation for each of the other modes. These are left in whatever
basis that gives, and `basis` keeps the unitary from it to that of bases.py.
"""

import threading
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from loslap.base.arrays import Complexes, Counts, Indices, Reals
from loslap.base.errors import LoslapError
from loslap.engine.jobs import Width
from loslap.engine.model import Experiment, Light, Space, Step
from loslap.engine.model.detectors import PERFECT, Response
from loslap.engine.model.outcomes import measured_space, possible_counts
from loslap.engine.sweep.records import Timetable
from loslap.engine.sweep.wiring import ready_step

from .circuit import LOST, Circuit, circuit_for
from .rotations import Rotation, matrix_of, moving, rotations_of, scaling, to_front

_MOST_OUTCOMES = 2**17  # A user's function with more outcomes is not tabulated for another process.


class Enter(NamedTuple):
    """A mode enters at the front, with k photons by the chance chances[k]. An empty one has no `column`."""

    column: int | None
    chances: Reals


class EnterTerms(NamedTuple):
    """A mode of a superposition enters at the front.

    A node has a vector for each tail, which is what a term has in the columns still to come. moves[k] pairs the tails
    that have k photons in this column with what is left of them, and so many `tails` are left in all.
    """

    moves: dict[int, tuple[Indices, Indices]]
    tails: int


class Rotate(NamedTuple):
    rotations: list[Rotation]


class Count(NamedTuple):
    """The front mode is counted and leaves. A photon is seen with the `efficiency`, and weighed by `gain` squared."""

    mode: int
    efficiency: float
    gain: float
    response: Response


class Steer:
    """A step of feed-forward acts on the modes from `first` on. It is asked only about outcomes that occur."""

    def __init__(self, step: Step, first: int, space: Space) -> None:
        self.step, self.first, self.space = step, first, space
        self._known: dict[Counts, list[Rotation]] = {}
        self._asking = threading.Lock()  # A user's function need not be safe for threads.

    def rotations(self, counts: Counts) -> list[Rotation]:
        with self._asking:
            if counts not in self._known:
                matrix = self.step.choose(counts)
                self._known[counts] = [] if matrix is None else rotations_of(matrix, self.first)
            return self._known[counts]

    def __reduce__(self) -> tuple[Any, ...]:
        """Send another process a table, since it may be unable to call the user's function."""
        step = self.step
        if step.listed is None:
            if measured_space(self.space, step.measure).count > _MOST_OUTCOMES:
                raise LoslapError("a feed-forward function has too many outcomes to send to Dask: give it as a table")
            table = {counts: step.choose(counts) for counts in possible_counts(self.space, step)}
            step = step._replace(choose=table.get, listed=frozenset(table))
        return Steer, (step, self.first, self.space)


Event = Enter | EnterTerms | Rotate | Count | Steer


class Program(NamedTuple):
    """All that a sweep does, whichever branches it follows.

    events: These happen in order. They end with the last mode that matters.
    amplitudes: The first node has this amplitude for each tail.
    is_whole: This is True if the events go on until no photon is left.
    keeps_norm: This is True if a node's squared norm is the chance of its counts so far.
    is_faint: This is True if some coupling is so weak that its light would pass for rounding error.
    width: A node has at most so many modes.
    mismatch: The events reproduce each entry of the matrix to within this.
    sizes: sizes[event] is a rough number of entries of a node.
    """

    events: list[Event]
    amplitudes: Complexes
    is_whole: bool
    keeps_norm: bool
    is_faint: bool
    width: Width
    mismatch: float
    sizes: list[int]

    @property
    def timetable(self) -> Timetable:
        events = list(enumerate(self.events))
        return Timetable(
            {event.mode: index for index, event in events if isinstance(event, Count) and event.mode != LOST},
            {index: event.step.measure for index, event in events if isinstance(event, Steer)},
            list(map(_most_entering, self.events)),
        )

    @property
    def fingerprint(self) -> bytes:
        """The fingerprint identifies the program's rotations, since a checkpoint is in the basis that they lead to."""
        rotations = [rotation for event in self.events if isinstance(event, Rotate) for rotation in event.rotations]
        return bytes((np.round(np.array(rotations, np.complex128), 6) + 0.0).data)  # The sum turns -0.0 into 0.0.


def _most_entering(event: Event) -> int:
    if isinstance(event, EnterTerms):
        return max(event.moves)
    return len(event.chances) - 1 if isinstance(event, Enter) else 0


def program_for(experiment: Experiment, read: frozenset[int], for_samples: bool = False) -> Program | None:
    """Return the program for a question that reads these modes, or None if the experiment does not suit a sweep."""
    if not (circuit := circuit_for(experiment, read, for_samples)):
        return None
    entries = _entries(
        experiment.light, [circuit.columns[each] for stage in circuit.stages for each in stage.columns[::-1]]
    )
    holder, mismatch, is_faint = _Holder(circuit, experiment), 0.0, False
    events: list[Event] = []
    sizes: list[int] = []
    basis, single = np.eye(0, dtype=np.complex128), np.zeros((0, len(circuit.columns)), np.complex128)
    for row, stage in enumerate(circuit.stages):
        passage = stage.matrix(circuit.is_isometry)
        size, fresh = len(passage), len(passage) - len(basis)
        passage[:, fresh:] = passage[:, fresh:] @ basis
        events += [next(entries) for _ in stage.columns] + [Enter(None, np.ones(1))] * (fresh - len(stage.columns))
        is_faint |= any(1e-13 < abs(entry) < 1e-9 for entry in passage[0].tolist())
        rotations = to_front(passage[0]) if circuit.is_isometry else rotations_of(passage)
        applied = matrix_of(rotations, size)
        basis = (passage @ applied.conj().T)[1:, 1:] if circuit.is_isometry else np.eye(size - 1, dtype=np.complex128)

        # The same events act on a single photon from each column, which must arrive as the matrix says.
        single = np.vstack([np.zeros((fresh, len(circuit.columns))), single])
        single[range(fresh - len(stage.columns), fresh), stage.columns] = 1
        arrived, single = applied[0] @ single, applied[1:] @ single
        mismatch = max(mismatch, abs(arrived - circuit.matrix[row]).max(initial=0))

        for place, column in enumerate(stage.columns, fresh - len(stage.columns)):
            rotations[:0] = scaling(place, circuit.scales[column])
        events += holder.take(row, rotations, size)
        sizes += [circuit.sizes.get(circuit.modes[row], sizes[-1] if sizes else 1)] * (len(events) - len(sizes))
    if not mismatch <= 10 * circuit.tolerance:
        return None
    end = max((index + 1 for index, event in enumerate(events) if _counts(event, circuit.needed)), default=0)
    is_whole = not circuit.keeps_norm or (len(circuit.needed) == experiment.space.modes and end == len(events))
    amplitudes = np.array([term.amplitude for term in experiment.light.terms] or [1], np.complex128)
    return Program(
        events[:end],
        amplitudes,
        is_whole,
        circuit.keeps_norm,
        is_faint,
        Width(holder.width, "mode"),
        mismatch,
        sizes[:end],
    )


def _counts(event: Event, modes: frozenset[int]) -> bool:
    return isinstance(event, Count) and event.mode in modes


def _entries(light: Light, columns: list[int]) -> Iterator[Enter | EnterTerms]:
    """Yield the event by which each of these columns enters, in this order."""
    if not light.terms:
        chances = light.column_chances
        yield from (Enter(column, chances[column]) for column in columns)
        return
    tails = np.array([term.counts for term in light.terms], np.int16)[:, columns]
    for _ in columns:
        counts, (tails, places) = tails[:, 0], np.unique(tails[:, 1:], axis=0, return_inverse=True)
        having = {count: np.flatnonzero(counts == count) for count in np.unique(counts).tolist()}
        yield EnterTerms({count: (rows, places.ravel()[rows]) for count, rows in having.items()}, max(len(tails), 1))


class _Holder:
    """Decides when each output mode is counted and each step of feed-forward acts: as soon as it can.

    held: These output modes wait at the back of the node, in this order.
    counted: These have been counted.
    steps: These steps have yet to act.
    width: The node has had at most so many modes.
    """

    def __init__(self, circuit: Circuit, experiment: Experiment) -> None:
        self.circuit, self.space, self.detectors = circuit, experiment.space, experiment.detectors
        self.steps, self.width = circuit.steps.copy(), 0
        self.held: list[int] = []
        self.counted: set[int] = set()

    def take(self, row: int, rotations: list[Rotation], modes: int) -> Iterator[Event]:
        """Yield the rest of a stage, from the `rotations` that bring its row to the front of so many modes."""
        mode, free = self.circuit.modes[row], modes - 1
        self.width = max(self.width, modes + len(self.held))
        if self._is_steered(mode):
            yield from _rotate(rotations + moving(0, free + len(self.held)))
            self.held.append(mode)
        else:
            yield from _rotate(rotations)
            yield self._count(mode, self.circuit.gains[row])
        while step := ready_step(self.steps, self.counted, set(self.held)):
            for each in step.on:
                yield from _rotate(moving(free + self.held.index(each), free + len(self.held) - 1))
                self.held.append(self.held.pop(self.held.index(each)))
            yield Steer(step, free + len(self.held) - len(step.on), self.space)
            for each in step.on:
                if not self._is_steered(each):
                    yield from _rotate(moving(free + self.held.index(each), 0))
                    self.held.remove(each)
                    yield self._count(each, 1.0)

    def _is_steered(self, mode: int) -> bool:
        return any(mode in step.on for step in self.steps)

    def _count(self, mode: int, gain: float) -> Count:
        self.counted.add(mode)
        if mode == LOST:
            return Count(mode, 0.0, float(gain), PERFECT)
        response = self.detectors[mode] if self.detectors else PERFECT
        return Count(mode, float(self.circuit.efficiency[mode]), float(gain), response)


def _rotate(rotations: list[Rotation]) -> list[Rotate]:
    return [Rotate(rotations)] if rotations else []
