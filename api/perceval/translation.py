"""A Perceval experiment as the arguments of simulations."""

from collections.abc import Iterator
from math import sqrt
from typing import Any

import numpy as np
import perceval as pcvl

from loslap.base.arrays import Complexes
from loslap.checks.perceval_objects import refuse_unset, sources_of
from loslap.noise import Noise

from .rounding import nudged_unitary


def untranslatable(experiment: Any) -> str | None:
    """The first thing in it that no `Simulation` is made for."""
    if experiment.has_feedforward:
        return "feed-forward"
    for _, component in experiment.components:
        if not isinstance(component, (pcvl.ACircuit, pcvl.LC)):
            return "a time delay" if isinstance(component, pcvl.TD) else f"a {type(component).__name__}"
        if isinstance(component, pcvl.ACircuit) and component.requires_polarization:
            return "polarisation"
    for detector in experiment.detectors:
        if detector is not None and type(detector) not in (pcvl.Detector, pcvl.BSLayeredPPNR):
            return f"a {type(detector).__name__}"
    source = experiment.input_state
    if not isinstance(source, pcvl.SVDistribution):
        return None if isinstance(source, pcvl.FockState) else "polarisation"
    for vector in source:
        for state, _ in vector:
            if isinstance(state, pcvl.AnnotatedFockState):
                return "an annotated input"
            if isinstance(state, pcvl.NoisyFockState) and len(vector) > 1:
                return "a superposition of tagged photons"
    return None


def placed_components(experiment: Any, noise: Any) -> Any:
    """Returns the pairs of modes and component, with their phase errors drawn once, as Perceval does."""
    refuse_unset("circuit", [name for name, each in experiment.get_circuit_parameters().items() if not each.defined])
    if noise.phase_error or noise.phase_imprecision or any(map(_has_phase_error, experiment.flatten())):
        experiment = experiment.use_phase_noise(noise)  # This deep copy takes longer than a small simulation.
    return experiment.components


def transfer_matrix(components: Any, size: int, rng: np.random.Generator | None = None) -> Complexes:
    """Returns the product of the components and loss channels. With `rng`, each elementary component is nudged."""
    matrix = np.eye(size, dtype=np.complex128)
    for modes, component in components:
        rows = slice(modes[0], modes[0] + component.m)
        if isinstance(component, pcvl.LC):
            matrix[rows] *= sqrt(1 - float(component.param("loss")))
        elif rng and isinstance(component, pcvl.Circuit):
            matrix[rows] = transfer_matrix(component, component.m, rng) @ matrix[rows]
        else:
            unitary = nudged_unitary(component, rng) if rng else np.asarray(component.compute_unitary())
            matrix[rows] = unitary @ matrix[rows]
    return matrix


def _has_phase_error(placed: tuple[Any, Any]) -> bool:
    return isinstance(placed[1], pcvl.PS) and float(placed[1].param("max_error")) != 0


def inputs(experiment: Any, noise: Any) -> Iterator[tuple[float, Any, Noise]]:
    """The weight, state and noise of each part of the input. Perceval sends only a plain state through its source."""
    source = experiment.input_state
    if isinstance(source, pcvl.FockState):
        yield 1.0, source, Noise(**sources_of(noise))
        return
    for vector, weight in source.items():
        if not isinstance(vector[0], pcvl.NoisyFockState):
            yield weight, vector, Noise()
            continue
        alike = np.array([list(state) for state in vector[0].separate_state()])  # A row for each tag.
        labels = [tag for counts in alike.T for tag, count in enumerate(counts) for _ in range(count)]
        yield weight, alike.sum(axis=0), Noise(labels=labels)
