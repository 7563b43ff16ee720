"""This module checks what `Prepared` is given, a batch of matrices and its weights, and what any gradient covers.

A batch is an array [..., mode, column]. The weights are the numbers by which a gradient's sum multiplies the value of
each state. These checks run on every call of an optimiser's loop, so they avoid copies.
"""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from loslap.base.arrays import Array, Counts
from loslap.base.errors import LoslapError, whole_number
from loslap.base.machine import MAX_MODES, MAX_PHOTONS
from loslap.engine.model.arrivals import arriving
from loslap.engine.questions.gradient import Embedding

from .inputs import checked_state, listed_counts
from .setup import Setup, checked_setup
from .superposition import is_superposition
from .values import is_from_perceval, refuse_gradient

_EXCURSION = 0.01  # A Simulation mends a matrix or overlaps that are off by this much, and refuses worse ones.


def setup_without_matrix(modes: Any, input_state: Any, **options: Any) -> Setup:
    """Return the setup of an experiment whose matrix comes later. Some columns of the identity stand in for it."""
    modes = whole_number(modes, "the number of modes", 1, MAX_MODES)
    input_state = list(input_state) if isinstance(input_state, Iterator) else input_state
    columns = max(1, _columns_for(input_state))
    if columns > modes and not options.get("lossy"):
        raise LoslapError(f"the input state takes {columns} modes, and the circuit has {modes}")
    return checked_setup(np.eye(modes, columns), input_state, **options)


def term_keys(input_state: Any, columns: int) -> list[Counts]:
    """List the states of a superposition in the user's order, also those of amplitude 0. A Fock state has none."""
    if not is_superposition(input_state):
        return []
    terms = input_state.items() if isinstance(input_state, Mapping) else input_state
    return [checked_state(state, columns) for state, _ in terms]


def varied_setup(
    setup: Setup, keys: list[Counts] | None, varies_overlaps: bool, options: dict[str, Any]
) -> tuple[Setup, list[int] | None]:
    """Return a setup in which the overlaps, or the amplitudes of these terms, only stand in, with each term's key.

    The stand-ins leave no term out, and no two photons alike.
    """
    source: Any = dict(setup.terms) or setup.input_state
    if keys is not None:
        if not any(map(any, keys)):
            raise LoslapError("inputs= replaces the amplitudes of a superposed input: give Prepared {state: amplitude}")
        source = dict.fromkeys(keys, 1j)
    if varies_overlaps:
        photons = setup.given.light.photons
        overlaps = tuple(tuple(1.0 if p == q else 0.5 for q in range(photons)) for p in range(photons))
        options = options | {"noise": setup.noise._replace(overlaps=overlaps)}
    varied = checked_setup(setup.matrix, source, **options)
    if varied.given.space != setup.given.space:
        raise LoslapError(
            "inputs= could lead to states that states() does not list, because a term of amplitude 0 has another "
            "number of photons: give each term an amplitude when you make the circuit"
        )
    places = {counts: place for place, counts in enumerate(keys or ())}
    return varied, None if keys is None else [places[term.counts] for term in varied.terms]


def _columns_for(input_state: Any) -> int:
    """Count the input modes that an input state names."""
    if isinstance(input_state, (int, np.integer)):
        return whole_number(input_state, "the number of photons", 0, MAX_PHOTONS)
    if is_superposition(input_state):
        terms = input_state.items() if isinstance(input_state, Mapping) else input_state
        input_state = next((state for state, _ in terms), [0])
    return len(list(listed_counts(input_state, "the input state")))


def checked_batch(value: Any, modes: int, columns: int, takes_more: bool) -> Array:
    """Return the matrices as an array (..., modes, columns). An array is not copied, and its entries are not read.

    With `takes_more`, the matrices may have further columns.
    """
    array = value if type(value) is np.ndarray and value.dtype.kind == "c" else as_numbers(value, "the matrices")
    shape = array.shape
    if shape[-2:] == (modes, columns) or (takes_more and len(shape) > 1 and shape[-2] == modes and shape[-1] > columns):
        return array
    if shape == (0,):
        return array.reshape(0, modes, columns)
    wanted = f"(..., {modes}, {columns}{' or more' * takes_more})"
    raise LoslapError(f"the matrices have the shape {shape}, and this circuit takes {wanted}")


