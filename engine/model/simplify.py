"""This module rewrites an experiment with loss into one that has the same answers, and that more methods can take.

Loss after the sources makes the output a mixture, which is dear to compute. It can be removed in two cases: if the
conditions keep only states that have lost no photon, and if it is the same in every mode of a unitary circuit.
"""

import numpy as np

from loslap.base.arrays import Complexes, Counts

from .arrivals import arriving
from .experiment import Experiment, Step, unitarity_defect
from .sources import as_emission, thinned

_EXACT = 1e-14


def simplified(experiment: Experiment) -> Experiment:
    """Return an experiment with the same probabilities and no `loss`, or else the experiment as it is."""
    if experiment.loss is None:
        return experiment
    if arriving(experiment).space.fewest >= experiment.light.photon_range[1]:
        return _without_lost_photons(experiment)
    return _with_loss_at_the_sources(experiment)


def _without_lost_photons(experiment: Experiment) -> Experiment:
    """Turn the loss into a factor on each row of the matrix. That is exact if no kept state has lost a photon.

    Under feed-forward the detectors come after all steps, so the factors become one more step.
    """
    if not experiment.steps:
        return experiment._replace(matrix=experiment.detected(experiment.matrix), loss=None)
    modes = experiment.space.modes
    last = static_step(tuple(range(modes)), experiment.detected(np.eye(modes, dtype=np.complex128)))
    return experiment._replace(steps=(*experiment.steps, last), loss=None)


def static_step(on: tuple[int, ...], matrix: Complexes | None) -> Step:
    """Return a step that measures nothing, and so always applies this matrix to the modes `on`."""
    table: dict[Counts, Complexes | None] = {(): matrix}
    return Step((), on, table.get, frozenset(table))


def _with_loss_at_the_sources(experiment: Experiment) -> Experiment:
    """Move the loss of equal detectors behind a unitary to the sources, with which it commutes, if that is possible."""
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
