"""The kind of node that holds a density matrix. It serves any light and any loss.

A wave packet is an input mode with an internal state, and a remainder R counts the photons still undetected in each. A
node is a Hermitian matrix rho[R, R'], stored as the real matrix Re rho + Im rho. With W the amplitudes to the detectors
and S the Gram matrix of the packets, detecting a photon in mode i gives

    child[R, R'] = the sum over p and q of conj(W[i, p]) W[i, q] S[p, q] parent[R + p, R' + q]

and a state s has the probability leaf / s!. Lone photons interfere with nothing, so a node has one such matrix, a
block, for each remainder of theirs. layout.py says where each entry lies.

Loss is one more mode, whose photons are taken first, like a herald's. Each number of detected photons is then a sector
that follows an ordinary plan. Above the sectors, a node has one part for each number of photons delivered.

This file fits that to the interface of walk/kind.py, which explains each method, and prepared.py picks the kind.
step.py computes single nodes, and evaluate.py whole tapes. The sizes are counted without building the layout, for the
cost.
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
from loslap.engine.walk.lanes import Lanes, Scratch, new_lanes
from loslap.engine.walk.remainders import most_remainders
from loslap.engine.walk.rules import Region

from .evaluate import evaluate
from .layout import Layout, layout_for
from .step import step_alone

Node = dict[int, Reals]

_CROWDED = 64  # From so many photons on, a factorial could overflow.


@dataclass(frozen=True)
class Densities(NodeKind):
    """The nodes of one light. A node is a dictionary of its parts, by the photons that are left in each.

    inputs: For a superposition, inputs[term] is the term's photons in each column. Other light has a single entry, with
        the cap of each wave packet.
    lone_caps: This has the most lone photons of each column that can have any.
    delivered: These numbers of photons can enter and lead to a kept state.
    is_superposed: This is True for a superposition.
    loses_photons: This is True if photons can be lost after the sources.
    """

    inputs: tuple[tuple[int, ...], ...]
    lone_caps: tuple[int, ...]
    delivered: range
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
        """The most photons that are delivered."""
        return self.delivered[-1]

    @property
    def layout(self) -> Layout:
        """The places of the entries, and the tables of the step. They are built when they are first needed."""
        return layout_for(self.inputs, self.is_superposed, self.lone_caps, self.top)

    @property
    def row_length(self) -> int:
        """The number of factors of a step: one for each pair of packets, and one for each column with lone photons."""
        return len(self.inputs[0]) ** 2 + len(self.lone_caps)

    @property
    def gain(self) -> float:
        """A node is divided by this power of 2 for each photon not lost, so that factorials do not overflow."""
        return 1.0 if self.top < _CROWDED else 2.0 ** (self.top // 3).bit_length() / 2

    @cached_property
    def widths(self) -> list[int]:
        """widths[k] is the rows of a block with k photons left in the packets, or for a superposition a bound."""
        return most_remainders(list(self.inputs), self.top + 1)

    @cached_property
    def entries(self) -> list[int]:
        """entries[k] is the number of entries, over all blocks, of a part with k photons left."""
        return joint_fillings([self._lone_widths, [width**2 for width in self.widths]], self.top)

    @cached_property
    def step_flops(self) -> list[int]:
        """step_flops[k] is about the FLOPs of a step to a part with k photons left.

        A link leads from R to some R + p, and a block takes a term for each pair of links. Four real multiply-adds
        count as 2 FLOPs, like a complex one.
        """
        packets, widths = len(self.inputs[0]), self.widths
        links = [min(widths[size + 1] * min(size + 1, packets), widths[size] * packets) for size in range(self.top + 1)]
        own = joint_fillings([self._lone_widths, [count**2 for count in links]], self.top)
        return [flops + entries * len(self.lone_caps) // 4 for flops, entries in zip(own, self.entries, strict=True)]

    @property
    def _lone_widths(self) -> list[int]:
        """The number of remainders of the lone photons, for each number of them."""
        return capped_order(self.lone_caps, 0, self.top).sizes

    @property
    def error_growth(self) -> float:
        """The square of the growth for amplitudes, since an entry is a product of two."""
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
        """Returns rows[mode, factor]: each conj(W[i, p]) W[i, q] S[p, q], and then |W[i, p]|^2 for lone photons.

        One more row is that of a lost photon, with the Gram matrix of what the inputs lose in place of those products.
        """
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
        """Returns the density matrix of the input. A superposition has the products of its terms' amplitudes."""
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
        """Returns the vacuum's part for the cases in which the sources deliver so many photons.

        Cases do not interfere, so every block is diagonal. An entry is the product of the columns' `factors`, each of
        which takes the next counts of the remainders as its indices.
        """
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
        """Returns the part with so many photons `left` that one step makes of the part `parent`."""
        steps = self.layout.steps
        child = np.zeros(steps.entries[left])
        step_alone(steps, left, parent, row, child)
        return child

    def flops(self, level: int) -> int:
        return sum(self.step_flops[photons - level] for photons in self.delivered if photons >= level)

    def root(self, node: Node, rows: Complexes, region: Region) -> Reals:
        """Returns the part that has just the region's photons left to detect, once all others are lost.

        That is the sum over l of (a lost photon's step)^l / l! on the part with l photons to spare, by Horner's rule.
        """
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
    """Returns, for each column, the factor that each case brings to the vacuum's node, as table[l, *t].

    A case has l lone photons and t in the column's packets. Its factor is chance * l! t! / norm, over the gains.
    """
    tables = []
    for cases in packets.cases:
        table = np.zeros(np.max([(case.lone, *case.counts) for case in cases], axis=0) + 1)
        for counts, lone, chance, norm in cases:
            factorials = prod(map(factorial, (lone, *counts))) / int(gain) ** (lone + sum(counts))
            table[(lone, *counts)] = chance * factorials / norm
        tables.append(table)
    return tables


