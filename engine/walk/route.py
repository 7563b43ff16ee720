"""All that the walk of one region needs. It depends only on sizes, so that runs can share it."""

from bisect import bisect_right
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import accumulate
from operator import mul
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from loslap.base.arrays import Complexes
from loslap.base.simd import LANES, ROW_STEP
from loslap.engine.jobs.cache import size_cache
from loslap.engine.jobs.job import Work
from loslap.engine.questions.batch import Batch
from loslap.plans.choose import Choice

from .kind import NodeKind, require_path_memory
from .lanes import Lanes, Leaves
from .rules import Region, rules_for
from .trace import Tape, Walker, trace

Moves = tuple[int, ...]  # A path: the modes that gain a photon, one after another.

_NODE_WORK = 20  # A node's bookkeeping takes about as long as this many multiply-adds.
_NO_AMPLITUDES = np.empty(0)


class Scratch(NamedTuple):
    """One thread's buffers."""

    tape: Tape
    walker: Walker
    lanes: Lanes
    leaves: Leaves


class Stretch(NamedTuple):
    """What one call of `trace` put on a tape."""

    nodes: int
    states: int
    borrowed: int
    resume: Moves  # Where the next stretch starts; empty at the end.


class TapeSize(NamedTuple):
    stride: int  # The bytes of a node's counts.
    nodes: int
    states: int

    @classmethod
    def of(cls, modes: int, wanted: int, nodes: int) -> "TapeSize":
        stride = -(-(modes + 1) // ROW_STEP) * ROW_STEP
        nodes = min(wanted, 2**25 // stride, nodes + 256)
        return cls(stride, nodes, min(8 * nodes, 2**22))

    @property
    def bytes(self) -> int:
        return self.nodes * (self.stride + 32) + self.states * 38


class Route:
    """Nothing in it changes once it is made, but for the buffers that it lends to threads."""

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
        try:
            scratch = self._idle.pop()
        except IndexError:
            scratch = self.new_scratch()
        yield scratch
        self._idle.append(scratch)

    def new_scratch(self) -> Scratch:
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

    def stretches(self, scratch: Scratch, root: NDArray[np.uint8], start: Moves, stop: Moves) -> Iterator[Stretch]:
        """Trace the walk from `start` up to `stop`, under the state `root`, one tape at a time."""
        return self._traced(scratch, root, start, stop, self.last, self.tape_nodes, self.tape_states)

    def cuts(self, root: NDArray[np.uint8], start: Moves, unit_work: int) -> Iterator[Moves]:
        """Paths that cut the walk into units, found by tracing only the top of the tree. The last is empty."""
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
            for stretch in self._traced(scratch, root, start, (), max(level, len(start)), nodes, 2**62):
                yield stretch.resume

    def _even_cuts(self, start: Moves, units: int) -> Iterator[Moves]:
        """Without a plan or conditions the work under each node is known, and the first hold most of it."""
        free = self.region.parts()[0].modes
        costs = [flops // 2 + _NODE_WORK for flops in self.flops]
        # tails[level][i]: the work under a node of `level` that goes through its last i children.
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

    def _traced(
        self,
        scratch: Scratch,
        root: NDArray[np.uint8],
        start: Moves,
        stop: Moves,
        last: int,
        nodes: int,
        states: int,
    ) -> Iterator[Stretch]:
        scratch.tape.counts[0, : self.modes] = root
        while True:
            paths = np.array(start, np.uint16), np.array(stop, np.uint16)
            size, output, length = trace(self.rules, scratch.tape, scratch.walker, *paths, last, nodes, states)
            borrowed, start = len(start), tuple(scratch.walker.path[:length].tolist())
            yield Stretch(size, output, borrowed, start)
            if not start:
                return

    def evaluate(
        self, scratch: Scratch, stretch: Stretch, rows: Complexes, root: NDArray[Any], work: Work, **options: Any
    ) -> Batch:
        """Compute the stretch on the tape, from the coefficients of its root. `options` go to the arithmetic."""
        tape, _, lanes, out = scratch
        if not work.amplitudes:
            out = Leaves(out.node, out.mode, out.probability, _NO_AMPLITUDES, _NO_AMPLITUDES)
        size = self.arithmetic.evaluate(tape, lanes, out, rows, root, stretch.borrowed, work.stop, **options)
        computed = lanes.computed.tolist()
        work.tally.nodes += sum(computed)
        work.tally.flops += sum(map(mul, computed, self.flops))
        nodes = tape.counts[: stretch.nodes], tape.parent[: stretch.nodes], tape.mode[: stretch.nodes]
        values = out.probability[:size], out.real[:size], out.imag[:size]
        return Batch(self.modes, *nodes, out.node[:size], out.mode[:size], *values)


def route_for(kind: NodeKind, region: Region, choice: Choice | None) -> Route:
    """A route, kept for later runs if it is short. A long one would hold memory and save nothing."""
    key = "route", kind, region, choice
    route: Route | None = size_cache.get(key)
    if route is None:
        route = Route(kind, region, choice)
        if region.space.count <= 2**21:
            size_cache.put(key, route, route.bytes)
    return route
