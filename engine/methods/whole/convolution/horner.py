"""The steps of Horner's rule for the sum over c and l of chances[c][l] * form^l * parts[c].

Each part is a polynomial, and the form is that of a lone photon, so multiplying by it raises each term by one level, or
photon. From the highest power l down to 0,

    partial sum = form * (the partial sum before) + the sum over c of chances[c][l] * parts[c]

The steps say which rows of which polynomials to add. They depend only on sizes, so they are cached, and `Algebra.fold`
in polynomials.py carries them out. A polynomial has a row for each state of a range of levels.
"""

from functools import lru_cache
from typing import NamedTuple

Chances = tuple[tuple[float, ...], ...]


class Summand(NamedTuple):
    """A summand is a multiple of some rows of a polynomial, which is added to a partial sum.

    part: The polynomial is parts[part], or the partial sum of the step before if this is None.
    factor: The polynomial is multiplied by this number.
    rows: Only these rows of it are needed.
    target: They go to these rows of the partial sum. For the summand that is multiplied by the form, the slice instead
        has the numbers of their states before they gain the photon.
    """

    part: int | None
    factor: float
    rows: slice
    target: slice


class HornerStep(NamedTuple):
    """A step makes one partial sum.

    levels: The sum has only these levels, which can still reach the result.
    summands: These are added as they are.
    times_form: This summand, if there is one, is multiplied by the form and then added.
    """

    levels: range
    summands: tuple[Summand, ...]
    times_form: Summand | None


class _Multiple(NamedTuple):
    """A multiple is a summand whose rows are not yet chosen, so it has all the `levels` of its polynomial."""

    part: int | None
    factor: float
    levels: range


def overlap(one: range, other: range, shift: int = 0) -> range:
    """Returns the levels of `one` that lie in `other` when raised by `shift`."""
    return range(max(one.start, other.start - shift), min(one.stop, other.stop - shift))


@lru_cache(maxsize=1024)
def horner_steps(
    starts: tuple[int, ...], parts: tuple[range | None, ...], chances: Chances, levels: range
) -> tuple[HornerStep, ...]:
    """Returns the steps whose last partial sum is the result, over the given `levels`.

    starts[level] is the number of the level's first state. parts[c] is the levels of that part, or None if it is 0.
    """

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
            total = terms[0]  # A single first term needs no partial sum of its own, which spares a copy.
            continue
        needed = overlap(_reach(terms, total), levels, power) if power else levels
        if needed:
            summands = tuple(filter(None, (summand(term, needed, 0) for term in terms)))
            steps.append(HornerStep(needed, summands, total and summand(total, needed, 1)))
        total = _Multiple(None, 1.0, needed) if needed else None
    return tuple(steps)


def _reach(terms: list[_Multiple], raised: _Multiple | None) -> range:
    """Returns the levels that a sum can have, of the `terms` and of `raised` with one more photon."""
    ends = [(term.levels.start, term.levels.stop) for term in terms]
    if raised:
        ends.append((raised.levels.start + 1, raised.levels.stop + 1))
    return range(min(ends)[0], max(stop for _, stop in ends)) if ends else range(0)
