"""`loslap estimate` compares the five named methods for ideal light of a given size, as the paper does.

It needs no matrix. The memory and the time come from each method's own cost, and the FLOPs from the paper's formulas.
`room` is the memory, in bytes, that a method may use. For a particular run, see running/estimates.py.
"""

import json
import re
import time
from decimal import Decimal
from math import inf
from operator import mul
from typing import Any

import click
import numpy as np

from loslap.base.columns import aligned
from loslap.base.errors import LoslapError, whole_number
from loslap.base.machine import (
    MAX_MODES,
    MAX_PHOTONS,
    MAX_STATES,
    format_bytes,
    format_count,
    usable_cores,
    usable_memory,
)
from loslap.engine.choose import OPTIONS, first_fitting, ranked_ways, way_named
from loslap.engine.jobs import Request
from loslap.engine.methods.whole.slos.method import mask_width
from loslap.engine.model import Experiment, Light, Space
from loslap.engine.questions.totals import Totals
from loslap.engine.walk.amplitudes.kind import FockAmplitudes
from loslap.planner import models
from loslap.planner.shape import even_sizes, plain_shape
from loslap.plans.choose import best_at_hand
from loslap.running.estimates import seconds_on
from loslap.running.notices import duration
from loslap.simulation import Simulation
from loslap.unitary import random_unitary

_SIZE = re.compile(r"(\d{1,24}(?:\.\d{0,9})?(?:e\d{1,2})?) *(?:([kmgtp])(i?))?b?", re.IGNORECASE | re.ASCII)
_IDEAL_ONLY = "These are for ideal light. For a run with noise or conditions, use `loslap run ... --dry-run`."
_PROBE_PHOTONS, _PROBE_MODES = 8, 16


@click.command("estimate", short_help="Compare the cost of all methods for a size.")
@click.option("--photons", type=int, required=True, metavar="N", help="One in each of the first N modes.")
@click.option("--modes", type=int, required=True, metavar="M")
@click.option("--memory", metavar="SIZE", help="Such as 8GB or 512MiB. By default, half of what is free.")
@click.option("--threads", type=int, metavar="T", help="By default, all cores.")
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
def command(photons: int, modes: int, memory: str | None, threads: int | None, as_json: bool) -> None:
    """Show what going through all output states would cost with each method: FLOPs, memory and a rough time.

    Times are scaled to this machine by one small run. More photons than modes are taken to enter evenly spread.
    """
    photons, modes = whole_number(photons, "--photons", 1, MAX_PHOTONS), whole_number(modes, "--modes", 1, MAX_MODES)
    threads = usable_cores() if threads is None else whole_number(threads, "--threads", 1, 4096)
    room = usable_memory() // 2 if memory is None else _parse_size(memory)
    light, space = Light(even_sizes(photons, min(photons, modes))), Space(modes, photons, photons, photons)
    experiment = Experiment(np.zeros((modes, len(light.sources)), np.complex128), light, space)
    request, slowness = Request(experiment, (Totals(),), room=room, has_matrix=False), _slowness()
    auto = first_fitting(ranked_ways(request, "auto"), room) if space.count <= MAX_STATES else None
    report = {
        "photons": photons,
        "modes": modes,
        "state_count": space.count,
        "memory": room,
        "threads": threads,
        "methods": [_row(request, name, room, threads, slowness) for name in OPTIONS if name != "auto"],
        "has_plan": best_at_hand(photons, modes) is not None,
        "auto": auto.name if auto and auto.cost.peak() <= room else None,
    }
    click.echo(json.dumps(report) if as_json else _text(report, memory is None))


def _parse_size(text: str) -> int:
    """Return the bytes of a size such as 8GB or 512MiB."""
    match = _SIZE.fullmatch(text.strip())
    if match:
        power = " kmgtp".index((match[2] or " ").lower())
        size = int(Decimal(match[1]) * (1024 if match[3] else 1000) ** power)
        if size >= 1000 or (size and not match[0][-1].isdigit()):  # A bare 8 more likely means gigabytes.
            return size
    raise LoslapError(f"cannot read --memory {text:.40}: give a size above 0 with its unit, such as 8GB or 512MiB")


def _slowness() -> float:
    """Measure how many times longer than predicted a small run takes on this machine."""
    simulation = Simulation(random_unitary(_PROBE_MODES, 0), _PROBE_PHOTONS, threads=1, progress=False)
    shortest = inf
    for _ in range(5):
        started = time.perf_counter()
        simulation.summary()
        shortest = min(shortest, time.perf_counter() - started)
    return shortest / simulation.estimate().seconds


def _row(request: Request, name: str, room: int, threads: int, slowness: float) -> dict[str, Any]:
    """Return the report's row for one method. Its time is for as many of the threads as fit in `room`."""
    way = way_named(name, request)
    cost = way.cost
    seconds = seconds_on(way, min(threads, room // max(cost.peak(), 1)))
    row = {
        "method": name,
        "flops": _flops(request, name),
        "memory": cost.peak(),
        "fits": cost.peak() <= room,
        "seconds": seconds * slowness if seconds < 1e270 else None,
    }
    return {**row, "masked_modes": mask_width(request)} if name == "slos-mask" else row


def _flops(request: Request, name: str) -> int:
    """Count a method's FLOPs as the paper does. With no plan at hand, "plan" gets their bound, that of "dfs"."""
    photons, modes = sizes = request.experiment.space.most, request.experiment.space.modes
    if name == "slos-mask":
        return models.mask_flops(*sizes, mask_width(request))
    if name in ("slos", "permanent"):
        return models.slos_flops(*sizes) if name == "slos" else models.permanent_flops(*sizes)
    nodes = tuple(models.state_count(level, modes) for level in range(photons + 1))
    if name == "plan" and (plan := best_at_hand(*sizes)):
        nodes = plan.tree(plain_shape(*sizes, plan.blocks)).nodes
    return sum(map(mul, nodes, FockAmplitudes(request.experiment.light, photons).coefficients.flops))


def _text(report: dict[str, Any], is_default_memory: bool) -> str:
    table = [("Method", "FLOPs", "Memory", "Fits", "Time", "")]
    for row in report["methods"]:
        note = f"masked modes: {row['masked_modes']}" if "masked_modes" in row else ""
        if row["method"] == "plan" and not report["has_plan"]:
            note = "at most: no plan of this size is at hand yet"
        fits, taken = ("yes", duration(row["seconds"] or inf)) if row["fits"] else ("no", "-")
        table.append((row["method"], format_count(row["flops"]), format_bytes(row["memory"]), fits, taken, note))
    if report["state_count"] > MAX_STATES:
        verdict = "No method goes through more than 2^63 - 1 states."
    else:
        verdict = f'"auto" takes "{report["auto"]}".' if report["auto"] else "No method fits."
    heading = (
        f"Photons: {report['photons']}. Modes: {report['modes']}. "
        f"Output states: {format_count(report['state_count'])}.\n"
        f"Memory: {format_bytes(report['memory'])}{', half of what is free' * is_default_memory}. "
        f"Threads: {report['threads']}."
    )
    return "\n".join([heading, "", aligned(table, left=(0, 5)), "", verdict, _IDEAL_ONLY])