def checked_grams(value: Any, photons: int, checks_entries: bool) -> Array:
    """Return a batch of overlaps. Each may stray a little from a Gram matrix, as an optimiser's steps do."""
    grams = as_numbers(value, "overlaps")
    if grams.shape[-2:] != (photons, photons):
        raise LoslapError(f"overlaps has the shape {grams.shape}, and this input takes (..., {photons}, {photons})")
    if checks_entries and grams.size:
        squared_norm(grams, "overlaps")
        grams = grams.astype(np.complex128, copy=False)
        flaws = abs(grams - grams.conj().swapaxes(-1, -2)).max(axis=(-1, -2))
        _refuse_worst(flaws, "overlaps", "is not Hermitian: two entries differ from each other's conjugates by {:.3g}")
        flaws = abs(grams.diagonal(0, -1, -2) - 1).max(axis=-1)
        _refuse_worst(flaws, "overlaps", "is off by {:.3g} on its diagonal: a photon's overlap with itself is 1")
        if not _is_positive(grams + _EXCURSION * np.eye(photons)):
            flaws = -np.linalg.eigvalsh(grams)[..., 0]
            _refuse_worst(flaws, "overlaps", "has the eigenvalue -{:.3g}, and a Gram matrix has no negative one")
    return grams


def check_gains(matrices: Array) -> None:
    """Refuse a lossy chip that gains more light than an optimiser's small step would."""
    with np.errstate(all="ignore"):
        room = (1 + _EXCURSION) ** 2 * np.eye(matrices.shape[-1]) - matrices.conj().swapaxes(-1, -2) @ matrices
    if matrices.size and not _is_positive(room):
        gains = np.linalg.norm(matrices, 2, (-2, -1)) - 1
        _refuse_worst(gains, "matrices", "gains light: its largest singular value passes 1 by {:.3g}")


def _is_positive(matrices: Array) -> bool:
    """True if all these Hermitian matrices are positive. This is far quicker than finding their eigenvalues."""
    try:
        return bool(np.isfinite(np.linalg.cholesky(matrices)).all())
    except np.linalg.LinAlgError:
        return False


def _refuse_worst(flaws: Array, name: str, fault: str) -> None:
    """Refuse the member of a batch with the largest flaw, by its place, unless that is small."""
    if flaws.max() > _EXCURSION:
        place = list(map(int, np.unravel_index(flaws.argmax(), flaws.shape)))
        raise LoslapError(f"{name}{place or ''} {fault.format(flaws.max())}")


def checked_inputs(value: Any, terms: int, checks_entries: bool) -> Array:
    inputs = as_numbers(value, "inputs")
    if inputs.shape[-1:] != (terms,):
        raise LoslapError(f"inputs has the shape {inputs.shape}, and a superposition of {terms} takes (..., {terms})")
    if checks_entries:
        squared_norm(inputs, "inputs")
    return inputs.astype(np.complex128, copy=False)


def broadcast_batch(matrices: Array, overlaps: Array | None, inputs: Array | None) -> tuple[int, ...]:
    """Return the shape of the batch, to which the leading axes of all three broadcast."""
    named = ("the matrices", matrices, 2), ("overlaps", overlaps, 2), ("inputs", inputs, 1)
    given = [(name, array.shape, array.shape[:-axes]) for name, array, axes in named if array is not None]
    try:
        return np.broadcast_shapes(*(batch for _, _, batch in given))
    except ValueError:
        shapes = " and ".join(f"{name} of the shape {shape}" for name, shape, _ in given)
        raise LoslapError(f"the leading axes do not broadcast, for {shapes}") from None


