"""SLOS: multiply out the input photons' linear forms, one at a time.

Adding a photon in one mode keeps the order of states. So while a product is written from start to end, each mode
reads the previous polynomial from start to end, and needs a cursor but no index. The product goes by stretches:
states that share their counts in the first modes, the head, and spread the other photons over the rest, the tail.
The head's terms are whole vectors. The tail's come from a small table, which all stretches share.
"""

from collections.abc import Iterator
from functools import lru_cache
from math import prod
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from loslap.base.counting import root_factorial
from loslap.base.lowering import inline, kernel
from loslap.base.simd import LANES, is_raised, load, multiply_add, splat, store
from loslap.engine.jobs.job import Work
from loslap.engine.methods.ordered import OrderedWorker, Reals, Run
from loslap.engine.model.experiment import Experiment
from loslap.engine.model.order import Order
from loslap.engine.walk.kind import balanced_path
from loslap.planner.models import slos_bytes, state_count

Integers = NDArray[np.int64]

_STRETCH = 256  # The most states in a stretch whose tail has several photons.


class _Tails(NamedTuple):
    """By photon number, the last states of the order. A tail of fewer modes is the end of a wider one."""

    sizes: Integers  # [photons, modes]: how many states.
    widest: Integers  # The most modes in a tail.
    starts: Integers  # Of each photon number in `targets`.
    targets: NDArray[np.uint16]  # [mode, state of one photon fewer]: where one more photon leads, from the end.
    norms: Reals  # [photons, state]: sqrt(s!), flush right.
    root_factorials: Reals


class _Head(NamedTuple):
    """A stack of the occupied modes before the tail."""

    mode: Integers
    photons: Integers
    cursor: Integers


class _Parts(NamedTuple):
    real: Reals
    imag: Reals


class Expansion(OrderedWorker):
    """It holds the last two levels."""

    def __init__(self, experiment: Experiment) -> None:
        super().__init__(experiment)
        sources = experiment.light.sources
        # Taking the columns in proportion keeps a bunched input from cancelling.
        self.forms = np.zeros((2, self.photons + 1, self.modes + LANES))
        columns = experiment.matrix.T[balanced_path(sources)]
        self.forms[:, 1:, : self.modes] = columns.real, columns.imag
        self.scale = 1 / prod(map(root_factorial, sources))

    def runs(self, task: Any, work: Work) -> Iterator[Run]:
        values = empty_values(slos_bytes(self.photons, self.modes))
        yield Run(0, *self.expand(np.empty(0, np.int64), values, work))

    def expand(self, mask: Integers, values: _Parts, work: Work) -> _Parts:
        """The amplitudes of the states that begin with the counts `mask`, computed in `values`."""
        free, spare = self.modes - len(mask), self.photons - int(mask.sum())
        submasks, size = prod((mask[mask > 0] + 1).tolist()), state_count(spare, free)
        second = submasks * size + LANES
        head = _Head(*np.empty((3, self.photons + 1), np.int64))
        tails = _tails(self.photons, self.modes)
        work.tally.flops += 2 * _expand(
            self.forms, self.scale, mask, np.zeros_like(mask), tails, head, values, second, work.stop
        )
        work.tally.nodes += submasks * state_count(spare, free + 1)
        return _Parts(*(part[(submasks - 1) * size : submasks * size] for part in values))


