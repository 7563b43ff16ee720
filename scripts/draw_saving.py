"""Draw docs/saving.png: the FLOPs that the shipped plans leave, beside the paper's plans and the floor."""

from pathlib import Path

from loslap.pictures.canvas import new_figure, save_figure
from loslap.planner.census import floor_flops
from loslap.planner.report import full_cost
from loslap.planner.shape import plain_shape
from loslap.plans import shipped

PHOTONS = range(4, 21)
CURVES = [
    ("the paper's plans", "#d9822b", "s-", lambda n, m: shipped.paper_plan(n).cost(m).flops, shipped.PAPER_PHOTONS),
    ("loslap's plans", "#1f6fb2", "o-", lambda n, m: shipped.cheapest(n, m).cost(m).flops, PHOTONS[-1]),
]


def draw(axes, ratio):
    full = {n: full_cost(plain_shape(n, ratio * n)).flops for n in PHOTONS}
    for label, color, style, flops, last in CURVES:
        photons = range(PHOTONS[0], last + 1)
        gains = [full[n] / flops(n, ratio * n) for n in photons]
        axes.plot(photons, gains, style, color=color, markersize=4, label=label)
        for n, rise in {shipped.PAPER_PHOTONS: 7, last: -13 if last < PHOTONS[-1] else 7}.items():
            gain = gains[n - PHOTONS[0]]
            place = {"xytext": (-rise / 2, rise), "textcoords": "offset points", "ha": "center"}
            axes.annotate(f"{gain:.1f}", (n, gain), color=color, **place)
    limit = [full[n] / floor_flops(plain_shape(n, ratio * n)) for n in PHOTONS]
    axes.plot(PHOTONS, limit, ":", color="grey", label="the limit for any plan")
    ticks = [1, 2, 5, 10, 20, 50, 100]
    axes.set(yscale="log", ylim=(0.9, 100), xlabel="photons", xticks=PHOTONS[::2])
    axes.set_yticks(ticks, map(str, ticks))
    axes.set_title("As many modes as photons" if ratio == 1 else "Twice as many modes as photons")
    axes.grid(axis="y", alpha=0.3)
    axes.spines[["top", "right"]].set_visible(False)


if __name__ == "__main__":
    figure = new_figure(9, 3.8)
    left, right = figure.subplots(1, 2, sharey=True)
    draw(left, 1)
    draw(right, 2)
    left.set_ylabel("times fewer FLOPs than with no plan")
    right.legend(frameon=False, loc="upper left")
    save_figure(figure, Path(__file__).parents[1] / "docs" / "saving.png")
