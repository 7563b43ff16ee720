"""This module draws the bar chart of `loslap run --plot`, with a bar for each state or pattern of one table."""

from textwrap import shorten

from loslap.pictures.canvas import new_figure, save_figure
from loslap.pictures.qubits import plot_density_matrix

from .report import WIDE, Report, row_name, shown, size_line

_BARS = 40
_AXES = {  # The first of these that was asked for is drawn.
    "marginal": "Photons in each mode",
    "binned": "Photons in each bin",
    "clicks": "Clicks (1) in each mode",
    "states": "Photons in each mode",
    "click_patterns": "Clicks (1) in each mode",
    "distribution": "Photons in each mode",
    "top": "Photons in each mode",
}


def draw(report: Report, path: str) -> None:
    """Save a chart of the likeliest rows of the report's table that comes first in _AXES, unless it has qubits."""
    if (matrix := report.qubits.answers.get("density_matrix")) is not None:
        plot_density_matrix(matrix, path, levels=list(map(len, report.qubits.qubits)))
        return
    tables = {listing.field: (listing, rows) for listing, rows in report.tables}
    listing, rows = next(tables[field] for field in _AXES if field in tables)
    distinct = list({tuple(state): (state, p) for state, p in rows}.values())  # Observed events repeat.
    rows, remark = shown(report.experiment, listing, distinct, _BARS)
    names = [row_name(state, listing.columns) for state, _ in rows]
    figure = new_figure(6.5 + 0.06 * max(map(len, names), default=0), max(3.6, 1.6 + 0.24 * len(rows)))
    figure.suptitle(f"{size_line(report.experiment)}\n{shorten(listing.title.replace(',', ', '), 50)}{remark}")
    axes = figure.subplots()
    axes.bar_label(axes.barh(range(len(rows)), [p for _, p in rows]), fmt="%.3g", padding=3, fontsize=8)
    axes.set_yticks(range(len(rows)), names, fontsize=8, family="monospace")
    label = _AXES[listing.field] + (", as value@mode" if len(listing.columns) > WIDE else "")
    axes.set(xlabel="Probability", ylabel=label, ylim=(max(len(rows), 1) - 0.4, -0.6))
    axes.set_xlim(0, 1.15 * max((p for _, p in rows), default=0) or 1)
    if not rows:
        axes.text(0.5, 0, "No state to show", ha="center")
    save_figure(figure, path)
