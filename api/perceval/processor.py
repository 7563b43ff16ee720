"""`probs` gives the distribution of a whole Perceval processor, without Perceval's sum over the cases of its noise."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial, reduce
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
from loslap.noise import Noise
from loslap.simulation import Simulation

from .backend import Backend
from .detectors import Outcomes, is_exact, merged, on_photons, reported
from .translation import inputs, nudged_for_densities, placed_components, transfer_matrix, untranslatable

_BYTES_PER_STATE = 600
_SUSPECT = 1e-12  # A total below this share of what could pass may be only rounding error.
_QUICK_WALK_SECONDS = 2.0


def probs(processor: Any) -> dict[str, Any]:
    """Returns what `processor.probs(precision=0)` does, for a `Processor` or an `Experiment`.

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
    translated = _Translated(experiment, noise, threads)
    answer = translated.selected()
    if splits_perf:
        answer["physical_perf"], answer["logical_perf"] = translated.split_perf(answer["global_perf"])
    return answer


class _Translated:
    """This answers an experiment with one simulation for each part of its input.

    Conditions prune the simulations where they can, and are then applied in full to what the detectors report.

    parts: Each is the weight, state and noise of one term of a mixture. Any other input has one part.
    fewest: The photon filter asks for this many photons, the heralds' included.
    """

    def __init__(self, experiment: Any, noise: Any, threads: int | None) -> None:
        self.experiment, self.threads = experiment, threads
        self.components = placed_components(experiment, noise)
        self.matrix = transfer_matrix(self.components, experiment.circuit_size)
        self.parts = list(inputs(experiment, noise))
        self.is_lossy = any(isinstance(component, pcvl.LC) for _, component in self.components)
        self.fewest = (experiment.min_photons_filter or 0) + sum(experiment.heralds.values())

    def selected(self) -> dict[str, Any]:
        """Returns the normalised distribution over the modes that have no herald, and the chance that it is reached."""
        heralds, postselect = self.experiment.heralds, self.experiment.post_select_fn
        checked_modes(sorted(postselect.modes), len(self.matrix), "the post-selection")
        bounds = [Bound((mode,), count, count) for mode, count in heralds.items()]
        outcomes = reduce(merged, self._mixed(self._accepted, [*bounds, *(bounds_of(postselect) or ())]))
        if (total := float(outcomes.probabilities.sum())) <= 0:
            return {"results": pcvl.BSDistribution(), "global_perf": 0.0}
        states = np.delete(outcomes.states, list(heralds), axis=1)
        return {"results": _distribution(Outcomes(states, outcomes.probabilities / total)), "global_perf": total}

    def split_perf(self, chance: float) -> tuple[float, float]:
        """Returns Perceval's physical and logical performance, given the global one.

        Perceval filters twice. At the input, it subtracts from 1 the weight that has too few photons, whatever the
        weights add up to. At the detectors, it multiplies what is left by the share that passes.
        """
        heralds, detectors = self.experiment.heralds, self.experiment.detectors
        if not self.is_lossy and not pcvl.components.check_heralds_detectors(heralds, detectors):
            return 1.0, 0.0  # Perceval gives up at once on a herald that its detector cannot report.
        entered = detected = sum(weight * self._enough(state, noise) for weight, state, noise in self.parts)
        physical = entered + round(1 - sum(weight for weight, *_ in self.parts), 12)
        if not entered:
            return 0.0 if self.is_lossy else physical, 0.0
        if self.is_lossy or not all(map(is_exact, detectors)):
            read = _photon_numbers if all(map(is_exact, detectors)) else self._detected
            detected = sum(float(part.probabilities.sum()) for part in self._mixed(read, []))
        logical = entered / physical if physical > 0 else entered
        return physical * (detected / entered), logical * (chance / detected if detected else 1)

    def _enough(self, state: Any, noise: Noise) -> float:
        """Returns the chance that this noise, with no circuit, leaves enough photons for the filter."""
        simulation = Simulation(np.eye(len(self.matrix)), state, noise=noise, min_photons=self.fewest)
        return float(_photon_numbers(simulation).probabilities.sum())

    def _mixed(self, read: Callable[[Simulation], Outcomes], bounds: list[Bound]) -> Iterator[Outcomes]:
        """Yields what `read` finds in the simulation of each part, which `bounds` prune, times the part's weight."""
        postselect = on_photons(bounds, self.experiment.detectors)
        shared = partial(Simulation, postselect=postselect, min_photons=self.fewest, threads=self.threads)
        for weight, state, noise in self.parts:
            simulate = partial(shared, input_state=state, noise=noise, lossy=self.is_lossy)
            part = read(simulate(self.matrix))
            if self._is_suspect(part.probabilities.sum(), state, noise):
                part = self._without_rounding(part, read, simulate, noise)
            yield Outcomes(part.states, weight * part.probabilities)

    def _is_suspect(self, total: float, state: Any, noise: Noise) -> bool:
        """True if a total is tiny beside what would pass if every photon took the path of least loss."""
        if not 0 < total < _SUSPECT:
            return False
        efficiency = max(1 if each is None else each.efficiency for each in self.experiment.detectors)
        efficiency *= min(1, np.linalg.norm(self.matrix, 2) ** 2)
        return total < _SUSPECT * self._enough(state, replace(noise, efficiency=efficiency))

    def _without_rounding(self, found: Outcomes, read: Any, simulate: Any, noise: Noise) -> Outcomes:
        """Returns the outcomes that stay when the circuit is nudged, as translation.py describes.

        Glynn's formula leaves a rounding error even in a state that no path leads to, and no nudge moves that. The walk
        does not, so it takes over where it is quick. An indistinguishability below 1 needs no nudge for densities,
        since it lets nothing cancel exactly.
        """
        if (walk := simulate(self.matrix, method="plan")).estimate().seconds < _QUICK_WALK_SECONDS:
            found, simulate = read(walk), partial(simulate, method="plan")
        rng = np.random.default_rng(0)
        matrix = transfer_matrix(self.components, len(self.matrix), rng)
        if self.is_lossy or noise.labels or noise.g2:
            matrix = nudged_for_densities(matrix, rng)
        states, chances = read(simulate(matrix, allow_nonunitary=True))
        nudged = dict(zip(map(bytes, states), chances.tolist(), strict=True))
        changes = found.probabilities - [nudged.get(bytes(state), 0) for state in found.states]
        return found.where(abs(changes) < found.probabilities / 2)

    def _accepted(self, simulation: Simulation) -> Outcomes:
        """Returns the reports that pass the filter, the heralds and the post-selection."""
        heralds, postselect = self.experiment.heralds, self.experiment.post_select_fn
        outcomes = self._detected(simulation)
        if heralds:
            outcomes = outcomes.where((outcomes.states[:, list(heralds)] == list(heralds.values())).all(axis=1))
        if postselect.has_condition:
            outcomes = outcomes.where([postselect(pcvl.FockState(state)) for state in outcomes.states.tolist()])
        return outcomes

    def _detected(self, simulation: Simulation) -> Outcomes:
        """Returns the detectors' reports that pass the filter."""
        if self.experiment.detection_type == pcvl.DetectionType.Threshold:
            outcomes = merged(_listed(simulation.clicks(), simulation.modes))
        else:
            require_memory(
                simulation.state_count * _BYTES_PER_STATE,
                f"Handing all {format_count(simulation.state_count)} states to Perceval",
                "raise min_detected_photons_filter, or use loslap.Simulation, whose summary() and top(k) stream them",
            )
            outcomes = reported(Outcomes(simulation.states(), simulation.probabilities()), self.experiment.detectors)
        return outcomes.where(outcomes.states.sum(axis=1) >= self.fewest)


