"""This package has what all methods share: their costs, their units of work, and the running of those on threads.

method.py: A `Method` tells what a `Request` would cost, and makes the job for it.
job.py: A `Job` cuts a run into units, and its `Worker` does them.
ranges.py: A `RangeJob` is the common job whose units are ranges of numbered items.
schedule.py: It does the units on threads, and adds their results up in order.
memory.py: It works out the peak memory of a run, and so how many threads fit.
precision.py: It notices when digits were lost.
soundness.py: It checks the count of states and the total probability at the end.
cache.py: It keeps what depends on sizes alone from one run to the next.
"""

from .job import BatchWorker, Job, Position, Rounding, Tally, Unit, Work, Worker
from .method import Cost, Method, Replay, Request, Width
from .ranges import FinishedJob as FinishedJob
from .ranges import RangeJob, in_steps
