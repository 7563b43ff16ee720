"""Slow and plainly right: permanents by definition, and a sum over everything that noisy sources can do."""

from collections import defaultdict
from functools import cache
from itertools import combinations_with_replacement, permutations, product
from math import factorial, prod, sqrt

import numpy as np


def states_of(photons, modes):
    return [tuple(c.count(i) for i in range(modes)) for c in combinations_with_replacement(range(modes), photons)]


@cache
def _permutations(size):
    return np.array(list(permutations(range(size))), int).reshape(factorial(size), size)


def amplitude(matrix, source, state):
    rows, columns = (np.repeat(np.arange(len(counts)), counts) for counts in (state, source))
    block = np.asarray(matrix)[np.ix_(rows, columns)]
    permanent = block[np.arange(len(rows)), _permutations(len(rows))].prod(axis=1).sum()
    return permanent / sqrt(prod(map(factorial, [*source, *state])))


def static_matrix(matrix, steps, state):
    matrix = np.array(matrix, complex)
    for step in steps:
        outcome = tuple(state[mode] for mode in step.measure)
        chosen = step.unitaries(outcome) if callable(step.unitaries) else step.unitaries.get(outcome)
        if chosen is not None:
            matrix[list(step.on)] = np.asarray(chosen) @ matrix[list(step.on)]
    return matrix


def meets(state, postselect=None, max_per_mode=None, min_photons=0, max_photons=None):
    for modes, count in (postselect or {}).items():
        low, high = count if isinstance(count, tuple) else (count, count)
        total = sum(state[mode] for mode in np.atleast_1d(modes))
        if total < low or (high is not None and total > high):
            return False
    if max_per_mode is not None and max(state) > max_per_mode:
        return False
    return min_photons <= sum(state) and (max_photons is None or sum(state) <= max_photons)


def _source_events(noise):
    """(chance, the kinds of the photons that one source delivers)"""
    b, g2, t = noise.brightness, noise.g2, noise.transmittance
    two = b * b * g2 / (1 - b * g2 + sqrt(1 - 2 * b * g2))
    alike = sqrt(noise.indistinguishability)
    first = [(1 - t, ()), (t * alike, ("common",)), (t * (1 - alike), ("lone",))]
    second = [(1 - t, ()), (t, ("lone" if noise.g2_distinguishable else "common",))]
    events = [(1 - b, ()), *(((b - two) * p, kinds) for p, kinds in first)]
    events += [(two * p * q, one + other) for (p, one), (q, other) in product(first, second)]
    return [event for event in events if event[0] > 0]


def mixture(source, noise):
    """{groups of photons that interfere, each as an input state: chance}"""
    if noise is None:
        return {(tuple(source),): 1.0}
    columns = [column for column, count in enumerate(source) for _ in range(count)]
    labels = noise.labels or [0] * len(columns)
    chances = defaultdict(float)
    for events in product(_source_events(noise), repeat=len(columns)):
        groups = defaultdict(lambda: [0] * len(source))
        for photon, (_, kinds) in enumerate(events):
            for index, kind in enumerate(kinds):
                groups[("common", labels[photon]) if kind == "common" else (photon, index)][columns[photon]] += 1
        chances[tuple(sorted(map(tuple, groups.values())))] += prod(chance for chance, _ in events)
    return chances


def _static_distribution(matrix, chances):
    modes = len(matrix)

    @cache
    def convolved(groups):
        if not groups:
            return {(0,) * modes: 1.0}
        result = defaultdict(float)
        for state in states_of(sum(groups[0]), modes):
            p = abs(amplitude(matrix, groups[0], state)) ** 2
            for other, q in convolved(groups[1:]).items():
                result[tuple(a + b for a, b in zip(state, other, strict=True))] += p * q
        return result

    total = defaultdict(float)
    for groups, chance in chances.items():
        for state, p in convolved(groups).items():
            total[state] += chance * p
    return total


def distribution(matrix, source, noise=None, feed_forward=(), **conditions):
    """{state: probability}, in the order of states."""
    chances = mixture(source, noise)
    numbers = [sum(map(sum, groups)) for groups in chances]
    by_matrix, result = {}, {}
    for photons in range(max(numbers), min(numbers) - 1, -1):
        for state in states_of(photons, len(matrix)):
            if meets(state, **conditions):
                static = static_matrix(matrix, feed_forward, state)
                if static.tobytes() not in by_matrix:
                    by_matrix[static.tobytes()] = _static_distribution(static, chances)
                result[state] = by_matrix[static.tobytes()][state]
    return result
