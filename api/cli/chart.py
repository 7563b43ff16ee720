"""The bar chart of `loslap run --plot`."""

from collections.abc import Sequence
from textwrap import shorten

from loslap.engine.model.experiment import Experiment
from loslap.pictures.canvas import new_figure, save_figure
from loslap.results import Summary

from .report import joined, likeliest, size_line, top_rows

_BARS = 40
_LISTED_MODES = 32  # More would not fit a label, which then names only the occupied ones.


def draw(experiment: Experiment, summary: Summary, marginal: Sequence[int] | None, path: str) -> None:
    """The marginal if there is one, else the clicks, else the likeliest states."""
    modes = range(experiment.space.modes) if marginal is None else marginal
    distribution = summary.clicks if summary.marginal is None else summary.marginal
    if distribution is None:
        rows, title = top_rows(summary)[:_BARS], "Likeliest states"
    else:
        rows = likeliest(distribution, _BARS)
        title = "Clicks" if marginal is None else shorten(f"Photons in modes {', '.join(map(str, modes))}", 50)
        title += f" (likeliest {_BARS} of {len(distribution):,})" if len(distribution) > _BARS else ""
    names = [_name(state, modes) for state, _ in rows]
    figure = new_figure(6.5 + 0.06 * max(map(len, names), default=0), max(3.2, 1.6 + 0.24 * len(rows)))
    figure.suptitle(f"{size_line(experiment)}\n{title}")
    axes = figure.subplots()
    axes.bar_label(axes.barh(range(len(rows)), [p for _, p in rows]), fmt="%.3g", padding=3, fontsize=8)
    axes.set_yticks(range(len(rows)), names, fontsize=8, family="monospace")
    label = "count@mode" if len(modes) > _LISTED_MODES else "Count in each mode"
    axes.set(xlabel="Probability", ylabel=label, ylim=(max(len(rows), 1) - 0.4, -0.6))
    axes.set_xlim(0, 1.15 * max((p for _, p in rows), default=0) or 1)
    if not rows:
        axes.text(0.5, 0, "No state to show", ha="center")
    save_figure(figure, path)


def _name(state: Sequence[int], modes: Sequence[int]) -> str:
    if len(modes) <= _LISTED_MODES:
        return joined(state)
    return " ".join(f"{count}@{mode}" for mode, count in zip(modes, state, strict=True) if count) or "no photon"