def _sizes(entries: list[int]) -> list[int]:
    """Returns the doubles for the root, for each level above the leaves, and for one step's working space.

    entries[k] is the entries of a node with k photons left. The root is one node, and a level has one in each lane.
    """
    root, *levels = (-(-count // LANES) * LANES for count in [entries[-1], *entries[-2:0:-1]])
    return [root, *(LANES * count for count in levels), LANES * max(levels, default=0)]


class _DensityArithmetic(Arithmetic):
    """Computes the tapes of one region.

    depth: The region has this many photons to detect.
    gain: A leaf is multiplied by the square of this, which undoes the kind's gain.
    """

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
        """Where each of the `_sizes` starts in a thread's working space, and then where the last one ends."""
        sizes = _sizes(self.kind.layout.steps.entries[: self.depth + 1].tolist())
        return np.array(list(accumulate(sizes, initial=0)), np.int64)

    def prepare(self) -> None:
        _ = self.places

    def new_lanes(self, nodes: int) -> Lanes:
        doubles = self.places[-1] + (max(self.kind.layout.widths[: self.depth + 1]) + 1) * PAIR
        return new_lanes(doubles, self.depth + 1, self.modes, self.kind.row_length, nodes)

    def evaluate(self, scratch: Scratch, rows: Complexes, root: Array, borrowed: int, stop: Flag) -> int:
        """Compute a tape, as `Arithmetic.evaluate` describes. With no photon to detect, the root is the only state."""
        tape, _, lanes, out = scratch
        if self.depth:
            steps = self.kind.layout.steps
            return evaluate(steps, self.places, tape, lanes, out, rows, root, borrowed, self.gain, stop)
        out.node[0], out.mode[0], lanes.computed[0] = 0, self.modes, 0
        out.probability[0] = self.kind.read(root, tape.counts[0, : self.modes].tolist())[1]
        return int(tape.kept[0])
