"""The contents of a sweep's node for identical photons: Fock vectors on a few modes, side by side.

Each vector belongs to one history, which is all the counts so far. Its squared norm is the chance of that history.
Histories that the question does not tell apart form a mixture. Any vectors with the same density matrix serve for that,
and a singular value decomposition finds the fewest. So a node never needs more vectors than one has entries.

A vector may have a twin, which starts at 0, takes the same steps, and gains random noise of the size of each step's
rounding. At the end it shows how large the error has grown, also where the conditions have magnified it.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from loslap.base.arrays import Array, Complexes, Flag, Indices, Integers, Reals
from loslap.base.lowering import kernel

from .rotations import Rotator, ranks_before

_NOISE = np.exp(2j * np.pi * np.random.RandomState(0).random_sample(4099))
_LEAST_SINGULAR_VALUE = 1e-13  # Relative to the largest, a smaller one is rounding error.


class FockVectors(NamedTuple):
    """The vectors of one node.

    modes: They are on so many modes.
    parts: parts[photons][state, twin, tail, vector] are their entries, with the states in order. A superposition has a
        tail for each way in which its terms go on, and may have several photon numbers. Other light has one of each.
    """

    modes: int
    parts: dict[int, Complexes]

    @classmethod
    def first(cls, amplitudes: Complexes, vectors: int, has_twins: bool) -> "FockVectors":
        """Return so many vectors before any mode has entered, with these amplitudes for the tails."""
        part = np.zeros((1, 1 + has_twins, len(amplitudes), vectors), np.complex128)
        part[0, 0] = amplitudes[:, None]
        return cls(0, {0: part})

    @property
    def entries(self) -> int:
        return sum(part.size for part in self.parts.values())

    def entries_after(self, photons: int) -> int:
        """Count the entries once a mode with so many photons has entered."""
        return sum(_starts(self.modes + 1, held + photons)[-1] * part[0].size for held, part in self.parts.items())

    def weights(self, twin: int = 0) -> Reals:
        """Return weights[photons in the front mode, vector], the squared norms of those slices."""
        weights = np.zeros((max(self.parts) + 1, next(iter(self.parts.values())).shape[3]))
        for photons, part in self.parts.items():
            _add_weights(part, twin, _starts(self.modes - 1, photons), weights)
        return weights

    def only(self, vectors: Indices, factors: Reals | float = 1.0) -> "FockVectors":
        return FockVectors(
            self.modes, {photons: part.take(vectors, 3) * factors for photons, part in self.parts.items()}
        )

    def entered(self, photons: int) -> "FockVectors":
        """Return the vectors with a new front mode that holds so many photons."""
        parts = {}
        for held, part in self.parts.items():
            starts = _starts(self.modes, held + photons)
            parts[held + photons] = np.zeros((starts[-1], *part.shape[1:]), np.complex128)
            parts[held + photons][starts[held] : starts[held + 1]] = part
        return FockVectors(self.modes + 1, parts)

    def entered_terms(self, moves: dict[int, tuple[Indices, Indices]], tails: int) -> "FockVectors":
        """Return the vectors with a new front mode, which holds what each tail has there (see `EnterTerms`)."""
        parts: dict[int, Complexes] = {}
        for held, part in self.parts.items():
            for photons, (before, after) in moves.items():
                if (moved := part.take(before, axis=2)).any():
                    starts = _starts(self.modes, held + photons)
                    if held + photons not in parts:
                        parts[held + photons] = np.zeros((starts[-1], part.shape[1], tails, part.shape[3]), part.dtype)
                    parts[held + photons][starts[held] : starts[held + 1], :, after] = moved
        return FockVectors(self.modes + 1, parts)

    def counted(self, photons: int, vectors: Indices, factors: Reals) -> "FockVectors":
        """Return some vectors, times their factors, after so many photons were found in the front mode."""
        parts = {}
        for held, part in self.parts.items():
            starts, rest = _starts(self.modes - 1, held), held - photons
            if rest >= 0 and starts[rest] < starts[rest + 1]:
                parts[rest] = part[starts[rest] : starts[rest + 1]].take(vectors, axis=3)
                parts[rest] *= factors
        return FockVectors(self.modes - 1, parts)

    def rotate(self, rotator: Rotator, stop: Flag, vectors: Indices | None = None) -> None:
        """Rotate all vectors in place, or only these."""
        for photons, part in self.parts.items():
            some = part if vectors is None else part.take(vectors, axis=3)
            rotator.rotate(some, photons, stop)
            if vectors is not None:
                part[..., vectors] = some

    def blur(self, share: float, seed: int) -> None:
        """Add noise to each twin, whose norm is this share of its vector's."""
        for part in self.parts.values():
            _add_noise(part, share, _NOISE, seed, np.zeros(part.shape[3]))

    @classmethod
    def joined(cls, pieces: Sequence["FockVectors"]) -> "FockVectors":
        """Return the vectors of all pieces, side by side."""
        if len(pieces) == 1:
            return pieces[0]
        like = {photons: part for piece in pieces for photons, part in piece.parts.items()}

        def filled(piece: FockVectors, photons: int) -> Complexes:
            if photons in piece.parts:
                return piece.parts[photons]
            return np.zeros((*like[photons].shape[:3], next(iter(piece.parts.values())).shape[3]), np.complex128)

        return cls(
            pieces[0].modes, {each: np.concatenate([filled(piece, each) for piece in pieces], 3) for each in like}
        )

    def mixed(self, members: Integers) -> tuple["FockVectors", Indices, Complexes]:
        """Replace each mixture members[mixture, :] of equally many vectors by the fewest vectors that serve.

        It returns those, the mixture of each, and overlaps[new vector, member] with the histories of its members.
        """
        stacks = {photons: np.moveaxis(part[..., members], 3, 0) for photons, part in self.parts.items()}
        flat = np.concatenate(
            [stack[:, :, 0].reshape(len(members), -1, members.shape[1]) for stack in stacks.values()], 1
        )
        values, overlaps = _right_singular(flat)
        mixtures, kept = np.nonzero(values > _LEAST_SINGULAR_VALUE * values[:, :1])
        parts, turn = {}, overlaps[:, : kept.max(initial=0) + 1].conj().swapaxes(1, 2)
        for photons, stack in stacks.items():
            turned = stack.reshape(len(members), -1, members.shape[1]) @ turn
            parts[photons] = np.ascontiguousarray(turned[mixtures, :, kept].T).reshape(*stack.shape[1:4], -1)
        return FockVectors(self.modes, parts), mixtures, overlaps[mixtures, kept]

    def to_arrays(self) -> Iterator[Array]:
        yield np.array([self.modes, *self.parts])
        yield from self.parts.values()

    @classmethod
    def from_arrays(cls, arrays: Iterator[Array]) -> "FockVectors":
        """Take the arrays of `to_arrays` from an iterator. They are copied, since rotations work in place."""
        modes, *photons = next(arrays).tolist()
        return cls(modes, {each: next(arrays).copy() for each in photons})


