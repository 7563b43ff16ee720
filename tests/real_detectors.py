"""Slow and plainly right, for real detectors: every way in which photons can fall on the wires is tried."""

from collections import defaultdict
from itertools import product

import numpy as np
import real_light
from hypothesis import assume
from hypothesis import strategies as st
from reference import meets, static_matrix
from strategies import seeds

from loslap import Detector, LoslapError, Noise, Simulation


def table_of(description, most):
    """Return table[reported, arrived] for the arguments of a Detector, for a measured table, or for None."""
    if isinstance(description, np.ndarray):
        return description[:, : most + 1]
    wires, dark, top = ((description or {}).get(name) for name in ("wires", "dark_count", "max_count"))
    table = np.zeros((most + 2, most + 1))
    for photons in range(most + 1):
        fired = [len(set(hit)) for hit in product(range(wires), repeat=photons)] if wires else [photons]
        for count, (extra, chance) in product(fired, [(0, 1 - (dark or 0)), (1, dark or 0)]):
            table[min(count + extra, top or most + 1, wires or most + 1), photons] += chance / len(fired)
    return table


def detector_of(description):
    if isinstance(description, np.ndarray):
        return Detector.from_response(description)
    return description and Detector(**description)


def distribution(matrix, source, detectors, noise=None, feed_forward=(), lossy=False, allow_nonunitary=False, **rules):
    """Return {reports: probability} for those that can occur. Feed-forward and the conditions see the reports."""
    most = (
        max(map(sum, source))
        if isinstance(source, dict)
        else sum(source) + np.count_nonzero(np.broadcast_to((noise or Noise()).g2, sum(source)))
    )
    tables, by_matrix, found = [table_of(each, most) for each in detectors], {}, defaultdict(float)
    fixed = {mode: [count] for mode, count in (rules.get("postselect") or {}).items() if isinstance(count, int)}
    for reports in product(*(fixed.get(mode, range(len(table))) for mode, table in enumerate(tables))):
        if not meets(reports, **rules) or not all(
            table[report : report + 1].any() for table, report in zip(tables, reports, strict=True)
        ):
            continue
        static = static_matrix(matrix, feed_forward, reports)
        if static.tobytes() not in by_matrix:
            arriving = real_light.distribution(static, source, noise, lossy=lossy)
            by_matrix[static.tobytes()] = np.array(list(arriving)), np.array(list(arriving.values()))
        states, chances = by_matrix[static.tobytes()]
        weights = np.prod(
            [table[report, arrived] for table, report, arrived in zip(tables, reports, states.T, strict=True)], axis=0
        )
        if weights.any():
            found[reports] = weights @ chances
    return {reports: found[reports] for reports in sorted(found, key=lambda each: (sum(each), each), reverse=True)}


@st.composite
def descriptions(draw, modes):
    measured = np.random.default_rng(draw(seeds)).random((3, 10)) * (np.arange(30).reshape(3, 10) % 7 > 0)
    kinds = [None, {"max_count": 1}, {"max_count": 1, "dark_count": 0.1}, {"dark_count": 0.2}, {"max_count": 2}]
    kinds += [{"wires": 2}, {"wires": 3, "max_count": 2, "dark_count": 0.05}, measured / measured.sum(axis=0)]
    kind = st.sampled_from(kinds)
    return draw(st.lists(st.none() | kind, min_size=modes, max_size=modes) | kind.map(lambda each: [each] * modes))


@st.composite
def detected(draw, experiments):
    """Return a simulation of one of these experiments with random detectors, and its distribution."""
    matrix, source, options = draw(experiments)
    described = draw(descriptions(len(matrix)))
    try:
        simulation = Simulation(matrix, source, detectors=list(map(detector_of, described)), **options)
    except LoslapError as refusal:
        assume("report" not in str(refusal))
        raise
    return simulation, distribution(matrix, source, described, **options)
