"""Keeps the tape of real_light.py, and computes its values or gradients for batches.

Beside its matrix, each member of a batch has a row of extras: the Gram matrix of its wave packets, and the amplitudes
of a superposition's terms. One row may serve all. The tape is a polynomial in all of them, so its gradient has no kink
at an overlap of 0 or 1, or at a chip that loses nothing.
"""

from functools import cached_property
from math import prod
from typing import Any, NamedTuple

import numpy as np

from loslap.base.arrays import Array, Complexes, Integers, Reals
from loslap.base.counting import as_float
from loslap.base.lowering import inline, kernel
from loslap.base.machine import require_memory
from loslap.base.pairs import PAIR, clear, load_pair, splat_pair, store_pair
from loslap.base.simd import LANES, load, maximum, splat, store
from loslap.engine.costs import TIMES
from loslap.engine.jobs.precision import error_growth, may_cancel
from loslap.engine.jobs.soundness import check_total
from loslap.engine.model import Experiment, Order
from loslap.engine.model.arrivals import arriving
from loslap.engine.model.detectors import PERFECT
from loslap.engine.model.wavepackets import wavepackets

from .links import most_inner_states
from .pieces import in_pieces, piece_for
from .real_light import RealLightWriter, Recipe
from .rows import Columns, read_matrices, read_rows, write_matrices, write_rows
from .steps import (
    CLEAR,
    COPY,
    COPY_REAL,
    END_ROW,
    FIRST_ROW,
    KIND,
    SQUARE,
    Steps,
    conjugate,
    first_aligned,
    go_backwards,
    go_forwards,
)

_BLOCK = 64  # So many numbers pass at a time between the lanes and the rows of a batch.
_MOST_PLACES = 2**32 // PAIR  # A term holds its places in 32 bits.
_ROUNDING = 1e-15
_SMALLER = "use fewer photons or modes, narrow the states with conditions, or run a Simulation for each matrix"


class Layout(NamedTuple):
    """The steps, and where things lie in their memory, in doubles.

    places, constants: These places hold these constants.
    extras, output: The extras and the values begin here.
    outputs: There are so many values.
    size: The memory is this long.
    needed: Going back needs the results of only so many steps.
    """

    steps: Steps
    places: Integers
    constants: Complexes
    extras: int
    output: int
    outputs: int
    size: int
    needed: int


