"""These instructions work on rows: short lists of complex numbers that stay in registers.

A row is a tuple of vectors, in whose lanes real and imaginary parts alternate. An instruction of simd.py that is given
a row works on each of its vectors. As there, a kernel leaves out the argument `builder`.
"""

from typing import Any

from numba import types
from numba.core import cgutils

from .simd import _I64, _REALS, LANES, _at, _call, _instruction, _interleaved, _picked, _reals

Row = Any


@_instruction(_reals)
def zero_row(builder: Any, like: Any) -> Any:
    """Returns a row of zeros that is as long as the tuple `like`."""
    return _REALS([0.0] * LANES)


@_instruction(lambda like, start: types.UniTuple(types.int64, len(like)))
def row_at(builder: Any, like: Any, start: Any) -> Any:
    """Returns the index of each vector of a row that begins at `start`, and is as long as the tuple `like`."""
    return [builder.add(start, _I64(vector * LANES)) for vector in range(len(like))]


@_instruction(_reals)
def swap_parts(builder: Any, vector: Any) -> Any:
    """Exchange the real and the imaginary part of each number."""
    return _picked(builder, vector, vector, (lane ^ 1 for lane in range(LANES)))


@_instruction(lambda sums, *others: sums)
def add_multiples(builder: Any, sums: Any, array: Any, start: Any, factors: Any) -> Any:
    """Returns sums[k] + factors[k] * row for each k, where the row lies in `array` from `start` on.

    It loads one vector at a time, because few registers are left.
    """
    added: list[list[Any]] = [[] for _ in sums]
    for index, column in enumerate(zip(*sums, strict=True)):
        vector = builder.load(_at(builder, array, builder.add(start, _I64(index * LANES))), align=1)
        for row, factor, total in zip(added, factors, column, strict=True):
            row.append(_call(builder, f"fmuladd.v{LANES}f64", _REALS, vector, factor, total))
    return [cgutils.pack_array(builder, row) for row in added]


@_instruction(lambda *rows: _reals)
def sum_products(builder: Any, row: Any, other: Any) -> Any:
    """Returns the vector row[0] * other[0] + row[1] * other[1] + ..., with real products lane by lane."""
    total = builder.fmul(row[0], other[0])
    for left, right in zip(row[1:], other[1:], strict=True):
        total = _call(builder, f"fmuladd.v{LANES}f64", _REALS, left, right, total)
    return total


@_instruction(lambda *arguments: types.UniTuple(_reals, 2))
def complex_sums(builder: Any, array: Any, index: Any) -> Any:
    """Add up the complex numbers within each of LANES consecutive vectors of `array`.

    Returns a vector of real parts and one of imaginary parts. Lane k holds the sum of vector k.
    """
    places = (builder.add(index, _I64(vector * LANES)) for vector in range(LANES))
    vectors = [builder.load(_at(builder, array, place), align=1) for place in places]
    while (half := len(vectors) // 2) > 1:  # Each round folds two vectors into one.
        own = [lane + LANES * bool(lane & half) for lane in range(LANES)]
        picks = own, [lane ^ half for lane in own]
        pairs = zip(vectors[:half], vectors[half:], strict=True)
        vectors = [builder.fadd(*(_picked(builder, *pair, lanes) for lanes in picks)) for pair in pairs]
    return _interleaved(builder, *vectors)


@_instruction(types.void)
def scatter_complex(builder: Any, real: Any, imag: Any, target: Any, index: Any, step: Any) -> None:
    """Store each lane's real and imaginary part side by side, `step` after those of the lane before."""
    vectors = _interleaved(builder, real, imag)
    for lane in range(LANES):
        number = _picked(builder, vectors[lane % 2], vectors[lane % 2], (lane // 2 * 2, lane // 2 * 2 + 1))
        builder.store(number, _at(builder, target, builder.add(index, builder.mul(_I64(lane), step)), 2), align=8)


@_instruction(lambda *vectors: types.UniTuple(_reals, 2))
def split_parts(builder: Any, first: Any, second: Any) -> Any:
    """Returns a vector of the real parts of the complex numbers in two vectors, and one of their imaginary parts."""
    return [_picked(builder, first, second, range(part, 2 * LANES, 2)) for part in range(2)]
