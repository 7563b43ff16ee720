"""The distribution of photons that do not all interfere, through one matrix. job.py here asks for it.

A distribution is a polynomial in which the probability of a state s is the coefficient of y^s. Each source has a label,
and delivers c common photons and l lone ones with the chance emission[c][l], which includes its loss. Common photons
interfere with those of the same label, and lone photons with nothing.

So the whole is the product of the labels' polynomials, times those of the `lone_sources`, which have nothing to
interfere with. factors.py lists these factors. It also has the levels, or photon numbers, that each must keep, and as
`joined` those of the product so far.

Within a label, let J count the common photons from each input column, and let B_J be their distribution. The nodes of
one walk give it for every J. A lone photon from column j has the linear form L_j = sum_i |U[i, j]|^2 y_i. Then

    the label's polynomial = the sum over J of B_J * the product over j of (the sum over l of chance[J_j, l] L_j^l)

where chance[c, l] is that of c common and l lone photons from the column. To fold a column in is to do its sums over
J_j and l, by Horner's rule, which leaves a polynomial for each J of the later columns. The J that agree on the column
lie side by side, so each fold treats all of them at once.

The polynomials are kept in a table for each number k of photons in J. After `done` folds, `label.stages[done][k]` has
that table's levels and its width, which is its number of J. `label.widths[done][k]` has the width for every k. With two
columns of one source each, the table for k = 1 has J = (1, 0) and (0, 1), in the order of states.
"""

from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import lru_cache, partial
from itertools import accumulate, pairwise
from typing import TypeVar

import numpy as np

from loslap.base.arrays import Complexes, Reals, UInts, UShorts
from loslap.base.compiled import kernel
from loslap.engine.jobs import Work
from loslap.engine.model import Light, Space
from loslap.engine.model.sources import Emission, joint_chances, number_chances
from loslap.engine.questions import Batch
from loslap.engine.walk.amplitudes.kind import FockAmplitudes
from loslap.engine.walk.amplitudes.leaves import ByInput
from loslap.engine.walk.route import Moves, Route, route_for
from loslap.engine.walk.rules import Region

from .factors import Factors, Label
from .horner import Chances
from .monomials import Monomials, Numbers, Support, monomials_of, number_nodes
from .polynomials import Algebra, Polynomials, check

T = TypeVar("T")
U = TypeVar("U")

_PIECE_WORK = 10**8  # A thread takes about so many multiply-adds of a walk at a time.
_SMALL = 2**22  # Monomials of more bytes are not cached: they would hold memory between runs, and save little.
_ROOT = np.ones(1, np.complex128)  # The vacuum's node has this one coefficient.


