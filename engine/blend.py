"""The distribution of photons that do not all interfere, through one static matrix.

Let B_J be the distribution of the common photons J, which the nodes of one traversal give for every J, and L_j
the linear form of a lone photon from column j. A label's distribution is the sum over J of B_J times, for each
column, the sum over l of chance[J_j, l] L_j^l. The columns are folded in one at a time, by Horner's rule.
The J that agree on a column lie side by side, so each fold treats all of them at once.
"""

from collections.abc import Sequence
from functools import lru_cache
from itertools import accumulate

import numpy as np
from numpy.typing import NDArray

from ..planner.compiled import kernel
from .coefficients import Complexes
from .evaluate import Apart
from .experiment import Emission, Light, column_chances
from .job import Work
from .monomials import Monomials, Numbers, Outline, monomials_of, number_nodes
from .polynomials import Algebra, Polynomials, Reals, Term
from .recipe import Label, Recipe, Slab
from .route import Route
from .rules import Region
from .space import Space

_SMALL = 2**22  # Bytes. Larger tables would hold memory between runs, and save little.
_ROOT = np.ones(1, np.complex128)


class Blend:
    """`planned` has, for each label, the route to take or None. All methods raise Abandoned once stopped."""

    def __init__(self, recipe: Recipe, planned: Sequence[Route | None], work: Work) -> None:
        self.recipe, self.planned, self.work = recipe, planned, work
        self.outline, self.is_small = recipe.outline, recipe.outline.size <= _SMALL
        self.monomials = _kept_monomials(self.outline) if self.is_small else monomials_of(self.outline, work.stop)
        self.algebra = Algebra(self.monomials, self.outline.starts, work)

    def distribution(self, matrix: Complexes) -> Polynomials:
        matrix = matrix.take(self.outline.modes, axis=0)
        total = Polynomials(range(1), np.ones((1, 1)))
        for index, (label, route) in enumerate(zip(self.recipe.labels, self.planned, strict=True)):
            columns = matrix.take(label.columns, axis=1)
            part = self._mixed(label, columns) if self.recipe.lone else self._alike(label, route, columns)
            total = self.algebra.product(total, part, label.joined) if index else part
            del part
        for column, sources, joined in self.recipe.loners:
            chances = column_chances(_all_lone(self.recipe.light.emission), sources)
            total = self._fold([(total, 0)], chances, abs(matrix[:, column]) ** 2, Slab(joined, 1))
        return total

    def _alike(self, label: Label, route: Route | None, matrix: Complexes) -> Polynomials:
        """Without lone photons the traversal itself sums over J."""
        levels = label.stages[-1][0].levels
        route = route or self._route(label.light, self.outline.below(levels[0], levels[-1]), False)
        out = self.algebra.zeros(levels)
        with route.scratch() as scratch:
            for stretch in route.stretches(scratch, np.zeros(route.modes, np.uint8), (), ()):
                batch = route.evaluate(scratch, stretch, matrix, _ROOT, self.work)
                self.algebra.check()
                states = self._numbers(batch.parent, batch.move), batch.node, batch.mode
                first = self.outline.starts[levels.start]
                _place_states(self.monomials.children, *states, batch.probability, first, out.values)
        self.work.tally.nodes += 1
        return out

    def _mixed(self, label: Label, matrix: Complexes) -> Polynomials:
        counting = ((1.0,),) * (self.recipe.common + 1)  # Its weights are whole numbers, which none makes 0.
        held = self._apart(label, Light(label.light.sources, counting), matrix)
        for column, sources in enumerate(label.light.sources):
            chances = column_chances(label.light.emission, sources) / column_chances(counting, sources)
            form, widths = abs(matrix[:, column]) ** 2, label.widths[column + 1]
            folded = {}
            for photons, slab in label.stages[column + 1].items():
                # The J with more photons in this column, and so fewer in the rest, come first.
                parts = [
                    (held.get(photons + own), sum(widths[max(photons + own + 1 - len(chances), 0) : photons]))
                    for own in range(len(chances))
                ]
                folded[photons] = self._fold(parts, chances, form, slab)
            held = folded
            del parts
        return held[0]

    def _apart(self, label: Label, light: Light, matrix: Complexes) -> dict[int, Polynomials]:
        """Every B_J, by level, times the number of ways for the sources to deliver J."""
        levels = range(min(label.stages[0]), max(label.stages[0]) + 1)
        route = self._route(light, self.outline.below(levels[0], levels[-1]), True)
        starts, widths = self.outline.starts, label.widths[0][: levels.stop]
        sizes = [(starts[k + 1] - starts[k]) * width * (k in levels) for k, width in enumerate(widths)]
        firsts = list(accumulate(sizes, initial=0))
        table, strides = np.zeros(firsts[-1]), np.ones(levels.stop, np.int64)
        layout = np.array(list(zip(starts, firsts, widths, strict=False)), np.int64)
        with route.scratch() as scratch:
            for stretch in route.stretches(scratch, np.zeros(route.modes, np.uint8), (), ()):
                numbers = self._numbers(scratch.tape.parent[: stretch.nodes], scratch.tape.mode)
                start, first, width = layout[np.searchsorted(layout[:, 0], numbers, "right") - 1].T
                places = first + (numbers.astype(np.int64) - start) * width
                route.evaluate(scratch, stretch, matrix, _ROOT, self.work, Apart(table, places, strides))
                self.algebra.check()
        self.work.tally.nodes += 1
        return {
            k: Polynomials(range(k, k + 1), table[firsts[k] : firsts[k + 1]].reshape(-1, widths[k])) for k in levels
        }

    def _fold(
        self, parts: Sequence[tuple[Polynomials | None, int]], chances: Reals, form: Reals, slab: Slab
    ) -> Polynomials:
        """The sum of chances[c, l] * form^l * parts[c], where a part starts at the column given with it."""
        total: Term | None = None
        for lone, column in reversed(list(enumerate(chances.T.tolist()))):
            terms = [Term(c, part, first) for c, (part, first) in zip(column, parts, strict=True) if c and part]
            if lone and not total and len(terms) == 1:
                total = terms[0]  # Spares a copy.
                continue
            levels = slab.levels
            if lone:
                reached = [term.polynomials.levels for term in terms]
                reached += [range(t.start + 1, t.stop + 1) for t in ([total.polynomials.levels] if total else [])]
                lowest = min((each.start for each in reached), default=0)
                highest = max((each.stop for each in reached), default=0)
                levels = range(max(lowest, levels.start - lone), min(highest, levels.stop - lone))
                if not levels:
                    total = None
                    continue
            out = self.algebra.zeros(levels, slab.width)
            for term in terms:
                self.algebra.add(out, term)
            if total:
                self.algebra.add_photon(out, total, form)
            total = Term(1.0, out)
        return out

    def _route(self, light: Light, space: Space, apart: bool) -> Route:
        is_small = self.is_small and sum(light.coefficients(space.most).widths) <= 2**14
        return (_kept_route if is_small else Route)(light, Region(space), None, apart)

    def _numbers(self, parent: NDArray[np.uint32], move: NDArray[np.uint16]) -> Numbers:
        numbers = np.empty(len(parent), self.monomials.children.dtype)
        number_nodes(self.monomials.children, parent, move, numbers)
        return numbers


_kept_route = lru_cache(maxsize=32)(Route)


@lru_cache(maxsize=32)
def _kept_monomials(outline: Outline) -> Monomials:
    return monomials_of(outline, Work().stop)


def _all_lone(emission: Emission) -> Emission:
    chances = [0.0] * (len(emission) + len(emission[0]) - 1)
    for common, row in enumerate(emission):
        for lone, chance in enumerate(row):
            chances[common + lone] += chance
    return (tuple(chances),)


@kernel
def _place_states(
    children: Numbers,
    numbers: Numbers,
    node: NDArray[np.uint32],
    mode: NDArray[np.uint16],
    probability: Reals,
    first: int,
    out: Reals,
) -> None:
    for index in range(len(node)):
        number = numbers[node[index]]
        if mode[index] < children.shape[1]:
            number = children[number, mode[index]]
        out[np.int64(number) - first, 0] = probability[index]
