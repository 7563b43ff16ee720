"""The memory and the work that SLOS takes, counted without building anything.

method.py prices a run with these sizes, and expansion.py and worker.py allocate by them. layout.py says what heads,
tails, blocks and tiles are, and expansion.py what a submask is. Throughout, `modes` is the free modes, which no mask
fixes, and `photons` is the photons left for them. `polynomials` is the number of submasks, since each has one
polynomial of every degree.
"""

from collections.abc import Sequence
from functools import lru_cache
from math import prod

from loslap.base.pairs import PAIR
from loslap.base.simd import LANES
from loslap.planner.models import state_count

HEIGHT = 2 * LANES  # So many rows are worked on at a time.
STRIP = 512 // LANES  # So many tiles of each row are. Shorter strips break up the reads that the processor sees coming.
SEGMENT_STATES = 2**20  # About so many amplitudes are put out at a time, unless they go straight to their array.


def submasks(mask: Sequence[int]) -> int:
    """Returns the number of fillings of the masked modes that have at most the mask's count in each."""
    return prod(count + 1 for count in mask)


def halves(modes: int) -> tuple[int, int]:
    """Returns the numbers of modes in a head and in a tail."""
    return modes // 2, modes - modes // 2


def tiles(photons: int, modes: int) -> int:
    """Returns how many tiles the states of so many photons and modes fill."""
    return -(-state_count(photons, modes) // LANES)


@lru_cache(maxsize=1024)
def polynomial_doubles(degree: int, modes: int) -> int:
    """Returns the size of one polynomial, with its padding. A negative degree has the size 0."""
    head, tail = halves(modes)
    return PAIR * sum(state_count(some, head) * tiles(degree - some, tail) for some in range(degree + 1))


def level_doubles(photons: int, modes: int, polynomials: int) -> tuple[int, int]:
    """Returns the sizes of the two arrays that the degrees take turns in.

    The first ends with the degree before the last. The second holds the degree before that, and then the last degree of
    every submask but the whole mask, whose polynomial goes to the output.
    """
    last, before, earlier = (polynomial_doubles(photons - back, modes) for back in range(3))
    return polynomials * before, max(polynomials * earlier, (polynomials - 1) * last)


def scratch_doubles(photons: int, modes: int) -> int:
    """Returns the size of a thread's scratch: a strip of HEIGHT rows, and the whole rows that their tails come from."""
    return HEIGHT * PAIR * (STRIP + 1 + tiles(photons - 1, halves(modes)[1]))


@lru_cache(maxsize=1024)
def half_bytes(photons: int, modes: int) -> int:
    """Returns about the bytes of the tables of the heads and of the tails, which are one table if equally wide."""
    widths = set(halves(modes))
    return sum(24 * state_count(photons, each + 1) + 6 * each * state_count(photons - 1, each + 1) for each in widths)


def output_states(photons: int, modes: int) -> int:
    """Returns the most amplitudes in a segment of the output, which may pass SEGMENT_STATES to end with a whole row."""
    return min(state_count(photons, modes), SEGMENT_STATES + state_count(photons, halves(modes)[1]))


@lru_cache(maxsize=1024)
def expansion_bytes(photons: int, modes: int, polynomials: int, is_fused: bool) -> int:
    """Returns the bytes that an expansion holds on one thread, without the answer.

    If `is_fused`, it writes straight to the answer's array of probabilities. It then needs no buffer for segments, and
    without a mask that array can hold earlier degrees meanwhile.
    """
    last_but_one, others = level_doubles(photons, modes, polynomials)
    is_lent = is_fused and polynomials == 1 and others < state_count(photons, modes)
    doubles = last_but_one + others * (not is_lent) + 2 * output_states(photons, modes) * (not is_fused)
    return 8 * (doubles + scratch_doubles(photons, modes)) + half_bytes(photons, modes)


@lru_cache(maxsize=1024)
def vector_steps(photons: int, modes: int) -> tuple[int, int, int]:
    """Returns the work of one submask over all degrees: complex multiply-adds of whole vectors, tiles, and rows."""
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
