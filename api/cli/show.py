"""`loslap show` checks a plan and explains it."""

import json
import re
import textwrap
from typing import Any

import click

from loslap.base.columns import aligned
from loslap.base.errors import LoslapError
from loslap.pictures.canvas import check_picture_path
from loslap.pictures.plans import draw_plan
from loslap.planner.lattice import require_plannable
from loslap.planner.plan import Plan, checked_shape
from loslap.planner.polynomial import flops_polynomial
from loslap.planner.report import Explanation, explain, saving
from loslap.planning import get_plan
from loslap.plans.choose import best_at_hand


def _text(about: Explanation, polynomial: str | None) -> str:
    rows = [["level", "classes", "nodes", "FLOPs", "share", "saved"]]
    for level in about.levels:
        counts = [f"{count:,}" for count in (level.level, level.classes, level.nodes, level.flops)]
        share = level.flops / max(about.cost.flops, 1)
        rows.append([*counts, f"{share:.1%}", f"{saving(level.flops, level.flops_full):.1%}"])
    parts = [about.summary(), aligned(rows)]
    if polynomial:
        terms = re.sub(r"([+-]) ", "\\1\N{NO-BREAK SPACE}", polynomial)  # A sign stays with its term.
        lines = textwrap.fill(terms, 80, initial_indent="  ", subsequent_indent="  ", break_long_words=False)
        parts.append(f"FLOPs for m >= {about.plan.photons} modes:\n" + lines.replace("\N{NO-BREAK SPACE}", " "))
    return "\n\n".join(parts)


def _fields(about: Explanation, polynomial: str | None) -> dict[str, Any]:
    """Returns the object that --json prints."""
    plan = about.plan
    return {
        "photons": plan.photons,
        "modes": about.shape.modes,
        "blocks": plan.blocks,
        **about.cost._asdict(),
        **{f"{name}_full": count for name, count in about.full._asdict().items()},
        "saving": about.saving,
        "floor": about.floor,
        "times_floor": about.times_floor,
        "solver": plan.solver,
        "solved_modes": plan.modes,
        "lower_bound": plan.lower_bound,
        "gap": about.gap,
        "optimal": plan.optimal,
        "path_bytes": about.path_bytes,
        "polynomial": polynomial,
        "levels": [level._asdict() for level in about.levels],
    }


@click.command()
@click.argument("plan_file", required=False)
@click.option("--photons", type=int, help="Show the plan that a run with so many photons gets.")
@click.option("--modes", type=int, help="Cost it for so many modes.  [default: the file's own, or the photons]")
@click.option("--picture", metavar="FILE", help="Draw it to a .png, .svg, .pdf or .jpg file.")
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
def command(plan_file: str | None, photons: int | None, modes: int | None, picture: str | None, as_json: bool) -> None:
    """Check a plan and explain it: cost by level, saving, gap and memory."""
    if picture is not None:
        check_picture_path(picture)
    if plan_file is not None and photons is None:
        plan = Plan.load(plan_file)
    elif plan_file is None and photons is not None:
        shape = checked_shape(photons, modes)
        modes = shape.modes
        if best_at_hand(photons, modes) is None:
            require_plannable(shape)
            click.echo("No plan of this size is at hand. Making one can take a minute, and it is then kept.", err=True)
        plan = get_plan(photons, modes)
    else:
        raise LoslapError("give either a plan file or --photons N, as in `loslap show --photons 8`")
    about = explain(plan, modes)
    polynomial = None if (exact := flops_polynomial(plan)) is None else str(exact.as_expr())
    click.echo(json.dumps(_fields(about, polynomial)) if as_json else _text(about, polynomial))
    if picture is not None:
        draw_plan(about, picture)