def checked_weights(value: Any, matrices: tuple[int, ...], states: int, may_be_complex: bool) -> Array:
    """Return a row of weights for each matrix, or one row for all. `matrices` is the shape of the batch."""
    weights, wanted = as_numbers(value, "the weights"), (*matrices[:-2], states)
    if weights.dtype.kind == "c" and not may_be_complex:
        raise LoslapError("the weights of probabilities must be real, and these are complex")
    if not weights.size and 0 in wanted[:-1]:
        return np.empty(0)
    if weights.shape == wanted and weights.flags.c_contiguous:
        return weights
    leading = zip(reversed(weights.shape[:-1]), reversed(wanted[:-1]), strict=False)
    if weights.shape[-1:] != (states,) or weights.ndim > len(wanted) or any(own not in (1, to) for own, to in leading):
        raise LoslapError(
            f"the weights have the shape {weights.shape}, and matrices of the shape {matrices} need {wanted}: one "
            f"for each state, in a row for each matrix or in one row for all"
        )
    is_shared = all(size == 1 or not step for size, step in zip(weights.shape[:-1], weights.strides, strict=False))
    return weights[(0,) * (weights.ndim - 1)] if is_shared and weights.size else np.broadcast_to(weights, wanted)


def as_numbers(value: Any, name: str) -> Array:
    """Return the value as an array of numbers, or refuse it under this name."""
    if not isinstance(value, np.ndarray) and is_from_perceval(value):
        from .perceval_objects import matrix_of

        return matrix_of(value)
    refuse_gradient(value, name)
    try:
        array = np.asarray(value)
        array = np.array(array.tolist()) if array.dtype == object else array
        if array.dtype.kind in "biufc":
            return array
    except (TypeError, ValueError, RuntimeError):
        pass
    raise LoslapError(f"{name} must be an array of numbers, not {value!r:.60}")


def as_kernel_input(array: Array, dtype: DTypeLike) -> Array:
    """Return a writable array of this type in C order. For any other layout, Numba would compile the kernel anew."""
    return array if array.dtype == dtype and array.flags.carray else np.array(array, dtype, order="C")


def squared_norm(array: Array, name: str) -> float:
    """Return the sum of the squared magnitudes of the entries, and refuse an entry that is not finite."""
    norm = float(np.vdot(array, array).real)
    if not norm < np.inf and len(wrong := np.argwhere(~np.isfinite(array))):
        index = wrong[0].tolist()
        raise LoslapError(f"{name}{index} is {array[tuple(index)]}: every entry must be finite")
    return norm


def embedding_of(setup: Setup) -> Embedding:
    """Return which columns of the user's matrix light enters, and the factors of its rows if loss only scales those."""
    given, entered = setup.given, np.flatnonzero(setup.input_state)
    if given.loss and not given.steps and _keeps_every_photon(setup):
        return Embedding(entered, given.detected(np.ones((given.space.modes, 1), np.complex128)).real)
    return Embedding(entered, None)


def beyond_identical_photons(setup: Setup) -> list[str]:
    """Name the user's arguments that the gradient of identical photons does not cover."""
    light, loss, noise = setup.given.light, setup.given.loss, setup.noise
    has_lone = any(len(emission[0]) > 1 for emission in light.emissions)
    loses_later = bool(loss) and not _keeps_every_photon(setup)
    refused = {
        "indistinguishability": has_lone and np.min(noise.indistinguishability) < 1,
        "g2 with g2_distinguishable": has_lone and noise.g2_distinguishable and np.max(noise.g2) > 0,
        "labels": light.labels,
        "overlaps": light.overlaps,
        "detectors": setup.given.detectors,
        "lossy": loses_later and loss and loss.in_matrix,
        "efficiency": loses_later and loss and loss.efficiency,
    }
    return [name for name, is_refused in refused.items() if is_refused]


def require_gradient(setup: Setup) -> None:
    """Refuse the noise that the gradient of a `Simulation` does not cover."""
    if names := beyond_identical_photons(setup):
        raise LoslapError(
            f"a gradient does not cover {' or '.join(names)}: it takes identical photons that are lost at the sources "
            "(transmittance, brightness), and other loss only where min_photons keeps every photon. Prepared takes any."
        )


def _keeps_every_photon(setup: Setup) -> bool:
    """Return whether the conditions keep only states in which no photon was lost."""
    return arriving(setup.given).space.fewest >= setup.given.light.photon_range[1]
