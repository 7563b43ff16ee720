"""Takes the density matrices of a level through the events of their program.

At each event a node makes some hops, each of which is a move from the node or from an earlier hop. An outlet takes some
histories of a hop into the next level, with the chance of their report. Outlets with equal records add up.
"""

from collections import defaultdict
from dataclasses import dataclass
from math import frexp
from typing import NamedTuple, Self

import numpy as np

from loslap.base.arrays import Complexes, Indices, States
from loslap.engine.jobs import Work
from loslap.engine.model import Experiment, features
from loslap.engine.questions.patterns import Bins
from loslap.engine.sweep.followers import Follower
from loslap.engine.sweep.levels import BYTES_PER_ENTRY, CALL_EFFORT, Level, Node, Reading, Sweep, TooLarge
from loslap.engine.sweep.method import Course
from loslap.engine.sweep.records import FRAME, OWNER, Ledger, numbered

from .entering import Enter
from .moves import Densities, Move, Placing, Shape
from .program import Close, Event, Operator, Program, Steer, Take, program_for
from .remainders import NOTHING, closing, joining, removing, unchanged, united

_LONE = 256  # A node's key is its photons that interfere, plus this times its lone ones.
_ONLY_TERM, _UNIT_WEIGHT = np.zeros((1, 3), np.int64), np.ones((1, 1), np.complex128)
_NOISE = 1 / 8  # A value below this share of its estimated error is taken for 0.


class DensityCourse(Course):
    name, has_amplitudes = "density sweep", False
    supports = features.SOURCE_NOISE | features.OVERLAPS | features.SUPERPOSITION | features.LOSS | features.DETECTORS
    supports |= features.FEED_FORWARD | features.ANY_MATRIX | {"overlapping terms"} | features.CONDITIONS

    @classmethod
    def planned(cls, experiment: Experiment, read: Bins, for_samples: bool) -> Program | None:
        return program_for(experiment, read)

    @classmethod
    def following(cls, program: Program, ledger: Ledger, is_one_state: bool) -> Self:
        return cls(program, ledger, True, bool(ledger.conditions_end) or program.may_cancel)

    @classmethod
    def handicap(cls, experiment: Experiment) -> float:
        return 1.0 if not experiment.light.is_alike else 30.0 if experiment.has_amplitudes else 10.0

    def sweep(self, work: Work | None = None, follower: Follower | None = None) -> "DensitySweep":
        has_twins = self.is_conditioned or follower is not None
        return DensitySweep(self.program, self.ledger, follower or Follower(), True, has_twins, work or Work())


class Hop(NamedTuple):
    """A hop is `factor` times a `move` from an earlier hop, its `source`. The first hop is the node itself."""

    key: int
    shape: Shape
    source: int = 0
    move: Move | None = None
    factor: float = 1.0


class Outlet(NamedTuple):
    """An outlet passes some `histories` of a `Hop` on to the next level, under their new `records`.

    The detector gives them this `report`, with this `chance`.
    """

    hop: int
    histories: Indices
    records: States
    report: int = 0
    chance: float = 1.0


class Branching(NamedTuple):
    node: Node
    hops: list[Hop]
    outlets: list[Outlet]


class Piece(NamedTuple):
    """A piece is an outlet, with the key and the densities of its hop."""

    key: int
    densities: Densities
    outlet: Outlet


