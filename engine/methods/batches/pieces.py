"""A batch needs no units of work. It is cut into pieces of whole vectors, which threads take in turn."""

import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from loslap.base.arrays import Reals
from loslap.base.machine import ALWAYS_FITS, startable_threads, usable_cores, usable_memory
from loslap.base.simd import LANES

_PIECE_SECONDS = 0.002  # A thread takes about this much work at a time.


def piece_for(seconds: float) -> int:
    """Returns the matrices in a piece, if one vector of them takes so long."""
    return LANES * (1 + int(_PIECE_SECONDS / seconds))


def in_pieces(fill: Callable[[slice, Reals], None], count: int, piece: int, size: int, threads: int | None) -> None:
    """Call `fill` for each piece of a batch of `count` matrices. Each thread has a scratch of `size` doubles.

    Fewer threads are used if their scratch would take over half of the free memory.
    """
    if count <= piece:
        return fill(slice(count), np.empty(size))
    starts = range(0, count, piece)
    waiting, taking, is_over = iter(starts), threading.Lock(), False

    def work() -> None:
        scratch = np.empty(size)
        while not is_over:
            with taking:
                start = next(waiting, None)
            if start is None:
                return
            fill(slice(start, start + piece), scratch)

    wanted = min(threads or usable_cores(), len(starts))
    if 8 * size * wanted > ALWAYS_FITS:
        wanted = min(wanted, usable_memory() // (16 * size))
    if wanted < 2 or not (others := startable_threads(wanted) - 1):
        return work()
    with ThreadPoolExecutor(others, "loslap") as pool:
        try:
            running = [pool.submit(work) for _ in range(others)]
            work()  # This thread works too, and hears Ctrl-C between two pieces.
            for future in running:
                future.result()
        finally:
            is_over = True
