"""The base of the methods that compute all amplitudes in the order of states: SLOS, and a permanent for each state.

Such a method yields only segments, the amplitudes of consecutive ranks (model/order.py), and never says which states
they belong to. Where every question wants a whole array, a segment is copied straight into it. Other questions take
batches (questions/batch.py), so this file names the states for them.

It writes a state as the mode of each photon, ascending, which makes the order of states lexicographic. The beginnings
of those lists form a tree, and are the nodes of the batch. A state is its beginning without the last photon, plus that
photon's mode.
"""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from loslap.base import compiled
from loslap.base.arrays import Complexes, Integers, Reals
from loslap.base.lowering import inline, kernel
from loslap.base.simd import LANES, ROW_STEP, copy_adding_one, load_integers, splat_integer, store
from loslap.engine.costs import TIMES
from loslap.engine.jobs import BatchWorker, Method, Request, Work
from loslap.engine.model import Experiment, features
from loslap.engine.model.order import Photons, photons_at
from loslap.engine.questions import END, Batch, PartialAnswer, Question
from loslap.engine.questions.whole import InPlace

_PIECE_STATES = 2**20
_BATCH_STATES = 2**14
_BATCH_BYTES = 2**20
_LANE_NUMBERS = np.arange(LANES, dtype=np.uint8)


class Segment(NamedTuple):
    """A segment holds the amplitudes of consecutive states: that of rank first + i is real[i] + 1j * imag[i]."""

    first: int
    real: Reals
    imag: Reals


class OrderedMethod(Method):
    """It takes one Fock state of identical photons, with no feed-forward, and no condition but heralds in SLOS."""

    supports = features.ANY_MATRIX
    visits_every_state = True


def output_nanoseconds(request: Request) -> float:
    """Returns the time that it takes to bring one state from its amplitude into the answers."""
    return 0.0 if _is_in_place(request.questions) else TIMES.naming_state + request.state_nanoseconds()


def fused_question(questions: Sequence[Question]) -> InPlace | None:
    """Returns the one question if it wants only an array of probabilities, which SLOS can write its last level into."""
    if len(questions) == 1 and isinstance(question := questions[0], InPlace) and not question.needs_amplitudes:
        return question if question.probabilities else None
    return None


def _is_in_place(questions: Sequence[Question]) -> bool:
    return all(isinstance(question, InPlace) for question in questions)


