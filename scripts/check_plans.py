"""Hold both solvers to the best known costs. Prints a Markdown table, and fails if a row is missed.

SCIP must prove each optimal row. The heuristic must come within 3% of every row in 60 s, and stops there.
Times are processor time.
"""

import csv
import sys
import time
from pathlib import Path

import click

from loslap.planner.shape import plain_shape
from loslap.planner.solvers import solve

COSTS = Path(__file__).parents[1] / "tests" / "data" / "plan-best-known-costs.csv"
SECONDS = 60


def timed(shape, solver, target=0):
    start = time.process_time()
    plan, interrupted = solve(shape, solver, SECONDS, target=target, clock=time.process_time)
    if interrupted:
        raise click.Abort
    return plan, time.process_time() - start


@click.command(help=__doc__)
@click.option("--max-photons", type=int, default=30, show_default=True)
@click.option("--full-time", is_flag=True, help="Let the heuristic go on past 3%.")
def main(max_photons, full_time):
    timed(plain_shape(8, 8), "heuristic")  # Compile.
    click.echo("| photons | modes | blocks | best known | heuristic / best | s | SCIP | s |\n" + "|--:" * 8 + "|")
    missed = 0
    for row in csv.DictReader(COSTS.read_text().splitlines()):
        photons, modes, blocks, best = (int(row[key]) for key in ("photons", "modes", "blocks", "flops"))
        if photons > max_photons:
            continue
        shape, target = plain_shape(photons, modes, blocks), best * 103 // 100
        plan, seconds = timed(shape, "heuristic", 0 if full_time else target)
        missed += plan.cost().flops > target
        cells = [photons, modes, blocks, f"{best:,}", f"{plan.cost().flops / best:.3f}", f"{seconds:.1f}", "", ""]
        if row["status"] == "optimal":
            plan, seconds = timed(shape, "scip")
            proven = plan.optimal and plan.cost().flops == best
            missed += not proven
            cells[-2:] = "proven" if proven else "MISSED", f"{seconds:.1f}"
        click.echo(f"| {' | '.join(map(str, cells))} |")
    click.echo(f"\n{missed} missed")
    sys.exit(bool(missed))


if __name__ == "__main__":
    main()
