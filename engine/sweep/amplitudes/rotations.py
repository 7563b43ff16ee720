"""Linear optics on a few modes, as a list of rotations, and the kernel that applies those to Fock vectors.

A rotation multiplies the amplitude x of one mode by a factor z, and then mixes it with the amplitude y of the next:

    (x, y) -> (c z x + s y, c y - s z x)        with c = cos and s = sin of a real angle

On the states with t photons in those two modes it is z to the power of the photons in the first, and then a real
matrix of size t + 1. That matrix comes from the one for t - 1 by Risbo's recursion, which loses no digits.

In the order of states, a rank is the sum over the modes i > 0 of before[modes from i on, photons from mode i on], where
before[d, r] counts the states of d modes with fewer than r photons. A rotation changes only one term of that sum. So
the kernel needs no table of indices, and the states that differ only in later modes lie side by side.
"""

from functools import lru_cache
from math import comb, hypot

import numpy as np

from loslap.base.arrays import Array, Complexes, Flag, Integers, Reals
from loslap.base.lowering import inline, kernel
from loslap.base.simd import LANES, is_raised, load, multiply_add, splat, store

Rotation = tuple[int, complex, float, float]  # These are the first mode, z, c and s. With s = 0, c must be 1.

_NEGLIGIBLE = 1e-17
_UNITARY = 1e-13
_STRIP = 128  # The kernel mixes so many doubles of each state at a time, which then stay in the nearest cache.


def to_front(row: Complexes, first: int = 0) -> list[Rotation]:
    """Return rotations of the modes from `first` on, after which that mode has the amplitude row @ x. |row| is 1."""
    *earlier, tail = row.tolist()
    rotations = []
    for mode, entry in reversed(list(enumerate(earlier, first))):
        if abs(tail) <= _NEGLIGIBLE:
            tail = entry
        else:
            size, phase = hypot(abs(entry), abs(tail)), tail / abs(tail)
            factor = entry / abs(entry) / phase if abs(entry) > _NEGLIGIBLE else 1
            rotations.append((mode, factor, abs(entry) / size, abs(tail) / size))
            tail = size * phase
    return rotations + scaling(first, tail / abs(tail))


def scaling(mode: int, factor: complex) -> list[Rotation]:
    return [] if factor == 1 else [(mode, factor, 1.0, 0.0)]


def moving(mode: int, to: int) -> list[Rotation]:
    """Return the exchanges of neighbours that take a mode to another place, and keep the order of the rest."""
    return [(first, -1, 0.0, 1.0) for first in (range(mode, to) if mode < to else range(mode - 1, to - 1, -1))]


def matrix_of(rotations: list[Rotation], modes: int) -> Complexes:
    """Return what the rotations do to the amplitudes of a single photon."""
    matrix = np.eye(modes, dtype=np.complex128)
    for mode, factor, cosine, sine in rotations:
        if sine:
            matrix[mode : mode + 2] = np.dot(
                ((cosine * factor, sine), (-sine * factor, cosine)), matrix[mode : mode + 2]
            )
        else:
            matrix[mode] *= factor
    return matrix


def rotations_of(matrix: Complexes, first: int = 0) -> list[Rotation]:
    """Return the rotations that apply any square matrix to the modes from `first` on.

    One that is not unitary is two unitaries with a scaling between them, by its singular value decomposition.
    """
    if abs(matrix @ matrix.conj().T - np.eye(len(matrix))).max() > _UNITARY:
        left, values, right = np.linalg.svd(matrix)
        scalings = [each for mode, value in enumerate(values.tolist(), first) for each in scaling(mode, value)]
        return rotations_of(right, first) + scalings + rotations_of(left, first)
    rotations = []
    for mode in range(first, first + len(matrix)):
        found = to_front(matrix[0])
        matrix = (matrix @ matrix_of(found, len(matrix)).conj().T)[1:, 1:]
        rotations += [(mode + each[0], *each[1:]) for each in found]
    return rotations


@lru_cache(maxsize=2048)
def ranks_before(modes: int, photons: int) -> Integers:
    """Return before[d, r] for up to so many modes, and up to one more than so many photons. Callers share it."""
    rows = [[min(comb(r + d - 1, d), 2**62) if r else 0 for r in range(photons + 2)] for d in range(modes + 1)]
    return np.array(rows, np.int64)


class Rotator:
    """Applies a list of rotations to Fock vectors of so many modes, with up to so many photons."""

    def __init__(self, rotations: list[Rotation], modes: int, photons: int) -> None:
        places, factors, cosines, sines = zip(*rotations, strict=True)
        self.modes, self.before = modes, ranks_before(modes, photons)
        self.places, self.sines = np.array(places, np.int64), np.array(sines)
        self.powers = np.array(factors, np.complex128)[:, None] ** np.arange(photons + 1)
        self.matrices = np.zeros((len(rotations), _start(photons + 1)))
        _fill_matrices(np.array(cosines), self.sines, np.sqrt(np.arange(photons + 1.0)), self.matrices)

    def rotate(self, vectors: Complexes, photons: int, stop: Flag) -> None:
        """Rotate vectors[state, ...] in place. The array must be contiguous."""
        scratch, held = np.empty((photons + 1) * _STRIP), np.empty(self.modes, np.int64)
        flat, width = vectors.reshape(-1).view(np.float64), 2 * vectors[0].size
        _rotate(
            flat, width, photons, self.before, self.places, self.powers, self.sines, self.matrices, held, scratch, stop
        )


