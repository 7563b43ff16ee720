"""A plan seen on the paper's lattice, where the blocks are merged and a class is one partition."""

from collections import Counter
from typing import Any

from .classes import Classes
from .lattice import Lattice
from .partitions import Partition
from .plan import Plan
from .report import unfolded
from .shape import Shape


def merged_graph(plan: Plan, shape: Shape) -> Any:
    """A NetworkX graph of partitions. `kept` on a class is the share of its nodes that the plan visits,
    and on an edge the share of its head's nodes that the plan reaches by it."""
    import networkx

    lattice = Lattice(shape)
    names = _merged(lattice.classes)
    graph = networkx.relabel_nodes(lattice.graph(), dict(enumerate(names)))
    nodes: Counter[Partition] = Counter()
    for name, size in zip(names, lattice.classes.sizes(shape), strict=True):
        nodes[name] += size

    classes, parents = unfolded(plan.tree(shape), shape)
    names = _merged(classes)
    reached: Counter[tuple[Partition, Partition]] = Counter()
    for parent, name, size in zip(parents, names[1:], classes.sizes(shape)[1:], strict=True):
        reached[names[parent], name] += size
    for head in graph:
        for tail in graph.predecessors(head):
            graph.edges[tail, head]["kept"] = reached[tail, head] / nodes[head]
        visited = sum(reached[tail, head] for tail in graph.predecessors(head)) if head else 1
        graph.nodes[head]["kept"] = visited / nodes[head]
    return graph


def _merged(classes: Classes) -> list[Partition]:
    return [
        tuple(sorted((count for place in row for count in classes.partitions[place]), reverse=True))
        for row in classes.rows.tolist()
    ]
