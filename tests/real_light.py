"""Slow and plainly right, for real light: each photon has an explicit internal state, and loss has explicit modes.

A state is a polynomial in creation operators, multiplied out term by term.
"""

from collections import defaultdict
from itertools import product
from math import factorial, prod, sqrt

import numpy as np
from reference import meets, states_of, static_matrix

from loslap import Noise


def _root(gram):
    """Columns whose inner products are `gram`."""
    values, vectors = np.linalg.eigh(gram)
    return (vectors * np.sqrt(np.maximum(values, 0))).conj().T[values > 1e-14]


def _multiplied(forms):
    """{sorted operators: coefficient} of a product of linear forms."""
    terms = {(): 1.0}
    for form in forms:
        grown, used = defaultdict(complex), [(place, value) for place, value in np.ndenumerate(form) if value]
        for operators, coefficient in terms.items():
            for place, value in used:
                grown[tuple(sorted((*operators, place)))] += coefficient * value
        terms = grown
    return terms


def _weights(terms):
    return {key: abs(value) ** 2 * prod(factorial(key.count(o)) for o in set(key)) for key, value in terms.items()}


def _counted(terms, modes):
    """What detectors show, which see neither internal states nor the modes past `modes`."""
    seen = defaultdict(float)
    for operators, weight in _weights(terms).items():
        seen[tuple(sum(mode == i for mode, _ in operators) for i in range(modes))] += weight
    return seen


def _with_loss_modes(matrix, lossy, efficiency):
    missing = _root(np.eye(matrix.shape[1]) - matrix.conj().T @ matrix) if lossy else matrix[:0]
    unseen = np.sqrt(1 - efficiency)[:, None] * matrix
    lost = np.vstack([unseen, missing])
    return np.vstack([np.sqrt(efficiency)[:, None] * matrix, _root(lost.conj().T @ lost)])


def _cases(source, noise):
    """{(the sources of the photons in their own states, the sources of lone ones): chance}"""
    count, events = sum(source), []
    for p in range(count):
        b, g2, t, v = (
            np.broadcast_to(getattr(noise, name), count)[p]
            for name in ("brightness", "g2", "transmittance", "indistinguishability")
        )
        two = b * b * g2 / (1 - b * g2 + sqrt(1 - 2 * b * g2))
        first = [(1 - t, ""), (t * sqrt(v), "o"), (t * (1 - sqrt(v)), "l")]
        second = [(1 - t, ""), (t, "l" if noise.g2_distinguishable else "o")]
        own = [(1 - b, ""), *(((b - two) * chance, kinds) for chance, kinds in first)]
        own += [(two * x * y, one + other) for (x, one), (y, other) in product(first, second)]
        events.append([event for event in own if event[0] > 0])
    cases = defaultdict(float)
    for chosen in product(*events):
        key = tuple(tuple(p for p, (_, kinds) in enumerate(chosen) for k in kinds if k == kind) for kind in "ol")
        cases[key] += prod(chance for chance, _ in chosen)
    return cases


def _from_sources(wide, modes, source, noise):
    columns = np.repeat(np.arange(len(source)), source)
    gram = np.ones((len(columns),) * 2) if noise.overlaps is None else np.array(noise.overlaps)
    if noise.labels is not None:
        gram = gram * [[one == other for other in noise.labels] for one in noise.labels]
    internal, total, known = _root(gram) if len(columns) else gram, defaultdict(float), {}
    for (own, lone), chance in _cases(source, noise).items():
        if own not in known:
            entering = _multiplied([np.outer(np.eye(len(source))[columns[p]], internal[:, p]) for p in own])
            leaving = _multiplied([np.outer(wide[:, columns[p]], internal[:, p]) for p in own])
            norm = sum(_weights(entering).values())
            known[own] = {state: weight / norm for state, weight in _counted(leaving, modes).items()}
        seen = known[own]
        for p in lone:
            before, seen = seen, defaultdict(float)
            for (state, weight), (mode, value) in product(before.items(), enumerate(wide[:, columns[p]])):
                seen[tuple(count + (i == mode) for i, count in enumerate(state))] += weight * abs(value) ** 2
        for state, weight in seen.items():
            total[state] += chance * weight
    return total


def _numbered_states(photons, noise):
    """The internal state of each photon of a term. Its share that is lone has a direction of its own."""
    if noise.overlaps is None and noise.indistinguishability == 1:
        return np.ones((1, photons))
    common = np.sqrt(np.broadcast_to(noise.indistinguishability, photons))
    own = _root(np.array(noise.overlaps or np.ones((photons, photons))))
    return np.vstack([own * np.sqrt(common), np.diag(np.sqrt(1 - common))])


def _from_superposition(wide, modes, terms, noise):
    wide = np.vstack([sqrt(noise.transmittance) * wide, sqrt(1 - noise.transmittance) * np.eye(wide.shape[1])])
    norm, total = np.linalg.norm(list(terms.values())), defaultdict(complex)
    for counts, amplitude in terms.items():
        columns, states = np.repeat(np.arange(len(counts)), counts), _numbered_states(sum(counts), noise)
        forms = [np.outer(wide[:, column], state) for column, state in zip(columns, states.T, strict=True)]
        for operators, value in _multiplied(forms).items():
            total[operators] += value * amplitude / norm / sqrt(prod(map(factorial, counts)))
    return _counted(total, modes)


def distribution(matrix, source, noise=None, feed_forward=(), lossy=False, allow_nonunitary=False, **conditions):
    """{state: probability}, in the order of states. It takes the arguments of a Simulation."""
    noise, modes = noise or Noise(), len(matrix)
    efficiency = np.broadcast_to(noise.efficiency, modes)
    if isinstance(source, dict):
        numbers = [sum(counts) for counts in source] + [0] * (noise.transmittance < 1)
    else:
        numbers = [len(own) + len(lone) for own, lone in _cases(source, noise)]
    by_matrix, result = {}, {}
    for photons in range(max(numbers), -1 if lossy or efficiency.min() < 1 else min(numbers) - 1, -1):
        for state in (state for state in states_of(photons, modes) if meets(state, **conditions)):
            static = static_matrix(matrix, feed_forward, state)
            if static.tobytes() not in by_matrix:
                wide = _with_loss_modes(static, lossy, efficiency)
                by_matrix[static.tobytes()] = (
                    _from_superposition(wide, modes, source, noise)
                    if isinstance(source, dict)
                    else _from_sources(wide, modes, source, noise)
                )
            result[state] = by_matrix[static.tobytes()][state]
    return result