class OrderedWorker(BatchWorker):
    """Turns the `segments` of a subclass into partial answers."""

    def __init__(self, experiment: Experiment) -> None:
        self.space, self.is_physical = experiment.space, experiment.is_physical
        self.photons, self.modes = self.space.most, self.space.modes

    @abstractmethod
    def segments(self, task: Any, work: Work) -> Iterator[Segment]:
        """Yields the amplitudes of one unit. A segment's arrays hold until the next segment is asked for."""

    def do(self, task: Any, questions: Sequence[Question], work: Work) -> list[PartialAnswer]:
        """Returns the unit's partial answers. If all questions are arrays, it writes to them and names no state."""
        if not _is_in_place(questions):
            return super().do(task, questions, work)
        for first, real, imag in self._pieces(task, work):
            for arrays in (question.arrays for question in questions if isinstance(question, InPlace)):
                for write, values in (_square, arrays.probabilities), (_join, arrays.amplitudes):
                    if values is not None:
                        write(real, imag, values[first:])
            work.tally.states += len(real)
        return [()] * len(questions)

    def batches(self, task: Any, work: Work) -> Iterator[Batch]:
        tree, ancestors = self._empty_tree(), np.zeros(self.photons + 1, np.int64)
        for first, real, imag in self._pieces(task, work):
            photons, done = photons_at(first, self.photons, self.modes), 0
            while done < len(real):
                nodes, size = _name_states(photons, ancestors, tree, min(len(real) - done, _BATCH_STATES))
                parts = real[done : done + size], imag[done : done + size]
                _square(*parts, tree.probability)
                per_node = tree.counts[:nodes], tree.parent[:nodes], tree.move[:nodes]
                per_state = tree.node[:size], tree.mode[:size], tree.probability[:size]
                yield Batch(self.modes, *per_node, *per_state, *(parts if work.amplitudes else (tree.real, tree.imag)))
                done += size

    def _pieces(self, task: Any, work: Work) -> Iterator[Segment]:
        """Yields the segments in pieces of bounded size, and ends early if the work is stopped.

        These methods do not cancel badly on any input, so all that can go wrong is an overflow, which is noted in the
        tally as an infinite error.
        """
        for first, real, imag in self.segments(task, work):
            for done in range(0, len(real), _PIECE_STATES):
                if work.stop[0]:
                    return
                piece = Segment(first + done, real[done : done + _PIECE_STATES], imag[done : done + _PIECE_STATES])
                if not self.is_physical:
                    with np.errstate(over="ignore"):
                        if not np.isfinite(piece.real**2 + piece.imag**2).all():
                            work.tally.error = np.inf
                yield piece

    def _empty_tree(self) -> Batch:
        """Returns the buffers that `_name_states` fills, as a batch whose node 0 is the vacuum."""
        row = (self.modes // ROW_STEP + 1) * ROW_STEP
        states = min(self.space.count, _BATCH_STATES) + LANES
        nodes = min(states * self.photons, _BATCH_BYTES // row) + self.photons + 1
        per_node = np.empty((nodes, row), np.uint8), np.empty(nodes, np.uint32), np.empty(nodes, np.uint16)
        per_state = np.empty(states, np.uint32), np.empty(states, np.uint16), np.empty(states)
        tree = Batch(self.modes, *per_node, *per_state, np.empty(0), np.empty(0))
        tree.counts[0], tree.parent[0] = 0, END  # Node 0 is the vacuum.
        return tree


@inline
def advance(photons: Photons, modes: int) -> None:
    """Change `photons`, the ascending mode of each photon, to the next state. After the last it is no valid state.

    The last photon that is not in the last mode moves on by one, and all later photons join it.
    """
    moved = len(photons) - 1
    while moved > 0 and photons[moved] == modes - 1:
        moved -= 1
    mode = photons[moved] + 1
    for photon in range(moved, len(photons)):
        photons[photon] = mode


@kernel
def _name_states(photons: Photons, ancestors: Integers, tree: Batch, wanted: int) -> tuple[int, int]:
    """Name up to `wanted` states from `photons` on in `tree`, and return the numbers of nodes and of states written.

    It stops early if the nodes fill the tree, and leaves the next state in `photons`. ancestors[k] is the node of the
    current state's first k photons.

    A node of `last` photons is a parent: its states put one more photon in each mode from `mode` on. They are stored as
    whole vectors, and later stores overwrite the excess. After a parent, the next node moves the photon `movable`, the
    last that is not yet in the last mode, on by one. After any other node, the next adds a photon in the same mode.

    Parents have few states, in uneven numbers, so the processor would mispredict branches. Each turn therefore makes
    one node and chooses the next by arithmetic alone: `x += flag * (y - x)` sets x to y if the flag is 1.
    """
    last, movable = len(photons) - 1, 0
    if last < 0:
        tree.node[0], tree.mode[0] = 0, tree.modes
        return 1, 1
    for level in range(last):
        _add_node(tree, ancestors, level + 1, level, photons[level])
        movable = level if photons[level] < tree.modes - 1 else movable
    node, level, mode, done = last, last, photons[last], 0
    while True:
        is_parent = int(level == last)
        siblings = is_parent * min(tree.modes - mode, wanted - done)
        for lane in range(0, max(siblings, 1), LANES):
            store(tree.node, done + lane, splat_integer(node))
            store(tree.mode, done + lane, splat_integer(mode + lane) + load_integers(_LANE_NUMBERS, 0))
        done += siblings
        if done == wanted or node + 1 == len(tree.parent):
            break
        level += is_parent * (movable - level)
        mode += is_parent * (photons[movable] + 1 - mode)
        is_final = int(mode == tree.modes - 1)
        movable = max(0, level + is_final * (movable - is_parent - level))
        node, photons[level] = node + 1, mode
        _add_node(tree, ancestors, node, level, mode)
        level += 1
    photons[last], ancestor = tree.mode[done - 1], tree.node[done - 1]
    for level in range(last - 1, -1, -1):
        photons[level], ancestor = tree.move[ancestor], tree.parent[ancestor]
    advance(photons, tree.modes)
    return node + 1, done


@inline
def _add_node(tree: Batch, ancestors: Integers, node: int, level: int, mode: int) -> None:
    """Write `node` as ancestors[level] with one more photon in `mode`, and make it the next ancestor."""
    row, parent = tree.counts.shape[1], ancestors[level]
    for column in range(0, row, ROW_STEP):
        copy_adding_one(tree.counts, parent * row + column, node * row + column, mode - column)
    tree.parent[node], tree.move[node] = parent, mode
    ancestors[level + 1] = node


@compiled.kernel
def _square(real: Reals, imag: Reals, probabilities: Reals) -> None:
    for index in range(len(real)):
        probabilities[index] = real[index] * real[index] + imag[index] * imag[index]


@compiled.kernel
def _join(real: Reals, imag: Reals, amplitudes: Complexes) -> None:
    for index in range(len(real)):
        amplitudes[index] = complex(real[index], imag[index])
