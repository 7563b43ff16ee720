"""All of a walk that needs no matrix: the kind of node, the plans, and the route through each region.

method.py makes a `PreparedWalk` for each job, and traversal.py walks it with the matrix.

Heralded and measured modes take their photons first. What is left of the lattice is a region (rules.py). It depends on
how many photons those modes took, but not on which took them, so many outcomes share one. The kind of node (kind.py)
may also split the output states into sectors, by their number of photons, and each sector has regions of its own. A
route (route.py) is a region with its plan and its tables.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from loslap.engine.model import Experiment, Space
from loslap.engine.model.outcomes import measured_modes
from loslap.plans.choose import Planner

from .amplitudes.kind import FockAmplitudes, SuperposedAmplitudes
from .kind import NodeKind, require_path_memory
from .route import Route, route_for
from .rules import Region


def kind_for(experiment: Experiment) -> NodeKind:
    """Returns the cheapest kind of node that holds all that a probability needs.

    Amplitudes serve identical photons that are lost, if at all, at the sources. Anything else needs density matrices,
    whose kernels are imported only then. If the conditions keep no state, no node is computed and any kind will do.
    """
    light, space = experiment.light, experiment.space
    if not space.count or (experiment.loss is None and light.is_alike and not light.terms):
        return FockAmplitudes(light, space.most)
    if experiment.loss is None and light.terms:
        return SuperposedAmplitudes(tuple(term.counts for term in light.terms), range(space.fewest, space.most + 1))
    from .densities.kind import Densities

    return Densities.of(light, space, experiment.loss is not None)


class Detectors(NamedTuple):
    """The modes that take their photons first, along paths that the outcomes share.

    heralds: heralds[mode] is the number of photons that the conditions fix for that mode.
    measured: Feed-forward measures these modes. Some may be heralded too.
    """

    heralds: dict[int, int]
    measured: frozenset[int]

    @classmethod
    def of(cls, experiment: Experiment, heralds_first: bool = True) -> "Detectors":
        """Returns the detectors of an experiment.

        With `heralds_first` off, heralds that are not measured are left to the plan, as a user's own plan expects.
        """
        measured = measured_modes(experiment.steps)
        heralds = {
            modes[0]: low
            for modes, low, high in experiment.space.groups
            if len(modes) == 1 and low == high and (heralds_first or modes[0] in measured)
        }
        return cls(heralds, measured)

    def regions(self, kind: NodeKind, space: Space) -> Iterator[Region]:
        """Yields a region for each sector, and each number of photons that these modes can take."""
        if not space.count:
            return
        fewest = sum(self.heralds.values())
        most = fewest + sum(int(space.order.highs[mode]) for mode in self.measured.difference(self.heralds))
        for sector in kind.sectors(space):
            for placed in range(fewest, min(most, sector.most) + 1):
                yield Region(sector, self.measured.union(self.heralds), placed)


@dataclass(frozen=True)
class PreparedWalk:
    """A walk that is ready for any matrix. It never changes.

    kind: This is the kind of its nodes.
    space: It gives these output states.
    heralds: heralds[mode] is the number of photons of each heralded mode that takes them first.
    routes: routes[k] has a route for each sector that has room for k photons in the heralded and measured modes.
    """

    kind: NodeKind
    space: Space
    heralds: Mapping[int, int]
    routes: Mapping[int, tuple[Route, ...]]

    @classmethod
    def of(cls, experiment: Experiment, planner: Planner | None, heralds_first: bool = True) -> "PreparedWalk":
        """Returns the walk, with a plan from `planner` for each region that has photons left to place.

        With no planner, the whole lattice is walked. It raises an error first if one path would not fit in memory.
        """
        kind, detectors = kind_for(experiment), Detectors.of(experiment, heralds_first)
        require_path_memory(kind.path_bytes, experiment.space.most)
        routes: dict[int, tuple[Route, ...]] = {}
        for region in detectors.regions(kind, experiment.space):
            shape = region.shape()
            choice = planner(shape, kind.path_weight) if planner and shape.blocks and shape.photons else None
            routes[region.placed] = (*routes.get(region.placed, ()), route_for(kind, region, choice))
        return cls(kind, experiment.space, detectors.heralds, routes)

    @property
    def all_routes(self) -> list[Route]:
        return [route for routes in self.routes.values() for route in routes]
