"""Make the shipped plans and their index: about 25 minutes on one core.

It keeps the plans that are already there, so it can be stopped and started again. Delete one to remake it.
"""

import json
import math
import time
from pathlib import Path

import click
import numpy as np

from loslap import LoslapError, Plan
from loslap.base.machine import MAX_MODES
from loslap.planner import planfile
from loslap.planner.census import class_count
from loslap.planner.models import state_count
from loslap.planner.shape import plain_shape
from loslap.planner.solvers import solve
from loslap.plans import cache, shipped

PROOF_SECONDS = 600  # For the paper's plans, which must be optimal.
CLASSES_PER_SECOND = 2200
LEAST_SECONDS = 8
SCIP_CLASSES = 1000
THREE_BLOCK_PHOTONS = 18
MOST_STATES = 10**13  # Some days on one core.
LOADING_FLOPS = 30_000  # A run does so many in the time that it takes to load one class.


def shapes(photons):
    """A third block saves more, but its plans grow too large to ship for sizes that nobody can run."""
    if photons < 3:
        return [plain_shape(photons, photons)]
    if photons <= shipped.PAPER_PHOTONS:
        return [plain_shape(photons, photons), *in_blocks(photons, 3, (0.5, 1, 1.5, 2, 3, 5, 10))]
    large = in_blocks(photons, 3, (1, 2)) if photons <= THREE_BLOCK_PHOTONS else []
    runnable = [shape for shape in large if state_count(photons, shape.modes) <= MOST_STATES]
    return in_blocks(photons, 2, (0.5, 1, 2) if len(runnable) == 2 else (0.5, 1, 1.5, 2)) + runnable


def in_blocks(photons, blocks, ratios):
    return [plain_shape(photons, math.ceil(ratio * photons), blocks) for ratio in ratios]


def made(shape, path):
    if path.exists():
        return Plan.load(path)
    classes, for_paper = class_count(shape), len(shape.blocks) == 1
    seconds = PROOF_SECONDS if for_paper else max(LEAST_SECONDS, classes / CLASSES_PER_SECOND)
    solver = "scip" if classes <= SCIP_CLASSES else "heuristic"
    plan, interrupted = solve(shape, solver, seconds, clock=time.process_time)  # A busy machine only delays it.
    if interrupted:
        raise click.Abort
    if for_paper and not plan.optimal:
        raise click.ClickException(f"SCIP did not prove {plan!r} optimal in {seconds} s")
    plan.save(path)
    click.echo(f"{plan!r} gap {1 - plan.lower_bound / plan.cost().flops:.1%}")
    return plan


def cheapest_by_modes(plans, photons):
    """[modes, file] wherever the cheapest plan changes. Far past the widest plan, samples are enough."""
    dense = 12 * photons
    changes = []
    for modes in [*range(1, dense), *np.geomspace(dense, MAX_MODES, 20).round().astype(int).tolist()]:
        costs = {}
        for name, plan in plans.items():
            try:
                cost = plan.cost(modes)
            except LoslapError:  # It was made for too few modes.
                continue
            is_large = photons > shipped.PAPER_PHOTONS and plan.blocks == 3  # It must repay its loading.
            costs[name] = (cost.flops + is_large * LOADING_FLOPS * len(plan.edges), cost.classes)
        best = min(costs, key=costs.get)
        if not changes or changes[-1][1] != best:
            changes.append([modes, best])
    return changes


@click.command(help=__doc__)
@click.option("--folder", type=click.Path(file_okay=False, path_type=Path), default=shipped.FOLDER)
@click.option("--max-photons", type=click.IntRange(1), default=20, show_default=True)
def main(folder, max_photons):
    folder.mkdir(parents=True, exist_ok=True)
    path = folder / shipped.INDEX
    index = json.loads(path.read_bytes()) if path.exists() else {"version": 1, "cheapest": {}}
    for photons in range(1, max_photons + 1):
        names = {cache.file_name(shape): shape for shape in shapes(photons)}
        plans = {name: made(shape, folder / name) for name, shape in names.items()}
        index["cheapest"][str(photons)] = cheapest_by_modes(plans, photons)
        planfile.write(path, json.dumps(index, separators=(",", ":")))


if __name__ == "__main__":
    main()