class Convolver:
    """Computes the distribution that `factors` describes, for any matrix. Once `work` is stopped, it raises Abandoned.

    `planned` has, for each label, a route that follows a plan, or None to walk the whole lattice. Light with lone
    photons needs every node, and so follows none. With `keeps_routes`, the routes that it makes go to the cache.
    """

    def __init__(
        self, factors: Factors, planned: Sequence[Route | None], threads: int, keeps_routes: bool, work: Work
    ) -> None:
        self.factors, self.planned, self.threads = factors, planned, threads
        self._route_for = route_for if keeps_routes else Route
        self.support, self.is_small = factors.support, factors.support.size <= _SMALL
        self.monomials = _kept_monomials(self.support) if self.is_small else monomials_of(self.support, work.stop)
        check(work)

    def distribution(self, matrix: Complexes, work: Work) -> Polynomials:
        """Returns the distribution through matrix[mode, column], as one polynomial over `self.monomials`.

        It also has terms for states that miss a lower bound, which the caller drops.
        """
        matrix, algebra = matrix.take(self.support.modes, axis=0), self._algebra(work)
        total = Polynomials(range(1), np.ones((1, 1)))
        for index, (label, route) in enumerate(zip(self.factors.labels, self.planned, strict=True)):
            columns = matrix.take(label.columns, axis=1)
            part = self._mixed(label, columns, work) if self.factors.lone else self._alike(label, route, columns, work)
            total = algebra.product(total, part, label.joined) if index else part
            del part  # This frees its memory for the next label.
        for column, sources, joined in self.factors.lone_sources:
            chances = _lone_chances(self.factors.emission, sources)
            total = algebra.fold([total], chances, _form(matrix[:, column]), levels=joined, width=1)
        return total

    def _alike(self, label: Label, planned: Route | None, matrix: Complexes, work: Work) -> Polynomials:
        """Returns the polynomial of a label without lone photons, for which the walk itself sums over J."""
        levels = label.stages[-1][0].levels
        route = planned or self._route(label.light, self.support.below(levels[0], levels[-1]), by_input=False)
        out, first = self._algebra(work).zeros(levels), self.support.starts[levels.start]

        def place(numbers: Numbers, evaluate: Callable[..., Batch]) -> None:
            batch = evaluate()
            states = numbers, batch.node, batch.mode
            _place_states(self.monomials.children, *states, batch.probability, first, out.values)

        self._walk(route, matrix, place, work)
        return out

    def _mixed(self, label: Label, matrix: Complexes, work: Work) -> Polynomials:
        """Returns the polynomial of a label with lone photons, by folding each of its columns into the B_J.

        `held` maps a number of common photons from the columns not yet folded to a polynomial for each such J.
        """
        held = self._common_distributions(label, matrix, work)
        for column, stage in enumerate(label.stages[1:]):
            fold = partial(self._folded, label, column, _form(matrix[:, column]), held)
            held = dict(zip(stage, self._each(fold, stage, work), strict=True))
        return held[0]

    def _common_distributions(self, label: Label, matrix: Complexes, work: Work) -> dict[int, Polynomials]:
        """Returns every B_J, times the number of choices of sources that deliver J, as values[state, J] for each level.

        The walk writes all levels into one flat table. `layout` has, for each level, the number of its first state, its
        start in the table and its number of J, from which `place` finds the row of each node. The walk writes
        nothing for the levels below those, which have no room.
        """
        levels = range(min(label.stages[0]), max(label.stages[0]) + 1)
        light = Light.uniform(label.light.sources, _counting(self.factors.emission))
        route = self._route(light, self.support.below(levels[0], levels[-1]), by_input=True)
        starts, widths = self.support.starts, label.widths[0][: levels.stop]
        sizes = [(starts[k + 1] - starts[k]) * width * (k in levels) for k, width in enumerate(widths)]
        firsts = list(accumulate(sizes, initial=0))
        table = np.zeros(firsts[-1])
        layout = np.array([starts[: levels.stop], firsts[:-1], widths], np.int64)

        def place(numbers: Numbers, evaluate: Callable[..., Batch]) -> None:
            signed = numbers.astype(np.int64)
            start, first, width = layout.take(np.searchsorted(layout[0], signed, "right") - 1, axis=1)
            evaluate(by_input=ByInput(table, first + (signed - start) * width))

        self._walk(route, matrix, place, work)
        return {
            k: Polynomials(range(k, k + 1), table[firsts[k] : firsts[k + 1]].reshape(-1, widths[k])) for k in levels
        }

    def _folded(
        self, label: Label, column: int, form: Reals, held: dict[int, Polynomials], photons: int, work: Work
    ) -> Polynomials:
        """Returns the polynomials for `photons` common photons from the later columns, with this column folded in.

        parts[c] is the polynomials of `held` whose J has c photons in this column, and `photons` in the later ones.
        """
        sources, widths = label.light.sources[column], label.widths[column + 1]
        chances = _chances_per_choice(self.factors.emission, sources)
        parts: list[Polynomials | None] = []
        for level in range(photons, photons + len(chances)):
            # The J with more photons in this column, and so fewer in the later ones, come first.
            first = sum(widths[max(level + 1 - len(chances), 0) : photons])
            parts.append(held[level]._replace(first=first) if level in held else None)
        return self._algebra(work).fold(parts, chances, form, *label.stages[column + 1][photons])

    def _walk(
        self, route: Route, matrix: Complexes, place: Callable[[Numbers, Callable[..., Batch]], None], work: Work
    ) -> None:
        """Walk a route from the vacuum, and call `place(numbers, evaluate)` for each tape.

        numbers[node] is the number of each node among the monomials, and `evaluate()` computes the tape.

        Threads take the pieces between two cuts. A cut is a path of modes, and the empty path stands for the start and
        for the end. A piece must repeat the path to its start, so it is made far longer than that.
        """
        vacuum = np.zeros(route.modes, np.uint8)

        def piece(ends: tuple[Moves, Moves], work: Work) -> None:
            with route.scratch() as scratch:
                for stretch in route.stretches(scratch, vacuum, *ends):
                    check(work)
                    numbers = np.empty(stretch.nodes, self.support.number_type)
                    number_nodes(self.monomials.children, scratch.tape.parent, scratch.tape.mode, numbers)
                    place(numbers, partial(route.evaluate, scratch, stretch, matrix, _ROOT, work))

        work.tally.nodes += 1  # This is the root, which no tape counts.
        self._each(piece, pairwise([(), *route.cuts(vacuum, (), max(_PIECE_WORK, 400 * route.path_work))]), work)

    def _each(self, do: Callable[[T, Work], U], tasks: Iterable[T], work: Work) -> list[U]:
        """Returns `do(task, work)` for each task. Tasks write to different places, so threads change no digit."""
        if self.threads == 1:
            results = [do(task, work) for task in tasks]
        else:
            tasks = list(tasks)
            works = [Work(stop=work.stop) for _ in tasks]
            with ThreadPoolExecutor(self.threads, "loslap") as pool:
                results = list(pool.map(do, tasks, works))
            for each in works:
                work.tally.add(each.tally)
        check(work)
        return results

    def _algebra(self, work: Work) -> Algebra:
        return Algebra(self.monomials, self.support.starts, work)

    def _route(self, light: Light, space: Space, by_input: bool) -> Route:
        """Returns a route through the whole lattice of a space. With `by_input`, even its leaves keep each J apart."""
        return self._route_for(FockAmplitudes(light, space.most, by_input), Region(space), None)


