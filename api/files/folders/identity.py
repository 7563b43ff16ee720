"""This module describes an experiment as JSON, so that a folder of saved work can tell its own from any
other.

Equal experiments must get equal text. So 0.0 is added to numbers here, which turns -0.0 into 0.0.
"""

import hashlib
import json
from collections import deque
from dataclasses import asdict
from typing import Any

import numpy as np

from loslap.base.arrays import Complexes
from loslap.checks.noise import PER_SOURCE
from loslap.checks.setup import Setup
from loslap.engine.model import Experiment, Step
from loslap.engine.model.outcomes import measured_modes, measured_space, outcomes, possible_counts

Description = dict[str, Any]

_MOST_OUTCOMES = 10**9
_LISTED_ENTRIES = 2**14  # A larger matrix is known by its hash alone.


def describe(setup: Setup) -> Description:
    """Return everything that decides the distribution, as the user gave it.

    Stored folders are known by it, so its form must not change: a new option appears only where it is set.
    """
    experiment, input_state, noise = setup.given, setup.input_state, setup.noise
    matrix, light, space, loss = experiment.matrix, experiment.light, experiment.space, experiment.loss
    terms = [{"state": counts, "real": value.real + 0.0, "imag": value.imag + 0.0} for counts, value in setup.terms]
    listed = _as_lists(matrix) if matrix.size <= _LISTED_ENTRIES else {}
    # Where the sources of one mode differ, the number of each label in it does not tell which source has which.
    needs_labels = light.labels and max(light.sources) > 1 and (light.overlaps or len(set(light.emissions)) > 1)
    return {
        "photons": light.photons,
        "modes": space.modes,
        "input_state": [*input_state, *[0] * (space.modes - len(input_state))],
        "input_columns": {"sha256": hashlib.sha256(_exact(matrix)).hexdigest(), **listed},
        "noise": {
            **{name: getattr(noise, name) for name in PER_SOURCE},
            "g2_distinguishable": bool(noise.g2_distinguishable),
            "labelled": light.sources_by_label,
            **({"labels": light.labels} if needs_labels else {}),
            **({"overlaps": _as_lists(np.array(light.overlaps, np.complex128))} if light.overlaps else {}),
            **({"efficiency": loss.efficiency} if loss and loss.efficiency else {}),
        },
        **({"lossy": True} if loss and loss.in_matrix else {}),
        **({"superposition": terms} if terms else {}),
        **({"detectors": list(map(asdict, experiment.detectors))} if experiment.detectors else {}),
        "min_photons": space.fewest,
        "max_photons": space.most,
        "max_per_mode": space.cap,
        "postselect": [group._asdict() for group in sorted(space.groups)],
        "feed_forward": [
            {"measure": step.measure, "on": step.on, "sha256": choices}
            for step, choices in zip(experiment.steps, _hashed_choices(experiment), strict=True)
        ],
    }


def fingerprint(value: Any) -> str:
    """Return 32 hexadecimal digits that identify a JSON value, whatever the order of its keys."""
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:32]


def _hashed_choices(experiment: Experiment) -> list[str]:
    """Return, for each feed-forward step, a hash of its matrices for all outcomes that the run can meet."""
    hashes = [hashlib.sha256() for _ in experiment.steps]

    def noting(index: int, step: Step) -> Step:
        def choose(counts: tuple[int, ...]) -> None:
            if (unitary := step.choose(counts)) is not None:
                hashes[index].update(bytes(counts) + _exact(unitary))

        return step._replace(choose=choose)

    if measured_space(experiment.space, tuple(sorted(measured_modes(experiment.steps)))).count > _MOST_OUTCOMES:
        for step in map(noting, range(len(hashes)), experiment.steps):  # Only a sweep gets through so many.
            deque(map(step.choose, possible_counts(experiment.space, step)), maxlen=0)
    elif experiment.space.count:
        steps = tuple(noting(*numbered) for numbered in enumerate(experiment.steps))
        deque(outcomes(experiment._replace(steps=steps)), maxlen=0)
    return [each.hexdigest() for each in hashes]


def _as_lists(matrix: Complexes) -> dict[str, Any]:
    return {"real": (matrix.real + 0.0).tolist(), "imag": (matrix.imag + 0.0).tolist()}


def _exact(matrix: Complexes) -> bytes:
    """Return the bytes of the matrix, in a form that is the same on every machine."""
    return np.asarray(matrix + 0.0, "<c16").tobytes()
