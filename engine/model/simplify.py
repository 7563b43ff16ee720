"""An experiment with the same answers that more methods can take."""

import numpy as np

from loslap.base.arrays import Complexes, Counts

from .experiment import Experiment, Step, unitarity_defect
from .sources import as_emission, thinned

_EXACT = 1e-14


def simplified(experiment: Experiment) -> Experiment:
    if experiment.loss is None:
        return experiment
    if experiment.space.fewest >= experiment.light.photon_range[1]:
        return _without_lost_photons(experiment)
    return _with_loss_at_the_sources(experiment)


def _without_lost_photons(experiment: Experiment) -> Experiment:
    """No kept state has lost a photon, so loss only scales the rows of the matrix."""
    if not experiment.steps:
        return experiment._replace(matrix=experiment.detected(experiment.matrix), loss=None)
    modes = experiment.space.modes
    last = static_step(tuple(range(modes)), experiment.detected(np.eye(modes, dtype=np.complex128)))
    return experiment._replace(steps=(*experiment.steps, last), loss=None)


def static_step(on: tuple[int, ...], matrix: Complexes | None) -> Step:
    """A step that measures nothing, and so always applies this matrix."""
    table: dict[Counts, Complexes | None] = {(): matrix}
    return Step((), on, table.get, frozenset(table))


def _with_loss_at_the_sources(experiment: Experiment) -> Experiment:
    """Equal detectors behind a unitary might as well lose their photons at the sources, which costs far less."""
    light, loss = experiment.light, experiment.loss
    assert loss
    # Photons of one mode that overlap in part are not independent: losing one changes the others' state.
    is_independent = not light.terms and (not light.overlaps or max(light.sources) == 1)
    if loss.in_matrix or experiment.steps or len(set(loss.efficiency)) != 1 or not is_independent:
        return experiment
    if unitarity_defect(experiment.matrix) > _EXACT:
        return experiment
    seen = loss.efficiency[0]
    emissions = tuple(as_emission(thinned(emission, seen, 1 - seen)) for emission in light.emissions_by_source)
    dimmed = light._replace(emissions=emissions)
    if dimmed.photon_range[1] < light.photon_range[1]:  # With blind detectors the space would outgrow the light.
        return experiment
    return experiment._replace(light=dimmed, loss=None)
