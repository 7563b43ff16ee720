"""Takes the Fock vectors of a level through the events of their program."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache
from math import frexp
from typing import NamedTuple, Self

import numpy as np

from loslap.base.arrays import Complexes, Indices, Integers, Reals
from loslap.engine.jobs import Work
from loslap.engine.model import Experiment, features
from loslap.engine.model.detectors import Response, table_of, thinning
from loslap.engine.questions.patterns import Bins
from loslap.engine.sweep.followers import NEVER, Follower, Offer, code_of
from loslap.engine.sweep.levels import BYTES_PER_ENTRY, CALL_EFFORT, Level, Node, Reading, Sweep, TooLarge
from loslap.engine.sweep.method import Course
from loslap.engine.sweep.records import OWNER, Ledger, numbered

from .circuit import LOST
from .program import Count, Enter, EnterTerms, Event, Program, Rotate, Steer, program_for
from .rotations import Rotation, Rotator
from .vectors import FockVectors


class AmplitudeCourse(Course):
    """The photons must be identical, but any of them may be lost."""

    name, has_amplitudes = "sweep", True
    supports = features.SUPERPOSITION | features.LOSS | features.FEED_FORWARD | features.ANY_MATRIX | features.DETECTORS
    supports |= {"emissions", "unequal sources", "groups", "cap"}

    @classmethod
    def planned(cls, experiment: Experiment, read: Bins, for_samples: bool) -> Program | None:
        return program_for(experiment, frozenset(mode for each in read for mode in each), for_samples)

    @classmethod
    def following(cls, program: Program, ledger: Ledger, is_one_state: bool) -> Self:
        return cls(program, ledger, not is_one_state, bool(ledger.conditions_end) or not program.keeps_norm)

    def sweep(self, work: Work | None = None, follower: Follower | None = None) -> "AmplitudeSweep":
        has_twins = self.is_conditioned or follower is not None
        follower = follower or Follower(self.ledger.conditions_end if self.program.keeps_norm else NEVER)
        follower.drops_noise = not self.program.is_faint
        return AmplitudeSweep(self.program, self.ledger, follower, self.merges, has_twins, work or Work())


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


@dataclass
class AmplitudeSweep(Sweep):
    """If `links` is a dictionary, it gets the link of each event at which histories branch."""

    kind = FockVectors
    links: dict[int, Link] | None = None

    @property
    def size_power(self) -> int:
        return 2 if self.merges else 1  # A mixture has up to as many vectors as one has entries.

    def first(self) -> Level:
        records = self.first_records()
        return Level(0, {0: Node(FockVectors.first(self.program.amplitudes, len(records), self.has_twins), records)})

    def after(self, level: Level, event: Event) -> Level:
        nodes = level.nodes
        self.meter.calls += CALL_EFFORT * len(nodes) / 2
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

    def reading(self, level: Level) -> Reading:
        """If all modes were counted, any photon that is left is rounding error."""
        rows = [np.empty((0, self.ledger.bins.stop), np.int16)]
        squares, amplitudes = [np.empty((2, 0))], [np.empty(0, np.complex128)]
        for vectors, records in level.nodes.values():
            if self.program.is_whole and 0 not in vectors.parts:
                continue
            vectors = vectors._replace(parts={0: vectors.parts[0]}) if self.program.is_whole else vectors
            rows.append(records[:, : self.ledger.bins.stop])
            own = vectors.weights().sum(axis=0)
            squares.append(np.array([own, vectors.weights(1).sum(axis=0) if self.has_twins else 0 * own]))
            amplitudes.append(next(iter(vectors.parts.values()))[0, 0, 0])
        records, (weights, noise), values = np.concatenate(rows), np.hstack(squares), np.concatenate(amplitudes)
        if self.merges and len(records):
            numbers, _ = numbered(records)
            firsts = np.unique(numbers, return_index=True)[1]
            records, values = records[firsts], values[firsts]
            weights, noise = np.bincount(numbers, weights), np.bincount(numbers, noise)
        with np.errstate(all="ignore"):
            errors = 2 * np.sqrt(weights) * np.sqrt(noise) + noise
        return Reading.of(records, weights, errors, values, level.exponent, 1)

    def _make_room(self, level: Level, photons: int, copies: int) -> None:
        """Check the size of the level once a mode with so many photons has entered, in so many copies."""
        entries = copies * sum(int(node.contents.entries_after(photons)) for node in level.nodes.values())
        self.meter.rest += entries
        if self.most_entries and entries > self.most_entries:
            raise TooLarge
        self.require_room(BYTES_PER_ENTRY // 2 * entries)

    def _rotate(self, level: Level, rotations: list[Rotation]) -> None:
        rotator = self._rotator(level.nodes.values(), rotations)

        def rotate(node: Node) -> None:
            if self.has_twins:
                node.contents.blur(max(self.program.mismatch / 2, 2e-16), level.done)
            node.contents.rotate(rotator, self.work.stop)

        self.each(rotate, level.nodes.values(), level.entries)

    def _rotator(self, nodes: Iterable[Node], rotations: list[Rotation], share: float = 1) -> Rotator:
        """Return the rotator for these nodes, and count the work of applying it to this share of their vectors."""
        most = modes = 0
        for (modes, parts), _ in nodes:
            for photons, part in parts.items():
                most, mixed = max(most, photons), 1 + 2 * photons / modes  # So many states are mixed at a time.
                self.work.tally.flops += int(share * len(rotations) * part.size * (2 + mixed))
                self.meter.rest += len(rotations) * (share * part.size * (1.5 + 0.25 * mixed) + len(part) * (8 + mixed))
        self.meter.calls += CALL_EFFORT + len(rotations) * most**3
        return Rotator(rotations, modes, most)

    def _steer(self, level: Level, event: Steer) -> None:
        slots = [OWNER, *(self.ledger.outcome_slots[mode] for mode in event.step.measure)]
        for node in level.nodes.values():
            outcomes = node.records[:, slots] * (np.arange(len(slots)) > 0)
            numbers, count = numbered(outcomes)
            for histories in (np.flatnonzero(numbers == number) for number in range(count)):
                if rotations := event.rotations(tuple(outcomes[histories[0], 1:].tolist())):
                    rotator = self._rotator([node], rotations, len(histories) / len(numbers))
                    node.contents.rotate(rotator, self.work.stop, histories)
            node.records[:, self.ledger.forgotten.get(level.done, [])] = 0

    def _branch(self, level: Level, event: Enter | Count) -> Level:
        """Return the level of the branches that the follower takes, with the histories of equal records merged."""
        if isinstance(event, Enter):
            self._make_room(level, len(event.chances) - 1, int(np.count_nonzero(event.chances)))
        offers = [self._offer(node, event, level.done) for node in level.nodes.values()]
        all_factors = self.follower.factors(level.done, offers)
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
                    vectors = node.contents.counted(taken, histories, own)
                    self.ledger.note(event.mode, records, reported)
                else:
                    vectors = node.contents.only(histories, own).entered(-taken)
                children[key - taken].append((Node(vectors, records), first + histories, code_of(taken, reported)))
                self.meter.calls += CALL_EFFORT
                self.meter.rest += 5 * vectors.entries + records.size / 2
                self.work.tally.nodes += len(histories)
            first += len(node.records)
            self.meter.calls += 2 * CALL_EFFORT
            self.meter.rest += 1.5 * node.contents.entries + 20 * factors.size
        keys = sorted(children)
        merged = self.each(self._merged, ([child for child, _, _ in children[key]] for key in keys), level.entries)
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
        weights, owners = node.contents.weights(), node.records[:, OWNER]
        if isinstance(event, Enter):
            delivered = np.flatnonzero(event.chances)
            whole = np.tile(weights.sum(axis=0), (len(delivered), 1))
            return Offer(-delivered, 0 * delivered, event.chances[delivered], whole, np.ones((1, 1), np.bool_), owners)
        most = len(weights) - 1
        arrived, reported, chances = _response(most, event.efficiency, event.response)
        allowed = self.ledger.allowed(event.mode, node.records, reported, most - arrived + self.ledger.to_come[index])
        allowed = allowed & (event.mode == LOST or self.follower.wanted(event.mode, owners, reported))
        chances = chances if event.gain == 1 else chances * event.gain ** (2.0 * arrived)
        return Offer(arrived, reported, chances, weights[arrived], allowed, owners)

    def _merged(self, children: list[Node]) -> tuple[Node, Complexes, float, float]:
        """Join some children, and merge their histories of equal records.

        It returns the node, its overlaps for a `Link`, and the two efforts. Mixtures of one size are merged together.
        """
        node = Node(
            FockVectors.joined([each.contents for each in children]),
            np.concatenate([each.records for each in children]),
        )
        size, calls, rest = len(node.records), 0.0, 0.0
        overlaps = np.eye(0 if self.links is None else size, dtype=np.complex128)
        if not self.merges or size == 1:
            return node, overlaps, calls, rest
        numbers, count = numbered(node.records)
        calls, rest = 2.0 * CALL_EFFORT, size * (150.0 + node.records.shape[1])
        if count == size:
            return node, overlaps, calls, rest
        order, sizes, length = np.argsort(numbers, kind="stable"), np.bincount(numbers), node.contents.entries // size
        starts, pieces, records, rows = sizes.cumsum() - sizes, [], [], []
        for members_each in np.unique(sizes).tolist():
            members = order[starts[sizes == members_each, None] + np.arange(members_each)]
            vectors, mixtures, own = node.contents.mixed(members)
            pieces.append(vectors)
            records.append(node.records[members[mixtures, 0]])
            if self.links is not None:
                rows.append(np.zeros((len(own), size), np.complex128))
                np.put_along_axis(rows[-1], members[mixtures], own, axis=1)
            calls += 5 * CALL_EFFORT
            rank = min(length, members_each)
            rest += len(members) * (3000 + 300 * rank**2 + length * members_each * (25 + 1.5 * rank) + 3 * rank**3)
        return Node(FockVectors.joined(pieces), np.concatenate(records)), np.vstack(rows or [overlaps]), calls, rest


@lru_cache(maxsize=1024)
def _response(most: int, efficiency: float, response: Response) -> tuple[Integers, Integers, Reals]:
    """Return each pair of up to `most` photons that arrive and a count that they may give, with the chance of that."""
    chances = (table_of(response, most) @ thinning(efficiency, most)).T
    arrived, reported = np.nonzero(chances)
    return arrived, reported, chances[arrived, reported]
