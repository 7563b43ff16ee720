"""The kinds of node that hold amplitudes. They serve identical photons that are lost, if at all, at the sources.

U[i, p] is the amplitude from the input column p to the output mode i. The node of a state s of k photons has a
coefficient c[J] = Per(U[s, J]) / J! for each choice J of k input photons. One more photon in mode i gives

    child[J] = the sum, over the distinct columns p in J, of U[i, p] * parent[J - p]

If the sources deliver J, the state s has the amplitude c[J] sqrt(J! / s!). A superposition takes the same step, with
the coefficients numbered by what is left of its terms, and starts from their amplitudes.

This file fits that to the interface of walk/kind.py, which explains each method, and prepared.py picks the kind.
coefficients.py numbers the coefficients and computes single nodes, and evaluate.py computes whole tapes.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from math import prod

import numpy as np

from loslap.base.arrays import Array, Complexes, Flag
from loslap.base.counting import as_float, sqrt_factorial
from loslap.base.pairs import PAIR
from loslap.engine.costs import Times
from loslap.engine.jobs.precision import error_growth
from loslap.engine.model import Experiment, Light, Space
from loslap.engine.walk.kind import Arithmetic, NodeKind
from loslap.engine.walk.lanes import Lanes, Scratch, new_lanes
from loslap.engine.walk.rules import Region

from . import last_two
from .coefficients import Coefficients, FockCoefficients, TermCoefficients, fock_coefficients, term_coefficients
from .evaluate import evaluate
from .leaves import ByInput
from .tables import Tables, all_slots, tables_for

_WIDE = 2**19  # The tables of a path with more coefficients are too large to be kept between runs.


class AmplitudeArithmetic(Arithmetic):
    """Computes the tapes of one region for either kind.

    widths: widths[level] is the number of coefficients of a node, with the levels counted from the region's root.
    first_kept: The nodes from this level on can be output states.
    last: Leaves that hold every input photon have one coefficient and a kernel of their own, so the tape ends a level
        above them. Other leaves are nodes like the rest, and so are all with `leaves_as_nodes`.
    """

    def __init__(self, coefficients: Coefficients, region: Region, leaves_as_nodes: bool = False) -> None:
        self.coefficients, self.region, self.first_kept = coefficients, region, region.first_kept
        self.widths = coefficients.widths[region.placed :]
        self.flops = [0, *coefficients.flops[region.placed + 1 :]]
        self.last = max(region.depth - 1, 0) if coefficients.is_complete and not leaves_as_nodes else region.depth
        self.tape_nodes = max(sum(self.flops) // 4, 2**15)
        self.shared_bytes = 4 * sum(self.flops)
        self._joins_last_two = self.last < region.depth and last_two.suits(coefficients, region)
        self._doubles = PAIR * all_slots(self.widths)
        if self._joins_last_two:
            self._doubles += last_two.doubles(coefficients.columns, region.space.modes)
        self.bytes_per_thread = 8 * self._doubles

    @cached_property
    def tables(self) -> Tables:
        """The terms of each level's step, laid out for the kernel."""
        return tables_for(self.coefficients, self.region)

    @cached_property
    def _last_two(self) -> last_two.LastTwo | None:
        """What computes the last two levels in one step (last_two.py), or None if that does not pay here.

        Its working space follows that of the levels, in the same array.
        """
        if not self._joins_last_two:
            return None
        return last_two.last_two_for(self.coefficients, self.region.space.modes, PAIR * all_slots(self.widths))

    def prepare(self) -> None:
        _ = self.tables, self._last_two

    def new_lanes(self, nodes: int) -> Lanes:
        sizes = len(self.widths), self.region.space.modes, self.coefficients.columns, nodes
        return new_lanes(self._doubles, *sizes)

    def evaluate(
        self, scratch: Scratch, rows: Complexes, root: Array, borrowed: int, stop: Flag, by_input: ByInput | None = None
    ) -> int:
        """Compute a tape, as `Arithmetic.evaluate` describes.

        With `by_input`, the convolution gets each J's term of the probabilities apart. The columns of a crowded input
        are multiplied by their gains first, which keep the coefficients from underflowing.
        """
        if self.coefficients.gains is not None:
            rows = rows * self.coefficients.gains
        tape, _, lanes, out = scratch
        levels = self.last - self._joins_last_two, self.first_kept
        return evaluate(self.tables, tape, lanes, out, by_input, self._last_two, rows, root, borrowed, *levels, stop)


