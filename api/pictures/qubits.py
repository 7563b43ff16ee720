"""Draws density matrices and truth tables as papers do: as bars on a grid of kets, or in colours if it is large."""

from collections.abc import Sequence
from itertools import product
from math import prod
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from loslap.base.arrays import Reals
from loslap.base.atomic import StrPath
from loslap.base.errors import LoslapError, whole_number
from loslap.base.extras import require
from loslap.checks.matrices import checked_matrix

from .canvas import new_figure, save_figure

_MOST_BARS = 8  # A larger grid would hide its bars behind each other.
_MOST_LABELS = 16


def plot_density_matrix(matrix: ArrayLike, path: StrPath | None = None, *, levels: Sequence[int] | None = None) -> Any:
    """Draw the real and imaginary parts of a density matrix, over its trace. Return the Matplotlib figure.

    With a `path`, the figure is also saved there. For qudits, `levels` lists the number of modes of each.
    """
    rho = checked_matrix(matrix, "the density matrix", any_shape=True)
    if len(rho) != rho.shape[1]:
        raise LoslapError(f"a density matrix is square, and this is {len(rho)} x {rho.shape[1]}")
    sizes = (
        _levels(len(rho))
        if levels is None
        else [whole_number(each, "a number in levels", 1) for each in np.ravel(levels).tolist()]
    )
    if prod(sizes) != len(rho):
        raise LoslapError(f"levels {sizes} make {prod(sizes)} states, and the density matrix has {len(rho)}")
    trace, names = rho.trace().real, _names(sizes)
    rho = rho / trace if trace > 0 else rho
    figure, top = new_figure(11, 5.2), float(abs(rho).max()) or 1.0
    figure.suptitle(f"Density matrix over its trace, which is {trace:.6g}")
    for place, (title, part) in enumerate([("Real part", rho.real), ("Imaginary part", rho.imag)], 1):
        axes = _grid(
            figure, (1, 2, place), part, [f"|{each}⟩" for each in names], [f"⟨{each}|" for each in names], -top, top
        )
        axes.set_title(title)
    return _finished(figure, path)


def truth_table_figure(table: Reals, path: StrPath | None) -> Any:
    totals = table.sum(axis=1, keepdims=True)
    rows, columns = ([f"|{each}⟩" for each in _names(_levels(size))] for size in table.shape)
    figure = new_figure(6.5, 5.5)
    figure.suptitle(f"Truth table given success, whose chance is {totals.mean():.6g}")
    axes = _grid(figure, (1, 1, 1), table / np.where(totals, totals, 1), rows, columns, 0, 1)
    inputs, outputs = (axes.xaxis, axes.yaxis) if axes.name == "3d" else (axes.yaxis, axes.xaxis)
    for axis, label in (inputs, "Input"), (outputs, "Output"):
        axis.set_label_text(label)
        axis.labelpad = 10
    return _finished(figure, path)


def _levels(size: int) -> list[int]:
    """Take a power of 2 for qubits, and any other size for one qudit."""
    return [size] if size & (size - 1) or size == 1 else [2] * (size.bit_length() - 1)


def _names(levels: list[int]) -> list[str]:
    return [("," if max(levels) > 10 else "").join(map(str, each)) for each in product(*map(range, levels))]


def _grid(
    figure: Any, place: tuple[int, ...], values: Reals, rows: list[str], columns: list[str], low: float, high: float
) -> Any:
    """Add axes that show values[row, column], on a scale from `low` to `high`."""
    colours = require("matplotlib", "plot", "A picture").colormaps["RdBu" if low else "Blues"]
    if max(values.shape) > _MOST_BARS:
        axes = figure.add_subplot(*place)
        figure.colorbar(axes.imshow(values, cmap=colours, vmin=low, vmax=high), shrink=0.8)
        for set_ticks, names, turn in (axes.set_yticks, rows, 0), (axes.set_xticks, columns, 90):
            shown = np.unique(np.linspace(0, len(names) - 1, _MOST_LABELS).round().astype(int))
            set_ticks(shown, [names[each] for each in shown], fontsize=8, rotation=turn)
        return axes
    axes = figure.add_subplot(*place, projection="3d")
    (row, column), heights = np.indices(values.shape).reshape(2, -1), values.ravel()
    shades = colours(0.1 + 0.8 * (heights - low) / (high - low))
    axes.bar3d(
        row - 0.35, column - 0.35, 0, 0.7, 0.7, heights, color=shades, edgecolor="0.3", linewidth=0.4, shade=False
    )
    axes.set_xticks(range(len(rows)), rows, fontsize=8)
    axes.set_yticks(range(len(columns)), columns, fontsize=8)
    axes.set_zlim(min(heights.min(), 0), high)  # The labels lie on the floor, so that stays close to the bars.
    axes.view_init(30, 35)
    axes.set_box_aspect(None, zoom=0.88)
    return axes


def _finished(figure: Any, path: StrPath | None) -> Any:
    if path is not None:
        save_figure(figure, path)
    return figure
