"""The minors of a draw (draw.py) where many photons share few input columns.

Give each column j a variable x_j. The rows r that have been drawn make the polynomial

    P(x) = the product over those rows of (the sum over j of U[r, j] x_j)

With c_j photons from column j, the minor without one of them is c! / c_j times the coefficient of x^(c - 1 in j). No
power passes the t_j photons that the column sends in all. So a whole draw computes the product of all t_j + 1
coefficients, once each, which is what one permanent of these columns takes.
"""

from typing import NamedTuple

import numpy as np

from loslap.base.arrays import Complexes, Integers, Reals
from loslap.base.lowering import inline

_DEGREE_BITS = 10


class Box(NamedTuple):
    """The coefficients of P, of every degree. That of x^c is at the sum of c_j strides[j].

    columns: columns[source] is the input column that it feeds.
    variables: variables[column] is the column's j in this draw, or -1.
    sources: sources[j] is one of the sources of that column.
    counts: counts[j] is its photons: first all of them, and then those placed so far and the next.
    strides: The last of these is the number of coefficients.
    codes: The low bits of a coefficient's code are its degree. Each higher one says whether it contains an x_j.
    """

    columns: Integers
    variables: Integers
    sources: Integers
    counts: Integers
    strides: Integers
    codes: Integers
    coefficients: Complexes


def new_box(columns: Integers, size: int) -> Box:
    """Returns room for so many coefficients. With 0, the minors come from Glynn's formula instead."""
    variables, sources, counts, strides = np.zeros((4, len(columns) + 1), np.int64)
    return Box(columns, variables, sources, counts, strides, np.zeros(size, np.int64), np.zeros(size, np.complex128))


@inline
def begin(box: Box, sources: Integers, photons: int) -> int:
    """Lay the box out for the photons of these sources, with P = 1, and return the number of variables."""
    variables = 0
    for photon in range(photons):
        box.variables[box.columns[sources[photon]]] = -1
    for photon in range(photons):
        column = box.columns[sources[photon]]
        if box.variables[column] < 0:
            box.variables[column], box.sources[variables], box.counts[variables] = variables, sources[photon], 0
            variables += 1
        box.counts[box.variables[column]] += 1
    box.strides[0], box.codes[0], box.coefficients[0] = 1, 0, 1
    for variable in range(variables):
        stride, bit = box.strides[variable], 1 << (_DEGREE_BITS + variable)
        box.strides[variable + 1] = stride * (box.counts[variable] + 1)
        for index in range(stride, box.strides[variable + 1]):
            box.codes[index] = (box.codes[index - stride] + 1) | bit
        box.counts[variable] = 0
    box.counts[0] = 1
    return variables


@inline
def find_minors(
    box: Box, variables: int, matrix: Reals, row: int, sources: Integers, placed: int, minors: Complexes
) -> None:
    """Multiply P by the form of the `row` of the last photon `placed`, and fill `minors` for one photon more.

    `matrix` is U as [source, real or imaginary, row]. A degree that grows too large or small is scaled, so that 255
    photons neither overflow nor underflow. `minors` first holds the form.
    """
    for variable in range(variables):
        minors[variable] = complex(matrix[box.sources[variable], 0, row], matrix[box.sources[variable], 1, row])
    size = 0.0
    for index in range(box.strides[variables]):
        if box.codes[index] & ((1 << _DEGREE_BITS) - 1) == placed:
            coefficient = 0j
            for variable in range(variables):
                if box.codes[index] >> (_DEGREE_BITS + variable) & 1:
                    coefficient += minors[variable] * box.coefficients[index - box.strides[variable]]
            box.coefficients[index] = coefficient
            size = max(size, abs(coefficient.real) + abs(coefficient.imag))
    if not 1e-30 < size < 1e30:
        for index in range(box.strides[variables]):
            box.coefficients[index] *= (box.codes[index] & ((1 << _DEGREE_BITS) - 1) == placed) / size
    box.counts[box.variables[box.columns[sources[placed]]]] += 1
    whole = 0
    for variable in range(variables):
        whole += box.counts[variable] * box.strides[variable]
    for photon in range(placed + 1):
        variable = box.variables[box.columns[sources[photon]]]
        minors[photon] = box.coefficients[whole - box.strides[variable]] / box.counts[variable]