class _Amplitudes(NodeKind):
    """What both kinds share. A step takes a row of the matrix, and `path_weight` counts one path's coefficients."""

    has_amplitudes = True

    def nanoseconds(self, times: Times) -> tuple[float, float, float]:
        tables = times.walk_table_entry * as_float(self.path_weight) if self.path_weight >= _WIDE else 0.0
        return tables, times.amplitude_node, times.amplitude_flop

    def rows(self, experiment: Experiment, matrix: Complexes) -> Complexes:
        return matrix

    @property
    def path_bytes(self) -> int:
        return 16 * self.path_weight


@dataclass(frozen=True)
class FockAmplitudes(_Amplitudes):
    """The nodes of one Fock input, whose sources may deliver varying numbers of photons.

    A node has every J at once. So one walk serves all photon numbers, and the probability of a state is a sum over the
    J of its own node, each with the chance that the sources deliver it.

    light: This is the light that enters.
    most: The walk goes down to this many photons.
    leaves_as_nodes: If this is True the tape holds the leaves too, for a caller that wants every coefficient of each.
    """

    light: Light
    most: int
    leaves_as_nodes: bool = False

    name = "amplitudes"

    @property
    def coefficients(self) -> FockCoefficients:
        return fock_coefficients(self.light, self.most)

    @property
    def error_growth(self) -> float:
        return error_growth(self.coefficients.caps)

    @property
    def path_weight(self) -> int:
        return sum(self.coefficients.widths)

    def sectors(self, space: Space) -> list[Space]:
        return [space]

    def arithmetic(self, region: Region) -> AmplitudeArithmetic:
        return AmplitudeArithmetic(self.coefficients, region, self.leaves_as_nodes)

    def vacuum(self, experiment: Experiment) -> Complexes:
        return np.ones(1, np.complex128)

    def child(self, node: Complexes, row: Complexes, level: int) -> Complexes:
        return self.coefficients.child(node, row, level)

    def flops(self, level: int) -> int:
        return self.coefficients.flops[level]

    def root(self, node: Complexes, rows: Complexes, region: Region) -> Complexes:
        return node

    def read(self, root: Complexes, state: Sequence[int]) -> tuple[complex, float]:
        """Returns the amplitude and the probability. The weight of a J is sqrt(J! * its chance)."""
        amplitudes = root * (self.coefficients.weights(sum(state)) / prod(map(sqrt_factorial, state)))
        return complex(amplitudes[0]), float(np.sum(abs(amplitudes) ** 2))


@dataclass(frozen=True)
class SuperposedAmplitudes(_Amplitudes):
    """The nodes of a superposition of Fock states.

    Terms of different photon numbers never interfere in counts. So a node is a dictionary, with the coefficients for
    each number, and each number is a sector with a walk of its own.

    inputs: inputs[term] is the term's photons in each column.
    photon_numbers: The terms with these numbers of photons are walked.
    """

    inputs: tuple[tuple[int, ...], ...]
    photon_numbers: range

    name = "superposed amplitudes"

    @cached_property
    def coefficients(self) -> dict[int, TermCoefficients]:
        """The numbering for each photon number. A number that no term has gets a term with the amplitude 0."""
        rest = (0,) * (len(self.inputs[0]) - 1)
        return {
            photons: term_coefficients(tuple(t for t in self.inputs if sum(t) == photons) or ((photons, *rest),))
            for photons in self.photon_numbers
        }

    @property
    def error_growth(self) -> float:
        return max(map(error_growth, self.inputs))

    @property
    def path_weight(self) -> int:
        return sum(sum(each.widths) for each in self.coefficients.values())

    def arithmetic(self, region: Region) -> Arithmetic:
        return AmplitudeArithmetic(self.coefficients[region.space.most], region)

    def vacuum(self, experiment: Experiment) -> dict[int, Complexes]:
        return {photons: each.vacuum(experiment.light) for photons, each in self.coefficients.items()}

    def child(self, node: dict[int, Complexes], row: Complexes, level: int) -> dict[int, Complexes]:
        """Returns the child, without the photon numbers that have no photon left to detect."""
        return {n: self.coefficients[n].child(part, row, level) for n, part in node.items() if level <= n}

    def flops(self, level: int) -> int:
        return sum(each.flops[level] for photons, each in self.coefficients.items() if level <= photons)

    def root(self, node: dict[int, Complexes], rows: Complexes, region: Region) -> Complexes:
        return node[region.space.most]

    def read(self, root: Complexes, state: Sequence[int]) -> tuple[complex, float]:
        amplitude = complex(root[0]) / prod(map(sqrt_factorial, state))
        return amplitude, float(np.abs(amplitude) ** 2)
