"""Random experiments, small enough for the reference."""

import numpy as np
from circuits import SPLITTER
from hypothesis import strategies as st

from loslap import FeedForward, Noise, random_unitary

seeds = st.integers(0, 2**16)


@st.composite
def circuits(draw, max_photons=5, max_modes=5, min_modes=1):
    modes = draw(st.integers(min_modes, max_modes))
    columns = draw(st.sampled_from([modes, modes, max(1, modes - 1)]))
    photons = draw(st.sampled_from(range(max_photons, -1, -1)))
    entered = draw(st.lists(st.integers(0, columns - 1), min_size=photons, max_size=photons))
    return random_unitary(modes, draw(seeds))[:, :columns], tuple(np.bincount(entered, minlength=columns).tolist())


@st.composite
def conditions(draw, modes, photons):
    remaining = draw(st.permutations(range(modes)))
    postselect = {}
    while remaining and draw(st.booleans()):
        size = draw(st.integers(1, min(3, len(remaining))))
        group, remaining = tuple(remaining[:size]), remaining[size:]
        low = draw(st.sampled_from([1, 0, 1, 2]))
        postselect[group[0] if size == 1 else group] = draw(st.sampled_from([low, low, (low, low + 1), (low, None)]))
    return {
        "postselect": postselect,
        "max_per_mode": draw(st.sampled_from([None, None, None, 1, 2])),
        "min_photons": draw(st.sampled_from([0, 0, 0, 1, max(photons - 1, 0), photons])),
        "max_photons": draw(st.sampled_from([None, None, None, photons, max(photons - 1, 0)])),
    }


@st.composite
def noises(draw, photons, alike=False):
    """With `alike`, only noise under which all photons still interfere."""
    labels = st.lists(st.sampled_from("abc"), min_size=photons, max_size=photons)
    return Noise(
        transmittance=draw(st.sampled_from([0.7, 1, 0.7, 1, 0])),
        brightness=draw(st.sampled_from([1, 1, 0.6])),
        g2=draw(st.sampled_from([0, 0.1])) if photons <= 3 else 0,
        g2_distinguishable=not alike and draw(st.booleans()),
        indistinguishability=1 if alike else draw(st.sampled_from([0.8, 1, 0])),
        labels=None if alike else draw(st.none() | labels),
    )


@st.composite
def feed_forwards(draw, modes):
    steps, measured, free = [], [], draw(st.permutations(range(modes)))
    while len(free) > 1 and len(steps) < 3 and draw(st.booleans()):
        count = draw(st.integers(1, min(2, len(free) - 1)))
        again = measured[: draw(st.integers(0, 1))]
        measure, measured, free = [*free[:count], *again], measured + free[:count], free[count:]
        on = free[draw(st.integers(0, len(free) - 1)) :]
        steps.append(FeedForward(measure, on, _choices(len(measure), len(on), draw(seeds), draw(st.booleans()))))
    return steps


def _choices(measured, size, seed, as_table):
    def choose(counts):
        code = sum(count * 7**place for place, count in enumerate(counts))
        return random_unitary(size, seed + code) if (seed + code) % 3 else None

    return {counts: choose(counts) for counts in np.ndindex((3,) * measured)} if as_table else choose


@st.composite
def experiments(draw, max_photons=4, max_modes=5, alike=False):
    """The arguments of a Simulation: (matrix, input state, options)."""
    matrix, source = draw(circuits(max_photons, max_modes, min_modes=2))
    options = draw(conditions(len(matrix), sum(source)) | st.just({}))
    noise = draw(noises(sum(source), alike) | st.none())
    return matrix, source, {**options, "noise": noise, "feed_forward": draw(feed_forwards(len(matrix)))}


def random_overlaps(photons, seed, rank=None):
    """The Gram matrix of random complex internal states."""
    real, imag = np.random.default_rng(seed).normal(size=(2, rank or photons, photons))
    states = (real + 1j * imag) / np.linalg.norm(real + 1j * imag, axis=0)
    return states.conj().T @ states


def random_chip(modes, columns, seed):
    """A transfer matrix that loses a different share of the light on each path."""
    size = max(modes, columns)
    kept = np.random.default_rng(seed).uniform(0.5, 1, size)
    return ((random_unitary(size, seed) * kept) @ random_unitary(size, seed + 1))[:modes, :columns]


def sparse_unitary(modes, seed):
    """One beam splitter, with its modes shuffled."""
    matrix = np.eye(modes, dtype=complex)
    matrix[:2, :2] = random_unitary(2, seed)
    return matrix[np.random.default_rng(seed).permutation(modes)]


def _chances(draw, count, choices):
    one = st.sampled_from(choices)
    return draw(st.just(choices[0]) | one | st.lists(one, min_size=count, max_size=count))


