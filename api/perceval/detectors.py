"""This module applies Perceval's detectors by the engine's model, and finds which counts can lead to a report."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from perceval import DetectionType

from loslap.base.arrays import Reals, States
from loslap.checks.detectors import response_of
from loslap.checks.perceval_objects import Bound
from loslap.engine.model import detectors as model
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
    """Returns the counts that the detectors report, given the photons that arrive."""
    if all(map(is_exact, detectors)):
        return outcomes
    most = int(outcomes.states.max(initial=0))
    tables = [model.table_of(response_of(detector, most), most) for detector in detectors]
    return Outcomes(*model.reported(*outcomes, tables, most * len(tables)))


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