class AnyLight:
    """The tape of one experiment. It never reads the experiment's matrix, and threads may share it.

    recipe: This says which tape is written, when a batch first needs it.
    gram: This is the experiment's Gram matrix of the wave packets.
    places: The tape has about so many numbers for each matrix.
    loses_digits: This is True if a bunched input may magnify the rounding errors too much.
    """

    def __init__(self, experiment: Experiment, by_term: bool = False) -> None:
        light = experiment.light
        has_densities = bool(light.overlaps or light.labels or experiment.loss)
        packets = None if light.terms else wavepackets(light, has_densities)
        self.gram = (
            packets.gram if packets else np.array(light.overlaps or np.ones((len(light.sources),) * 2), np.complex128)
        )
        self.recipe = Recipe(experiment, packets, has_densities, by_term)
        self.places = self._estimated_places()
        self.loses_digits = may_cancel(error_growth(tuple(light.column_photons)) ** (1 + has_densities))

    def __reduce__(self) -> tuple[Any, ...]:
        return AnyLight, (
            self.recipe.experiment,
            self.recipe.by_term,
        )  # A tape fits only the vectors of this processor.

    def _estimated_places(self) -> float:
        experiment, packets, has_densities, by_term = self.recipe
        space, terms = arriving(experiment).space, experiment.light.terms
        inner = [*most_inner_states(space), 0] if space.count else []
        states = [as_float(max(each, kept)) for each, kept in zip(inner, space.sizes, strict=False)]
        caps = packets.caps if packets else experiment.light.sources
        inputs = [as_float(each) for each in Order([0] * len(caps), caps, 0, sum(caps)).sizes]
        if terms:
            inputs = [
                min(each, len(terms) * as_float(2**experiment.light.photons if has_densities else 1)) for each in inputs
            ]
        if has_densities:
            most_lost = experiment.light.photon_range[1] - space.fewest if experiment.loss else 0
            blocks = [sum(size**2 for size in inputs[seen : seen + most_lost + 1]) for seen in range(len(states))]
            places = sum(each * block for each, block in zip(states, blocks, strict=False))
            places += sum(size**2 * (1 + used**2 / 4) for used, size in enumerate(inputs))  # These are the terms.
        else:
            places = 2 * sum(each * size for each, size in zip(states, inputs, strict=False))
        lone = sum(map(bool, packets.lone_caps)) if packets else 0
        places += sum(sum(states[: sum(caps) + each + 1]) * 2.0 ** (lone - each) for each in range(1, lone + 1)) * (
            len(states) > sum(caps) + 1 or bool(experiment.loss) or 0.3
        )
        outputs = len(terms) if by_term else 2 + sum(each != PERFECT for each in experiment.detectors) / 2
        return places + outputs * as_float(max(space.count, experiment.space.count)) + 4 * sum(states)

    @property
    def photons(self) -> Integers:
        """List the input photon that fills each packet. Those of a superposition are numbered in mode order."""
        if self.recipe.packets:
            return np.array(self.recipe.packets.sources, np.int64)
        counts = np.array([term.counts for term in self.recipe.experiment.light.terms])
        return np.asarray(np.where(counts, counts.cumsum(axis=1), 0).max(axis=0) - 1)

    @property
    def bytes(self) -> float:
        """One thread needs about so much memory for a gradient."""
        return 16 * PAIR * self.places

    def require_room(self) -> None:
        size = int(self.bytes) if self.places < _MOST_PLACES else max(int(self.bytes), 2**50)
        require_memory(size, "Listing the steps of this circuit for many matrices", _SMALLER)

    @cached_property
    def _layout(self) -> Layout:
        self.require_room()
        writer, (experiment, _, _, by_term) = RealLightWriter(self.recipe), self.recipe
        self.places = writer.size
        self.require_room()
        steps, places, constants = writer.finished()
        count = experiment.space.count * (len(experiment.light.terms) if by_term else 1)
        reads = np.flatnonzero(~np.isin(steps.table[:, KIND], (COPY, COPY_REAL, CLEAR)))
        layout = Layout(
            steps,
            places,
            constants,
            writer.gram * PAIR,
            writer.output * PAIR,
            count,
            writer.size * PAIR,
            int(reads.max(initial=0)),
        )
        if not (by_term or self.loses_digits):
            self._check(layout)
        return layout

    def _check(self, layout: Layout) -> None:
        """Test a new tape on the Fourier matrix, whose probabilities must have the right total."""
        experiment = self.recipe.experiment
        modes, columns = experiment.space.modes, np.arange(len(experiment.light.sources))
        fourier = np.exp(2j * np.pi * np.outer(np.arange(modes), columns) / max(modes, len(columns))) / np.sqrt(
            max(modes, len(columns))
        )
        values, scratch = np.empty((1, layout.outputs)), np.empty(layout.size + _BLOCK * LANES + 8)
        _fill_values(layout, columns, fourier[None], self.extras().view(np.float64), scratch, values)
        check_total(experiment._replace(matrix=fourier), float(values.sum()))

    @cached_property
    def _piece(self) -> int:
        steps = self._layout.steps
        rows = steps.table[steps.table[:, KIND] <= SQUARE]
        terms = (steps.starts[rows[:, END_ROW]] - steps.starts[rows[:, FIRST_ROW]]).sum(dtype=np.int64)
        return piece_for(TIMES.batch_term / 1e9 * (1 + int(terms)))

    def extras(self, grams: Array | None = None, amplitudes: Array | None = None) -> Complexes:
        """Return the rows of grams[member, packet, packet] and amplitudes[member, term], by default the light's own."""
        own = [[term.amplitude for term in self.recipe.experiment.light.terms]]
        parts = [self.gram[None] if grams is None else grams] * self.recipe.has_densities
        parts += [np.array(own if amplitudes is None else amplitudes, np.complex128)] * (not self.recipe.by_term)
        members = max(map(len, parts), default=1)
        flat = [np.broadcast_to(part.reshape(len(part), -1), (members, prod(part.shape[1:]))) for part in parts]
        return np.ascontiguousarray(np.hstack([np.empty((members, 0), np.complex128), *flat]))

    def values(self, matrices: Complexes, entered: Columns, extras: Complexes, threads: int | None) -> Array:
        """Return values[member, state], or by term the amplitudes [member, term and state]."""
        experiment, _, _, by_term = self.recipe
        if not (len(matrices) and arriving(experiment).space.count):
            return np.zeros((len(matrices), experiment.space.count), np.complex128 if by_term else np.float64)
        layout, rows = self._layout, extras.view(np.float64)
        values = np.empty((len(matrices), layout.outputs << by_term))

        def fill(piece: slice, scratch: Reals) -> None:
            _fill_values(
                layout, entered, matrices[piece], rows[piece] if len(rows) > 1 else rows, scratch, values[piece]
            )

        in_pieces(fill, len(matrices), self._piece, layout.size + _BLOCK * LANES + 8, threads)
        return values.view(np.complex128) if by_term else values

    def gradients(
        self, matrices: Complexes, entered: Columns, extras: Complexes, weights: Array, threads: int | None
    ) -> tuple[Complexes, Complexes]:
        """Return each member's gradients by its matrix and by its extras, of the sum of its values times `weights`."""
        by_matrix, by_extras = np.zeros(matrices.shape, np.complex128), np.zeros((len(matrices), 2 * extras.shape[1]))
        if len(matrices) and arriving(self.recipe.experiment).space.count:
            layout, given = self._layout, (extras.view(np.float64), weights.view(np.float64))

            def fill(piece: slice, scratch: Reals) -> None:
                rows, seeds = (each[piece] if len(each) > 1 else each for each in given)
                _fill_gradients(
                    layout, entered, matrices[piece], rows, scratch, seeds, by_matrix[piece], by_extras[piece]
                )

            in_pieces(fill, len(matrices), self._piece, 2 * layout.size + _BLOCK * LANES + 8, threads)
        return by_matrix, by_extras.view(np.complex128).conj()


