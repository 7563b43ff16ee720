"""Two kinds of processor compile into one empty cache at once, again and again. Both must then load their own code."""

import multiprocessing
import os
import tempfile

RACES = 300
PROCESSORS = [{}, {"NUMBA_CPU_NAME": "x86-64", "NUMBA_CPU_FEATURES": "+sse2"}]


def take_part(processor, races, folder, barrier, failures):
    """Each runner is forked from here, so that it is new to the kernel without having to import Numba."""
    os.environ.update(processor)
    import numpy as np
    from numba import config

    from loslap.base.compiled import inline, kernel
    from loslap.base.simd import LANES, lane_sum, load

    def add_up(values):
        return lane_sum(load(values, 0))

    def run(race, is_cached):
        config.CACHE_DIR = os.path.join(folder, str(race))
        compiled = kernel(add_up)
        barrier.wait()
        totals = [compiled(np.ones(8, kind)) for kind in (np.float64, np.uint8)]
        assert totals == [LANES, LANES] and not (is_cached and compiled.stats.cache_misses)

    inline(add_up).compile("(float64[::1],)")
    for race in range(races):
        for is_cached in (False, True):
            runner = multiprocessing.get_context("fork").Process(target=run, args=(race, is_cached))
            runner.start()
            runner.join()
            with failures.get_lock():
                failures.value += runner.exitcode != 0


def check(_is_wanted):
    context = multiprocessing.get_context("spawn")
    barrier, failures = context.Barrier(len(PROCESSORS)), context.Value("i")
    with tempfile.TemporaryDirectory() as folder:
        hosts = [
            context.Process(target=take_part, args=(each, RACES, folder, barrier, failures)) for each in PROCESSORS
        ]
        for host in hosts:
            host.start()
        for host in hosts:
            host.join()
    print(f"{RACES} races: {failures.value} runs failed")
    return not failures.value and not any(host.exitcode for host in hosts)
