"""`loslap plan` solves for plans, and saves or caches them."""

import re

import click

from loslap.base.atomic import check_writable
from loslap.base.errors import LoslapError
from loslap.planner.lattice import require_plannable
from loslap.planner.plan import Plan, checked_shape
from loslap.planner.solvers import SOLVERS
from loslap.planning import solve_checked
from loslap.plans import cache
from loslap.plans.choose import best_at_hand


def _photon_numbers(text: str) -> range:
    match = re.fullmatch(r"(\d{1,9})(?:(?:-|\.\.|:)(\d{1,9}))?", text.strip())
    if not match or not (numbers := range(int(match[1]), int(match[2] or match[1]) + 1)):
        raise LoslapError(f"PHOTONS must be a number or a rising range, such as 12 or 8-12, not {text!r:.60}")
    return numbers


def _modes(text: str | None, photons: int) -> int | None:
    """Returns the modes that --modes gives for so many photons, from a text such as 24 or 2n."""
    if text is None:
        return None
    if not (match := re.fullmatch(r"(\d{1,9})|(\d{0,9})n", text.strip())):
        raise LoslapError(f"--modes must be a number or a multiple of n, such as 24 or 2n, not {text!r:.60}")
    return int(match[1]) if match[1] else int(match[2] or 1) * photons


def _keep_if_better(plan: Plan) -> str:
    """Cache the plan if it beats the best at hand. Returns a sentence that says what was done."""
    other = best_at_hand(plan.photons, plan.modes)
    if other is not None and (flops := other.cost(plan.modes).flops) <= plan.cost().flops:
        return f"Not kept: runs already have a plan of {flops:,} FLOPs. --out saves this one all the same."
    return f"Kept for later runs as {cache.store(plan)}"


@click.command()
@click.argument("photons")
@click.option("--modes", metavar="M", help="A number, or a multiple of the photons such as 2n.  [default: n]")
@click.option("--blocks", type=int, default=1, show_default=True, help="More save more, but are harder to solve.")
@click.option("--solver", type=click.Choice(SOLVERS), default="scip", show_default=True)
@click.option("--time-limit", type=float, default=60, show_default=True, help="Seconds for each plan.")
@click.option("--seed", type=int, default=0, show_default=True)
@click.option("--out", metavar="FILE", help="Save the plan here, not in the cache.")
def command(
    photons: str, modes: str | None, blocks: int, solver: str, time_limit: float, seed: int, out: str | None
) -> None:
    """Solve for a plan, or for a range of them such as 21-24.

    Without --out, a plan that beats the best at hand goes into the cache, and later runs use it unasked.
    Ctrl-C stops the search and keeps the best plan so far.
    """
    shapes = [checked_shape(number, _modes(modes, number), blocks) for number in _photon_numbers(photons)]
    for shape in shapes:
        require_plannable(shape)
    if out is not None:
        if len(shapes) > 1:
            raise LoslapError("--out takes one plan. Give one photon number, or leave it out to fill the cache.")
        check_writable(out)
    for shape in shapes:
        plan, interrupted = solve_checked(shape.photons, shape.modes, blocks, solver, time_limit, seed, None)
        if interrupted:
            click.echo("stopped early: this is the best plan so far", err=True)
        click.echo(plan)
        if out is not None:
            plan.save(out)
        click.echo(_keep_if_better(plan) if out is None else f"Saved as {out}")
        if shape != shapes[-1]:
            if interrupted:
                raise KeyboardInterrupt
            click.echo()
