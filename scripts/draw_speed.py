"""Draw docs/speed.png from the benchmark: scripts/benchmark speed between | python scripts/draw_speed.py"""

import sys
from math import comb
from pathlib import Path

from loslap.pictures.canvas import new_figure, save_figure

OURS, THEIRS = "#1f6fb2", "#d9822b"


def read_rows(lines):
    """The tables' rows by their column names, fewest states first."""
    cells = [[cell.strip() for cell in line.strip("|\n").split("|")] for line in lines if line.startswith("|")]
    rows = [dict(zip(cells[0], row, strict=True)) for row in cells if row[0][0].isdigit()]
    return sorted(rows, key=lambda row: comb(sum(size := list(map(int, row["n, m"].split(",")))) - 1, size[0]))


def least(row, prefix):
    times = [text for name, text in row.items() if name.startswith(prefix) and text != "not run"]
    return min(float(text.replace(",", "")) for text in times)


def draw(axes, rows, title, ours, theirs, peer):
    places = range(len(rows))
    own, other = ([least(row, prefix) for row in rows] for prefix in (ours, theirs))
    axes.hlines(places, own, other, color="lightgrey")
    axes.plot(own, places, "o", color=OURS, label="loslap")
    axes.plot(other, places, "s", color=THEIRS, label=peer)
    for place, one, two in zip(places, own, other, strict=True):
        text = f"{two / one:.{int(two < 10 * one)}f} times"
        axes.text((one * two) ** 0.5, place, text, ha="center", va="center", fontsize=8, backgroundcolor="white")
    axes.set_yticks(places, [row["n, m"] for row in rows])
    axes.set(xscale="log", xlabel="nanoseconds a state", title=title, ylim=(len(rows) - 0.4, -1.8))
    axes.legend(frameon=False, ncols=2, loc="upper center")
    axes.spines[["top", "right"]].set_visible(False)


if __name__ == "__main__":
    table, figure = read_rows(sys.stdin), new_figure(9, 4.6)
    left, right = figure.subplots(1, 2, sharex=True, sharey=True)
    draw(left, table, "The same size again", "repeated", "kept SLOS", "a kept SLOS_V3")
    draw(right, table, "The first call at a size", "first call", "new", "the fastest new back end")
    left.set_ylabel("photons, modes")
    save_figure(figure, Path(__file__).parents[1] / "docs" / "speed.png")