def _photon_numbers(simulation: Simulation) -> Outcomes:
    """Returns the chance of each total number of photons, as states of one mode."""
    return _listed(simulation.binned([range(simulation.modes)]), 1)


def _listed(chances: dict[tuple[int, ...], float], width: int) -> Outcomes:
    return Outcomes(np.array(list(chances), np.int16).reshape(-1, width), np.array(list(chances.values()), float))


def _distribution(outcomes: Outcomes) -> Any:
    """Returns the outcomes as a normalised `BSDistribution`."""
    modes, photons = outcomes.states.shape[1], outcomes.states.sum(axis=1)
    parts = []
    for start, end in pairwise([*np.flatnonzero(np.diff(photons, prepend=-1)), len(photons)]):
        count, probabilities = int(photons[start]), outcomes.probabilities[start:end].tolist()
        if count and end - start == comb(modes + count - 1, count):  # Perceval lists all states far faster.
            parts.append(pcvl.BSDistribution(FSArray(modes, count), probabilities))
        else:
            states = map(pcvl.FockState, outcomes.states[start:end].tolist())
            parts.append(pcvl.BSDistribution(dict(zip(states, probabilities, strict=True))))
    distribution = reduce(iadd, parts)  # Adding copies states, so the part with most photons comes first.
    distribution.normalize()
    return distribution
