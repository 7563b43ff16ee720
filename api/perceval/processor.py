"""The distribution of a whole Perceval processor, without Perceval's sum over the cases of its noise."""

from functools import reduce
from itertools import pairwise
from math import comb
from operator import iadd
from typing import Any

import numpy as np
import perceval as pcvl
from exqalibur import FSArray

from loslap.base.errors import LoslapError, warn
from loslap.base.machine import format_count, require_memory
from loslap.checks.inputs import checked_modes
from loslap.checks.perceval_objects import Bound, bounds_of
from loslap.simulation import Simulation

from .backend import Backend
from .detectors import Outcomes, is_exact, merged, on_photons, reported
from .translation import inputs, transfer_matrix, untranslatable

_CANCELLED = 1e-26  # Rounding leaves less than this of amplitudes that cancel.
_BYTES_PER_STATE = 600


def probs(processor: Any) -> dict[str, Any]:
    """What `processor.probs(precision=0)` returns, for a `Processor` or an `Experiment`.

    Feed-forward, time delays and polarisation go through `Backend`, with a warning.
    """
    experiment = processor.experiment if isinstance(processor, pcvl.AProcessor) else processor
    if not isinstance(experiment, pcvl.Experiment):
        raise LoslapError(f"probs takes a Perceval Processor or Experiment, not a {type(processor).__name__}")
    if experiment.input_state is None:
        raise LoslapError(f"the {type(processor).__name__} has no input state: call its with_input")
    noise = processor.noise or pcvl.NoiseModel()
    # Perceval has no getter for this switch.
    settings = getattr(getattr(processor, "_computer", None), "parameters", {})
    splits_perf = bool(settings.get("compute_physical_logical_perf"))
    threads = backend.threads if isinstance(backend := getattr(processor, "backend", None), Backend) else None
    if obstacle := untranslatable(experiment):
        warn(f"probs does not translate {obstacle}, so Perceval runs this on loslap's Backend. It is slow under noise.")
        stand_in = pcvl.Processor(Backend(threads=threads), experiment, noise)
        stand_in.compute_physical_logical_perf(splits_perf)
        return dict(stand_in.probs(precision=0))
    run = _Run(experiment, noise, threads)
    results, chance = run.selected()
    answer = {"results": results, "global_perf": chance}
    if splits_perf:
        physical = run.passes_filter()
        answer |= {"physical_perf": physical, "logical_perf": chance / physical if physical else 0.0}
    return answer


class _Run:
    """Conditions prune the simulations where they can, and are then applied in full to what the detectors report."""

    def __init__(self, experiment: Any, noise: Any, threads: int | None) -> None:
        self.experiment, self.noise, self.threads = experiment, noise, threads
        self.matrix = transfer_matrix(experiment, noise)
        self.is_lossy = any(isinstance(component, pcvl.LC) for _, component in experiment.components)
        self.fewest = (experiment.min_photons_filter or 0) + sum(experiment.heralds.values())

    def selected(self) -> tuple[Any, float]:
        """The normalised distribution over the modes that have no herald, and the chance that it is reached."""
        heralds, postselect = self.experiment.heralds, self.experiment.post_select_fn
        checked_modes(sorted(postselect.modes), len(self.matrix), "the post-selection")
        bounds = [Bound((mode,), count, count) for mode, count in heralds.items()]
        outcomes = self._outcomes([*bounds, *(bounds_of(postselect) or ())])
        if heralds:
            outcomes = outcomes.where((outcomes.states[:, list(heralds)] == list(heralds.values())).all(axis=1))
        if postselect.has_condition:
            outcomes = outcomes.where([postselect(pcvl.FockState(state)) for state in outcomes.states.tolist()])
        total = float(outcomes.probabilities.sum())
        if total <= _CANCELLED * (self.noise.brightness * self.noise.transmittance) ** self.fewest:
            return pcvl.BSDistribution(), 0.0
        states = np.delete(outcomes.states, list(heralds), axis=1)
        return _distribution(Outcomes(states, outcomes.probabilities / total)), total

    def passes_filter(self) -> float:
        """The chance that enough photons are reported, wherever they are."""
        heralds, detectors = self.experiment.heralds, self.experiment.detectors
        if not self.is_lossy and not pcvl.components.check_heralds_detectors(heralds, detectors):
            return 1.0  # As in Perceval, which gives up at once on a herald that its detector cannot report.
        if not all(map(is_exact, detectors)):
            return float(self._outcomes([]).probabilities.sum())
        every_mode = range(len(self.matrix))
        return sum(weight * sum(each.binned([every_mode]).values()) for weight, each in self._simulations([]))

    def _outcomes(self, bounds: list[Bound]) -> Outcomes:
        """What the detectors report, past the photon filter. Some of it may still break `bounds`."""
        outcomes = None
        for weight, simulation in self._simulations(bounds):
            part = self._detected(simulation)
            part.probabilities[:] *= weight
            outcomes = part if outcomes is None else merged(outcomes, part)
        assert outcomes is not None
        return outcomes.where(outcomes.states.sum(axis=1) >= self.fewest)

    def _simulations(self, bounds: list[Bound]) -> list[tuple[float, Simulation]]:
        options: dict[str, Any] = {
            "postselect": on_photons(bounds, self.experiment.detectors),
            "min_photons": self.fewest,
            "lossy": self.is_lossy,
            "threads": self.threads,
        }
        return [
            (weight, Simulation(self.matrix, state, noise=noise, **options))
            for weight, state, noise in inputs(self.experiment, self.noise)
        ]

    def _detected(self, simulation: Simulation) -> Outcomes:
        if self.experiment.detection_type == pcvl.DetectionType.Threshold:
            clicks = simulation.clicks()
            patterns = np.array(list(clicks), np.int16).reshape(len(clicks), simulation.modes)
            return merged(Outcomes(patterns, np.array(list(clicks.values()))))
        require_memory(
            simulation.state_count * _BYTES_PER_STATE,
            f"Handing all {format_count(simulation.state_count)} states to Perceval",
            "raise min_detected_photons_filter, or use loslap.Simulation, whose summary() and top(k) stream them",
        )
        return reported(Outcomes(simulation.states(), simulation.probabilities()), self.experiment.detectors)


def _distribution(outcomes: Outcomes) -> Any:
    modes, photons = outcomes.states.shape[1], outcomes.states.sum(axis=1)
    parts = []
    for start, end in pairwise([*np.flatnonzero(np.diff(photons, prepend=-1)), len(photons)]):
        count, probabilities = int(photons[start]), outcomes.probabilities[start:end].tolist()
        if count and end - start == comb(modes + count - 1, count):  # Perceval lists all states far faster.
            parts.append(pcvl.BSDistribution(FSArray(modes, count), probabilities))
        else:
            states = map(pcvl.FockState, outcomes.states[start:end].tolist())
            parts.append(pcvl.BSDistribution(dict(zip(states, probabilities, strict=True))))
    distribution = reduce(iadd, parts)  # Into the first, which has most photons: adding copies each state.
    distribution.normalize()
    return distribution
