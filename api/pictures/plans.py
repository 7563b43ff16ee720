"""This module draws a plan for `loslap show`."""

from collections import Counter
from fractions import Fraction
from itertools import groupby
from typing import Any

from loslap.base.atomic import StrPath
from loslap.base.machine import counted
from loslap.planner.classes import Classes
from loslap.planner.lattice import Lattice
from loslap.planner.partitions import Partition
from loslap.planner.plan import Plan
from loslap.planner.report import Explanation, unfolded
from loslap.planner.shape import Shape

from .canvas import new_figure, save_figure

_MOST_PHOTONS = 10  # The last level then has 42 classes.
_MOST_CLASSES = 100_000
_KEPT, _SKIPPED = "#1f6fb2", "#c9ced4"
_SUPERSCRIPTS = str.maketrans("0123456789", "⁰¹²³⁴⁵⁶⁷⁸⁹")


def draw_plan(about: Explanation, path: StrPath) -> None:
    """Draw the lattice with the plan's tree where that is readable, and otherwise the cost of each level."""
    small = about.shape.photons <= _MOST_PHOTONS and about.full.classes <= _MOST_CLASSES
    figure = _lattice(about) if small else _levels(about)
    figure.suptitle(
        f"{counted(about.shape.photons, 'photon')} in {counted(about.shape.modes, 'mode')}, "
        f"{counted(about.plan.blocks, 'block')}: the plan saves {about.saving:.1%} of the FLOPs"
    )
    save_figure(figure, path)


def _lattice(about: Explanation) -> Any:
    graph = merged_graph(about.plan, about.shape)
    ordered = sorted(graph, key=lambda name: (sum(name), -len(name), name))
    columns = [list(column) for _, column in groupby(ordered, sum)]
    places = {name: (sum(name), (row + 0.5) / len(column)) for column in columns for row, name in enumerate(column)}
    figure = new_figure(max(7.5, 1.35 * len(columns)), max(4, 1.2 + 0.25 * max(map(len, columns))))
    axes = figure.subplots()
    for tail, head, kept in sorted(graph.edges(data="kept"), key=lambda edge: edge[2]):
        style = {"color": _KEPT, "lw": 0.3 + 1.5 * kept} if kept else {"color": _SKIPPED, "lw": 0.4}
        axes.plot(*zip(places[tail], places[head], strict=True), **style)
    for name, kept in graph.nodes(data="kept"):
        share = f"  {min(max(kept, 0.01), 0.99):.0%}" if 0 < kept < 1 else ""
        axes.text(*places[name], _label(name) + share, ha="center", va="center", size=8, **_box(kept))
    key = "Blue is visited, grey is skipped. 3 1² is the class of one mode with 3 photons and two with 1."
    if about.plan.blocks > 1:
        key += "\nWith blocks a plan can take part of a class: a percentage is the share of its nodes."
    axes.set(xticks=range(len(columns)), yticks=[], xlim=(-0.5, len(columns) - 0.5), ylim=(0, 1))
    axes.set_xlabel(f"level (photons placed)\n\n{key}")
    axes.spines[:].set_visible(False)
    return figure


def _label(partition: Partition) -> str:
    """Write a partition with its repeats as powers, as in 3 1² for (3, 1, 1)."""
    powers = [(count, len(list(equal))) for count, equal in groupby(partition)]
    return " ".join(f"{c}{str(times).translate(_SUPERSCRIPTS) * (times > 1)}" for c, times in powers) or "root"


def _box(kept: float) -> dict[str, Any]:
    """Returns the style of a class's label, from the share of its nodes that the plan keeps."""
    if kept == 0:
        text, face, edge = "#70767d", "#f3f4f5", _SKIPPED
    else:
        text, face, edge = ("white", _KEPT, _KEPT) if kept == 1 else ("black", "#d3e6f6", _KEPT)
    return {"color": text, "bbox": {"boxstyle": "round,pad=0.25", "fc": face, "ec": edge}}


def _levels(about: Explanation) -> Any:
    figure = new_figure(11, 4.5)
    whole, alone = figure.subplots(1, 2)
    levels = [level.level for level in about.levels]
    total = max(about.full.flops, 1)
    kept = [100 * level.flops / total for level in about.levels]
    skipped = [100 * (level.flops_full - level.flops) / total for level in about.levels]
    whole.bar(levels, kept, color=_KEPT, label="kept")
    whole.bar(levels, skipped, bottom=kept, color=_SKIPPED, label="skipped")
    whole.set(title="The whole lattice", ylabel="% of the FLOPs without a plan")
    whole.legend(frameon=False, loc="upper left")
    alone.bar(levels, [100 * level.flops / max(about.cost.flops, 1) for level in about.levels], color=_KEPT)
    alone.set(title="What is kept", ylabel="% of the plan's FLOPs")
    for axes in (whole, alone):
        axes.set_xlabel("level (photons placed)")
        axes.locator_params(axis="x", integer=True)
        axes.spines[["top", "right"]].set_visible(False)
    return figure


def merged_graph(plan: Plan, shape: Shape) -> Any:
    """Returns a NetworkX graph of the lattice with its blocks merged, where a class is one partition.

    Its classes and edges have the attribute `kept`. On a class it is the share of its nodes that the plan visits. On an
    edge it is the share of the child's nodes that the plan reaches by that edge.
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
