"""This module works out what Perceval's detectors report, and which photon counts can lead to a report."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from perceval import DetectionType, FockState

from loslap.base.arrays import Reals, States
from loslap.checks.perceval_objects import Bound
from loslap.engine.model.order import summed_by_state


class Outcomes(NamedTuple):
    """Outcomes are states with their probabilities.

    states: Each row is a state. They are in loslap's order, which within one photon number is Perceval's too.
    probabilities: There is one for each state, and they need not add up to 1.
    """

    states: States
    probabilities: Reals

    def where(self, kept: Any) -> "Outcomes":
        return Outcomes(self.states[kept], self.probabilities[kept])


def merged(*parts: Outcomes) -> Outcomes:
    """Returns each state once, in order, with the sum of its probabilities."""
    return Outcomes(*summed_by_state(*map(np.concatenate, zip(*parts, strict=True))))


def is_exact(detector: Any) -> bool:
    """True if the detector reports the number of photons that arrive, as a mode without a detector does."""
    return detector is None or detector.type == DetectionType.PNR


def reported(outcomes: Outcomes, detectors: Sequence[Any]) -> Outcomes:
    """Returns the counts that the detectors report, given the photons that arrive. It may overwrite `outcomes`."""
    if all(map(is_exact, detectors)):
        return outcomes
    for mode, detector in enumerate(detectors):
        if is_exact(detector):
            continue
        counts = outcomes.states[:, mode]
        response = _response(detector, int(counts.max(initial=0)))
        if np.count_nonzero(response) == len(response):  # Each count has one report, as at a threshold.
            counts[:] = response.argmax(axis=1)[counts]
            continue
        rows, reports = np.nonzero((response > 0)[counts])
        states, probabilities = outcomes.where(rows)
        states[:, mode] = reports
        outcomes = merged(Outcomes(states, probabilities * response[counts[rows], reports]))
    return merged(outcomes)


def _response(detector: Any, most: int) -> Reals:
    """Returns response[k, r], the chance that k photons are reported as r, for k up to `most`."""
    response = np.zeros((most + 1, most + 1))
    for photons in range(most + 1):
        reports = detector.detect(photons)
        for state, chance in [(reports, 1)] if isinstance(reports, FockState) else reports.items():
            response[photons, state[0]] = chance
    return response


def on_photons(bounds: Iterable[Bound], detectors: Sequence[Any]) -> dict[tuple[int, ...], tuple[int, int | None]]:
    """Returns a `postselect` that the photons must meet if the reports are to meet `bounds`.

    It may be weaker than `bounds`: it skips a bound that is empty or whose group overlaps an earlier one.
    """
    postselect: dict[tuple[int, ...], tuple[int, int | None]] = {}
    for modes, low, high in bounds:
        if any(set(modes) & set(group) for group in postselect) or (high is not None and high < low):
            continue
        # A detector may report too few photons, but never too many, and without loss never none for some.
        inexact = [detectors[mode] for mode in modes if not is_exact(detectors[mode])]
        holds = not inexact or (high == 0 and all(detector.efficiency == 1 for detector in inexact))
        postselect[modes] = (low, high if holds else None)
    return postselect
