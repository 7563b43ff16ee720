"""This module checks a user's detectors, and turns them into the engine's."""

import numbers
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from loslap.base.errors import LoslapError, whole_number
from loslap.base.machine import MAX_PHOTONS, counted
from loslap.engine.model import Experiment
from loslap.engine.model.detectors import PERFECT, Response, table_of
from loslap.engine.model.experiment import reaches_after_steps

from .values import is_from_perceval, refuse_gradient

_ROUNDED = 1e-6  # A column of a typed table may miss 1 by this much, and is then normalised.
_LARGEST_COUNT = 10**9


class Described:
    """This is the base of `loslap.Detector`. Detectors with the same description are equal."""

    def __init__(self, response: Response) -> None:
        self._response = response

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Described) and self._response == other._response

    def __hash__(self) -> int:
        return hash(self._response)


def checked_response(max_count: Any, wires: Any, dark_count: Any) -> Response:
    refuse_gradient(dark_count, "dark_count")
    if isinstance(dark_count, (bool, np.bool_)) or not isinstance(dark_count, numbers.Real) or not 0 <= dark_count <= 1:  # type: ignore[operator]
        raise LoslapError(
            f"dark_count is the chance of a dark count in one detection window, from 0 to 1, not {dark_count!r:.60}: "
            "multiply a rate by the length of the window"
        )
    return Response(
        None if max_count is None else whole_number(max_count, "max_count", 1, _LARGEST_COUNT),
        None if wires is None else whole_number(wires, "wires", 1, _LARGEST_COUNT),
        float(dark_count) + 0.0,
    )


def checked_table(value: Any) -> Response:
    refuse_gradient(value, "the response table")
    try:
        table = np.array(value)
        if table.dtype.kind not in "biufO" or table.ndim != 2 or not table.size:
            raise TypeError
        table = table.astype(np.float64)
    except (TypeError, ValueError, OverflowError):
        raise LoslapError(
            f"a response is a table of real chances, table[reported, arrived], not {value!r:.60}"
        ) from None
    if table[MAX_PHOTONS + 1 :].any():
        raise LoslapError(f"the response table has {len(table):,} rows, and no count may pass {MAX_PHOTONS}")
    for column, chances in enumerate(table.T):
        name = f"column {column} of the response table, for {counted(column, 'photon')},"
        if not np.isfinite(chances).all() or chances.min() < 0:
            fault = chances[~np.isfinite(chances) | (chances < 0)][0]
            raise LoslapError(f"{name} has the entry {fault:g}: chances lie from 0 to 1")
        if abs(chances.sum() - 1) > _ROUNDED:
            is_transposed = abs(table.sum(axis=1) - 1).max() <= 1000 * _ROUNDED
            advice = "Its rows sum to 1: is it transposed? " * bool(is_transposed)
            raise LoslapError(
                f"{name} sums to {chances.sum():.9g}, and must sum to 1. {advice}It is table[reported, arrived]."
            )
    return Response(measured=tuple(map(tuple, (table / table.sum(axis=0) + 0.0).tolist())))


def checked_detectors(value: Any, modes: int, most: int) -> tuple[Response, ...]:
    """Return a response for each mode, or none if all detectors count up to `most` photons perfectly."""
    if isinstance(value, Mapping):
        given = {whole_number(mode, "a mode in detectors", 0, modes - 1): each for mode, each in value.items()}
        listed = [given.get(mode) for mode in range(modes)]
    elif isinstance(value, Iterable) and not isinstance(value, (str, bytes)):
        if len(listed := list(value)) != modes:
            raise LoslapError(
                f"detectors has {counted(len(listed), 'item')}, and the circuit {counted(modes, 'output mode')}: "
                "give one for each, one Detector for all, or {mode: Detector}"
            )
    else:
        listed = [value] * modes
    distinct = {id(each): each for each in listed}
    responses = {name: response_of(each, most) for name, each in distinct.items()}
    found = tuple(responses[id(each)] for each in listed)
    return () if set(found) == {PERFECT} else found


def response_of(detector: Any, most: int) -> Response:
    """Return the response of one of our detectors, one of Perceval's, or None, to up to `most` photons."""
    if detector is None:
        return PERFECT
    if isinstance(detector, Described):
        response = detector._response
    elif is_from_perceval(detector) and hasattr(detector, "detect"):
        response = _of_perceval(detector, most)
    else:
        raise LoslapError(
            f"a detector must be a loslap.Detector or None, not {detector!r:.60}: try loslap.Detector.threshold()"
        )
    has_columns = not response.measured or len(response.measured[0]) > most
    return PERFECT if has_columns and np.array_equal(table_of(response, most), np.eye(most + 1)) else response


def _of_perceval(detector: Any, most: int) -> Response:
    """Perceval's detector tells its own table. A tree of balanced splitters would simulate itself for that."""
    if type(detector).__name__ == "BSLayeredPPNR" and getattr(detector, "_r", None) == 0.5:
        return Response(wires=detector.max_detections)
    table = np.zeros((most + 1, most + 1))
    for photons in range(most + 1):
        reports = detector.detect(photons)
        for state, chance in reports.items() if hasattr(reports, "items") else [(reports, 1)]:
            table[state[0], photons] = max(chance, 0)
    return checked_table(table)


def check_columns(experiment: Experiment) -> None:
    """Refuse a measured table that has no column for a number of photons that can arrive at its mode."""
    light, most = experiment.light, experiment.light.photon_range[1]
    short = [mode for mode, each in enumerate(experiment.detectors) if each.measured and len(each.measured[0]) <= most]
    if not short:
        return
    arriving = np.minimum(reaches_after_steps(experiment.matrix, experiment.steps) @ light.column_photons, most)
    for mode in short:
        if (columns := len(experiment.detectors[mode].measured[0])) <= arriving[mode]:
            raise LoslapError(
                f"the response table of mode {mode} lacks column {columns}: {counted(int(arriving[mode]), 'photon')} "
                f"can arrive there, so it needs {arriving[mode] + 1} columns"
            )