@lru_cache(maxsize=32)
def _kept_monomials(support: Support) -> Monomials:
    return monomials_of(support, Work().stop)


def _form(column: Complexes) -> Reals:
    """Returns the linear form of a lone photon: its chance to reach each mode, from its column of the matrix."""
    return np.asarray(column.real**2 + column.imag**2)


def _counting(emission: Emission) -> Emission:
    """Returns an emission with the weight 1 for each number of common photons, and no lone ones.

    A walk with it gives every J a weight, although the true chance of J with no lone photon may be 0.
    """
    return ((1.0,),) * len(emission)


@lru_cache(maxsize=256)
def _chances_per_choice(emission: Emission, sources: int) -> Chances:
    """Returns the chances[common][lone] of the photons from the `sources` of one column.

    Each is divided by the number of choices of sources that deliver its common photons, which the walk has put in B_J.
    """
    chances = joint_chances((emission,) * sources) / joint_chances((_counting(emission),) * sources)
    return tuple(map(tuple, chances.tolist()))


@lru_cache(maxsize=256)
def _lone_chances(emission: Emission, sources: int) -> Chances:
    """Returns chances[0][photons] for the `sources` of one column, with all of their photons counted as lone."""
    return tuple(map(tuple, joint_chances(((number_chances(emission),),) * sources).tolist()))


@kernel
def _place_states(
    children: Numbers, numbers: Numbers, node: UInts, mode: UShorts, probability: Reals, first: int, out: Reals
) -> None:
    """Write a batch's probabilities to the polynomial `out`, whose row 0 is the state numbered `first`."""
    for index in range(len(node)):
        number = numbers[node[index]]
        if mode[index] < children.shape[1]:
            number = children[number, mode[index]]
        out[np.int64(number) - first, 0] = probability[index]
