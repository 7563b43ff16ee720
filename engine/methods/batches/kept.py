"""Keeps the expansion of a short experiment, and computes its values or gradients for batches of matrices.

shortcuts.py calls `kept_expansion` once for a `Prepared` circuit. api/running/batches.py then calls `values` and
`gradients` with each batch. The expansion is that of SLOS, which multiplies out the input photons' linear forms. Its
tape (tape.py) lists every product in advance, and a link (links.py) is one term of such a product. The kernels of
expansion.py follow the tape for a vector of LANES matrices at a time.

A tape takes memory for every link, so the limits below admit only short experiments.
"""

from functools import cached_property
from typing import Any

import numpy as np

from loslap.base.arrays import Array, Complexes, Reals
from loslap.base.machine import require_memory
from loslap.engine.costs import TIMES
from loslap.engine.jobs.cache import size_cache
from loslap.engine.jobs.soundness import check_total
from loslap.engine.methods.gradients.tables import DIFFERENTIABLE
from loslap.engine.model import Experiment, Space, features

from .expansion import fill_gradients, fill_values, scratch_size
from .links import Links, can_link, links_for, most_inner_states
from .pieces import in_pieces, piece_for
from .rows import Columns
from .tape import Tape, fock_state_count, held_inputs, pure_states, tape_for

_MOST_PHOTONS = 160  # Factorials and coefficients then stay far from the ends of a double.
_MOST_FOCK_STATES = 2**13
_MOST_LINKS = 2**22  # Those of 8 photons in 16 modes just fit.
_MOST_LINKS_FOR_ONE = 2**17  # Beyond it, a single matrix gains too little to pay for the tape.
_MOST_COEFFICIENTS = 2**19
_BYTES_PER_LINK = 60  # A link takes this much while the links are being made.
_LONGEST = 0.1  # One vector of matrices may take so many seconds, since Ctrl-C waits for it.


class KeptExpansion:
    """The expansion of one experiment. It never reads the experiment's matrix, and threads may share it.

    The sizes are counted at once, and the tape is made only when a batch first needs it.

    coefficients: The polynomials that are held have at most this many coefficients in all.
    links: The tape has about this many links.
    seconds: One vector of matrices takes about this long.
    suits_one: This is True if the tape is short enough to pay even for a single matrix.
    """

    def __init__(self, experiment: Experiment) -> None:
        self._experiment, self._space, self._columns = experiment, experiment.space, len(experiment.light.sources)
        self._mixture = pure_states(experiment)
        space, inner = self._space, most_inner_states(self._space)
        held = [sum(counts) for counts in held_inputs(self._mixture)]
        self.coefficients = sum(inner[level] for level in held)
        self.links = _terms(space, [*enumerate(inner), *list(enumerate(space.sizes))[space.fewest :]])
        parts = [(level, space.sizes[level] * sum(map(len, states))) for level, states in self._mixture.items()]
        self.seconds = TIMES.batch_term / 1e9 * (1 + _terms(space, [(level, inner[level]) for level in held] + parts))
        self.suits_one = self.links <= _MOST_LINKS_FOR_ONE
        self._piece = piece_for(self.seconds)

    def __reduce__(self) -> tuple[Any, ...]:
        return KeptExpansion, (self._experiment,)  # A tape fits only the vectors of this processor.

    @cached_property
    def _tape(self) -> Tape:
        """The tape. Its links depend on the space alone, so experiments with other light share them in the cache."""
        if not isinstance(links := size_cache.get(key := ("links", self._space)), Links):
            require_memory(_BYTES_PER_LINK * self.links, "Preparing this circuit", "free some memory")
            links = links_for(self._space)
            size_cache.put(key, links, links.starts.nbytes + links.terms.nbytes + links.scale.nbytes)
        tape = tape_for(links, self._mixture, self._space.modes, self._columns)
        self._check(tape)
        return tape

    def _check(self, tape: Tape) -> None:
        """Test a new tape on the Fourier matrix, whose probabilities must have the right total.

        A batch's own matrices need not be unitary, so their totals would tell nothing.
        """
        modes, columns = self._space.modes, np.arange(self._columns)
        fourier = np.exp(2j * np.pi * np.outer(np.arange(modes), columns) / modes) / np.sqrt(modes)
        values, scratch = np.empty((1, self._space.count)), np.empty(scratch_size(tape, False))
        fill_values(tape, columns, fourier[None], scratch, values)
        check_total(self._experiment._replace(matrix=fourier), float(values.sum()))

    @cached_property
    def _scratch_sizes(self) -> list[int]:
        """The doubles of scratch space that one thread needs: first for values, and then for gradients."""
        return [scratch_size(self._tape, adjoints) for adjoints in (False, True)]

    def values(self, matrices: Complexes, entered: Columns, amplitudes: bool, threads: int | None) -> Array:
        """Returns values[matrix, state], the probabilities or the amplitudes for matrices[matrix, mode, column].

        `entered` lists the columns that light enters. The kernel writes an amplitude as two doubles.
        """
        values = np.empty((len(matrices), self._space.count << amplitudes))
        if len(matrices) <= self._piece:
            fill_values(self._tape, entered, matrices, np.empty(self._scratch_sizes[0]), values)
        else:

            def fill(piece: slice, scratch: Reals) -> None:
                fill_values(self._tape, entered, matrices[piece], scratch, values[piece])

            in_pieces(fill, len(matrices), self._piece, self._scratch_sizes[0], threads)
        return values.view(np.complex128) if amplitudes else values

    def gradients(self, matrices: Complexes, entered: Columns, weights: Array, threads: int | None) -> Complexes:
        """Returns gradients[matrix, mode, column] of the sum of each matrix's values times weights[matrix, state].

        Real weights are those of probabilities, and complex ones of amplitudes. One row may serve all matrices.
        """
        gradients, rows = np.zeros(matrices.shape, np.complex128), weights.view(np.float64)

        def fill(piece: slice, scratch: Reals) -> None:
            own = rows[piece] if len(rows) > 1 else rows
            fill_gradients(self._tape, entered, matrices[piece], scratch, own, gradients[piece])

        in_pieces(fill, len(matrices), self._piece, self._scratch_sizes[1], threads)
        return gradients


def kept_expansion(experiment: Experiment) -> KeptExpansion | None:
    """Returns None if the tape does not support the experiment, or would be too large. The matrix is not read."""
    space = experiment.space
    if not (features.found_in(experiment) <= DIFFERENTIABLE and 0 < space.count <= _MOST_LINKS):
        return None
    most = experiment.light.photon_range[1]
    if most > _MOST_PHOTONS or not can_link(space) or fock_state_count(experiment) > _MOST_FOCK_STATES:
        return None
    kept = KeptExpansion(experiment)
    is_small = kept.links <= _MOST_LINKS and kept.coefficients <= _MOST_COEFFICIENTS
    return kept if is_small and kept.seconds <= _LONGEST else None


def _terms(space: Space, states: list[tuple[int, int]]) -> int:
    """Returns about how many links some states have, given as pairs (photons, number of states).

    A state has a link for each occupied mode. On average, k photons occupy k m / (m + k - 1) of m modes.
    """
    return int(sum(count * level * space.modes / (space.modes + level - 1) for level, count in states if level))
