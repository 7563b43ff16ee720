"""What all methods have in common: their costs, their units of work, and running those on threads."""

from .job import BatchWorker, Job, Position, Rounding, Tally, Unit, Work, Worker
from .method import Cost, Method, Replay, Request
from .ranges import RangeJob, in_steps
