"""Turns an experiment into the events of a sweep of densities.

Light that no station reads is lost, whatever takes it. With W the amplitudes to the stations, that is one more detector
with H0 = S * (1 - W†W), which nobody reads. Two photons have an entry there only if they share a station, and so are
open together. All maps commute, so each entry is applied as soon as its later photon has entered. After its last
station a photon closes: only the remainders without it are kept.

Where that does not hold, as for a matrix that is used as it is, every mode is a station.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np

from loslap.base.arrays import Booleans, Complexes, Counts, Integers, Modes, Reals
from loslap.engine.jobs import Width
from loslap.engine.model import Experiment, Step
from loslap.engine.model.arrivals import arriving
from loslap.engine.model.detectors import PERFECT, table_of
from loslap.engine.model.experiment import reaches_after_steps, unitarity_defect
from loslap.engine.questions.patterns import Bins
from loslap.engine.questions.qubits import Preparations
from loslap.engine.sweep.levels import TooWide
from loslap.engine.sweep.records import Timetable
from loslap.engine.sweep.wiring import ROUNDING, UNREAD, independent_steps, urgency_of
from loslap.planner.sweep_order import Wiring

from .entering import Enter, Photons
from .frames import Frames, is_unitary, tabulated, with_loss_modes
from .order import Layout, open_columns

_ONE_PHOTON = np.diag([0.0, 1.0])
_LOST_IN_ROUNDING = 2e-15


class Qubit(NamedTuple):
    """A qubit's modes must hold one photon, on which an operator K acts, with H = S * (W† K W).

    operators: These are operators[choice, a, b]. A history's record has its choice in the bin of the qubit.
    forks: If this is True, each history forks into one for each choice. Otherwise it comes with one.
    """

    modes: Modes
    operators: Complexes
    forks: bool


class Operator(NamedTuple):
    """An operator is the entries of H that are not 0, for one of the two maps of moves.py.

    lists: A term takes a photon from one of these packets of J, L and K. A list that is None stays as it is.
    terms: terms[term] has a place in each of the three.
    weights: weights[term, frame, owner, choice] is the entry. An axis of length 1 stands for all.
    """

    lists: tuple[Counts | None, Counts | None, Counts | None]
    terms: Integers
    weights: Complexes


class Take(NamedTuple):
    """Any number of photons leave the node, for a station or as loss.

    common, lone: These operators take one photon of each kind. Either is None if it has no entry.
    most: At most so many photons leave.
    mode: The record notes the report as that of this mode. Nobody reads the photons if it is None.
    table: This is the chance table[report, photons].
    qubit: If the station is a qubit, this is its number.
    forks: Each history forks into so many, or 0.
    frames: frames[frame] is a history's frame afterwards, unless that stays.
    """

    common: Operator | None
    lone: Operator | None
    most: int
    mode: int | None
    table: Reals
    qubit: int = 0
    forks: int = 0
    frames: Integers | None = None


class Close(NamedTuple):
    """The packets at these places are forgotten, among those that interfere and among the lone ones."""

    common: Counts
    lone: Counts


class Steer(NamedTuple):
    """A step's outcome has a choice, by default 0, and frames[frame, choice] is a history's frame afterwards."""

    measure: Modes
    choices: dict[Counts, int]
    frames: Integers


Event = Enter | Take | Close | Steer


class Program(NamedTuple):
    """All that a sweep of densities does, whichever branches it follows.

    events: These happen in order.
    timetable: This says when the modes are counted.
    fewest: After each event a node must hold at least fewest[event] photons, or the conditions ahead cannot be met.
    sizes: sizes[event] is a rough number of multiply-adds for one history.
    width: At most so many photons are open at once.
    may_cancel: This is True if rounding errors can grow even without conditions.
    """

    events: list[Event]
    timetable: Timetable
    fewest: list[int]
    sizes: list[int]
    width: Width
    may_cancel: bool

    @property
    def fingerprint(self) -> bytes:
        """The fingerprint identifies the order in which the program counts the modes and lets the sources enter."""
        return repr((self.timetable.counted, [each.column for each in self.events if isinstance(each, Enter)])).encode()


def program_for(
    experiment: Experiment, bins: Bins, qubits: Sequence[Qubit] = (), preparations: Preparations | None = None
) -> Program | None:
    """Return the program for a question that reads these bins and qubits, or None if its feed-forward is too varied."""
    try:
        return _Writer(experiment, bins, qubits, preparations).program()
    except (OverflowError, TooWide):
        return None


class _Writer:
    """Writes the events of a program, station by station.

    stations, layout: These are the stations, and what their order depends on.
    reaches: reaches[station, column] is True if light can get there.
    lost: lost[owner, column, column] is H0 without S.
    common, lone: The packets and the lone photons of these columns are open, in this order.
    """

    def __init__(
        self, experiment: Experiment, bins: Bins, qubits: Sequence[Qubit], preparations: Preparations | None
    ) -> None:
        self.experiment, self.qubits = experiment, qubits
        matrix = preparations.matrix if preparations else experiment.matrix
        self.mixing = preparations.mixing if preparations else None
        self.photons, outputs = Photons(experiment.light), experiment.space.modes
        self.most, loss = experiment.light.photon_range[1], experiment.loss
        self.in_matrix = bool(loss and loss.in_matrix)
        steps, rows = independent_steps(tabulated(step, experiment.space) for step in experiment.steps), outputs
        for place, step in enumerate(steps):
            if self.in_matrix and not is_unitary(step):
                steps[place], rows = with_loss_modes(step, rows), rows + len(step.on)
        self.frames = Frames(np.pad(matrix, ((0, rows - outputs), (0, 0))))
        is_isometry = unitarity_defect(matrix) <= 2 * ROUNDING
        self.keeps_norm = self.in_matrix or (is_isometry and all(map(is_unitary, steps)))
        self.steered = {mode for step in steps for mode in step.on}
        self.efficiency = np.ones(rows)
        self.efficiency[:outputs] = (loss and loss.efficiency) or 1
        self.transmittance = loss.transmittance if loss else 1.0

        in_qubits = [mode for qubit in qubits for mode in qubit.modes]
        urgency = urgency_of(experiment, frozenset([*(mode for each in bins for mode in each), *in_qubits]))
        urgency = np.append(urgency, [UNREAD] * (rows - outputs))
        self.is_read = urgency < UNREAD
        modes = np.flatnonzero(self.is_read | (not self.keeps_norm) | (np.arange(rows) >= outputs)).tolist()
        self.stations = [qubit.modes for qubit in qubits] + [(mode,) for mode in modes if mode not in in_qubits]
        by_mode = reaches_after_steps(self.frames.matrix, steps)
        if self.mixing is not None:
            by_mode = by_mode @ (self.mixing != 0).any(axis=0)
        reaches = np.array([by_mode[list(each)].any(axis=0) for each in self.stations], np.bool_)
        self.reaches = reaches.reshape(len(self.stations), by_mode.shape[1])
        self.roles = self._roles(bins)
        self.layout = self._layout(urgency, steps)
        self.lost = self._lost(modes)
        self.common: list[int] = []
        self.lone: list[int] = []

    def _roles(self, bins: Bins) -> list[object]:
        """Return a role for each station. Modes that nothing tells apart have equal roles, and can share an event."""
        experiment, space = self.experiment, self.experiment.space
        bin_of = {mode: index for index, modes in enumerate(bins) for mode in modes}
        group_of = {mode: group for group in space.groups for mode in group.modes}
        apart = self.steered.union(*(step.measure for step in experiment.steps))
        apart |= {mode for mode, each in enumerate(experiment.detectors) if each != PERFECT and self.is_read[mode]}
        return [
            station
            if station < len(self.qubits) or mode in apart or space.cap < space.most
            else (bin_of.get(mode), group_of.get(mode))
            for station, (mode, *_) in enumerate(self.stations)
        ]

    def _layout(self, urgency: Integers, steps: list[Step]) -> Layout:
        station_of = {mode: station for station, modes in enumerate(self.stations) for mode in modes}
        groups = [group for group in arriving(self.experiment).space.groups if group.low]
        needs = [([station_of[mode] for mode in group.modes], group.low) for group in groups]
        own = np.array([urgency[modes[0]] for modes in self.stations], np.int64)
        own[: len(self.qubits)] = UNREAD  # A qubit multiplies the histories, so it comes as late as it can.
        wiring = Wiring(self.reaches, np.maximum(self.photons.common, 1), own)
        return Layout(self.stations, wiring, self.photons.lone, self.photons.most, needs, steps)

    def _lost(self, modes: list[int]) -> Complexes:
        """Return `lost`, where these modes have stations. A steered mode loses its photons only as it is counted."""
        matrix = self.frames.matrix
        missed = np.ones(len(matrix))
        missed[modes] = 1 - self.efficiency[modes]
        missed[list(self.steered)] = 0
        identity = np.eye(matrix.shape[1])
        lost = (matrix.conj().T * missed) @ matrix
        if self.in_matrix:
            lacking = identity - matrix.conj().T @ matrix
            lost += lacking * (abs(lacking) > _LOST_IN_ROUNDING)
        lost = (1 - self.transmittance) * identity + self.transmittance * lost
        if self.mixing is not None:
            lost = self.mixing.conj().swapaxes(1, 2) @ lost @ self.mixing
        weights = self.reaches.astype(np.float32)
        return np.asarray(np.array(lost, ndmin=3) * ((weights.T @ weights > 0) | np.eye(lost.shape[-1], dtype=bool)))

    def program(self) -> Program:
        items, station_sizes = self.layout.best()
        order = [item for item in items if isinstance(item, int)]
        entered, is_open = open_columns(self.reaches[order])
        if self.experiment.light.terms:  # The columns of a superposition are entangled, and so enter together.
            entered, is_open = np.ones_like(entered), np.logical_or.accumulate(is_open[::-1])[::-1]
        places = {station: place for place, station in enumerate(order)}
        counted: dict[int, int] = {}
        ahead = self.reaches.sum(axis=0)  # Each column reaches so many of the stations to come.
        is_unseen = ahead == 0
        # Light that reaches no station counts only if it is entangled, or if the matrix changes its norm.
        has_entered = np.ones_like(is_unseen) if self.experiment.light.terms else is_unseen & (not self.keeps_norm)
        events: list[Event] = [*self._enter(has_entered), *self._close(is_unseen)]
        sizes = [1] * len(events)
        # The stations between two entries, or two steps, may come in any order.
        for _, batch in groupby(
            items, lambda item: entered[places[item]].tobytes() if isinstance(item, int) else id(item)
        ):
            ready = list(batch)
            if isinstance(ready[0], Step):
                events.append(Steer(ready[0].measure, *self.frames.steer(ready[0])))
                continue
            stations = [item for item in ready if isinstance(item, int)]
            events += self._enter(entered[places[stations[0]]] & ~has_entered)
            has_entered |= entered[places[stations[0]]]
            alike = defaultdict(list)
            for station in stations:
                alike[self.roles[station]].append(station)
            for members in alike.values():
                events += self._take(members)
                counted |= {mode: len(events) - 1 for station in members for mode in self.stations[station]}
                ahead -= self.reaches[members].sum(axis=0)
                events += self._close(ahead == 0)
                sizes += [station_sizes[members[0]]] * (len(events) - len(sizes))
        entering = [event.most if isinstance(event, Enter) else 0 for event in events]
        measured = {index: event.measure for index, event in enumerate(events) if isinstance(event, Steer)}
        owed = np.zeros(len(events), np.int64)
        for stations, photons in self.layout.needs:
            owed[: min(counted[self.stations[station][0]] for station in stations)] += photons
        fewest = owed - (sum(entering) - np.cumsum(entering, dtype=np.int64))
        width = Width(int((is_open @ self.photons.sources).max(initial=0)), "open photon")
        may_cancel = not self.keeps_norm or int(self.photons.common.max(initial=0)) > 2
        return Program(events, Timetable(counted, measured, entering), fewest.tolist(), sizes, width, may_cancel)

    def _enter(self, is_entering: Booleans) -> Iterator[Event]:
        """Yield the events by which some columns enter, and lose what they lose with each other and the open ones."""
        if not is_entering.any():
            return
        for entry, packets, lone in self.photons.entering(np.flatnonzero(is_entering).tolist()):
            self.common += packets
            self.lone += lone
            yield entry
        is_new = is_entering[:, None] | is_entering
        event = self._taking((self.lost * is_new)[None, :, None], None, np.ones((1, self.most + 1)))
        # Each photon that is lost here is one of the new ones, on the left or on the right.
        is_diagonal = not (self.lost * is_new * ~np.eye(len(is_new), dtype=bool)).any()
        if event.common or event.lone:
            yield event._replace(most=min(event.most, int(self.photons.most @ is_entering) * (2 - is_diagonal)))

    def _close(self, is_done: Booleans) -> Iterator[Close]:
        common = tuple(place for place, packet in enumerate(self.common) if is_done[self.photons.columns[packet]])
        lone = tuple(place for place, column in enumerate(self.lone) if is_done[column])
        if common or lone:
            self.common = [packet for place, packet in enumerate(self.common) if place not in common]
            self.lone = [column for place, column in enumerate(self.lone) if place not in lone]
            yield Close(common, lone)

    def _take(self, stations: list[int]) -> Iterator[Take]:
        """Yield the events of some stations with equal roles."""
        modes = tuple(mode for station in stations for mode in self.stations[station])
        reaches = self.reaches[stations].any(axis=0)
        rows, efficiency = self._rows(modes) * reaches, self.efficiency[list(modes)]
        missed = (1 - efficiency) * np.isin(modes, list(self.steered))
        if missed.any():
            yield self._taking(
                _sandwiched(rows, np.diag(missed).astype(np.complex128)), None, np.ones((1, self.most + 1))
            )
        rows = rows * np.sqrt(efficiency)[:, None]
        if stations[0] < len(self.qubits):
            _, operators, forks = self.qubits[stations[0]]
            event = self._taking(_sandwiched(rows, operators), modes[-1], _ONE_PHOTON)
            event = event._replace(qubit=stations[0], forks=len(operators) * forks)
        elif self.is_read[modes[-1]]:
            table = table_of(self.experiment.detectors[modes[-1]] if self.experiment.detectors else PERFECT, self.most)
            event = self._taking(_sandwiched(rows, None), modes[-1], table)
        else:
            event = self._taking(_sandwiched(rows, None), None, np.ones((1, self.most + 1)))
        yield event._replace(frames=self.frames.forget(modes))

    def _rows(self, modes: Modes) -> Complexes:
        """Return the amplitudes [frame, owner, mode, column] to these modes."""
        rows = self.frames.rows_of(modes)[:, None] * np.sqrt(self.transmittance)
        return np.asarray(rows if self.mixing is None else rows @ self.mixing)

    def _taking(self, products: Complexes, mode: int | None, table: Reals) -> Take:
        """Return the event whose H is S times products[frame, owner, choice, column, column]."""
        columns = self.photons.columns[self.common]
        entries = products[..., columns[:, None], columns] * self.photons.gram[np.ix_(self.common, self.common)]
        left, right = np.nonzero(entries.any(axis=(0, 1, 2)))
        common = lone = None
        if len(left):
            (lefts, left_places), (rights, right_places) = (np.unique(each, False, True) for each in (left, right))
            terms = np.column_stack([left_places, 0 * left, right_places])
            weights = np.moveaxis(entries[..., left, right], 3, 0)
            common = Operator((tuple(lefts.tolist()), None, tuple(rights.tolist())), terms, weights)
        diagonal = products[..., self.lone, self.lone]
        if len(places := np.flatnonzero(diagonal.any(axis=(0, 1, 2)))):
            terms = np.outer(np.arange(len(places)), [0, 1, 0])
            lone = Operator((None, tuple(places.tolist()), None), terms, np.moveaxis(diagonal[..., places], 3, 0))
        return Take(common, lone, table.shape[1] - 1 if common or lone else 0, mode, table)


def _sandwiched(rows: Complexes, operators: Complexes | None) -> Complexes:
    """Return W† K W as [frame, owner, choice, column, column], for rows[frame, owner, mode, column]. None is K = 1."""
    rows = rows[:, :, None]
    return np.asarray(rows.conj().swapaxes(3, 4) @ (rows if operators is None else operators @ rows))
