"""Decides which polynomials are multiplied to make a distribution, and counts their work and memory, by sizes alone.

method.py, parts.py and job.py read the counts, and distribution.py computes the factors that are listed here.

A distribution is the polynomial sum of p(s) y^s, and a level is its terms of one number of photons. A source's common
photons interfere with those of the other sources of its label, and its lone photons with nothing. So the whole is a
product of the polynomials of the labels, and then of the sources that have nothing to interfere with.

Within a label, a choice J is a number of common photons for each input column. One walk gives the distribution of every
J. The columns are then folded in one at a time. A fold sums over the column's own count in J, with the chances and the
linear forms of its lone photons, and leaves a polynomial for each choice from the later columns. A stage is the
polynomials between two folds. They are kept in a table for each number of photons in the choice.

Only the levels are kept from which the photons still to come can reach a number that the conditions allow.
"""

from collections.abc import Iterator
from functools import cached_property, lru_cache
from itertools import pairwise
from typing import NamedTuple

from loslap.base.counting import joint_fillings
from loslap.engine.model import Light, Space
from loslap.engine.model.sources import IDEAL, emitted_range
from loslap.planner.models import state_count

from .monomials import support_of

_TAPE_BYTES = 2**24  # A tape of the walk and its batch take at most about this much.
_VECTOR = 16  # The widest complex vector has so many doubles. Sizes decide cuts, so none may depend on the processor.


class TableShape(NamedTuple):
    """The size of a table, which has a polynomial for each choice of k common photons from the columns still to fold.

    levels: Each polynomial has these levels.
    width: There are this many choices.
    """

    levels: range
    width: int


Stage = dict[int, TableShape]  # A stage has a table for each k.


class Label(NamedTuple):
    """The sources of one label, whose common photons interfere.

    columns: These are the columns of the matrix that they feed.
    light: This is their light alone, over those columns.
    stages: stages[done] is the stage after so many folds. Without lone photons nothing is folded, and only the last
        stage is listed. That has one table, for k = 0, with the label's own polynomial.
    widths: widths[done][k] is the number of choices of k common photons from the columns after the first `done`.
    joined: The product of this label with the earlier ones has these levels.
    """

    columns: tuple[int, ...]
    light: Light
    stages: list[Stage]
    widths: list[list[int]]
    joined: range


class LoneSources(NamedTuple):
    """The sources of one column whose photons have nothing to interfere with.

    column: This is the column of the matrix.
    sources: This is their number.
    joined: Their product with all labels and the earlier lone sources has these levels.
    """

    column: int
    sources: int
    joined: range


