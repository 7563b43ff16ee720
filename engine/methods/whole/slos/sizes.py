"""The memory that SLOS takes, counted without building anything. `layout.py` says what heads, tails and tiles are."""

from collections.abc import Sequence
from functools import lru_cache
from math import prod

from loslap.base.simd import LANES
from loslap.planner.models import state_count

TILE = 2 * LANES  # Doubles.
HEIGHT = 2 * LANES  # The rows that are worked on at a time...
STRIP = 512 // LANES  # ...and the tiles of each. Shorter strips break up the reads that the processor sees coming.
SEGMENT_STATES = 2**20  # About how many amplitudes are put out at a time, unless they go straight to their array.


def submasks(mask: Sequence[int]) -> int:
    return prod(count + 1 for count in mask)


def halves(modes: int) -> tuple[int, int]:
    """The modes of a head and of a tail."""
    return modes // 2, modes - modes // 2


def tiles(photons: int, modes: int) -> int:
    return -(-state_count(photons, modes) // LANES)


@lru_cache(maxsize=1024)
def polynomial_doubles(degree: int, modes: int) -> int:
    head, tail = halves(modes)
    return TILE * sum(state_count(some, head) * tiles(degree - some, tail) for some in range(degree + 1))


def level_doubles(photons: int, modes: int, polynomials: int) -> tuple[int, int]:
    """The two arrays that the degrees take turns in. The first ends with the degree before the last."""
    last, before, earlier = (polynomial_doubles(photons - back, modes) for back in range(3))
    return polynomials * before, max(polynomials * earlier, (polynomials - 1) * last)


def scratch_doubles(photons: int, modes: int) -> int:
    """Of each thread: a strip of HEIGHT rows, and the whole of the rows that their tails come from."""
    return HEIGHT * TILE * (STRIP + 1 + tiles(photons - 1, halves(modes)[1]))


@lru_cache(maxsize=1024)
def half_bytes(photons: int, modes: int) -> int:
    """The tables of both halves, which are one if they are equally wide."""
    widths = set(halves(modes))
    return sum(24 * state_count(photons, each + 1) + 6 * each * state_count(photons - 1, each + 1) for each in widths)


def output_states(photons: int, modes: int) -> int:
    """A run of amplitudes ends with a whole row."""
    return min(state_count(photons, modes), SEGMENT_STATES + state_count(photons, halves(modes)[1]))


@lru_cache(maxsize=1024)
def expansion_bytes(photons: int, modes: int, polynomials: int, is_fused: bool) -> int:
    """On one thread. If `is_fused`, the output is an array of probabilities, which holds an earlier level meanwhile."""
    last_but_one, others = level_doubles(photons, modes, polynomials)
    is_lent = is_fused and polynomials == 1 and others < state_count(photons, modes)
    doubles = last_but_one + others * (not is_lent) + 2 * output_states(photons, modes) * (not is_fused)
    return 8 * (doubles + scratch_doubles(photons, modes)) + half_bytes(photons, modes)


@lru_cache(maxsize=1024)
def vector_steps(photons: int, modes: int) -> tuple[int, int, int]:
    """Over all degrees of one polynomial: the complex multiply-adds of whole vectors, the tiles, and the rows."""
    head, tail = halves(modes)
    terms = all_tiles = rows = tail_tiles = tail_terms = 0
    for in_tail in range(photons + 1):  # With the heads of `in_head` photons go the tails of up to `in_tail`.
        in_head = photons - in_tail
        tail_tiles += tiles(in_tail, tail)
        tail_terms += tail * state_count(in_tail - 1, tail)
        terms += head * state_count(in_head - 1, head) * tail_tiles + tiles(in_head, head) * tail_terms
        all_tiles += LANES * tiles(in_head, head) * tail_tiles
        rows += LANES * tiles(in_head, head) * (in_tail + 1)
    return terms, all_tiles, rows
