"""The interface between the walk, which knows only which nodes there are, and what a node holds.

Read a node as what is left of the input after the photons of its state were detected. Its level is the number of those
photons. A kind of node gives the vacuum's node, the step to a child, and the reading of a probability.
amplitudes/kind.py and densities/kind.py have the kinds, and prepared.py picks one.

Nodes are computed in two manners. Heralded and measured modes take their photons first, one node at a time, through
`NodeKind.child`. The lattice below such a node is a region (rules.py), and the node is its root. trace.py lists a
region's nodes on tapes, and the kind's `Arithmetic` computes a whole tape with vector instructions.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

from loslap.base.arrays import Array, Complexes, Flag
from loslap.base.machine import require_memory
from loslap.engine.costs import Times
from loslap.engine.model import Experiment, Space

from .lanes import Lanes, Scratch
from .rules import Region


class Arithmetic(ABC):
    """Computes the tapes of one region, for route.py. Making one is cheap: its tables wait for `prepare`.

    flops: flops[level] is the FLOPs of one node, with the levels counted from the region's root.
    last: This is the last level whose nodes are rows of a tape. Any leaves below it have a kernel of their own.
    tape_nodes: A tape should have about this many nodes, since each begins by computing one path again.
    shared_bytes: The tables, which all threads share, take this much memory.
    bytes_per_thread: Each thread's lanes take this much.
    """

    flops: list[int]
    last: int
    tape_nodes: int
    shared_bytes: int
    bytes_per_thread: int

    @abstractmethod
    def prepare(self) -> None:
        """Build the tables now, so that threads do not each build their own."""

    @abstractmethod
    def new_lanes(self, nodes: int) -> Lanes:
        """Returns one thread's working space (lanes.py), for tapes of up to so many nodes."""

    @abstractmethod
    def evaluate(self, scratch: Scratch, rows: Complexes, root: Array, borrowed: int, stop: Flag) -> int:
        """Compute the tape of `scratch` under `root`, and return how many output states went to its leaves.

        `rows` and `root` come from the kind's methods of those names. The first `borrowed` nodes were already counted
        by an earlier tape. The flag `stop` ends the work.
        """


class NodeKind(ABC):
    """What the nodes of a walk hold. A kind depends on sizes and light but on no matrix, and is hashable.

    name: The key of a job may hold this name, so it never changes.
    has_amplitudes: This is True if a node holds amplitudes, and False if it holds their products.
    """

    name: str
    has_amplitudes: bool

    @abstractmethod
    def nanoseconds(self, times: Times) -> tuple[float, float, float]:
        """Returns the times of setting up, of tracing one node that is not a leaf, and of one FLOP on a tape."""

    @property
    @abstractmethod
    def error_growth(self) -> float:
        """The factor by which a bunched input can make a rounding error grow (jobs/precision.py)."""

    @property
    @abstractmethod
    def path_bytes(self) -> int:
        """The memory of one path of nodes that are computed one at a time."""

    @property
    @abstractmethod
    def path_weight(self) -> int:
        """How dear the nodes are, for the planner. It is 2^n for the amplitudes of n single photons."""

    def sectors(self, space: Space) -> list[Space]:
        """Returns the sectors of a space: the parts that are walked apart. By default each photon number is one."""
        return space.by_photons()

    @abstractmethod
    def arithmetic(self, region: Region) -> Arithmetic:
        """Returns what computes the tapes of a region, whose space is one sector."""

    @abstractmethod
    def rows(self, experiment: Experiment, matrix: Complexes) -> Complexes:
        """Returns rows[mode, factor], the numbers that a step takes from `matrix` to detect a photon in each mode."""

    @abstractmethod
    def vacuum(self, experiment: Experiment) -> Any:
        """Returns the node before any photon is detected."""

    @abstractmethod
    def child(self, node: Any, row: Complexes, level: int) -> Any:
        """Returns the node at `level` that detects one more photon than `node`, in the mode whose `row` is given."""

    @abstractmethod
    def flops(self, level: int) -> int:
        """Returns the FLOPs of one `child` at this level."""

    @abstractmethod
    def root(self, node: Any, rows: Complexes, region: Region) -> Array:
        """Returns what a region needs of a node that is its root, as the flat array that its tapes start from."""

    @abstractmethod
    def read(self, root: Array, state: Sequence[int]) -> tuple[complex, float]:
        """Returns the amplitude and the probability of `state`, from a root that has no photon left to detect.

        The amplitude means something only for pure light without loss.
        """

    def root_flops(self, region: Region) -> int:
        """Returns the FLOPs of one call of `root`."""
        return 0

    def descend(self, node: Any, rows: Complexes, path: Sequence[int]) -> Any:
        """Returns the node that the modes of `path` lead to, from the vacuum's `node`."""
        for level, mode in enumerate(path, 1):
            node = self.child(node, rows[mode], level)
        return node


def require_path_memory(size: int, photons: int) -> None:
    """Raise an error if a path of `size` bytes does not fit in memory."""
    require_memory(size, f"One path of {photons} photons", "use fewer photons, or keep fewer with max_photons")


def balanced_path(counts: Sequence[int]) -> list[int]:
    """Returns the modes of a state's photons, in an order that fills every mode in proportion to its count.

    Filling one mode after another would cancel badly on a bunched input.
    """
    turns = [((photon + 0.5) / count, mode) for mode, count in enumerate(counts) for photon in range(count)]
    return [mode for _, mode in sorted(turns)]
