"""These are the costs of each method for a whole distribution, after Goubault de Brugière and Heurtel.

The input has one photon per occupied mode. A complex multiply-add is two FLOPs. All counts are exact integers. SLOS,
strong linear optical simulation, computes every state of a level from the level before. A mask fixes the photons in the
first few modes, so that SLOS needs only the states that lead to it.
"""

from bisect import bisect_left
from collections.abc import Callable
from math import comb

from .shape import node_flops

_COMPLEX = 16  # A complex number takes so many bytes.


def state_count(photons: int, modes: int) -> int:
    """Returns the number of Fock states of so many photons in so many modes."""
    return comb(photons + modes - 1, photons) if photons > 0 else int(photons == 0)


def dfs_flops(photons: int, modes: int) -> int:
    """Returns the FLOPs of a depth-first walk of the whole lattice."""
    return sum(node_flops(photons, level) * state_count(level, modes) for level in range(photons + 1))


def path_bytes(photons: int) -> int:
    """Returns the bytes of one node of each level, which is all that a walk needs, with or without a plan."""
    return _COMPLEX << photons


def slos_flops(photons: int, modes: int) -> int:
    return 2 * photons * state_count(photons, modes)


def slos_bytes(photons: int, modes: int) -> int:
    """Returns the bytes of the last two levels, which SLOS holds at once."""
    return _COMPLEX * (state_count(photons, modes) + state_count(photons - 1, modes))


def mask_count(photons: int, modes: int, masked: int) -> int:
    """Returns the number of fillings of `masked` modes. The other modes, if any, take the photons left over."""
    return state_count(photons, min(masked + 1, modes))


def mask_flops(photons: int, modes: int, masked: int) -> int:
    """Returns the FLOPs of SLOS once for each mask. A state is computed again for every mask that it can grow into."""
    return sum(
        2 * modes * state_count(level - 1, modes) * mask_count(photons - level, modes, masked)
        for level in range(1, photons + 1)
    )


def most_submasks(photons: int, modes: int) -> int:
    """Returns the most states that can grow into one of so many photons and modes. An even spread has that many."""
    each, more = divmod(photons, modes)
    return int((each + 2) ** more * (each + 1) ** (modes - more))


def mask_bytes(photons: int, modes: int, masked: int) -> int:
    """Returns the bytes of all the states that lead to the worst mask.

    That is often the empty mask, which the paper leaves out.
    """
    if not masked:
        return slos_bytes(photons, modes)
    return _COMPLEX * max(
        most_submasks(held, masked) * state_count(photons - held, modes - masked + 1) for held in range(photons + 1)
    )


def smallest_mask(photons: int, modes: int, memory: int) -> int:
    """Returns the fewest masked modes with which SLOS fits in `memory`, or all of them if it never does."""
    if slos_bytes(photons, modes) <= memory:
        return 0
    return bisect_left(range(modes), True, 1, key=lambda masked: mask_bytes(photons, modes, masked) <= memory)


def break_even_mask(photons: int, modes: int) -> int:
    """Returns the fewest masked modes with which SLOS takes more FLOPs than the whole lattice, or else all of them."""
    walk = dfs_flops(photons, modes)
    return bisect_left(range(modes), True, key=lambda masked: mask_flops(photons, modes, masked) > walk)


def permanent_flops(photons: int, modes: int) -> int:
    """Returns an upper bound for one permanent per state, which takes every state to have a mode with one photon."""
    return photons * state_count(photons, 2 * modes)


def permanent_bytes(photons: int, modes: int) -> int:
    """Returns the bytes of the columns of the matrix that photons enter, and of a sum for each."""
    return _COMPLEX * photons * (modes + 1)


def most_modes(is_feasible: Callable[[int], bool], start: int = 0) -> int:
    """Returns the largest feasible number of modes, or 0.

    All smaller numbers must be feasible too. The search begins above `start`, which must be feasible or 0.
    """
    step = 1
    while is_feasible(start + step):
        start, step = start + step, 2 * step
    return start + bisect_left(range(start + 1, start + step), True, key=lambda modes: not is_feasible(modes))
