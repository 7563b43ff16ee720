"""This module turns the arguments of a simulation into the experiment that the engine gets."""

from typing import Any, NamedTuple

import numpy as np

from loslap.base.arrays import Complexes
from loslap.base.errors import LoslapError
from loslap.engine.model import Experiment, Loss, Step
from loslap.engine.model.simplify import simplified

from .conditions import Conditions, checked_conditions, space_of
from .detectors import check_columns, checked_detectors
from .feed_forward import checked_steps
from .inputs import checked_input
from .matrices import Treatment, checked_circuit, checked_matrix
from .noise import NoiseValues, checked_noise, light_for, one_each
from .superposition import Terms, checked_terms, is_superposition, superposed_light


class Setup(NamedTuple):
    """This holds the checked arguments. A folder knows its experiment by `given`, `input_state`, `terms` and `noise`.

    experiment: The engine computes this one, which is `given` after simplifying.
    given: This is the experiment as the user asked for it.
    input_state: It has the photons in each input mode, or for a superposition the most that any term has there.
    terms: These are the terms of a superposition. A Fock state has none.
    noise: These are the checked fields of the `Noise`.
    drops_light: It is True if a matrix that loses light is used as it is.
    matrix: This has all columns, also those that no light enters.
    conditions: These are the conditions as they were given.
    """

    experiment: Experiment
    given: Experiment
    input_state: tuple[int, ...]
    terms: Terms
    noise: NoiseValues
    drops_light: bool
    matrix: Complexes
    conditions: Conditions


def checked_setup(
    matrix: Any,
    input_state: Any,
    *,
    postselect: Any = None,
    max_per_mode: Any = None,
    min_photons: Any = 0,
    max_photons: Any = None,
    noise: Any = None,
    feed_forward: Any = (),
    detectors: Any = None,
    lossy: Any = False,
    allow_nonunitary: Any = False,
) -> Setup:
    """Returns the setup for these arguments, which mean what they do in a `Simulation`."""
    if not isinstance(lossy, (int, np.integer, np.bool_)) or lossy not in (0, 1):
        raise LoslapError(
            f"lossy must be True or False, not {lossy!r:.60}: it says that the matrix itself holds the loss. For a "
            "rate of loss, pass noise=Noise(transmittance=...) or Noise(efficiency=...)."
        )
    treatment = Treatment.LOSSY if lossy else Treatment.AS_IT_IS if allow_nonunitary else Treatment.UNITARY
    whole = checked_matrix(matrix, any_shape=treatment is Treatment.LOSSY)
    modes, columns = whole.shape
    noise = checked_noise(noise)
    counts, terms = _checked_input(input_state, columns)
    light, entered = superposed_light(terms, noise) if terms else light_for(counts, noise)
    whole, is_physical, drops_light = checked_circuit(whole, treatment, light.photons)
    loss = _loss(treatment is Treatment.LOSSY, noise, modes, bool(terms))
    responses = () if detectors is None else checked_detectors(detectors, modes, light.photon_range[1])
    conditions = checked_conditions(modes, postselect, max_per_mode, min_photons, max_photons)
    space = space_of(light, bool(loss), responses, modes, conditions)
    steps: tuple[Step, ...] = ()
    steps_drop_light = False
    if type(feed_forward) is not tuple or feed_forward:
        steps, steps_drop_light = checked_steps(feed_forward, modes, treatment, light.photons)
        is_physical = is_physical and not (steps and treatment is Treatment.AS_IT_IS)
    given = Experiment(whole.take(entered, axis=1), light, space, steps, is_physical, loss, responses)
    if responses:
        check_columns(given)
    return Setup(simplified(given), given, counts, terms, noise, drops_light or steps_drop_light, whole, conditions)


def _checked_input(value: Any, columns: int) -> tuple[tuple[int, ...], Terms]:
    """Returns the `input_state` and the `terms` of a `Setup`."""
    if not is_superposition(value):
        return checked_input(value, columns), ()
    terms = checked_terms(value, columns)
    counts = tuple(map(max, zip(*(term.counts for term in terms), strict=True)))
    is_fock_state = len(terms) == 1 and (terms[0].amplitude == 1 or not any(counts))
    return counts, () if is_fock_state else terms


def _loss(in_matrix: bool, noise: NoiseValues, modes: int, is_superposed: bool) -> Loss | None:
    """Returns the loss that acts after the sources, or None if there is none.

    A superposition has no separate sources, so its transmittance counts here.
    """
    transmittance = noise.transmittance if is_superposed else 1.0
    if not in_matrix and noise.efficiency == transmittance == 1:
        return None
    assert isinstance(transmittance, float)
    efficiency = one_each(noise.efficiency, modes, "efficiency", "output modes")
    loss = Loss(in_matrix, efficiency if min(efficiency) < 1 else (), transmittance)
    return None if loss == Loss(False) else loss
