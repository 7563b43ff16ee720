"""The kind of node that holds a density matrix. It serves any light and any loss.

Loss is one more mode, whose photons are taken first, like a herald's. Each number of detected photons is then a
sector that follows an ordinary plan. Above the sectors a node has one part for each number of photons delivered.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import accumulate
from math import factorial, prod

import numpy as np

from loslap.base.arrays import Array, Complexes, Flag, Integers, Reals
from loslap.base.counting import joint_fillings, sqrt_factorial
from loslap.base.pairs import PAIR
from loslap.base.simd import LANES
from loslap.engine.costs import Times
from loslap.engine.jobs.precision import error_growth
from loslap.engine.model import Experiment, Light, Space
from loslap.engine.model.order import capped_order
from loslap.engine.model.wavepackets import Wavepackets, wavepackets
from loslap.engine.walk.kind import Arithmetic, NodeKind
from loslap.engine.walk.lanes import Lanes, Leaves, new_lanes
from loslap.engine.walk.remainders import most_remainders
from loslap.engine.walk.rules import Region
from loslap.engine.walk.trace import Tape

from .evaluate import evaluate
from .layout import Layout, layout_of_terms, layout_within
from .step import step_alone

Node = dict[int, Reals]  # By the photons that are left.

_CROWDED = 64  # Photons. From here on a factorial could overflow.


@dataclass(frozen=True)
class Densities(NodeKind):
    inputs: tuple[tuple[int, ...], ...]  # The states of a superposition's terms, or the caps of the wave packets.
    lone_caps: tuple[int, ...]  # Of the columns that have lone photons.
    delivered: range  # The numbers of photons that can enter and matter.
    is_superposed: bool
    loses_photons: bool

    name = "densities"
    has_amplitudes = False

    @classmethod
    @lru_cache(maxsize=64)  # An instance keeps the sizes that it has worked out.
    def of(cls, light: Light, space: Space, loses_photons: bool) -> "Densities":
        fewest, most = light.photon_range
        delivered = range(max(fewest, space.fewest), (most if loses_photons else space.most) + 1)
        if light.terms:
            return cls(tuple(term.counts for term in light.terms), (), delivered, True, loses_photons)
        packets = wavepackets(light)
        return cls((packets.caps,), tuple(filter(None, packets.lone_caps)), delivered, False, loses_photons)

    def nanoseconds(self, times: Times) -> tuple[float, float, float]:
        blocks = sum(photons + 1 for photons in self.delivered) * max(len(self.inputs[0]), len(self.lone_caps))
        per_flop = times.density_lone_flop if self.lone_caps else times.density_flop
        return times.density_start + times.density_block * blocks, times.density_node, per_flop

    @property
    def top(self) -> int:
        return self.delivered[-1]

    @property
    def layout(self) -> Layout:
        if self.is_superposed:
            return layout_of_terms(self.inputs, self.top)
        return layout_within(self.inputs[0], self.lone_caps, self.top)

    @property
    def row_length(self) -> int:
        return len(self.inputs[0]) ** 2 + len(self.lone_caps)

    @property
    def gain(self) -> float:
        """A node is divided by it for each photon not lost, which keeps entries of the size of t! within range."""
        return 1.0 if self.top < _CROWDED else 2.0 ** (self.top // 3).bit_length() / 2

    @cached_property
    def widths(self) -> list[int]:
        """The rows of a block, by the photons left in it. For a superposition, a bound."""
        return most_remainders(list(self.inputs), self.top + 1)

    @cached_property
    def entries(self) -> list[int]:
        """Of a node, by the photons left."""
        return joint_fillings([self._lone_widths, [width**2 for width in self.widths]], self.top)

    @cached_property
    def step_flops(self) -> list[int]:
        """By the photons left in the child. Four real multiply-adds count as 2, like a complex one."""
        packets, widths = len(self.inputs[0]), self.widths
        links = [min(widths[size + 1] * min(size + 1, packets), widths[size] * packets) for size in range(self.top + 1)]
        own = joint_fillings([self._lone_widths, [count**2 for count in links]], self.top)
        return [flops + entries * len(self.lone_caps) // 4 for flops, entries in zip(own, self.entries, strict=True)]

    @property
    def _lone_widths(self) -> list[int]:
        return capped_order(self.lone_caps, 0, self.top).sizes

    @property
    def error_growth(self) -> float:
        return max(map(error_growth, self.inputs)) ** 2

    @property
    def path_bytes(self) -> int:
        return 8 * sum(sum(self.entries[: photons + 1]) for photons in self.delivered)

    @property
    def path_weight(self) -> int:
        return sum(self.step_flops) // max(self.top, 1)

    def arithmetic(self, region: Region) -> Arithmetic:
        return _DensityArithmetic(self, region)

    def rows(self, experiment: Experiment, matrix: Complexes) -> Complexes:
        """The last row is that of a lost photon."""
        columns, gram, lone = np.arange(matrix.shape[1]), np.ones((1, 1), np.complex128), np.empty(0, np.intp)
        if not self.is_superposed:
            packets = wavepackets(experiment.light)
            columns, gram, lone = np.array(packets.columns, np.intp), packets.gram, np.flatnonzero(packets.lone_caps)
        detected, lost = experiment.detected(matrix), experiment.lost(matrix)
        entering = detected[:, columns]
        products = entering.conj()[:, :, None] * entering[:, None]
        products = np.concatenate([products, lost[np.ix_(columns, columns)][None]])
        alone = np.vstack([abs(detected[:, lone]) ** 2, lost.diagonal()[lone].real])
        return np.ascontiguousarray(np.hstack([(products * gram).reshape(len(products), len(columns) ** 2), alone]))

    def vacuum(self, experiment: Experiment) -> Node:
        if not self.is_superposed:
            factors = _case_factors(wavepackets(experiment.light), self.gain)
            return {photons: self._mixture(factors, photons) for photons in self.delivered}
        node = {}
        for photons in self.delivered:
            places, values = self.layout.own.superposition(experiment.light.terms, photons)
            values /= self.gain ** (photons / 2)
            block, products = np.zeros((self.layout.widths[photons],) * 2), np.outer(values.conj(), values)
            block[np.ix_(places, places)] = products.real + products.imag
            node[photons] = block.ravel()
        return node

    def _mixture(self, factors: list[Reals], photons: int) -> Reals:
        """The cases in which the sources deliver so many photons. They do not interfere, so they lie on diagonals."""
        layout, blocks = self.layout, []
        for lone_photons in range(photons + 1):
            own, lone = layout.own.states[photons - lone_photons], layout.lone.states[lone_photons]
            weights, counts, lone_counts = np.ones((len(lone), len(own))), iter(own.T), iter(lone.T)
            for table in factors:
                lone_count = next(lone_counts)[:, None] if len(table) > 1 else 0
                weights *= table[(lone_count, *(next(counts) for _ in table.shape[1:]))]
            blocks.append((weights[:, :, None] * np.eye(len(own))).ravel())
        return np.concatenate(blocks)

    def child(self, node: Node, row: Complexes, level: int) -> Node:
        return {left - 1: self._stepped(part, row, left - 1) for left, part in node.items() if left}

    def _stepped(self, parent: Reals, row: Complexes, left: int) -> Reals:
        steps = self.layout.steps
        child = np.zeros(steps.entries[left])
        step_alone(steps, left, parent, row, child)
        return child

    def flops(self, level: int) -> int:
        return sum(self.step_flops[photons - level] for photons in self.delivered if photons >= level)

    def root(self, node: Node, rows: Complexes, region: Region) -> Reals:
        """Sums (a lost photon's step)^l / l! of the part with l photons to spare, by Horner's rule."""
        depth = region.depth
        top = max(node) if self.loses_photons else region.depth
        total = node[top] if top in node else np.zeros(self.layout.steps.entries[top])
        for left in range(top - 1, depth - 1, -1):
            total = self._stepped(total, rows[-1] * (self.gain / (left + 1 - depth)), left)
            if left in node:
                total += node[left]
        return total

    def root_flops(self, region: Region) -> int:
        return sum(self.step_flops[region.depth : self.top - region.placed]) if self.loses_photons else 0

    def read(self, root: Reals, state: Sequence[int]) -> tuple[complex, float]:
        scale = self.gain ** (sum(state) / 2) / prod(map(sqrt_factorial, state))
        return 0j, max(float(root[0]) * scale * scale, 0.0)


def _case_factors(packets: Wavepackets, gain: float) -> list[Reals]:
    """Per column, the root's factor for [lone photons, photons in each packet]."""
    tables = []
    for cases in packets.cases:
        table = np.zeros(np.max([(case.lone, *case.counts) for case in cases], axis=0) + 1)
        for counts, lone, chance, norm in cases:
            factorials = prod(map(factorial, (lone, *counts))) / int(gain) ** (lone + sum(counts))
            table[(lone, *counts)] = chance * factorials / norm
        tables.append(table)
    return tables


def _sizes(entries: list[int]) -> list[int]:
    """The doubles for the root, for each level above the leaves, and for one step. `entries` is by the photons left."""
    root, *levels = (-(-count // LANES) * LANES for count in [entries[-1], *entries[-2:0:-1]])
    return [root, *(LANES * count for count in levels), LANES * max(levels, default=0)]


class _DensityArithmetic(Arithmetic):
    tape_nodes = 2**15

    def __init__(self, kind: Densities, region: Region) -> None:
        self.kind, self.depth, self.modes = kind, region.depth, region.space.modes
        self.flops = [0, *reversed(kind.step_flops[: self.depth])]
        self.gain = kind.gain ** (region.space.most / 2)
        self.last = max(self.depth - 1, 0)
        self.shared_bytes = 16 * (self.modes + 1) * kind.row_length + 8 * kind.entries[self.depth]
        self.bytes_per_thread = 8 * sum(_sizes(kind.entries[: self.depth + 1])) + self.shared_bytes

    @cached_property
    def places(self) -> Integers:
        sizes = _sizes(self.kind.layout.steps.entries[: self.depth + 1].tolist())
        return np.array(list(accumulate(sizes, initial=0)), np.int64)

    def prepare(self) -> None:
        _ = self.places

    def new_lanes(self, nodes: int) -> Lanes:
        doubles = self.places[-1] + (max(self.kind.layout.widths[: self.depth + 1]) + 1) * PAIR
        return new_lanes(doubles, self.depth + 1, self.modes, self.kind.row_length, nodes)

    def evaluate(
        self, tape: Tape, lanes: Lanes, out: Leaves, rows: Complexes, root: Array, borrowed: int, stop: Flag
    ) -> int:
        if self.depth:
            steps = self.kind.layout.steps
            return evaluate(steps, self.places, tape, lanes, out, rows, root, borrowed, self.gain, stop)
        out.node[0], out.mode[0], lanes.computed[0] = 0, self.modes, 0
        out.probability[0] = self.kind.read(root, tape.counts[0, : self.modes].tolist())[1]
        return int(tape.kept[0])
