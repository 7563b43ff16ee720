"""Takes a sweep from one event to the next. A level is all the histories that it follows, between two events.

The histories with equally many photons in their modes form a node, whose vectors lie side by side. So one call rotates
them all, whether they are the branches of a distribution, a list of chosen states, or some thousands of shots.

A `Meter` counts the effort, in steps of about a nanosecond. Units are cut by it, so its numbers here never change.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from functools import lru_cache
from math import comb, frexp
from typing import NamedTuple, TypeVar

import numpy as np

from loslap.base.arrays import Array, Booleans, Complexes, Indices, Integers, Reals, States
from loslap.base.machine import require_memory
from loslap.engine.jobs import Work

from .followers import Follower, Offer, code_of
from .program import Count, Enter, EnterTerms, Program, Rotate, Steer
from .records import OWNER, Ledger, numbered
from .rotations import Rotation, Rotator
from .vectors import FockVectors

T = TypeVar("T")
U = TypeVar("U")

BYTES_PER_ENTRY = 64  # An entry takes 16 bytes, and an event holds up to four copies of a level.

_CALL_EFFORT = 22_000
_THREAD_ENTRIES = 2**15  # A level with fewer entries does not repay starting threads.


class Node(NamedTuple):
    """Some histories, each with a vector and a row of records[history, slot]."""

    vectors: FockVectors
    records: States

    def only(self, histories: Indices) -> "Node":
        return Node(self.vectors.only(histories), self.records[histories])


class Level(NamedTuple):
    """All histories after so many events are `done`.

    nodes: The nodes are known by the photons that the sources have delivered, less those that have left.
    exponent: The true vectors are these times 2 to this power, so that a rare herald does not underflow.
    """

    done: int
    nodes: dict[int, Node]
    exponent: int = 0

    @property
    def entries(self) -> int:
        return sum(node.vectors.entries + node.records.size // 8 for node in self.nodes.values())

    @property
    def histories(self) -> int:
        return sum(len(node.records) for node in self.nodes.values())

    @property
    def records(self) -> States:
        return np.concatenate([node.records for node in self.nodes.values()])

    def only(self, is_kept: Booleans) -> "Level":
        """Return a copy with some of the histories, which are numbered through all nodes in turn."""
        ends = np.cumsum([len(node.records) for node in self.nodes.values()])
        kept = zip(self.nodes.items(), map(np.flatnonzero, np.split(is_kept, ends[:-1])), strict=True)
        return self._replace(nodes={key: node.only(rows) for (key, node), rows in kept if len(rows)})

    def to_arrays(self) -> Iterator[Array]:
        yield np.array([self.done, self.exponent, *self.nodes])
        for node in self.nodes.values():
            yield from node.vectors.to_arrays()
            yield node.records

    @classmethod
    def from_arrays(cls, arrays: Iterator[Array]) -> "Level":
        done, exponent, *keys = next(arrays).tolist()
        return cls(done, {key: Node(FockVectors.from_arrays(arrays), next(arrays).copy()) for key in keys}, exponent)


class Link(NamedTuple):
    """How the histories of a level came from those before, at an event where they branched. drawing.py goes back by it.

    parents, codes: Each branch that was followed came from this history, and has this code.
    overlaps: For each node in turn, this has overlaps[history, branch] between what merging made, and what it took.
    before: The level before had so many histories.
    """

    parents: Indices
    codes: Integers
    overlaps: list[Complexes]
    before: int


class TooLarge(Exception):
    """A trial has come to a level with more entries than it may hold."""


@dataclass
class Meter:
    """Counts the effort of a sweep: that of its `calls`, and the `rest`, which grows with the number of histories."""

    calls: float = 0
    rest: float = 0


@dataclass
class Sweep:
    """One pass through a program.

    merges: This is False if no two histories can have equal records.
    has_twins: This is True if the vectors have twins, which measure their error.
    most_entries: A level with more raises TooLarge. Without a limit, one that does not fit in memory is refused.
    links: If this is a dictionary, it gets the link of each event at which histories branch.
    """

    program: Program
    ledger: Ledger
    follower: Follower
    merges: bool
    has_twins: bool
    work: Work = field(default_factory=Work)
    meter: Meter = field(default_factory=Meter)
    most_entries: int | None = None
    links: dict[int, Link] | None = None

    def first(self) -> Level:
        """Return the level before any event, with one history for each owner."""
        records = np.zeros((self.follower.owners, self.ledger.slots), np.int16)
        records[:, OWNER] = np.arange(len(records))
        return Level(0, {0: Node(FockVectors.first(self.program.amplitudes, len(records), self.has_twins), records)})

    def up_to(self, level: Level, end: int | None = None) -> Level:
        """Advance to the event `end`, by default through all. The flag to stop leaves no histories."""
        end = len(self.program.events) if end is None else end
        while level.done < end:
            level = self.advance(level)
        return level

    def advance(self, level: Level) -> Level:
        """Return the level after the next event. The given one is used up."""
        event, nodes = self.program.events[level.done], {} if self.work.stop[0] else level.nodes
        self.meter.calls += _CALL_EFFORT * len(nodes) / 2
        if not nodes:
            return Level(level.done + 1, nodes)
        if isinstance(event, Rotate):
            self._rotate(level, event.rotations)
        elif isinstance(event, Steer):
            self._steer(level, event)
        elif isinstance(event, EnterTerms):
            self._make_room(level, max(event.moves), 1)
            nodes = {key: Node(vectors.entered_terms(*event), records) for key, (vectors, records) in nodes.items()}
        elif isinstance(event, Enter) and event.chances[-1] == 1 == event.chances.sum():
            self._make_room(level, photons := len(event.chances) - 1, 1)
            nodes = {
                key + photons: Node(vectors.entered(photons), records) for key, (vectors, records) in nodes.items()
            }
        else:
            return self._branch(level, event)
        return Level(level.done + 1, nodes, level.exponent)

    def _make_room(self, level: Level, photons: int, copies: int) -> None:
        """Check the size of the level once a mode with so many photons has entered, in so many copies."""
        entries = copies * sum(int(node.vectors.entries_after(photons)) for node in level.nodes.values())
        self.meter.rest += entries
        if self.most_entries and entries > self.most_entries:
            raise TooLarge
        subject = f"This sweep, whose nodes have {self.program.width} modes,"
        require_memory(BYTES_PER_ENTRY // 2 * entries, subject, "narrow it with heralds, or ask about fewer modes")

    def _rotate(self, level: Level, rotations: list[Rotation]) -> None:
        rotator = self._rotator(level.nodes.values(), rotations)

        def rotate(node: Node) -> None:
            if self.has_twins:
                node.vectors.blur(max(self.program.mismatch / 2, 2e-16), level.done)
            node.vectors.rotate(rotator, self.work.stop)

        self._each(rotate, level.nodes.values(), level.entries)

    def _rotator(self, nodes: Iterable[Node], rotations: list[Rotation], share: float = 1) -> Rotator:
        """Return the rotator for these nodes, and count the work of applying it to this share of their vectors."""
        most = modes = 0
        for (modes, parts), _ in nodes:
            for photons, part in parts.items():
                most, mixed = max(most, photons), 1 + 2 * photons / modes  # So many states are mixed at a time.
                self.work.tally.flops += int(share * len(rotations) * part.size * (2 + mixed))
                self.meter.rest += len(rotations) * (share * part.size * (1.5 + 0.25 * mixed) + len(part) * (8 + mixed))
        self.meter.calls += _CALL_EFFORT + len(rotations) * most**3
        return Rotator(rotations, modes, most)

    def _steer(self, level: Level, event: Steer) -> None:
        slots = [OWNER, *(self.ledger.outcome_slots[mode] for mode in event.step.measure)]
        for node in level.nodes.values():
            outcomes = node.records[:, slots] * (np.arange(len(slots)) > 0)
            numbers, count = numbered(outcomes)
            for histories in (np.flatnonzero(numbers == number) for number in range(count)):
                if rotations := event.rotations(tuple(outcomes[histories[0], 1:].tolist())):
                    rotator = self._rotator([node], rotations, len(histories) / len(numbers))
                    node.vectors.rotate(rotator, self.work.stop, histories)
            node.records[:, self.ledger.forgotten.get(level.done, [])] = 0

    def _branch(self, level: Level, event: Enter | Count) -> Level:
        """Return the level of the branches that the follower takes, with the histories of equal records merged."""
        if isinstance(event, Enter):
            self._make_room(level, len(event.chances) - 1, int(np.count_nonzero(event.chances)))
        offers = [self._offer(node, event, level.done) for node in level.nodes.values()]
        all_factors = self.follower.factors(level.done, event.mode if isinstance(event, Count) else None, offers)
        largest = max((each * each * offer.weights).max() for each, offer in zip(all_factors, offers, strict=True))
        shift = frexp(largest)[1] // 2 if not 1e-30 < largest < 1e30 else 0
        children: dict[int, list[tuple[Node, Indices, int]]] = defaultdict(list)
        first = 0
        for (key, node), offer, factors in zip(level.nodes.items(), offers, all_factors, strict=True):
            for branch in np.flatnonzero(factors.any(axis=1)).tolist():
                histories = factors[branch].nonzero()[0]
                taken, reported = int(offer.taken[branch]), int(offer.reported[branch])
                own, records = factors[branch, histories] * 2.0**-shift, node.records.take(histories, axis=0)
                if isinstance(event, Count):
                    vectors = node.vectors.counted(taken, histories, own)
                    self.ledger.note(event.mode, records, reported)
                else:
                    vectors = node.vectors.only(histories, own).entered(-taken)
                children[key - taken].append((Node(vectors, records), first + histories, code_of(taken, reported)))
                self.meter.calls += _CALL_EFFORT
                self.meter.rest += 5 * vectors.entries + records.size / 2
                self.work.tally.nodes += len(histories)
            first += len(node.records)
            self.meter.calls += 2 * _CALL_EFFORT
            self.meter.rest += 1.5 * node.vectors.entries + 20 * factors.size
        keys = sorted(children)
        merged = self._each(self._merged, ([child for child, _, _ in children[key]] for key in keys), level.entries)
        self.meter.calls += sum(calls for _, _, calls, _ in merged)
        self.meter.rest += sum(rest for _, _, _, rest in merged)
        if self.links is not None and keys:
            _, parents, codes = zip(*(child for key in keys for child in children[key]), strict=True)
            by_branch = np.concatenate(parents), np.repeat(codes, list(map(len, parents)))
            self.links[level.done] = Link(*by_branch, [overlaps for _, overlaps, _, _ in merged], first)
        return Level(
            level.done + 1, {key: each[0] for key, each in zip(keys, merged, strict=True)}, level.exponent + shift
        )

    def _offer(self, node: Node, event: Enter | Count, index: int) -> Offer:
        weights, owners = node.vectors.weights(), node.records[:, OWNER]
        if isinstance(event, Enter):
            delivered = np.flatnonzero(event.chances)
            whole = np.tile(weights.sum(axis=0), (len(delivered), 1))
            return Offer(-delivered, 0 * delivered, event.chances[delivered], whole, np.ones((1, 1), np.bool_), owners)
        most = len(weights) - 1
        arrived, reported, chances = _response(most, event.efficiency)
        allowed = self.ledger.allowed(event.mode, node.records, reported, most - arrived + self.ledger.to_come[index])
        chances = chances if event.gain == 1 else chances * event.gain ** (2.0 * arrived)
        return Offer(arrived, reported, chances, weights[arrived], allowed, owners)

    def _merged(self, children: list[Node]) -> tuple[Node, Complexes, float, float]:
        """Join some children, and merge their histories of equal records.

        It returns the node, its overlaps for a `Link`, and the two efforts. Mixtures of one size are merged together.
        """
        node = Node(
            FockVectors.joined([each.vectors for each in children]), np.concatenate([each.records for each in children])
        )
        size, calls, rest = len(node.records), 0.0, 0.0
        overlaps = np.eye(0 if self.links is None else size, dtype=np.complex128)
        if not self.merges or size == 1:
            return node, overlaps, calls, rest
        numbers, count = numbered(node.records)
        calls, rest = 2.0 * _CALL_EFFORT, size * (150.0 + node.records.shape[1])
        if count == size:
            return node, overlaps, calls, rest
        order, sizes, length = np.argsort(numbers, kind="stable"), np.bincount(numbers), node.vectors.entries // size
        starts, pieces, records, rows = sizes.cumsum() - sizes, [], [], []
        for members_each in np.unique(sizes).tolist():
            members = order[starts[sizes == members_each, None] + np.arange(members_each)]
            vectors, mixtures, own = node.vectors.mixed(members)
            pieces.append(vectors)
            records.append(node.records[members[mixtures, 0]])
            if self.links is not None:
                rows.append(np.zeros((len(own), size), np.complex128))
                np.put_along_axis(rows[-1], members[mixtures], own, axis=1)
            calls += 5 * _CALL_EFFORT
            rank = min(length, members_each)
            rest += len(members) * (3000 + 300 * rank**2 + length * members_each * (25 + 1.5 * rank) + 3 * rank**3)
        return Node(FockVectors.joined(pieces), np.concatenate(records)), np.vstack(rows or [overlaps]), calls, rest

    def _each(self, do: Callable[[T], U], tasks: Iterable[T], entries: int) -> list[U]:
        """Return `do(task)` for each task, on threads if there are enough entries. That changes no digit."""
        if self.work.threads == 1 or entries < _THREAD_ENTRIES:
            return list(map(do, tasks))
        with ThreadPoolExecutor(self.work.threads, "loslap") as pool:
            return list(pool.map(do, tasks))


@lru_cache(maxsize=1024)
def _response(most: int, efficiency: float) -> tuple[Integers, Integers, Reals]:
    """Return each pair of up to `most` photons that arrive and a count that they may give, with the chance of that."""
    pairs = [(arrived, seen) for arrived in range(most + 1) for seen in range(arrived + 1)]
    chances = np.array([comb(n, k) * efficiency**k * (1 - efficiency) ** (n - k) for n, k in pairs])
    arrived, reported = np.array(pairs, np.int64)[chances > 0].T
    return arrived, reported, chances[chances > 0]


class Reading(NamedTuple):
    """What the histories of a last level add up to, for each distinct owner and counts in the bins.

    owners, counts: A row is that of this owner, with counts[row, bin].
    probabilities: This is its probability.
    errors: This estimates the error of that. It is 0 without twins.
    amplitudes: This is its amplitude, if the row is one state of pure light.
    underflows: So many rows are more than rounding error, and too small for a double.
    """

    owners: States
    counts: States
    probabilities: Reals
    errors: Reals
    amplitudes: Complexes
    underflows: int


def reading_of(sweep: Sweep, level: Level) -> Reading:
    """Add up a level after the last event. If all modes were counted, any photon that is left is rounding error."""
    rows, squares, amplitudes = [np.empty((0, sweep.ledger.bins.stop), np.int16)], [np.empty((2, 0))], [np.empty(0)]
    for vectors, records in level.nodes.values():
        if sweep.program.is_whole and 0 not in vectors.parts:
            continue
        vectors = vectors._replace(parts={0: vectors.parts[0]}) if sweep.program.is_whole else vectors
        rows.append(records[:, : sweep.ledger.bins.stop])
        own = vectors.weights().sum(axis=0)
        squares.append(np.array([own, vectors.weights(1).sum(axis=0) if sweep.has_twins else 0 * own]))
        amplitudes.append(next(iter(vectors.parts.values()))[0, 0, 0])
    records, (weights, noise), values = np.concatenate(rows), np.hstack(squares), np.concatenate(amplitudes) + 0j
    if sweep.merges and len(records):
        numbers, _ = numbered(records)
        firsts = np.unique(numbers, return_index=True)[1]
        records, values, weights, noise = (
            records[firsts],
            values[firsts],
            np.bincount(numbers, weights),
            np.bincount(numbers, noise),
        )
    with np.errstate(all="ignore"):  # An overflow is told by the checks of every run.
        errors = 2 * np.sqrt(weights) * np.sqrt(noise) + noise
        probabilities, scaled_errors = np.ldexp([weights, errors], 2 * level.exponent)
        values = np.ldexp(values.view(np.float64), level.exponent).view(np.complex128)
    underflows = int(np.count_nonzero((weights > errors) & (probabilities < 1e-290)))
    return Reading(records[:, OWNER], records[:, 1:], probabilities, scaled_errors, values, underflows)
