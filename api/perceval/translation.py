"""This module translates a Perceval experiment into the arguments of simulations.

It also nudges the matrix, which tells a rare event from the rounding error of one that cancels. A nudge changes each
entry by a tiny random share of itself. A real probability, however small, then changes by about that share, while one
that cancelled is lifted far above its rounding error.
"""

from collections.abc import Iterator
from math import sqrt
from typing import Any

import numpy as np
import perceval as pcvl

from loslap.base.arrays import Complexes
from loslap.checks.perceval_objects import has_phase_error, refuse_unset, sources_of
from loslap.noise import Noise

_FOR_AMPLITUDES = 1e-13  # Rounding leaves 1e-16 of an amplitude.
_FOR_DENSITIES = 1e-6  # Rounding leaves 1e-16 of a probability, which a nudge lifts only by its square.


def untranslatable(experiment: Any) -> str | None:
    """Returns the name of the first thing in the experiment that `probs` leaves to Perceval, or None."""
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
    if noise.phase_error or noise.phase_imprecision or any(has_phase_error(each) for _, each in experiment.flatten()):
        experiment = experiment.use_phase_noise(noise)  # This deep copy takes longer than a small simulation.
    return experiment.components


def transfer_matrix(components: Any, size: int, rng: np.random.Generator | None = None) -> Complexes:
    """Returns the product of the components and loss channels. With `rng`, each elementary component is nudged."""
    matrix = np.eye(size, dtype=np.complex128)
    for modes, component in components:
        rows = slice(modes[0], modes[0] + component.m)
        if isinstance(component, pcvl.LC):
            matrix[rows] *= sqrt(1 - float(component.param("loss")))
        else:
            unitary = _nudged_unitary(component, rng) if rng else np.asarray(component.compute_unitary())
            matrix[rows] = unitary @ matrix[rows]
    return matrix


def _nudged_unitary(component: Any, rng: np.random.Generator) -> Complexes:
    """Returns the nudged matrix of a component. A circuit is nudged in each of its own components.

    An entry of the size of a rounding error, such as cos(π/2), becomes 0, unless a small angle accounts for it.
    """
    if isinstance(component, pcvl.Circuit):
        return transfer_matrix(component, component.m, rng)
    unitary = np.array(component.compute_unitary(), np.complex128)
    if not (isinstance(component, pcvl.BS) and abs(float(component.param("theta"))) < 1):
        unitary[(abs(unitary) > 1e-19) & (abs(unitary) < 1e-15)] = 0
    return _nudged(unitary, _FOR_AMPLITUDES, rng)


def nudged_for_densities(matrix: Complexes, rng: np.random.Generator) -> Complexes:
    """Returns the matrix with the larger nudge that density matrices need, and scaled down so that it makes no light.

    The scaling adds loss, so the nudge stays well below the weakest real loss.
    """
    losses = 1 - np.linalg.norm(matrix, axis=0) ** 2
    size = min(_FOR_DENSITIES, losses[losses > 100 * _FOR_AMPLITUDES].min(initial=1) / 100)
    matrix = _nudged(matrix, size, rng)
    return matrix / (max(1.0, float(np.linalg.norm(matrix, 2))) + size)


def _nudged(matrix: Complexes, size: float, rng: np.random.Generator) -> Complexes:
    real, imag = rng.uniform(-size, size, (2, *matrix.shape))
    return np.asarray(matrix * (1 + real + 1j * imag))


def inputs(experiment: Any, noise: Any) -> Iterator[tuple[float, Any, Noise]]:
    """Yields the weight, state and noise of each part of the input.

    As in Perceval, only a plain Fock state passes through the noisy source.
    """
    source = experiment.input_state
    if isinstance(source, pcvl.FockState):
        yield 1.0, source, Noise(**sources_of(noise))
        return
    for vector, weight in source.items():
        if not isinstance(vector[0], pcvl.NoisyFockState):
            yield weight, vector, Noise()
            continue
        alike = np.array([list(state) for state in vector[0].separate_state()])  # Each tag has a row of counts.
        labels = [tag for counts in alike.T for tag, count in enumerate(counts) for _ in range(count)]
        yield weight, alike.sum(axis=0), Noise(labels=labels)
