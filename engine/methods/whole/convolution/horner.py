"""The steps of Horner's rule for the sum of chances[c][l] * form^l * parts[c]. They depend only on sizes."""

from functools import lru_cache
from typing import NamedTuple

Chances = tuple[tuple[float, ...], ...]


class Summand(NamedTuple):
    part: int | None  # None for the sum of the step before.
    factor: float
    rows: slice  # Of that polynomial...
    target: slice  # ...and of the sum. For a summand that gains a photon, the numbers of those states.


class HornerStep(NamedTuple):
    """One partial sum, over the levels that can still reach the result."""

    levels: range
    summands: tuple[Summand, ...]
    times_form: Summand | None


class _Multiple(NamedTuple):
    part: int | None
    factor: float
    levels: range


def overlap(one: range, other: range, shift: int = 0) -> range:
    """The levels of `one` that lie in `other` when raised by `shift`."""
    return range(max(one.start, other.start - shift), min(one.stop, other.stop - shift))


@lru_cache(maxsize=1024)
def horner_steps(
    starts: tuple[int, ...], parts: tuple[range | None, ...], chances: Chances, levels: range
) -> tuple[HornerStep, ...]:
    """`starts` numbers each level's first state, and `parts` has the levels of each part that is not 0."""

    def rows(some: range, first_level: int) -> slice:
        return slice(starts[some.start] - starts[first_level], starts[some.stop] - starts[first_level])

    def summand(term: _Multiple, out: range, shift: int) -> Summand | None:
        if not (common := overlap(term.levels, out, shift)):
            return None
        return Summand(term.part, term.factor, rows(common, term.levels.start), rows(common, 0 if shift else out.start))

    steps: list[HornerStep] = []
    total: _Multiple | None = None
    for power in reversed(range(len(chances[0]))):
        terms = [_Multiple(c, chances[c][power], part) for c, part in enumerate(parts) if part and chances[c][power]]
        if power and not total and len(terms) == 1:
            total = terms[0]  # Spares a copy.
            continue
        needed = overlap(_reach(terms, total), levels, power) if power else levels
        if needed:
            summands = tuple(filter(None, (summand(term, needed, 0) for term in terms)))
            steps.append(HornerStep(needed, summands, total and summand(total, needed, 1)))
        total = _Multiple(None, 1.0, needed) if needed else None
    return tuple(steps)


def _reach(terms: list[_Multiple], raised: _Multiple | None) -> range:
    """The levels of a sum of terms, one of them with one more photon."""
    ends = [(term.levels.start, term.levels.stop) for term in terms]
    if raised:
        ends.append((raised.levels.start + 1, raised.levels.stop + 1))
    return range(min(ends)[0], max(stop for _, stop in ends)) if ends else range(0)