@st.composite
def sparse_circuits(draw, max_photons=4, max_modes=7):
    """A few couplers between modes near each other, with the inputs and the outputs numbered at random."""
    modes, rng = draw(st.integers(2, max_modes)), np.random.default_rng(draw(seeds))
    matrix = np.eye(modes, dtype=complex)
    for _ in range(draw(st.integers(0, modes + 2))):
        first = rng.integers(modes - 1)
        on = [first, min(first + rng.integers(1, 3), modes - 1)]
        is_balanced = rng.random() < 0.3  # Amplitudes then cancel exactly.
        matrix[on] = (SPLITTER if is_balanced else random_unitary(2, int(rng.integers(2**16)))) @ matrix[on]
    photons = draw(st.sampled_from(range(max_photons, -1, -1)))
    entered = rng.integers(modes, size=photons) if draw(st.booleans()) else rng.permutation(modes)[:photons]
    return matrix[rng.permutation(modes)][:, rng.permutation(modes)], tuple(np.bincount(entered, None, modes).tolist())


@st.composite
def sparse_experiments(draw, max_photons=4, max_modes=6, alike=True):
    """The arguments of a Simulation of a sparse circuit. With `alike`, all photons that arrive interfere."""
    matrix, source = draw(sparse_circuits(max_photons, max_modes))
    modes, photons, rng = len(matrix), sum(source), np.random.default_rng(seed := draw(seeds))
    kind = draw(st.sampled_from(["unitary", "unitary", "dim", "lossy", "as it is"]))
    if kind != "unitary":
        matrix = matrix * (0.8 if kind == "dim" else np.outer(*rng.uniform(0.6, 0.98, (2, modes))))
    noise = {} if draw(st.booleans()) else {"efficiency": _chances(draw, modes, [1, 0.8, 0.55, 0])}
    if draw(st.sampled_from([False, False, False, True])):
        source = _superposition(draw, source, seed)
        noise["transmittance"] = draw(st.sampled_from([1, 1, 0.7])) if kind != "as it is" else 1
    elif photons and draw(st.booleans()):
        noise |= _source_noise(draw, photons, seed)
        if alike:
            noise |= {"indistinguishability": 1, "g2_distinguishable": False, "labels": None, "overlaps": None}
    options = draw(conditions(modes, photons) | st.just({}))
    options |= {"lossy": kind in ("dim", "lossy"), "allow_nonunitary": kind == "as it is"}
    steps = draw(feed_forwards(modes) | st.just([]))
    return matrix, source, {**options, "noise": Noise(**noise), "feed_forward": steps}


def _superposition(draw, source, seed):
    columns, photons = len(source), sum(source)
    terms = st.lists(st.integers(0, columns - 1), min_size=max(photons - 2, 0), max_size=photons)
    states = {tuple(np.bincount(term, minlength=columns).tolist()) for term in draw(st.lists(terms, max_size=3))}
    return {state: np.exp(1j * (seed + k) - k / 3) for k, state in enumerate(sorted(states | {source}))}


def _source_noise(draw, photons, seed):
    return {
        "transmittance": _chances(draw, photons, [1, 0.7, 0.9, 0]),
        "brightness": _chances(draw, photons, [1, 0.6]),
        "indistinguishability": _chances(draw, photons, [1, 0.8, 0.5, 0]),
        "g2": _chances(draw, photons, [0, 0.1, 0.3])
        if photons <= 2
        else [draw(st.sampled_from([0, 0.2]))] + [0] * (photons - 1),
        "g2_distinguishable": draw(st.booleans()),
        "labels": draw(st.none() | st.none() | st.lists(st.sampled_from("aab"), min_size=photons, max_size=photons)),
        "overlaps": draw(st.sampled_from([None, random_overlaps(photons, seed, 2)])),
    }


@st.composite
def real_experiments(draw, max_photons=3, max_modes=4, feed_forward=True):
    """The arguments of a Simulation, with any loss, overlaps, sources that differ, or a superposition."""
    matrix, source = draw(circuits(max_photons, max_modes, min_modes=2))
    (modes, columns), photons, seed, lossy = matrix.shape, sum(source), draw(seeds), draw(st.booleans())
    if draw(st.sampled_from([False, False, False, True])):
        matrix = sparse_unitary(modes, seed)[:, :columns] * (0.9 if lossy else 1)
    elif lossy:
        matrix = random_chip(modes := draw(st.sampled_from([modes, modes, 2])), columns, seed)
    noise = {"efficiency": _chances(draw, modes, [1, 0.8, 0.55, 0])}
    if draw(st.sampled_from([False, False, False, True])):
        source = _superposition(draw, source, seed)
        noise["transmittance"] = draw(st.sampled_from([1, 1, 0.7]))
    elif photons:
        noise |= _source_noise(draw, photons, seed)
    options = draw(conditions(modes, photons) | st.just({}))
    steps = draw(feed_forwards(modes)) if feed_forward else []
    return matrix, source, {**options, "noise": Noise(**noise), "feed_forward": steps, "lossy": lossy}
