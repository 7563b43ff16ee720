"""The heuristic solver anneals in rounds, each of which reheats the best plan so far. anneal.py has the moves."""

import numpy as np

from .anneal import Annealer, make_passes
from .lattice import Lattice
from .relaxation import raise_bound
from .search import Search

# The work follows from the time limit, not from the clock, so that a seed gives the same plan again.
# The clock only hurries a machine that is slower than this.
_VISITS_PER_SECOND = 10_000_000
_VISITS_PER_CALL = 2_000_000
_MOST_PASSES_PER_CLASS = 500  # A small lattice is done long before its time is up.
_BOUND_SHARE = 0.1

# Hot rounds redraw the few heavy classes in the middle of the lattice, and cool ones polish the rest.
_START_TEMPERATURES = (0.45, 0.7, 1.4)
_END_TEMPERATURE = 0.04
_ROUND_SHARE = 0.3  # From the last round back, each takes this share of the passes that are left.
_COOLING_STEPS = 40


def improve(search: Search, seconds: float, seed: int) -> None:
    """Spend up to `seconds` on a lower bound and a cheaper plan."""
    stop = min(search.elapsed + seconds, search.seconds)
    search.solver = "heuristic"
    raise_bound(search, _BOUND_SHARE * seconds)
    size = search.lattice.size
    passes = min(int((1 - _BOUND_SHARE) * seconds * _VISITS_PER_SECOND / size), _MOST_PASSES_PER_CLASS * size)
    state = _annealer(search.lattice, seed)
    # A large lattice needs slow cooling. A small one gains more from many tries.
    for length, temperature in _rounds(passes, longest=max(200, size // 10)):
        if search.finished or search.elapsed >= stop:
            break
        _anneal(search, state, length, temperature, stop)


def _rounds(passes: int, longest: int) -> list[tuple[int, float]]:
    """Returns the passes and the starting temperature of each round.

    Short rounds come first, so that there is soon a good plan to stop at.
    """
    rounds: list[tuple[int, float]] = []
    while passes > 0:
        length = max(min(int(_ROUND_SHARE * passes), longest), min(passes, _COOLING_STEPS))
        rounds.append((length, _START_TEMPERATURES[len(rounds) % len(_START_TEMPERATURES)]))
        passes -= length
    return rounds[::-1]


def _anneal(search: Search, state: Annealer, passes: int, temperature: float, stop: float) -> None:
    """Cool the best plan so far from `temperature`, and offer the result. It ends once `stop` seconds have elapsed."""
    lattice = search.lattice
    state.parent[:] = lattice.parents(search.choice)
    kept = lattice.kept(search.choice)
    state.holds[:] = np.bincount(state.parent[1:][kept[1:]], minlength=lattice.size) + lattice.required

    stride = max(1, min(passes // _COOLING_STEPS, _VISITS_PER_CALL // lattice.size))
    start = search.elapsed
    for done in range(0, passes, stride):
        hurried = (search.elapsed - start) / max(stop - start, 1e-9)
        if hurried >= 1:
            break
        cooled = max(done / passes, 2 * hurried - 1)  # The clock counts only once half of the time is gone.
        make_passes(state, temperature * (_END_TEMPERATURE / temperature) ** cooled, stride)
        search.report("annealing")
    make_passes(state, 0.0, 3)
    search.offer(lattice.choice_of(lattice.tail == state.parent[lattice.head]))


def _annealer(lattice: Lattice, seed: int) -> Annealer:
    weight = lattice.scaled_weights
    parent_counts = np.diff(lattice.first_edge)
    by_tail = np.argsort(lattice.tail, kind="stable")
    first_child = np.searchsorted(lattice.tail[by_tail], np.arange(lattice.size + 1)).astype(np.int32)
    return Annealer(
        lattice.first_edge,
        lattice.tail,
        first_child,
        lattice.head[by_tail],
        weight,
        scale=np.exp(lattice.over_parents(np.add, np.log(weight)) / np.maximum(parent_counts, 1)),
        movable=np.flatnonzero(parent_counts > 1).astype(np.int32),
        optional=np.flatnonzero(~lattice.required).astype(np.int32),
        parent=np.zeros(lattice.size, np.int32),
        holds=np.zeros(lattice.size, np.int32),
        moved=np.zeros(np.diff(first_child).max(), np.int32),
        random=np.array([seed], np.uint64),
    )