@kernel
def _fill_values(
    layout: Layout, entered: Columns, matrices: Complexes, extras: Reals, scratch: Reals, values: Reals
) -> None:
    """Fill values[member, :] with the real parts of the output, or with both parts if its rows are twice as long.

    What rounding has taken just below 0 is set to 0. A matrix that gains a little light keeps its negative values.
    """
    block, memory = _laid_out(layout, scratch)
    for first in range(0, len(matrices), LANES):
        _compute(layout, memory, entered, matrices, extras, first, len(layout.steps.table))
        if values.shape[1] > layout.outputs:
            write_rows(memory[layout.output :], values, first, 0, values.shape[1])
            continue
        for start in range(0, layout.outputs, _BLOCK):
            end = min(start + _BLOCK, layout.outputs)
            for index in range(end - start):
                value = load(memory, layout.output + (start + index) * PAIR)
                lifted = maximum(value, splat(0.0)) + value - maximum(value, splat(-_ROUNDING))
                store(block, index * LANES, lifted)
            write_rows(block, values, first, start, end)


@kernel
def _fill_gradients(
    layout: Layout,
    entered: Columns,
    matrices: Complexes,
    extras: Reals,
    scratch: Reals,
    weights: Reals,
    gradients: Complexes,
    extra_adjoints: Reals,
) -> None:
    """Write the gradients by the matrices, and the adjoints of the extras. `weights` is laid out as the values are."""
    block, memory = _laid_out(layout, scratch)
    adjoints, width = memory[layout.size :], weights.shape[1] // layout.outputs
    for first in range(0, len(matrices), LANES):
        _compute(layout, memory, entered, matrices, extras, first, layout.needed)
        clear(adjoints, 0, layout.size)
        for start in range(0, layout.outputs, _BLOCK // width):
            end = min(start + _BLOCK // width, layout.outputs)
            read_rows(weights, min(first, len(weights) - 1), start * width, end * width, block)
            for index in range(end - start):
                place = layout.output + (start + index) * PAIR
                if width == 1:
                    store(adjoints, place, load(block, index * LANES))
                else:
                    store_pair(adjoints, place, LANES, conjugate(load_pair(block, index * PAIR, LANES)))
        go_backwards(layout.steps, memory, adjoints)
        write_matrices(adjoints, entered, gradients, first)
        write_rows(adjoints[layout.extras :], extra_adjoints, first, 0, extras.shape[1])


@inline
def _laid_out(layout: Layout, scratch: Reals) -> tuple[Reals, Reals]:
    """Return the scratch as a block and the memory, with the constants in place."""
    block = scratch[first_aligned(scratch) :]
    memory = block[_BLOCK * LANES :]
    for index in range(len(layout.places)):
        store_pair(memory, layout.places[index], LANES, splat_pair(layout.constants[index]))
    return block, memory


@inline
def _compute(
    layout: Layout, memory: Reals, entered: Columns, matrices: Complexes, extras: Reals, first: int, steps: int
) -> None:
    """Read the members from number `first` on into the lanes, and do so many steps."""
    read_matrices(matrices, entered, first, memory)
    read_rows(extras, min(first, len(extras) - 1), 0, extras.shape[1], memory[layout.extras :])
    go_forwards(layout.steps, memory, steps)
