"""Which polynomials are multiplied to make a distribution, and what they cost. This depends only on sizes."""

from collections.abc import Iterator
from functools import cached_property, lru_cache
from itertools import pairwise
from typing import NamedTuple

from loslap.base.counting import joint_fillings
from loslap.engine.model import Light, Space
from loslap.engine.model.sources import IDEAL, emitted_range
from loslap.planner.models import state_count

from .monomials import support_of

_TAPE_BYTES = 2**24  # About the most that a tape and a batch take.
_VECTOR = 16  # The doubles of the widest complex vector. Cuts follow from sizes, so no size depends on the processor.


class TableShape(NamedTuple):
    """One polynomial for each way to pick some number of common photons from the columns still to fold."""

    levels: range
    width: int


Stage = dict[int, TableShape]  # By that number of photons.


class Label(NamedTuple):
    """Sources whose common photons interfere."""

    columns: tuple[int, ...]
    light: Light
    stages: list[Stage]  # Before each column is folded, and after the last. Only that, without lone photons.
    widths: list[list[int]]  # At each of those points, the width for every number of photons.
    joined: range  # The levels of its product with the earlier labels.


class LoneSources(NamedTuple):
    """The sources of one column whose photons have nothing to interfere with."""

    column: int
    sources: int
    joined: range  # The levels of its product with all labels and the earlier lone sources.


class Factors:
    def __init__(self, light: Light, space: Space) -> None:
        self.light, self.support = light, support_of(space)
        self.space = self.support.space
        self.sources = sum(light.sources)
        self.emission = light.emissions[0] if light.emissions else IDEAL  # That of every source.
        self.least, self.greatest = emitted_range(self.emission)  # From one source.
        self.common, self.lone = len(self.emission) - 1, len(self.emission[0]) - 1

        self.labels: list[Label] = []
        alone, done = [0] * len(light.sources), 0
        for counts in light.sources_by_label or [light.sources]:
            columns = tuple(column for column, count in enumerate(counts) if count)
            # Photons of one column spread like lone ones, even if they are alike.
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
        """The levels that matter with all photons of `folded` sources, and `common` ones of `waiting` others."""
        outside = self.sources - folded - waiting
        most_to_come = self.greatest * outside + min(self.greatest * waiting - common, self.lone * waiting)
        fewest_to_come = self.least * outside + max(self.least * waiting - common, 0)
        return range(
            max(common + self.least * folded, self.space.fewest - most_to_come),
            min(common + self.greatest * folded, self.space.most - fewest_to_come) + 1,
        )

    def _label(self, columns: tuple[int, ...], counts: tuple[int, ...], joined: range) -> Label:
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
        return self.support.starts[levels.stop] - self.support.starts[levels.start]

    @cached_property
    def size(self) -> int:
        """The most bytes held at once."""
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
        """Closer: a state within bounds comes from about as many pairs of states as any state does."""

        def unbounded(levels: range) -> int:
            return sum(state_count(level, self.space.modes) for level in levels)

        total = sum(self._works())
        for one, other, out in self._products():
            within_bounds = self.states(out) * unbounded(one) * unbounded(other) // unbounded(out)
            total += min(within_bounds, self.states(one) * self.states(other))
        return total

    def _products(self) -> Iterator[tuple[range, range, range]]:
        """The levels of the two factors, and of the result."""
        for earlier, label in pairwise(self.labels):
            yield earlier.joined, range(label.stages[-1][0].levels.stop), label.joined

    @property
    def folds(self) -> int:
        """How many tables of polynomials are made, each by a few calls of kernels."""
        return sum(len(stage) for label in self.labels for stage in label.stages) + len(self.lone_sources)

    def _works(self) -> Iterator[int]:
        terms = min(self.space.most, self.space.modes)  # At most, in a coefficient of a product with a photon.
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
        return sum(self.states(levels) * width for levels, width in stage.values())

    def _passing(self, stage: Stage, steps: int) -> int:
        """What Horner's rule holds on its way to a stage, over `steps` partial sums. Threads may do all at once."""
        held = 0
        for levels, width in stage.values():
            partial = (range(max(levels.start - left, 0), levels.stop - left) for left in range(1, steps + 1))
            held += width * sum(sorted(self.states(each) for each in partial if each)[-2:])
        return held


factors_for = lru_cache(maxsize=256)(Factors)
