"""A route is all that the walk of one region (rules.py) needs: its rules, its arithmetic and its buffers.

It depends only on sizes, so runs can share it. traversal.py and the convolution use it in three steps:

1. `cuts` divides the walk into ranges of paths, each about one unit of work.
2. `stretches` traces such a range, one tape at a time, into a thread's `scratch`.
3. `evaluate` computes the tape for a given matrix, and returns its output states as a batch.

Work is counted in complex multiply-adds, each of which is two FLOPs.
"""

from bisect import bisect_right
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import accumulate
from operator import mul
from typing import Any, NamedTuple

import numpy as np

from loslap.base.arrays import Array, Bytes, Complexes
from loslap.base.simd import LANES, ROW_STEP
from loslap.engine.jobs import Work
from loslap.engine.jobs.cache import size_cache
from loslap.engine.questions import Batch
from loslap.plans.choose import Choice

from .kind import NodeKind, require_path_memory
from .lanes import Leaves, Scratch
from .rules import Region, rules_for
from .trace import Tape, Walker, trace

Moves = tuple[int, ...]  # A path is the modes that gain a photon, one after another.

_NODE_WORK = 20  # A node's bookkeeping takes about as long as this many multiply-adds.
_NO_AMPLITUDES = np.empty(0)


class Stretch(NamedTuple):
    """A stretch is what one call of `trace` put on a tape.

    nodes: The tape holds this many nodes.
    states: They give this many output states.
    borrowed: This many of the first nodes only lead to the stretch's start, and are counted by an earlier stretch.
    resume: The next stretch starts at this path, which is empty after the last stretch.
    """

    nodes: int
    states: int
    borrowed: int
    resume: Moves