@dataclass
class DensitySweep(Sweep):
    """A trial computes no values, since the shapes tell all that the sweep takes."""

    kind = Densities

    def first(self) -> Level:
        records, copies = self.first_records(), 1 + self.has_twins
        values = np.zeros((1, 1, 1, 0 if self.most_entries else copies, len(records)), np.complex128)
        values[:, :, :, :1] = 1
        return Level(0, {0: Node(Densities(Shape(NOTHING, NOTHING, NOTHING), values, copies), records)})

    def after(self, level: Level, event: Event) -> Level:
        branchings = [self.branching(key, node, level.done) for key, node in level.nodes.items()]
        entries = self._count(level, branchings)
        by_key = defaultdict(list)
        found = [piece for pieces in self.each(self._pieces, branchings, entries) for piece in pieces]
        for piece in self.followed(level.done, found):
            by_key[piece.key].append(piece)
        keys = sorted(by_key)
        nodes = dict(zip(keys, self.each(self._gathered, (by_key[key] for key in keys), entries), strict=True))
        self.meter.peak = (entries + level.entries + sum(node.contents.entries for node in nodes.values())) / 4
        shift = 0
        if self.has_twins and isinstance(event, Take) and not self.most_entries:
            largest = max((node.contents.blur(level.done) for node in nodes.values()), default=1.0)
            if shift := frexp(largest)[1] // 2 if not 1e-30 < largest < 1e30 else 0:
                for node in nodes.values():
                    node.contents.values[...] *= 4.0 ** -max(shift, -500)
        return Level(level.done + 1, nodes, level.exponent + max(shift, -500))

    def followed(self, event: int, pieces: list[Piece]) -> list[Piece]:
        """Return the pieces that make the next level."""
        return pieces

    def distinct(self, records: States) -> States:
        """Return the slots of the records that can differ between two histories."""
        return records

    def reading(self, level: Level) -> Reading:
        """Every photon has closed by now, so the one node that can be left has a number for each history."""
        records, values = np.empty((0, self.ledger.slots), np.int16), np.empty((2, 0), np.complex128)
        if level.nodes:
            records, values = level.nodes[0].records, level.nodes[0].contents.values[0, 0, 0]
        errors = abs(values[1]) if self.has_twins else np.zeros(len(records))
        weights = np.where(values[0].real <= _NOISE * errors, 0, values[0].real)
        return Reading.of(records[:, : self.ledger.bins.stop], weights, errors, values[0], level.exponent, 2)

    def branching(self, key: int, node: Node, index: int) -> Branching:
        """Return what the event with this index does to a node. No value is computed yet."""
        event, shape, records = self.program.events[index], node.contents.shape, node.records
        hops, spare = [Hop(key, shape)], key % _LONE + key // _LONE - self.program.fewest[index]
        if isinstance(event, Take):
            return self._taking(self._forked(node, event), event, hops, spare, index)
        if isinstance(event, Enter):
            for common, alone, more, terms, weights in event.deliveries:
                if spare + common + alone >= 0:
                    lists, (left, lone, right) = zip(*map(joining, shape, more), strict=True)
                    hops.append(
                        Hop(key + common + _LONE * alone, Shape(*lists), 0, Move(left, lone, right, terms, weights))
                    )
        elif isinstance(event, Close):
            lists, (left, lone, right) = zip(
                *map(closing, shape, (event.common, event.lone, event.common)), strict=True
            )
            if Shape(*lists).size:
                hops.append(Hop(key, Shape(*lists), 0, Move(left, lone, right, _ONLY_TERM, _UNIT_WEIGHT)))
        else:
            return Branching(node, hops, [Outlet(0, np.arange(len(records)), self._steered(records, event, index))])
        return Branching(node, hops, [Outlet(hop, np.arange(len(records)), records) for hop in range(1, len(hops))])

    def _steered(self, records: States, event: Steer, index: int) -> States:
        outcomes = records[:, [self.ledger.outcome_slots[mode] for mode in event.measure]]
        choices = [event.choices.get(outcome, 0) for outcome in map(tuple, outcomes.tolist())]
        records = records.copy()
        records[:, FRAME] = event.frames[records[:, FRAME], choices]
        records[:, self.ledger.forgotten.get(index, [])] = 0
        return records

    def _forked(self, node: Node, event: Take) -> Node:
        """At a qubit, return the node with a copy of each history for each of its operators."""
        if not event.forks:
            return node
        histories, choices = np.divmod(np.arange(len(node.records) * event.forks), event.forks)
        node = node.only(histories)
        node.records[:, self.ledger.bins.start + event.qubit] = choices
        return node

    def _taking(self, node: Node, event: Take, hops: list[Hop], spare: int, index: int) -> Branching:
        records, (lone, common) = node.records, divmod(hops[0].key, _LONE)
        most = min(event.most, spare, common * bool(event.common) + lone * bool(event.lone))
        reports, arrivals = np.nonzero(event.table[:, : max(most + 1, 0)])
        allowed = np.ones((len(reports), len(records)), np.bool_)
        if event.mode is not None:
            left = common + lone - arrivals + self.ledger.to_come[index]
            allowed &= self.ledger.allowed(event.mode, records, reports, left)
            allowed &= self.follower.wanted(event.mode, records[:, OWNER], reports)
        branches = np.flatnonzero(allowed.any(axis=1)).tolist()
        by_photons = self._series(hops, event, records, max(arrivals[branches].tolist(), default=0))
        outlets = []
        for branch in branches:
            histories, report = allowed[branch].nonzero()[0], int(reports[branch])
            own, chance = records.take(histories, axis=0), float(event.table[report, arrivals[branch]])
            if event.mode is not None:
                self.ledger.note(event.mode, own, report)
            if event.frames is not None:
                own[:, FRAME] = event.frames[own[:, FRAME]]
            outlets += [Outlet(hop, histories, own, report, chance) for hop in by_photons[arrivals[branch]]]
        return Branching(node, hops, outlets)

    def _series(self, hops: list[Hop], event: Take, records: States, most: int) -> list[list[int]]:
        """Add the hops that take up to `most` photons, first those that interfere. List them by their photons."""
        by_photons, taken = [[0], *([] for _ in range(most))], {0: 0}
        for operator, step in (event.common, 1), (event.lone, _LONE):
            if not operator or not most:
                continue
            weights = self._weights(operator, event, records)
            for source, earlier in list(taken.items()):
                for photons in range(1, most - earlier + 1):
                    shape, move = _removal(hops[source].shape, operator, weights)
                    if not shape.size:
                        break
                    hops.append(Hop(hops[source].key - step, shape, source, move, 1 / photons))
                    source = len(hops) - 1
                    taken[source] = earlier + photons
                    by_photons[earlier + photons].append(source)
        return by_photons

    def _weights(self, operator: Operator, event: Take, records: States) -> Complexes:
        """Return the operator's weights[term, history], with one column if all histories have the same."""
        slots = FRAME, OWNER, self.ledger.bins.start + event.qubit
        index = (
            records[:, slot] if size > 1 else 0 for slot, size in zip(slots, operator.weights.shape[1:], strict=True)
        )
        return np.ascontiguousarray(operator.weights[:, *index].reshape(len(operator.terms), -1))

    def _count(self, level: Level, branchings: list[Branching]) -> int:
        """Count the effort of an event, and return the entries of its hops, or refuse them if they do not fit."""
        entries = products = placed = rows = longest = 0
        for node, hops, outlets in branchings:
            copies = node.contents.copies
            for hop in hops[1:]:
                assert hop.move
                entries += hop.shape.size * copies * len(node.records)
                products += hop.move.products * copies * len(node.records)
                longest = max(longest, *hop.shape.sizes)
            placed += copies * sum(hops[each.hop].shape.size * len(each.histories) for each in outlets)
            rows += sum(len(each.histories) for each in outlets)
            self.meter.calls += CALL_EFFORT * (3 + 1.5 * len(hops) + len(outlets))
        arithmetic = 3 * products + 4 * entries + 8 * placed
        self.meter.rest += arithmetic + rows * (200 + self.ledger.slots)
        self.work.tally.nodes += rows
        self.work.tally.flops += 2 * products
        if self.most_entries:
            self.meter.spared += arithmetic - 2000 * longest
            if rows > self.most_entries:
                raise TooLarge
        else:
            self.require_room(BYTES_PER_ENTRY // 4 * (entries + min(placed, 2 * entries + level.entries)))
        return entries

    def _pieces(self, branching: Branching) -> list[Piece]:
        node, hops, outlets = branching
        found = [node.contents]
        for hop in hops[1:]:
            assert hop.move
            found.append(node.contents.zeros(hop.shape))
            hop.move.add(found[hop.source], found[-1], hop.factor, self.work.stop)
        return [Piece(hops[outlet.hop].key, found[outlet.hop], outlet) for outlet in outlets]

    def _gathered(self, pieces: list[Piece]) -> Node:
        """Return the node that some pieces add up to."""
        (_, first, outlet), records = pieces[0], np.concatenate([piece.outlet.records for piece in pieces])
        if len(records) == len(pieces) and records.tobytes() == outlet.records.tobytes() * len(pieces):
            numbers, count = np.zeros(len(pieces), np.int64), 1
        else:
            numbers, count = numbered(self.distinct(records))
        if len(pieces) == 1 and outlet.chance == 1 and count == first.values.shape[4]:
            return Node(first, records)
        lists = [
            united(tuple(dict.fromkeys(each)))
            for each in zip(*(piece.densities.shape for piece in pieces), strict=True)
        ]
        total, start = first.zeros(Shape(*(found for found, _ in lists)), count), 0
        for _, densities, outlet in pieces:
            left, lone, right = (places[own] for (_, places), own in zip(lists, densities.shape, strict=True))
            rows = numbers[start : (start := start + len(outlet.histories))]
            Placing(left, lone, right, outlet.histories, rows).add(densities, total, outlet.chance)
        merged = np.empty((count, records.shape[1]), np.int16)
        merged[numbers] = records
        return Node(total, merged)


def _removal(shape: Shape, operator: Operator, weights: Complexes) -> tuple[Shape, Move]:
    """Return the shape after the operator has taken one photon, and the move that leads there."""
    steps = (
        (own, unchanged(own.size)) if packets is None else removing(own, packets, power)
        for own, packets, power in zip(shape, operator.lists, (0.5, 1.0, 0.5), strict=True)
    )
    lists, (left, lone, right) = zip(*steps, strict=True)
    return Shape(*lists), Move(left, lone, right, operator.terms, weights)
