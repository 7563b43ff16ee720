"""A whole distribution from a method that computes it in order, and so needs no ranks."""

from contextlib import closing
from functools import partial

import numpy as np

from .base.machine import require_memory, usable_cores
from .engine.jobs.job import Job, Position, Tally
from .engine.jobs.schedule import on_threads
from .engine.methods.ordered import Ordered
from .engine.questions.whole import Arrays, require_room
from .running.notices import progress_bar, warn_of_drift


def values_in_order(job: Job, amplitudes: bool, threads: int | None, progress: bool | None) -> Arrays:
    """The probabilities, or the amplitudes."""
    assert isinstance(job, Ordered)
    require_room(job.space, False, not amplitudes, amplitudes)
    values = np.empty(job.space.count, np.complex128 if amplitudes else np.float64)
    require_memory(
        values.nbytes + job.bytes_per_thread,
        f'Holding all {len(values):,} states while method "{job.method}" runs',
        'use method "plan", which needs little more than the answer',
    )
    total = Tally()
    tallies = on_threads(job, partial(job.fill, values), job.units(Position()), threads or usable_cores())
    with closing(tallies), progress_bar(progress, len(values)) as show:
        for tally in tallies:
            total.add(tally)
            show(total.states)
    warn_of_drift(total.drift)
    return Arrays(amplitudes=values) if amplitudes else Arrays(probabilities=values)
