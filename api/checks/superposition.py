"""This module checks a superposed input and turns it into the light that enters."""

import cmath
import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np

from loslap.base.arrays import Array
from loslap.base.errors import LoslapError
from loslap.engine.model import Light
from loslap.engine.model.light import Term
from loslap.engine.model.wavepackets import source_overlaps

from .inputs import checked_state
from .noise import NO_NOISE, NoiseValues, light_for, one_each
from .values import is_from_perceval, refuse_gradient

Terms = tuple[Term, ...]


def is_superposition(value: Any) -> bool:
    if isinstance(value, (int, tuple, list)):
        return False
    return isinstance(value, Mapping) or (type(value).__name__ == "StateVector" and is_from_perceval(value))


def checked_terms(value: Any, columns: int) -> Terms:
    """Returns the terms, normalised, in descending order of their states, and without those of amplitude 0."""
    amplitudes: dict[tuple[int, ...], complex] = {}
    for state, amplitude in value.items() if isinstance(value, Mapping) else value:
        counts = checked_state(state, columns, f"the term {state!s:.60} of the input state", "columns")
        refuse_gradient(amplitude, f"the amplitude of {counts}")
        try:
            if isinstance(amplitude, (str, bytes)) or not cmath.isfinite(number := complex(amplitude)):
                raise TypeError
        except (TypeError, ValueError, OverflowError):
            raise LoslapError(f"the amplitude of {counts} must be a finite number, not {amplitude!r:.60}") from None
        if counts in amplitudes:
            raise LoslapError(f"the input state has the term {counts} twice")
        amplitudes[counts] = number
    largest = max((max(abs(each.real), abs(each.imag)) for each in amplitudes.values()), default=0)
    if not largest:
        raise LoslapError("a superposition needs a term whose amplitude is not 0, as in {(1, 0): 1, (0, 1): 1j}")
    scaled = {counts: complex(each.real / largest, each.imag / largest) for counts, each in amplitudes.items()}
    norm = float(np.linalg.norm(list(scaled.values())))
    return tuple(Term(counts, scaled[counts] / norm) for counts in sorted(scaled, reverse=True) if scaled[counts])


def superposed_light(terms: Terms, noise: NoiseValues) -> tuple[Light, Any]:
    """Returns the light, and the columns of the matrix that it enters."""
    refused = [name for name in ("g2", "brightness") if getattr(noise, name) != getattr(NO_NOISE, name)]
    if not isinstance(noise.transmittance, numbers.Real):
        refused.append("a transmittance per photon")
    if refused:
        raise LoslapError(
            f"a superposition has no separate sources, so it does not go with {' or '.join(refused)}: it takes "
            "lossy=True, efficiency, a single transmittance, and overlaps, labels or indistinguishability"
        )
    counts = np.array([term.counts for term in terms])
    entered = np.flatnonzero(counts.any(axis=0))
    rows = zip(counts[:, entered].tolist(), terms, strict=True)
    narrowed = tuple(Term(tuple(row), term.amplitude) for row, term in rows)
    sources = tuple(counts.max(axis=0)[entered].tolist())
    return Light(sources, overlaps=_overlaps_of_columns(counts, entered, noise), terms=narrowed), entered


def _overlaps_of_columns(counts: Array, entered: Array, noise: NoiseValues) -> tuple[tuple[complex, ...], ...]:
    """Returns the Gram matrix of the photons in the columns `entered`, or nothing if all are identical."""
    given = [
        name
        for name in ("indistinguishability", "labels", "overlaps")
        if getattr(noise, name) != getattr(NO_NOISE, name)
    ]
    if not given:
        return ()
    numbers_by_term, totals = np.where(counts, counts.cumsum(axis=1), 0), counts.sum(axis=1)
    number = numbers_by_term.max(axis=0)
    unclear = np.flatnonzero(((numbers_by_term != number) & (counts > 0)).any(axis=0))
    if (totals != totals[0]).any():
        fault = "its terms have different numbers of photons"
    elif counts.max() > 1:
        fault = f"a term has several photons in mode {counts.max(axis=0).argmax()}"
    elif len(unclear):
        fault = f"the photon in mode {unclear[0]} does not have the same place in every term, counted in mode order"
    else:
        sources, _ = light_for((1,) * int(totals[0]), noise._replace(transmittance=1.0))
        shares = np.power(one_each(noise.indistinguishability, totals[0], "indistinguishability", "photons"), 0.25)
        gram, photons = source_overlaps(sources) * np.outer(shares, shares), number[entered] - 1
        np.fill_diagonal(gram, 1)
        gram = gram[np.ix_(photons, photons)]
        return () if (gram == 1).all() else tuple(map(tuple, gram.tolist()))
    raise LoslapError(f"a superposition takes {' and '.join(given)} only if its photons can be numbered, but {fault}")
