"""A search records the time that a solver may spend, and the best plan and bound that it has found."""

from collections.abc import Callable

from .census import floor_flops
from .classes import Numbers
from .greedy import greedy_choice
from .lattice import Lattice
from .shape import Shape

Progress = Callable[[float, str], None]  # It gets the fraction of the time limit that is spent, and a note.
Clock = Callable[[], float]


class Search:
    """A search always holds a valid choice and a valid bound, so a solver can be stopped at any moment.

    choice, flops: These are the best choice of edges so far, as `Lattice` defines it, and its cost.
    bound: No plan costs fewer FLOPs than this.
    """

    def __init__(self, shape: Shape, seconds: float, progress: Progress | None, target: int, clock: Clock) -> None:
        self._clock = clock
        self._start = clock()
        self.seconds = seconds
        self._progress = progress
        self._target = target
        self.lattice = Lattice(shape)
        self.choice = greedy_choice(self.lattice)
        self.flops = self.lattice.flops(self.choice)
        self.bound = floor_flops(shape)
        self.solver = "greedy"  # This names the strongest solver that has had its turn.

    @property
    def elapsed(self) -> float:
        return self._clock() - self._start

    @property
    def left(self) -> float:
        return self.seconds - self.elapsed

    @property
    def finished(self) -> bool:
        """This is True once the plan is proven optimal or meets the target, or the time is up."""
        return self.flops <= max(self.bound, self._target) or self.left <= 0

    def offer(self, choice: Numbers) -> None:
        """Keep `choice` unless it is worse, counted in integers."""
        if (flops := self.lattice.flops(choice)) <= self.flops:
            self.choice, self.flops = choice.copy(), flops

    def report(self, stage: str) -> None:
        if self._progress:
            note = f"{stage}, gap {1 - self.bound / self.flops:.1%}"
            self._progress(min(1.0, self.elapsed / self.seconds), note)
