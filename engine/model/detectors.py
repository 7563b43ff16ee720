"""What a detector reports, given the photons that arrive at it. Every method and front end takes that from here.

A detector is a table: table[r, k] is the chance that it reports r when k photons arrive. The efficiency is not part of
it, since that is loss, and has acted before.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from math import comb, prod

import numpy as np

from loslap.base.arrays import Reals, States

from .order import summed_by_state

_DENSE_ENTRIES = 32  # An array with a place for every pattern may have so many places for each pattern that occurs.


@dataclass(frozen=True)
class Response:
    """A response says what a detector reports, by the parameters of `loslap.Detector` or by a `measured` table.

    The default response counts every photon exactly.
    """

    max_count: int | None = None
    wires: int | None = None
    dark_count: float = 0.0
    measured: tuple[tuple[float, ...], ...] = ()


PERFECT = Response()


@lru_cache(maxsize=8192)
def table_of(response: Response, most: int) -> Reals:
    """Return the table for up to `most` photons, without rows of zeros at its end. Callers share it.

    A measured table repeats its last column. The checks have seen to it that so many photons cannot arrive.
    """
    if response.measured:
        table = np.array(response.measured)[:, np.minimum(np.arange(most + 1), len(response.measured[0]) - 1)]
    else:
        fired = np.eye(most + 2, most + 1) if response.wires is None else _wires_hit(response.wires, most)
        table = (1 - response.dark_count) * fired + response.dark_count * np.roll(fired, 1, axis=0)
        table = cut_at(table, min(each for each in (response.max_count, response.wires, most + 1) if each is not None))
    return table[: np.flatnonzero(table.any(axis=1))[-1] + 1]


def _wires_hit(wires: int, most: int) -> Reals:
    """Return chances[wires hit, photons], where each photon falls on one of the wires at random."""
    chances, share_hit = np.eye(most + 2, most + 1), np.minimum(np.arange(most + 2) / float(wires), 1)
    for photons in range(1, most + 1):
        before = chances[:, photons - 1]
        chances[:, photons] = before * share_hit + np.roll(before * (1 - share_hit), 1)
    return chances


def cut_at(table: Reals, ceiling: int) -> Reals:
    """Return the table of a detector that reports `ceiling` in place of any larger count."""
    if len(table) <= ceiling + 1:
        return table
    rest = table[ceiling:].sum(axis=0)
    return np.vstack([table[:ceiling], np.where(table[:ceiling].any(axis=0), rest, 1)])  # A sure report stays exact.


@lru_cache(maxsize=1024)
def thinning(efficiency: float, most: int) -> Reals:
    """Return the table of a detector that sees each photon with this chance. Callers share it."""
    photons = range(most + 1)
    return np.array(
        [[comb(n, k) * efficiency**k * (1 - efficiency) ** max(n - k, 0) for n in photons] for k in photons]
    )


@lru_cache(maxsize=8192)
def surplus_of(response: Response, most: int) -> int:
    """Return the most counts that the detector can report beyond the photons that arrive."""
    reports, arrivals = np.nonzero(table_of(response, most))
    return max(0, int((reports - arrivals).max()))


@lru_cache(maxsize=8192)
def faithful_up_to(response: Response, most: int) -> int:
    """Return the largest c for which any k photons are sure to be reported as at least min(k, c)."""
    reports, arrivals = np.nonzero(table_of(response, most))
    return int(reports[reports < arrivals].min(initial=most))


def only_clicks(table: Reals) -> bool:
    """True if the report depends only on whether any photon arrives."""
    return bool((table[:, 2:] == table[:, 1:2]).all())


def reported(states: States, values: Reals, tables: Sequence[Reals], most: int) -> tuple[States, Reals]:
    """Return the distinct reports of up to `most` counts in order, with their values, from those of what arrives.

    states[row, detector] are the photons that arrive, and values[row, ...] their probabilities. The rows of a table may
    have been set to 0, to drop those reports.
    """
    sizes = [max(table.shape) for table in tables]
    if not len(states) or (tables and len(tables) < 30 and prod(sizes) <= _DENSE_ENTRIES * max(len(states), 128)):
        states, values = _by_array(states, values, tables) if len(states) else (states, values)
        is_kept = states.sum(axis=1) <= most
        return summed_by_state(states[is_kept], values[is_kept])
    is_sure = [bool((np.count_nonzero(table, axis=0) <= 1).all()) for table in tables]
    states, totals = states.copy(), np.zeros(len(states), np.int64)
    done: list[int] = []
    for detector in sorted(range(len(tables)), key=lambda each: not is_sure[each]):
        table, arrived = tables[detector], states[:, detector]
        if is_sure[detector]:
            states[:, detector], chances = table.argmax(axis=0)[arrived], table.max(axis=0)[arrived]
            values = (values.T * chances).T
        else:
            states, values = summed_by_state(states, values)
            totals, arrived = states[:, done].sum(axis=1), states[:, detector]
            rows, reports = np.nonzero((table > 0).T[arrived] & (totals[:, None] + np.arange(len(table)) <= most))
            states, values = states[rows], (values[rows].T * table[reports, arrived[rows]]).T
            states[:, detector] = reports
        done.append(detector)
    is_kept = (states.sum(axis=1) <= most) & values.reshape(len(states), -1).any(axis=1) if len(states) else []
    return summed_by_state(states[is_kept], values[is_kept])


def _by_array(states: States, values: Reals, tables: Sequence[Reals]) -> tuple[States, Reals]:
    """Apply each table along its axis of an array that has a place for every pattern, which needs no sorting."""
    array = np.zeros((*(table.shape[1] for table in tables), values[0].size))
    np.add.at(array, tuple(states.T), values.reshape(len(states), -1))
    for table in tables:  # Each turn takes the first axis, and puts its result last.
        array = array.reshape(table.shape[1], -1).T @ table.T
    array = array.reshape(values[0].size, -1)
    places = np.flatnonzero(array.any(axis=0))
    reports = np.empty((len(places), len(tables)), np.int16)
    found = array[:, places].T.reshape(-1, *values.shape[1:])
    for detector in reversed(range(len(tables))):
        places, reports[:, detector] = np.divmod(places, len(tables[detector]))
    return reports, found


def drawn_reports(states: States, responses: Sequence[Response], most: int, generator: np.random.Generator) -> States:
    """Return what the detectors report in each shot, for the photons states[shot, mode] that arrive."""
    reports = states.copy()
    for mode, response in enumerate(responses):
        if response != PERFECT:
            cumulative = table_of(response, most).cumsum(axis=0)[:, states[:, mode]]
            reports[:, mode] = (cumulative < (1 - generator.random(len(states))) * cumulative[-1]).sum(axis=0)
    return reports