def _right_singular(matrices: Complexes) -> tuple[Reals, Complexes]:
    """Return the singular values and right singular vectors of a stack of matrices."""
    if matrices.shape[1] > 2 * matrices.shape[2] > 16:  # The left vectors would take most of the time.
        matrices = np.asarray(np.linalg.qr(matrices, "r"))
    return np.linalg.svd(matrices, full_matrices=False)[1:]


def _starts(modes: int, photons: int) -> Integers:
    """Return, for 0 to `photons` + 1, how many states of so many modes have fewer photons. -1 modes count as 0."""
    return np.asarray(ranks_before(max(modes, 0), photons)[-1])


@kernel
def _add_weights(part: Complexes, twin: int, starts: Integers, weights: Reals) -> None:
    photons = len(starts) - 2
    for rest in range(photons + 1):
        for state in range(starts[rest], starts[rest + 1]):
            for tail in range(part.shape[2]):
                for vector in range(part.shape[3]):
                    entry = part[state, twin, tail, vector]
                    weights[photons - rest, vector] += entry.real * entry.real + entry.imag * entry.imag


@kernel
def _add_noise(part: Complexes, share: float, noise: Complexes, seed: int, sizes: Reals) -> None:
    """Do the work of `blur`. Tails are never mixed, so each gets noise by its own norm. `sizes` is scratch space."""
    for tail in range(part.shape[2]):
        for vector in range(len(sizes)):
            sizes[vector] = 0
        for state in range(len(part)):
            for vector in range(len(sizes)):
                entry = part[state, 0, tail, vector]
                sizes[vector] += entry.real * entry.real + entry.imag * entry.imag
        for vector in range(len(sizes)):
            sizes[vector] = share * np.sqrt(sizes[vector] / len(part))
        for state in range(len(part)):
            phase = noise[(state + 61 * seed + 7 * tail) % len(noise)]
            for vector in range(len(sizes)):
                part[state, 1, tail, vector] += phase * sizes[vector]