class TapeSize(NamedTuple):
    """These sizes limit what a tape may hold.

    stride: One node's counts take this many bytes.
    nodes: The tape is full once it has this many nodes.
    states: It is also full once they give this many output states.
    """

    stride: int
    nodes: int
    states: int

    @classmethod
    def of(cls, modes: int, wanted: int, nodes: int) -> "TapeSize":
        """Returns the size for a walk of about `nodes` nodes, whose arithmetic would like `wanted` nodes on a tape."""
        stride = -(-(modes + 1) // ROW_STEP) * ROW_STEP
        nodes = min(wanted, 2**25 // stride, nodes + 256)
        return cls(stride, nodes, min(8 * nodes, 2**22))

    @property
    def bytes(self) -> int:
        """The tape and its output states take about so many bytes."""
        return self.nodes * (self.stride + 32) + self.states * 38


class Route:
    """A route walks a region with one kind of node, by the plan in `choice` or else through the whole lattice.

    Nothing in it changes once it is made, but for the buffers that it lends to threads.

    last: A tape goes down to this level.
    flops: flops[level] is the cost of one node.
    nodes: nodes[level] is about how many nodes are visited.
    path_work: One path from the root to a leaf takes this much work.
    work: The whole walk takes about this much work, with its bookkeeping.
    """

    def __init__(self, kind: NodeKind, region: Region, choice: Choice | None) -> None:
        self.kind, self.region, self.choice = kind, region, choice
        self.modes, self.depth = region.space.modes, region.depth
        self.arithmetic = kind.arithmetic(region)
        self.last, self.flops = self.arithmetic.last, self.arithmetic.flops
        self.path_work = sum(self.flops) // 2
        self.nodes = region.nodes(choice)
        self.work = sum(count * (flops // 2 + _NODE_WORK) for count, flops in zip(self.nodes, self.flops, strict=False))
        tape = TapeSize.of(self.modes, self.arithmetic.tape_nodes, sum(self.nodes))
        self.stride, self.tape_nodes, self.tape_states = tape
        self.bytes_per_thread = self.arithmetic.bytes_per_thread + tape.bytes
        self.bytes = self.bytes_per_thread + self.arithmetic.shared_bytes
        require_path_memory(self.bytes + kind.path_bytes, region.space.most)
        self.rules = rules_for(region, choice)
        self._idle: list[Scratch] = []

    def __reduce__(self) -> tuple[Any, ...]:
        return Route, (self.kind, self.region, self.choice)

    def release(self) -> None:
        """Free the buffers that no thread is using."""
        self._idle.clear()

    @contextmanager
    def scratch(self) -> Iterator[Scratch]:
        """Lend a set of buffers to the calling thread, and keep it afterwards for the next."""
        try:
            scratch = self._idle.pop()
        except IndexError:
            scratch = self.new_scratch()
        yield scratch
        self._idle.append(scratch)

    def new_scratch(self) -> Scratch:
        """Returns new buffers, with room to spare: a full tape still completes its path, its node and its vector."""
        levels, words = self.depth + 1, self.rules.blocks.shape[1]
        nodes = self.tape_nodes + levels + 2
        states = min(self.tape_states, self.region.space.count) + self.modes + 2 * LANES
        sets = len(self.rules.blocks) * (self.depth + 2)
        return Scratch(
            Tape(
                counts=np.zeros((nodes, self.stride), np.uint8),
                parent=np.empty(nodes, np.uint32),
                mode=np.empty(nodes, np.uint16),
                scale=np.empty(nodes),
                kept=np.empty(nodes, np.bool_),
                children=np.empty((nodes, words), np.int64),
                following=np.empty(nodes + levels, np.uint32),
            ),
            Walker(
                sets=np.empty((sets, words), np.int64),
                held=np.empty(len(self.rules.groups) + 1, np.int64),
                targets=np.zeros((levels, sets), np.uint32),
                tails=np.empty((levels, 2), np.uint32),
                path=np.empty(levels, np.uint16),
            ),
            self.arithmetic.new_lanes(nodes),
            Leaves(np.empty(states, np.uint32), np.empty(states, np.uint16), *np.empty((3, states))),
        )

    def stretches(
        self, scratch: Scratch, root: Bytes, start: Moves, stop: Moves, limits: tuple[int, int, int] | None = None
    ) -> Iterator[Stretch]:
        """Trace the walk from `start` up to `stop`, under the state `root`, one tape at a time.

        A stretch holds until the next is asked for. `limits` are a tape's last level, its most nodes and its most
        states, by default those of the route.
        """
        limits = limits or (self.last, self.tape_nodes, self.tape_states)
        scratch.tape.counts[0, : self.modes] = root
        while True:
            paths = np.array(start, np.uint16), np.array(stop, np.uint16)
            size, output, length = trace(self.rules, scratch.tape, scratch.walker, *paths, *limits)
            borrowed = len(start)
            start = tuple(scratch.walker.path[:length].tolist())
            yield Stretch(size, output, borrowed, start)
            if not start:
                return

    def cuts(self, root: Bytes, start: Moves, unit_work: int) -> Iterator[Moves]:
        """Yields the paths after `start` that cut the walk under the state `root` into units of about `unit_work`.

        The last path is empty, and stands for the end. The cuts come from tracing only the top levels of the tree, on
        tapes so short that each is one unit. Checkpoints store these paths.
        """
        units = self.work // unit_work
        if units < 2 or not self.last:
            yield ()
            return
        if not self.choice and not len(self.rules.groups) and self.rules.cap >= self.depth:
            yield from self._even_cuts(start, units)
            return
        # Subtrees differ widely in size, so a unit takes thousands of small ones.
        level = 1
        while level < self.last and sum(self.nodes[: level + 2]) <= 8192 * units:
            level += 1
        nodes = min(self.tape_nodes, sum(self.nodes[: level + 1]) // units + level + 1)
        with self.scratch() as scratch:
            for stretch in self.stretches(scratch, root, start, (), (max(level, len(start)), nodes, 2**62)):
                yield stretch.resume

    def _even_cuts(self, start: Moves, units: int) -> Iterator[Moves]:
        """Yields the cuts of a walk with no plan and no condition, in which the work under each node is known exactly.

        The modes of a path never decrease there, so the first nodes of a level hold most of the work, and equal numbers
        of nodes would make very unequal units. `cut(unit)` goes down to the node after which the share of the later
        units is `left`.
        """
        free = self.region.parts()[0].modes
        costs = [flops // 2 + _NODE_WORK for flops in self.flops]
        # tails[level][i] is the work under a node of `level` that goes through its last i children.
        tails = [[0] * (len(free) + 1)]
        for cost in reversed(costs[1:]):
            tails.insert(0, list(accumulate((cost + below for below in tails[0][1:]), initial=0)))

        def cut(unit: int) -> Moves:
            path, left = [], tails[0][-1] * (units - unit) // units
            for tail in tails[: self.last]:
                later = bisect_right(tail, left) - 1
                path.append(free[-1 - later])
                left -= tail[later]
                if left >= tail[later + 1] - tail[later] - costs[len(path)]:
                    break
            return tuple(path)

        for unit in range(1 + bisect_right(range(1, units), start, key=cut), units):
            if (path := cut(unit)) > start:
                yield (start := path)
        yield ()

    def evaluate(
        self, scratch: Scratch, stretch: Stretch, rows: Complexes, root: Array, work: Work, **options: Any
    ) -> Batch:
        """Compute the stretch on the tape, add its nodes and FLOPs to the tally, and return its output states.

        `rows` is the kind of node's factors for each mode, and `root` the contents of the tape's root. `options` go to
        the arithmetic. The batch is a view of `scratch`.
        """
        tape, walker, lanes, out = scratch
        if not work.amplitudes:
            out = Leaves(out.node, out.mode, out.probability, _NO_AMPLITUDES, _NO_AMPLITUDES)
        buffers = Scratch(tape, walker, lanes, out)
        size = self.arithmetic.evaluate(buffers, rows, root, stretch.borrowed, work.stop, **options)
        computed = lanes.computed.tolist()
        work.tally.nodes += sum(computed)
        work.tally.flops += sum(map(mul, computed, self.flops))
        nodes = tape.counts[: stretch.nodes], tape.parent[: stretch.nodes], tape.mode[: stretch.nodes]
        values = out.probability[:size], out.real[:size], out.imag[:size]
        return Batch(self.modes, *nodes, out.node[:size], out.mode[:size], *values)


def route_for(kind: NodeKind, region: Region, choice: Choice | None) -> Route:
    """Returns a route, from the cache if it is short. Keeping a long one would hold memory and save nothing."""
    key = "route", kind, region, choice
    if not isinstance(route := size_cache.get(key), Route):
        route = Route(kind, region, choice)
        if region.space.count <= 2**21:
            size_cache.put(key, route, route.bytes)
    return route
