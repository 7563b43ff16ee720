"""Forcing a sweep on circuits so small that the chooser would never take one."""

from contextlib import contextmanager
from unittest import mock

from interruptions import forcing

from loslap.engine.sweep import wiring


def _is_left_to_others(request):
    """True if there is nothing to sweep, or if a feed-forward function could lose light that no row would take."""
    experiment = request.experiment
    may_lose = experiment.loss and experiment.loss.in_matrix and any(step.listed is None for step in experiment.steps)
    return may_lose or not (experiment.space.count and experiment.light.photon_range[1])


def without_sweeps():
    """Every matrix counts as dense, for a test of another method in which a sparse one only stands in."""
    return mock.patch.object(wiring, "_DENSE", -1)


@contextmanager
def sweeping(name, unless=_is_left_to_others):
    """Every call takes the sweep of this name, even through a dense matrix."""
    with mock.patch.object(wiring, "_DENSE", 1), forcing(name, unless):
        yield
