"""The kinds of node that hold amplitudes."""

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
from loslap.engine.walk.lanes import Lanes, Leaves, new_lanes
from loslap.engine.walk.rules import Region
from loslap.engine.walk.trace import Tape

from . import last_two
from .coefficients import Coefficients, FockCoefficients, TermCoefficients, fock_coefficients, term_coefficients
from .evaluate import evaluate
from .leaves import ByInput
from .tables import Tables, all_slots, tables_for

_WIDE = 2**19  # The tables of a path with more coefficients are too large to be kept between runs.


class AmplitudeArithmetic(Arithmetic):
    def __init__(self, coefficients: Coefficients, region: Region, leaves_as_nodes: bool = False) -> None:
        self.coefficients, self.region, self.first_kept = coefficients, region, region.first_kept
        self.widths = coefficients.widths[region.placed :]
        self.flops = [0, *coefficients.flops[region.placed + 1 :]]
        # Only leaves that hold every photon have a kernel of their own. Others are nodes like the rest.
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
        return tables_for(self.coefficients, self.region)

    @cached_property
    def _last_two(self) -> last_two.LastTwo | None:
        if not self._joins_last_two:
            return None
        return last_two.last_two_for(self.coefficients, self.region.space.modes, PAIR * all_slots(self.widths))

    def prepare(self) -> None:
        _ = self.tables, self._last_two

    def new_lanes(self, nodes: int) -> Lanes:
        sizes = len(self.widths), self.region.space.modes, self.coefficients.columns, nodes
        return new_lanes(self._doubles, *sizes)

    def evaluate(
        self,
        tape: Tape,
        lanes: Lanes,
        out: Leaves,
        rows: Complexes,
        root: Array,
        borrowed: int,
        stop: Flag,
        by_input: ByInput | None = None,
    ) -> int:
        if self.coefficients.gains is not None:
            rows = rows * self.coefficients.gains
        levels = self.last - self._joins_last_two, self.first_kept
        return evaluate(self.tables, tape, lanes, out, by_input, self._last_two, rows, root, borrowed, *levels, stop)


class _Amplitudes(NodeKind):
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
    """A node serves every J at once, so a state of fewer photons sums over the inputs that lossy sources can leave.

    With `leaves_as_nodes` the tape holds the leaves too, for a caller that wants every coefficient of each.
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
        amplitudes = root * (self.coefficients.weights(sum(state)) / prod(map(sqrt_factorial, state)))
        return complex(amplitudes[0]), float(np.sum(abs(amplitudes) ** 2))


@dataclass(frozen=True)
class SuperposedAmplitudes(_Amplitudes):
    """Terms of different photon number never interfere in counts, so a node keeps each number apart."""

    inputs: tuple[tuple[int, ...], ...]  # The states of the terms.
    photon_numbers: range  # Those that are walked.

    name = "superposed amplitudes"

    @cached_property
    def coefficients(self) -> dict[int, TermCoefficients]:
        """A number of photons that no term has gets a term with the amplitude 0."""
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
        node = {photons: np.zeros(each.widths[0], np.complex128) for photons, each in self.coefficients.items()}
        for photons, each in self.coefficients.items():
            places, values = each.remainders.superposition(experiment.light.terms, photons)
            node[photons][places] = values
        return node

    def child(self, node: dict[int, Complexes], row: Complexes, level: int) -> dict[int, Complexes]:
        return {n: self.coefficients[n].child(part, row, level) for n, part in node.items() if level <= n}

    def flops(self, level: int) -> int:
        return sum(each.flops[level] for photons, each in self.coefficients.items() if level <= photons)

    def root(self, node: dict[int, Complexes], rows: Complexes, region: Region) -> Complexes:
        return node[region.space.most]

    def read(self, root: Complexes, state: Sequence[int]) -> tuple[complex, float]:
        amplitude = complex(root[0]) / prod(map(sqrt_factorial, state))
        return amplitude, float(np.abs(amplitude) ** 2)