def empty_values(size: int) -> _Parts:
    """So many bytes, and a vector to spare after each of two levels."""
    return _Parts(*np.empty((2, size // 16 + 2 * LANES)))


@lru_cache(maxsize=16)
def _tails(photons: int, modes: int) -> _Tails:
    sizes = np.ones((photons + 1, modes + 1), np.int64)
    sizes[1:, 0] = 0
    for degree in range(1, photons + 1):
        sizes[degree, 1:] = np.cumsum(sizes[degree - 1, 1:])
    widest = np.sum(sizes[:, 1:] <= _STRETCH, axis=1)
    widest[:2] = modes
    root_factorials = np.array([root_factorial(count) for count in range(photons + 1)])
    norms = np.ones((photons + 2, max(_STRETCH, modes)))  # A vector may read into the spare row.
    targets = [np.empty(0, np.int64)] * 2
    for degree, width in enumerate(widest[2:].tolist(), 2):
        states = Order([0] * width, [degree] * width, degree, degree).states()
        targets.append(len(states) - np.nonzero(states.T)[1])
        norms[degree, -len(states) :] = root_factorials[states].prod(axis=1)
    starts = np.cumsum([0, *map(len, targets)])
    return _Tails(sizes, widest, starts, np.concatenate(targets).astype(np.uint16), norms, root_factorials)


@kernel
def _expand(
    forms: Reals,
    scale: float,
    mask: Integers,
    submask: Integers,
    tails: _Tails,
    head: _Head,
    values: _Parts,
    second: int,
    stop: NDArray[np.uint8],
) -> int:
    """For each degree in the free modes, a polynomial per submask. Returns the multiply-adds.

    Degrees take turns between the start of `values`, where the last one goes, and the index `second`.
    """
    photons, free = forms.shape[1] - 1, forms.shape[2] - LANES - len(mask)
    spare, submasks, terms = photons, 1, 0
    for count in mask:
        spare, submasks = spare - count, submasks * (count + 1)
    for degree in range(spare + 1):
        target, source = (second, 0) if (spare - degree) % 2 else (0, second)
        size = tails.sizes[degree, free]
        for _ in range(submasks):
            level, depth, stride = degree, 0, size
            for mode in range(len(mask)):
                if submask[mode]:
                    head.mode[depth], head.photons[depth], head.cursor[depth] = mode, submask[mode], target - stride
                    level, depth = level + submask[mode], depth + 1
                stride *= mask[mode] + 1
            if level:
                form, norm = _Parts(forms[0, level], forms[1, level]), scale if level == photons else 0.0
                terms += _multiply(form, norm, degree, free, tails, head, depth, values, source, target, stop)
            else:
                values.real[target], values.imag[target] = 1, 0
            if is_raised(stop):
                return terms
            target, source = target + size, source + (tails.sizes[degree - 1, free] if degree else 0)
            _next_submask(submask, mask)
    return terms


@inline
def _next_submask(submask: Integers, mask: Integers) -> None:
    for mode in range(len(mask)):
        if submask[mode] < mask[mode]:
            submask[mode] += 1
            return
        submask[mode] = 0


@inline
def _multiply(
    form: _Parts,
    scale: float,
    degree: int,
    width: int,
    tails: _Tails,
    head: _Head,
    masked: int,
    values: _Parts,
    source: int,
    target: int,
    stop: NDArray[np.uint8],
) -> int:
    """One product, of `degree` in the last `width` modes. With a `scale`, its coefficients become amplitudes."""
    modes, depth, terms = len(form.real) - LANES, masked, 0
    while True:
        if width > tails.widest[degree]:
            head.mode[depth], head.photons[depth], head.cursor[depth] = modes - width, degree, source
            depth, degree, width = depth + 1, 0, width - 1
        size = tails.sizes[degree, width]
        _set_head_terms(form, head, depth, values, target, size)
        terms += depth * size
        if degree:
            sources = tails.sizes[degree - 1, width]
            _add_tail_terms(form, degree, width, tails, values, source + sources, target + size)
            terms, source = terms + width * sources, source + sources
        if scale:
            norm = scale
            for entry in range(depth):
                norm *= tails.root_factorials[head.photons[entry]]
            _normalise(values, target, norm, tails.norms[degree, -size:])
        if depth == masked or is_raised(stop):
            return int(terms)
        target += size
        head.photons[depth - 1] -= 1
        degree, width = degree + 1, modes - head.mode[depth - 1] - 1
        depth -= head.photons[depth - 1] == 0


@inline
def _set_head_terms(form: _Parts, head: _Head, depth: int, values: _Parts, target: int, size: int) -> None:
    """The last vector spills into the next stretch, which is written later."""
    for index in range(0, size, LANES):
        real = imag = crossed = subtracted = splat(0.0)
        for entry in range(depth):
            mode, source = head.mode[entry], head.cursor[entry] + index
            left, right = splat(form.real[mode]), splat(form.imag[mode])
            x, y = load(values.real, source), load(values.imag, source)
            real, subtracted = multiply_add(left, x, real), multiply_add(right, y, subtracted)
            imag, crossed = multiply_add(left, y, imag), multiply_add(right, x, crossed)
        store(values.real, target + index, real - subtracted)
        store(values.imag, target + index, imag + crossed)
    for entry in range(depth):
        head.cursor[entry] += size


@inline
def _add_tail_terms(
    form: _Parts, degree: int, width: int, tails: _Tails, values: _Parts, source_end: int, target_end: int
) -> None:
    modes = len(form.real) - LANES
    if degree == 1:
        x, y = splat(values.real[source_end - 1]), splat(values.imag[source_end - 1])
        for index in range(-width, 0, LANES):
            left, right, at = load(form.real, modes + index), load(form.imag, modes + index), target_end + index
            store(values.real, at, multiply_add(left, x, load(values.real, at)) - right * y)
            store(values.imag, at, multiply_add(left, y, load(values.imag, at)) + right * x)
        return
    sources, row = tails.sizes[degree - 1, width], tails.sizes[degree - 1, tails.widest[degree]]
    for later in range(width):
        left, right = form.real[modes - 1 - later], form.imag[modes - 1 - later]
        row_end = tails.starts[degree + 1] - later * row
        for index in range(-sources, 0):
            at, source = (
                target_end - tails.targets[row_end + index],
                source_end + index,
            )
            x, y = values.real[source], values.imag[source]
            values.real[at] += left * x - right * y
            values.imag[at] += left * y + right * x


@inline
def _normalise(values: _Parts, target: int, norm: float, norms: Reals) -> None:
    for index in range(0, len(norms), LANES):
        factor = splat(norm) * load(norms, index)
        store(values.real, target + index, factor * load(values.real, target + index))
        store(values.imag, target + index, factor * load(values.imag, target + index))
