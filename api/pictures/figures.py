"""This module draws the four figures of comparisons.py, and writes the numbers of each beside it."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

from loslap.base.atomic import replacing
from loslap.base.errors import LoslapError
from loslap.base.extras import require
from loslap.planner.models import break_even_mask, smallest_mask

from .canvas import new_figure, save_figure
from .comparisons import FEED_FORWARD_PHOTONS, MEMORY, Row, feed_forward, reach

_PHOTONS = range(2, 31)
_MODES = range(FEED_FORWARD_PHOTONS, 51)
_MEASURED = range(25)
_CURVES: dict[str, dict[str, Any]] = {
    "plan": {"label": "LO-SLAP with a plan", "color": "#009e73", "marker": "o", "zorder": 3},
    "dfs": {"label": "LO-SLAP, whole lattice", "color": "#0072b2", "marker": "."},
    "slos": {"label": "SLOS", "color": "#d55e00", "marker": "."},
    "slos_unlimited_memory": {"label": "SLOS, if memory had no limit", "color": "#d55e00", "linestyle": "--"},
    "slos_mask": {"label": "SLOS with the best mask", "color": "#e69f00", "marker": "."},
    "permanent": {"label": "Permanents", "color": "#cc79a7", "marker": "."},
}
_REGIONS = {
    "SLOS with a mask": "#f6d79b",
    "LO-SLAP, but only with plans": "#8fd6bd",
    "LO-SLAP, even on the whole lattice": "#9cc7e4",
}


def write_figures(folder: Path) -> Iterator[Path]:
    """Write each picture and its table, and yield the picture's path."""
    require("matplotlib.figure", "plot", "A picture")
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise LoslapError(f"cannot make the folder {folder}: {error.strerror}. Give --out another.") from error
    reaches = [reach(photons) for photons in tqdm(_PHOTONS, "photons", leave=False, delay=1, disable=None)]
    for name, others in ("slos", ("slos", "slos_unlimited_memory")), ("mask-permanent", ("slos_mask", "permanent")):
        rows = [{key: row[key] for key in ("photons", "plan", "dfs", *others)} for row in reaches]
        yield _save(folder / f"most-modes-{name}", _draw_reach(rows), rows)
    for name, memory in ("feed-forward", None), ("feed-forward-8gb", MEMORY):
        rows = [
            feed_forward(FEED_FORWARD_PHOTONS, modes, measured, memory)
            for modes in tqdm(_MODES, "modes", leave=False, delay=1, disable=None)
            for measured in _MEASURED[: modes + 1]
        ]
        yield _save(folder / name, _draw_regions(rows, memory), rows)


def _save(stem: Path, figure: Any, rows: list[Row]) -> Path:
    lines = [list(rows[0]), *(["" if value is None else str(value) for value in row.values()] for row in rows)]
    with replacing(stem.with_suffix(".csv")) as file:
        file.write("".join(",".join(line) + "\n" for line in lines).encode())
    save_figure(figure, stem.with_suffix(".png"))
    return stem.with_suffix(".png")


def _draw_reach(rows: list[Row]) -> Any:
    """Draw the most modes against the photons. The curves span six decades, so a second panel looks closer."""
    figure = new_figure(10.5, 4.6)
    whole, close = figure.subplots(1, 2)
    photons = [row["photons"] for row in rows]
    for axes in whole, close:
        for name in list(rows[0])[1:]:
            axes.plot(photons, [row[name] or np.nan for row in rows], markersize=4.5, **_CURVES[name])
        axes.fill_between(photons, photons, color="0.92", label="Fewer modes than photons")
        axes.set(xlabel="Photons", ylabel="Most modes")
        axes.grid(alpha=0.3)
    whole.set(yscale="log", xlim=(photons[0], photons[-1]), ylim=(1, None))
    close.set(xlim=(10, 22), ylim=(0, 90))
    whole.legend()
    figure.suptitle("The most modes simulated in a day, with 8 GB of memory at 1 GHz")
    return figure


def _draw_regions(rows: list[Any], memory: int | None) -> Any:
    """Draw which method takes the fewest FLOPs under feed-forward, by modes and measured modes."""
    figure = new_figure(7.5, 5.6)
    axes = figure.subplots()
    winners = np.full((len(_MEASURED), len(_MODES)), np.nan)
    for row in rows:
        wins = sum(row[walk] < row["slos_mask_flops"] for walk in ("plan_flops", "dfs_flops"))
        winners[row["measured_modes"], row["modes"] - _MODES.start] = wins
    colours = require("matplotlib.colors", "plot", "A picture").ListedColormap(list(_REGIONS.values()))
    axes.pcolormesh(_MODES, _MEASURED, winners, cmap=colours, vmin=0, vmax=2)
    for label, colour in _REGIONS.items():
        axes.fill([], [], color=colour, label=label)
    if memory:
        even = [break_even_mask(FEED_FORWARD_PHOTONS, modes) for modes in _MODES]
        fitting = [smallest_mask(FEED_FORWARD_PHOTONS, modes, memory) for modes in _MODES]
        axes.plot(_MODES, even, color="#c00000", label="The smallest mask that costs more than the whole lattice")
        axes.plot(_MODES, fitting, color="#003c8f", label="The smallest mask that fits")
    limit = "SLOS limited to 8 GB" if memory else "no limit on memory"
    axes.set_ylim(-0.5, _MEASURED[-1] + 0.5)
    axes.set(xlabel="Modes", ylabel="Measured modes, or masked modes" if memory else "Measured modes")
    axes.set_title(f"Fewest FLOPs under feed-forward: {FEED_FORWARD_PHOTONS} photons, {limit}")
    figure.legend(loc="outside lower center", ncols=2 if memory else 3, fontsize=9)
    return figure