def _start(photons: int) -> int:
    """Return where the matrix for so many photons starts, if all smaller ones come before it."""
    return photons * (photons + 1) * (2 * photons + 1) // 6


_compiled_start = inline(_start)


@kernel
def _fill_matrices(cosines: Reals, sines: Reals, square_roots: Reals, matrices: Reals) -> None:
    """Write each rotation's matrices [after, before], whose indices are the photons in the second mode.

    One of t photons is taken aside and rotated alone, and the matrix for t - 1 acts on the others.
    """
    for rotation in range(len(sines)):
        cosine, sine, out = cosines[rotation], sines[rotation], matrices[rotation]
        out[0] = 1
        for photons in range(1, len(square_roots) if sine else 0):
            smaller, larger = _compiled_start(photons - 1), _compiled_start(photons)
            for after in range(photons):
                stays, moves = square_roots[photons - after] / photons, square_roots[after + 1] / photons
                for before in range(photons):
                    entry, place = out[smaller + after * photons + before], larger + after * (photons + 1) + before
                    first, second = entry * square_roots[photons - before], entry * square_roots[before + 1]
                    out[place] += cosine * stays * first
                    out[place + 1] += sine * stays * second
                    out[place + photons + 1] -= sine * moves * first
                    out[place + photons + 2] += cosine * moves * second


@kernel
def _rotate(
    values: Reals,
    width: int,
    photons: int,
    before: Integers,
    places: Integers,
    powers: Complexes,
    sines: Reals,
    matrices: Reals,
    held: Integers,
    scratch: Reals,
    stop: Flag,
) -> None:
    """Apply all rotations to `values`, in which each state has `width` doubles.

    held[i] is the photons from mode i on. The states that agree up to a rotation's first mode are a block, which starts
    at the rank `block`. Within it, those with `rest` photons after the two modes are mixed.
    """
    for rotation in range(len(places)):
        mode, block = places[rotation], 0
        later = len(held) - mode - 1
        for index in range(mode + 1):
            held[index] = 0 if index else photons
        while not is_raised(stop):
            here = held[mode]
            if sines[rotation]:
                for rest in range(here + 1 if later > 1 else 1):
                    first = before[later - 1, rest]
                    span, start = (before[later - 1, rest + 1] - first) * width, block + first
                    ranks, factors = before[later, rest:], powers[rotation]
                    _mix(values, width, start, ranks, span, here - rest, factors, matrices[rotation], scratch)
            else:
                for rest in range(here + 1):
                    first, end = (block + before[later, rest]) * width, (block + before[later, rest + 1]) * width
                    _multiply(values, first, end - first, powers[rotation, here - rest], values, first)
            block += before[later, here + 1]
            index = mode
            while index and held[index] == held[index - 1]:
                index -= 1
            if not index:
                break
            held[index] += 1
            for following in range(index + 1, mode + 1):
                held[following] = 0


@inline
def _mix(
    values: Reals,
    width: int,
    start: int,
    ranks: Integers,
    span: int,
    photons: int,
    powers: Complexes,
    matrices: Reals,
    scratch: Reals,
) -> None:
    """Rotate so many photons in two modes. With b in the second, `span` doubles lie at the rank start + ranks[b]."""
    for offset in range(0, span if photons else 0, _STRIP):
        length = min(_STRIP, span - offset)
        for before in range(photons + 1):
            source = (start + ranks[before]) * width + offset
            _multiply(values, source, length, powers[photons - before], scratch, before * _STRIP)
        for after in range(photons + 1):
            row, target = _compiled_start(photons) + after * (photons + 1), (start + ranks[after]) * width + offset
            done = 0
            while done + 2 * LANES <= length:
                left = right = splat(0.0)
                for before in range(photons + 1):
                    entry = splat(matrices[row + before])
                    left = multiply_add(entry, load(scratch, before * _STRIP + done), left)
                    right = multiply_add(entry, load(scratch, before * _STRIP + done + LANES), right)
                store(values, target + done, left)
                store(values, target + done + LANES, right)
                done += 2 * LANES
            for index in range(done, length, 2):
                real = imag = 0.0
                for before in range(photons + 1):
                    real += matrices[row + before] * scratch[before * _STRIP + index]
                    imag += matrices[row + before] * scratch[before * _STRIP + index + 1]
                values[target + index], values[target + index + 1] = real, imag


@inline
def _multiply(source: Array, first: int, length: int, factor: complex, target: Array, place: int) -> None:
    """Write `factor` times the complex numbers in `length` doubles of `source`, from `first` on, to `target`."""
    for index in range(0, length, 2):
        real, imag = source[first + index], source[first + index + 1]
        target[place + index] = factor.real * real - factor.imag * imag
        target[place + index + 1] = factor.real * imag + factor.imag * real
