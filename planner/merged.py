"""For pictures, a plan is shown on the lattice with its blocks merged, where a class is one partition."""

from collections import Counter
from fractions import Fraction
from typing import Any

from .classes import Classes
from .lattice import Lattice
from .partitions import Partition
from .plan import Plan
from .report import unfolded
from .shape import Shape


def merged_graph(plan: Plan, shape: Shape) -> Any:
    """Returns a NetworkX graph of partitions, whose classes and edges have the attribute `kept`.

    On a class it is the share of its nodes that the plan visits. On an edge it is the share of the child's nodes that
    the plan reaches by that edge.
    """
    import networkx

    lattice = Lattice(shape)
    names = _merged(lattice.classes)
    graph = networkx.relabel_nodes(lattice.graph(), dict(enumerate(names)))
    nodes: Counter[Partition] = Counter()
    for name, size in zip(names, lattice.classes.sizes(shape), strict=True):
        nodes[name] += size

    classes, parents = unfolded(plan.tree(shape), shape)
    names = _merged(classes)
    networkx.set_edge_attributes(graph, 0, "kept")
    for parent, name, size in zip(parents, names[1:], classes.sizes(shape)[1:], strict=True):
        graph.edges[names[parent], name]["kept"] += Fraction(size, nodes[name])
    for name, share in graph.in_degree(weight="kept"):
        graph.nodes[name]["kept"] = float(share) if name else 1.0
    return graph


def _merged(classes: Classes) -> list[Partition]:
    """Returns each class as one partition over all the modes."""
    return [
        tuple(sorted((count for place in row for count in classes.partitions[place]), reverse=True))
        for row in classes.rows.tolist()
    ]
