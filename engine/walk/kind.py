"""What a node holds. The walk itself knows only which nodes there are.

Read a node as what is left of the input after the photons of its state were detected. A kind of node gives the
vacuum's node, the step to a child, and the reading of a probability. It depends on sizes alone, and is hashable.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

from loslap.base.arrays import Array, Complexes, Flag
from loslap.base.machine import require_memory
from loslap.engine.costs import Times
from loslap.engine.model import Experiment, Space

from .lanes import Lanes, Leaves
from .rules import Region
from .trace import Tape


class Arithmetic(ABC):
    """The sums for the tapes of one region. Making one is cheap: its tables wait for `prepare`."""

    flops: list[int]  # Of one node, per level of the region.
    last: int  # The last level on a tape. The leaves below it have a kernel of their own.
    tape_nodes: int  # A good length for a tape, each of which begins by computing one path again.
    shared_bytes: int
    bytes_per_thread: int

    @abstractmethod
    def prepare(self) -> None: ...

    @abstractmethod
    def new_lanes(self, nodes: int) -> Lanes: ...

    @abstractmethod
    def evaluate(
        self, tape: Tape, lanes: Lanes, out: Leaves, rows: Complexes, root: Array, borrowed: int, stop: Flag
    ) -> int:
        """Compute a tape under `root`, and return how many states went to `out`.

        The first `borrowed` nodes are counted by an earlier tape. Raising `stop` abandons the work.
        """


class NodeKind(ABC):
    name: str
    has_amplitudes: bool  # Whether a node holds amplitudes, or else their products.

    @abstractmethod
    def nanoseconds(self, times: Times) -> tuple[float, float, float]:
        """Return the times of the vacuum's node with the rows, of tracing an interior node, and of a FLOP on a tape."""

    @property
    @abstractmethod
    def error_growth(self) -> float: ...

    @property
    @abstractmethod
    def path_bytes(self) -> int:
        """What the nodes take that are computed one by one, above the regions."""

    @property
    @abstractmethod
    def path_weight(self) -> int:
        """How dear its nodes are, for the planner: 2^n for the amplitudes of n single photons."""

    def sectors(self, space: Space) -> list[Space]:
        """The parts of a space that are walked apart."""
        return space.by_photons()

    @abstractmethod
    def arithmetic(self, region: Region) -> Arithmetic: ...

    @abstractmethod
    def rows(self, experiment: Experiment, matrix: Complexes) -> Complexes:
        """For each mode, the factors of a step that detects a photon there."""

    @abstractmethod
    def vacuum(self, experiment: Experiment) -> Any:
        """The node before any photon is detected."""

    @abstractmethod
    def child(self, node: Any, row: Complexes, level: int) -> Any: ...

    @abstractmethod
    def flops(self, level: int) -> int:
        """Those of one `child`."""

    @abstractmethod
    def root(self, node: Any, rows: Complexes, region: Region) -> Array:
        """A node as the root of a region's tapes."""

    @abstractmethod
    def read(self, root: Array, state: Sequence[int]) -> tuple[complex, float]:
        """The amplitude, where there is one, and the probability of a root whose state is all that is detected."""

    def root_flops(self, region: Region) -> int:
        return 0

    def descend(self, node: Any, rows: Complexes, path: Sequence[int]) -> Any:
        """From the vacuum's node to the node that `path` leads to."""
        for level, mode in enumerate(path, 1):
            node = self.child(node, rows[mode], level)
        return node


def require_path_memory(size: int, photons: int) -> None:
    require_memory(size, f"One path of {photons} photons", "use fewer photons, or keep fewer with max_photons")


def balanced_path(counts: Sequence[int]) -> list[int]:
    """The modes of a state's photons, each mode filled in proportion: one after another would cancel badly."""
    turns = [((photon + 0.5) / count, mode) for mode, count in enumerate(counts) for photon in range(count)]
    return [mode for _, mode in sorted(turns)]
