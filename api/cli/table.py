"""`loslap table` prints the paper's table of FLOP savings."""

import json

import click

from loslap.base.columns import aligned
from loslap.base.errors import warn, whole_number
from loslap.planner.plan import Plan
from loslap.planner.report import saving
from loslap.planning import solve_checked
from loslap.plans.shipped import PAPER_PHOTONS, paper_plan
from loslap.plans.table import Row, table_rows

_PROOF_SECONDS = 600
_TITLES = {"classes": "classes", "nodes": "nodes", "flops": "FLOPs"}


def _cells(rows: list[Row], *measures: str) -> list[list[str]]:
    """Returns a header and the rows as text, for these measures. A gain follows each planned figure."""
    table = [[title, *(str(row[key]) for row in rows)] for title, key in (("n", "photons"), ("m", "modes"))]
    for measure in measures:
        full = [row[f"{measure}_full"] for row in rows]
        table.append([f"all {_TITLES[measure]}", *map(str, full)])
        for kind in ("plan", "best"):
            if (key := f"{measure}_{kind}") in rows[0]:
                costs = [row[key] for row in rows]
                table.append([kind, *map(str, costs)])
                table.append(["gain", *(f"{gain:.0%}" for gain in map(saving, costs, full))])
    return [list(line) for line in zip(*table, strict=True)]


def _text(rows: list[Row]) -> str:
    """Returns the table in two parts, so that every digit fits in 80 columns."""
    return f"{aligned(_cells(rows, 'classes', 'nodes'))}\n\n{aligned(_cells(rows, 'flops'))}"


def _csv(rows: list[Row]) -> str:
    return "\n".join([",".join(rows[0]), *(",".join(map(str, row.values())) for row in rows)])


def _markdown(rows: list[Row]) -> str:
    header, *body = _cells(rows, *_TITLES)
    return "\n".join(f"| {' | '.join(line)} |" for line in [header, ["--:"] * len(header), *body])


def _latex(rows: list[Row]) -> str:
    cells = _cells(rows, *_TITLES)
    header, *body = (" & ".join(line).replace("%", r"\%") + r" \\" for line in cells)
    begin = rf"\begin{{tabular}}{{{'r' * len(cells[0])}}}"
    return "\n".join([begin, r"\hline", header, r"\hline", *body, r"\hline", r"\end{tabular}"])


def _json(rows: list[Row]) -> str:
    return json.dumps(rows, indent=1)


_FORMATS = {"text": _text, "csv": _csv, "markdown": _markdown, "latex": _latex, "json": _json}


def _solved(photons: int) -> Plan:
    """Solve for the paper's plan afresh, and warn if SCIP does not prove it optimal."""
    plan, interrupted = solve_checked(photons, photons, 1, "scip", _PROOF_SECONDS, 0, None)
    if interrupted:
        raise KeyboardInterrupt
    if not plan.optimal:
        warn(f"the plan for {photons} photons is not proven optimal")
    return plan


@click.command()
@click.option("--max-photons", type=int, default=PAPER_PHOTONS, show_default=True, help="The last photon number.")
@click.option("--solve", is_flag=True, help="Solve each plan afresh with SCIP, in place of the shipped ones.")
@click.option("--best", is_flag=True, help="Add the best plan at hand for each row.")
@click.option("--format", "layout", type=click.Choice(list(_FORMATS)), default="text", show_default=True)
def command(max_photons: int, solve: bool, best: bool, layout: str) -> None:
    """Compute the paper's table of FLOP savings.

    For n photons in m modes it counts the whole lattice, and the part that the paper's plan keeps: the optimal
    plan with one block at m = n.
    """
    whole_number(max_photons, "--max-photons", 2, PAPER_PHOTONS)
    click.echo(_FORMATS[layout](table_rows(max_photons, best, _solved if solve else paper_plan)))
