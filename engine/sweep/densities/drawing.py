"""Draws samples of any light one detector at a time, and meets the conditions without rejecting any.

A node of densities is no probability until its photons have closed. So the sweep is first taken backwards, once, with
the transpose of each move and with all histories merged. That gives the **outlook** after each detector: the linear map
from a node to the chance that it goes on to meet the conditions. Each shot then goes forwards, and draws every report
by the outlook of the node that it leads to.
"""

from dataclasses import dataclass, field

import numpy as np

from loslap.base.arrays import Indices, Reals, States
from loslap.engine.sweep.followers import drawn_rows
from loslap.engine.sweep.levels import Level, Node
from loslap.engine.sweep.records import OWNER, numbered

from .moves import Placing, Shape
from .program import Event, Take
from .remainders import united
from .sweep import DensityCourse, DensitySweep, Piece

Outlook = dict[int, Node]

_MEANINGLESS = 1e-4  # Where the total has a larger relative error, samples could show it.


def outlooks_of(course: DensityCourse) -> dict[int, Outlook] | None:
    """Return the outlook after each event that reports, or None if the digits cannot tell the total from 0.

    The course must record only what the conditions need, and have twins.
    """
    sweep = course.sweep()
    sweep.most_entries = 2**62  # As in a trial, this pass finds only the shapes and the records.
    levels = [sweep.first()]
    for _ in course.program.events:
        levels.append(sweep.advance(levels[-1]))
    if not levels[-1].nodes:
        return None
    last, found = levels.pop().nodes[0], {}
    outlook = {0: Node(last.contents._replace(values=np.reshape([1 + 0j, 0], (1, 1, 1, 2, 1))), last.records)}
    for level in reversed(levels):
        if _reports(course.program.events[level.done]):
            found[level.done] = {key: Node(each.without_twins(), rows) for key, (each, rows) in outlook.items()}
        outlook = {key: _before(sweep, level, key, outlook) for key in level.nodes}
        largest = max(node.contents.blur(level.done) for node in outlook.values())
        for node in outlook.values():
            node.contents.values[...] /= largest or 1
    total, error = outlook[0].contents.values.ravel()
    return found if abs(error) < _MEANINGLESS * total.real else None


def _reports(event: Event) -> bool:
    return isinstance(event, Take) and event.mode is not None


def _before(sweep: DensitySweep, level: Level, key: int, after: Outlook) -> Node:
    """Return the outlook of one node of a level, from the outlook after the next event."""
    node, hops, outlets = sweep.branching(key, level.nodes[key], level.done)
    kind = next(iter(after.values())).contents
    found = [kind.zeros(hop.shape, len(node.records)) for hop in hops]
    for place, histories, records, _, chance in outlets:
        ahead = after[hops[place].key]
        _placing(ahead, hops[place].shape, histories, records).add(found[place], ahead.contents, chance, True)
    for place, hop in reversed(list(enumerate(hops))):
        if hop.move:
            hop.move.add(found[place], found[hop.source], hop.factor, sweep.work.stop, True)
    return Node(found[0], node.records)


def _placing(outlook: Node, shape: Shape, histories: Indices, records: States) -> Placing:
    """Return where some histories of this shape, with these records, lie in an outlook."""
    rows, known = np.zeros(len(records), np.intp), len(outlook.records)
    if known > 1:
        numbers, _ = numbered(np.vstack([outlook.records, records]))
        rows = np.argsort(numbers[:known])[numbers[known:]]
    left, lone, right = (united((whole, own))[1][own] for whole, own in zip(outlook.contents.shape, shape, strict=True))
    return Placing(left, lone, right, histories, rows)


@dataclass
class DrawingSweep(DensitySweep):
    """Each owner is a shot. Its nodes are scaled so that their outlook is 1."""

    outlooks: dict[int, Outlook] = field(default_factory=dict)
    generator: np.random.Generator = field(default_factory=np.random.default_rng)
    _chances: Reals | None = None

    def after(self, level: Level, event: Event) -> Level:
        level = super().after(level, event)
        if _reports(event) and self._chances is not None:
            for densities, records in level.nodes.values():
                densities.values[...] /= self._chances[records[:, OWNER]]
        return level

    def distinct(self, records: States) -> States:
        return records[:, : OWNER + 1]

    def followed(self, event: int, pieces: list[Piece]) -> list[Piece]:
        if event not in self.outlooks or not pieces:
            return pieces
        shots = np.arange(self.follower.owners)
        weights = np.zeros((1 + max(piece.outlet.report for piece in pieces), len(shots)))
        for key, densities, (_, histories, records, report, chance) in pieces:
            ahead, conditions = self.outlooks[event][key], records[:, self.ledger.bins.stop - 1 :].copy()
            conditions[:, OWNER] = 0
            placing = _placing(ahead, densities.shape, histories, conditions)
            weights[report, records[:, OWNER]] += chance * placing.products(densities, ahead.contents)
        picked = drawn_rows(np.maximum(weights, 0), 1 - self.generator.random(len(shots)))
        self._chances, followed = weights[picked, shots], []
        for piece in pieces:
            outlet = piece.outlet
            if (is_own := picked[outlet.records[:, OWNER]] == outlet.report).any():
                own = outlet._replace(histories=outlet.histories[is_own], records=outlet.records[is_own])
                followed.append(piece._replace(outlet=own))
        return followed