class Factors:
    """The factors of the distribution of some light within a space. All sources have the same emission.

    support: This counts the states that the polynomials have terms for (monomials.py).
    space: This is the space in the support's own modes.
    sources: This is the number of all sources.
    emission: emission[c][l] is the chance that a source delivers c common photons and l lone ones.
    least, greatest: A source delivers from `least` to `greatest` photons.
    common, lone: It delivers at most so many of each kind.
    labels: These are the labels with photons that interfere. That takes two columns, since the photons of one column
        spread like lone ones even if they are alike.
    lone_sources: These are all other sources, by column.
    """

    def __init__(self, light: Light, space: Space) -> None:
        self.light, self.support = light, support_of(space)
        self.space = self.support.space
        self.sources = sum(light.sources)
        self.emission = light.emissions[0] if light.emissions else IDEAL
        self.least, self.greatest = emitted_range(self.emission)
        self.common, self.lone = len(self.emission) - 1, len(self.emission[0]) - 1

        self.labels: list[Label] = []
        alone, done = [0] * len(light.sources), 0
        for counts in light.sources_by_label or [light.sources]:
            columns = tuple(column for column, count in enumerate(counts) if count)
            if len(columns) > 1 and self.common and self.space.most > 1:
                done += sum(counts)
                self.labels.append(self._label(columns, tuple(filter(None, counts)), self.levels(done)))
            else:
                alone = [earlier + count for earlier, count in zip(alone, counts, strict=True)]
        self.lone_sources: list[LoneSources] = []
        for column, count in enumerate(alone):
            if count:
                done += count
                self.lone_sources.append(LoneSources(column, count, self.levels(done)))

    def levels(self, folded: int, waiting: int = 0, common: int = 0) -> range:
        """Returns the levels that matter in a polynomial with some of the photons.

        It has all photons of `folded` sources, and so many `common` ones of `waiting` others, whose lone photons are
        still to come. So are all photons of the remaining sources.
        """
        outside = self.sources - folded - waiting
        most_to_come = self.greatest * outside + min(self.greatest * waiting - common, self.lone * waiting)
        fewest_to_come = self.least * outside + max(self.least * waiting - common, 0)
        return range(
            max(common + self.least * folded, self.space.fewest - most_to_come),
            min(common + self.greatest * folded, self.space.most - fewest_to_come) + 1,
        )

    def _label(self, columns: tuple[int, ...], counts: tuple[int, ...], joined: range) -> Label:
        """Returns the label whose `columns` have so many sources each."""
        widths = [[1] + [0] * self.space.most]
        for count in reversed(counts):
            widths.insert(0, joint_fillings([widths[0], [1] * (count * self.common + 1)], self.space.most))
        stages = []
        for done in range(0 if self.lone else len(counts), len(counts) + 1):
            sources = sum(counts[:done]), sum(counts[done:])
            shapes = {k: TableShape(self.levels(*sources, k), width) for k, width in enumerate(widths[done]) if width}
            stages.append({k: shape for k, shape in shapes.items() if shape.levels})
        return Label(columns, Light.uniform(counts, self.emission), stages, widths, joined)

    def states(self, levels: range) -> int:
        """Returns the number of terms of a polynomial with these levels."""
        return self.support.starts[levels.stop] - self.support.starts[levels.start]

    @cached_property
    def size(self) -> int:
        """The most bytes that are held at once.

        While a label is computed, the product so far is `held`, and the walk has its buffers. To those comes the
        largest of a fold with both its stages, the first stage, and the product with the earlier labels.
        """
        numbers = held = 0
        spared = sum(row[-1] > 0 for row in self.emission) == 1  # A single term needs no first sum.
        for label in self.labels:
            sizes = [self._numbers(stage) for stage in label.stages]
            folds = zip(pairwise(sizes), label.stages[1:], label.light.sources, strict=False)
            peaks = [old + new + self._passing(stage, count * self.lone - spared) for (old, new), stage, count in folds]
            route = (_VECTOR + 2 + len(label.columns)) * sum(label.widths[0])
            product = sizes[-1] + self.states(label.joined) if held else 0
            numbers = max(numbers, held + route + max([*peaks, sizes[0], product]))
            held = self.states(label.joined)
        for _, count, joined in self.lone_sources:
            passing = self._passing({0: TableShape(joined, 1)}, count * self.greatest - 1)
            numbers, held = max(numbers, held + passing + self.states(joined)), self.states(joined)
        return 8 * numbers + self.support.size + min(_TAPE_BYTES, 160 * self.support.starts[-1])

    @cached_property
    def work(self) -> int:
        """The multiply-adds if no product left the bounds. Units are cut by it, so checkpoints need it unchanged."""
        return sum(self._works()) + sum(self.states(one) * self.states(other) for one, other, _ in self._products())

    @cached_property
    def multiply_adds(self) -> int:
        """A closer count than `work`, for the cost and the cut into parts.

        It takes a state within the bounds to come from about as many pairs of states as any state does.
        """

        def unbounded(levels: range) -> int:
            return sum(state_count(level, self.space.modes) for level in levels)

        total = sum(self._works())
        for one, other, out in self._products():
            within_bounds = self.states(out) * unbounded(one) * unbounded(other) // unbounded(out)
            total += min(within_bounds, self.states(one) * self.states(other))
        return total

    def _products(self) -> Iterator[tuple[range, range, range]]:
        """Yields, for each product of labels, the levels of its two factors and those of its result."""
        for earlier, label in pairwise(self.labels):
            yield earlier.joined, range(label.stages[-1][0].levels.stop), label.joined

    @property
    def folds(self) -> int:
        """The number of tables of polynomials that are made, each by a few calls of kernels."""
        return sum(len(stage) for label in self.labels for stage in label.stages) + len(self.lone_sources)

    def _works(self) -> Iterator[int]:
        """Yields the multiply-adds of all but those products: the numbering of the terms, the walks, and the folds.

        A coefficient of a product with one photon's linear form has a term for each occupied mode, so at most `terms`.
        """
        terms = min(self.space.most, self.space.modes)
        yield self.support.starts[-1] * terms
        for label in self.labels:
            top = label.stages[0][max(label.stages[0])].levels.stop
            nodes = (self.states(range(k, k + 1)) * width for k, width in enumerate(label.widths[0][:top]))
            yield sum(nodes) * len(label.columns)
            for stage, count in zip(label.stages[1:], label.light.sources, strict=False):
                yield self._numbers(stage) * terms * count * self.lone
        for _, count, joined in self.lone_sources:
            yield self.states(joined) * terms * count * self.greatest

    def _numbers(self, stage: Stage) -> int:
        """Returns the number of coefficients in all tables of a stage."""
        return sum(self.states(levels) * width for levels, width in stage.values())

    def _passing(self, stage: Stage, steps: int) -> int:
        """Returns the coefficients that Horner's rule holds while it makes a stage, over so many partial sums.

        Each table needs two partial sums at a time, and threads may work on all tables at once.
        """
        held = 0
        for levels, width in stage.values():
            partial = (range(max(levels.start - left, 0), levels.stop - left) for left in range(1, steps + 1))
            held += width * sum(sorted(self.states(each) for each in partial if each)[-2:])
        return held


factors_for = lru_cache(maxsize=256)(Factors)
