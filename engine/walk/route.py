"""All that the walk of one region needs and that depends only on sizes, so that runs can share it."""

from bisect import bisect_right
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property, lru_cache
from itertools import accumulate
from operator import mul
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from loslap.base.simd import LANES, ROW_STEP
from loslap.engine.jobs.job import Work
from loslap.engine.model.experiment import Light
from loslap.engine.questions.batch import Batch

from .amplitudes.coefficients import Complexes
from .amplitudes.evaluate import evaluate
from .amplitudes.lanes import PAIR, Lanes, Sums, new_lanes, slots_of, sums_for
from .amplitudes.leaves import Apart, Leaves
from .rules import Choice, Region, rules_for
from .trace import Tape, Walker, trace

Path = tuple[int, ...]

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
    resume: Path  # Where the next stretch starts; empty at the end.


class Route:
    """With `apart`, the tape holds the leaves as nodes, for a caller that wants every coefficient of each."""

    def __init__(self, light: Light, region: Region, choice: Choice | None, apart: bool = False) -> None:
        self.light, self.region, self.choice = light, region, choice
        self.modes, self.depth = region.space.modes, region.depth
        self.coefficients = light.coefficients(region.space.most)
        # Only leaves that hold every photon have a kernel of their own. Others are nodes like the rest.
        self.last = self.depth if apart or region.space.most < sum(self.coefficients.caps) else max(self.depth - 1, 0)
        self.widths = self.coefficients.widths[region.placed :]
        self.flops = [0, *self.coefficients.flops[region.placed + 1 :]]
        self.path_work = sum(self.flops) // 2
        self.nodes = region.nodes(choice)
        self.work = sum(count * (flops // 2 + _NODE_WORK) for count, flops in zip(self.nodes, self.flops, strict=False))

        # Every tape begins by computing one path again, in mostly empty lanes. A longer tape hides that.
        self.stride = -(-(self.modes + 1) // ROW_STEP) * ROW_STEP
        self.tape_nodes = min(max(self.path_work // 2, 2**15), 2**25 // self.stride, sum(self.nodes) + 256)
        self.tape_states = min(8 * self.tape_nodes, 2**22)
        tape_bytes = self.tape_nodes * (self.stride + 32) + self.tape_states * 38
        self.bytes_per_thread = 8 * PAIR * sum(slots_of(self.widths)) + tape_bytes
        self.coefficients.require_memory(
            self.bytes_per_thread + 8 * self.path_work + 16 * sum(self.coefficients.widths)
        )
        self.rules = rules_for(region, choice)
        self._idle: list[Scratch] = []

    def __reduce__(self) -> tuple[Any, ...]:
        return Route, (self.light, self.region, self.choice, self.last == self.depth)

    @cached_property
    def sums(self) -> Sums:
        return sums_for(self.light, self.region)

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
            new_lanes(self.widths, self.modes, len(self.light.sources), nodes),
            Leaves(np.empty(states, np.uint32), np.empty(states, np.uint16), *np.empty((3, states))),
        )

    def stretches(self, scratch: Scratch, root: NDArray[np.uint8], start: Path, stop: Path) -> Iterator[Stretch]:
        """Trace the walk from `start` up to `stop`, under the state `root`, one tape at a time."""
        return self._traced(scratch, root, start, stop, self.last, self.tape_nodes, self.tape_states)

    def cuts(self, root: NDArray[np.uint8], start: Path, unit_work: int) -> Iterator[Path]:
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

    def _even_cuts(self, start: Path, units: int) -> Iterator[Path]:
        """Without a plan or conditions the work under each node is known, and the first hold most of it."""
        free = self.region.parts()[0].modes
        costs = [flops // 2 + _NODE_WORK for flops in self.flops]
        # tails[level][i]: the work under a node of `level` that goes through its last i children.
        tails = [[0] * (len(free) + 1)]
        for cost in reversed(costs[1:]):
            tails.insert(0, list(accumulate((cost + below for below in tails[0][1:]), initial=0)))

        def cut(unit: int) -> Path:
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
        start: Path,
        stop: Path,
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
        self,
        scratch: Scratch,
        stretch: Stretch,
        matrix: Complexes,
        root: Complexes,
        work: Work,
        apart: Apart | None = None,
    ) -> Batch:
        """Compute the stretch on the tape, from the coefficients `root` of its root."""
        tape, _, lanes, out = scratch
        if not work.amplitudes:
            out = Leaves(out.node, out.mode, out.probability, _NO_AMPLITUDES, _NO_AMPLITUDES)
        bounds = stretch.borrowed, self.last, self.rules.first_kept
        size = evaluate(self.sums, tape, lanes, out, apart, matrix, root, *bounds, work.stop)
        computed = lanes.computed.tolist()
        work.tally.nodes += sum(computed)
        work.tally.flops += sum(map(mul, computed, self.flops))
        nodes = tape.counts[: stretch.nodes], tape.parent[: stretch.nodes], tape.mode[: stretch.nodes]
        values = out.probability[:size], out.real[:size], out.imag[:size]
        return Batch(self.modes, *nodes, out.node[:size], out.mode[:size], *values)


_shared_route = lru_cache(maxsize=32)(Route)


def route_for(light: Light, region: Region, choice: Choice | None) -> Route:
    """A route, kept for later runs if it is small. A large one would hold memory and save nothing."""
    small = region.space.count <= 2**21 and sum(light.coefficients(region.space.most).widths) <= 2**14
    return (_shared_route if small else Route)(light, region, choice)
