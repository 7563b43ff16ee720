"""`loslap estimate`"""

import json
import re
import time
from decimal import Decimal
from math import inf
from typing import Any

import click

from loslap.base.errors import LoslapError, whole_number
from loslap.base.machine import MAX_MODES, MAX_PHOTONS, MAX_STATES, format_bytes, usable_cores
from loslap.estimates import Estimate, allowance, estimates, quickest
from loslap.planner.models import state_count
from loslap.planner.shape import even_sizes
from loslap.plans.choose import best_at_hand
from loslap.simulation import Simulation
from loslap.unitary import random_unitary

_SIZE = re.compile(r"(\d{1,24}(?:\.\d{0,9})?(?:e\d{1,2})?) *(?:([kmgtp])(i?))?b?", re.IGNORECASE | re.ASCII)
_PROBE_PHOTONS, _PROBE_MODES = 8, 16
_TIME_UNITS = (("years", 365.25 * 86400), ("days", 86400), ("h", 3600), ("min", 60), ("s", 1), ("ms", 1e-3))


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
    room = allowance() if memory is None else _parse_size(memory)
    run = even_sizes(photons, min(photons, modes)), modes, room, threads
    slowness = _slowness()
    report = {
        "photons": photons,
        "modes": modes,
        "state_count": state_count(photons, modes),
        "memory": room,
        "threads": threads,
        "methods": [_row(estimate, room, slowness) for estimate in estimates(*run)],
        "has_plan": best_at_hand(photons, modes) is not None,
        "auto": quickest(*run) if state_count(photons, modes) <= MAX_STATES else None,
    }
    click.echo(json.dumps(report) if as_json else _text(report, memory is None))


def _parse_size(text: str) -> int:
    match = _SIZE.fullmatch(text.strip())
    if match:
        power = " kmgtp".index((match[2] or " ").lower())
        size = int(Decimal(match[1]) * (1024 if match[3] else 1000) ** power)
        if size >= 1000 or (size and not match[0][-1].isdigit()):  # A bare 8 more likely means gigabytes.
            return size
    raise LoslapError(f"cannot read --memory {text:.40}: give a size above 0 with its unit, such as 8GB or 512MiB")


def _slowness() -> float:
    """How many times longer than predicted a small run takes here."""
    simulation = Simulation(random_unitary(_PROBE_MODES, 0), _PROBE_PHOTONS, threads=1, progress=False)
    shortest = inf
    for _ in range(5):
        started = time.perf_counter()
        simulation.summary()
        shortest = min(shortest, time.perf_counter() - started)
    return shortest / estimates((1,) * _PROBE_PHOTONS, _PROBE_MODES, 2**30, 1)[0].seconds()


def _row(estimate: Estimate, room: int, slowness: float) -> dict[str, Any]:
    row = {
        "method": estimate.method,
        "flops": estimate.flops,
        "memory": estimate.bytes,
        "fits": estimate.bytes <= room,
        "seconds": estimate.seconds() * slowness if estimate.seconds() < inf else None,
    }
    return {**row, "masked_modes": estimate.masked} if estimate.method == "slos-mask" else row


def _text(report: dict[str, Any], is_default_memory: bool) -> str:
    table = [("Method", "FLOPs", "Memory", "Fits", "Time", "")]
    for row in report["methods"]:
        note = f"masked modes: {row['masked_modes']}" if "masked_modes" in row else ""
        if row["method"] == "plan" and not report["has_plan"]:
            note = "at most: no plan of this size is at hand yet"
        fits, duration = ("yes", _duration(row["seconds"])) if row["fits"] else ("no", "-")
        table.append((row["method"], _count(row["flops"]), format_bytes(row["memory"]), fits, duration, note))
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    lines = [
        "  ".join([name.ljust(widths[0]), *map(str.rjust, cells, widths[1:]), note]).rstrip()
        for name, *cells, note in table
    ]
    if report["state_count"] > MAX_STATES:
        verdict = "No method goes through more than 2^63 - 1 states."
    else:
        verdict = f'"auto" takes "{report["auto"]}".' if report["auto"] else "No method fits."
    heading = (
        f"Photons: {report['photons']}. Modes: {report['modes']}. Output states: {_count(report['state_count'])}.\n"
        f"Memory: {format_bytes(report['memory'])}{', half of what is free' * is_default_memory}. "
        f"Threads: {report['threads']}."
    )
    return "\n".join([heading, "", *lines, "", verdict])


def _count(number: int) -> str:
    return f"{number:,}" if number < 10**18 else f"{Decimal(number):.2e}"


def _duration(seconds: float | None) -> str:
    if seconds is None:
        return "endless"
    unit, length = next((pair for pair in _TIME_UNITS if seconds >= 2 * pair[1]), _TIME_UNITS[-1])
    return f"{float(f'{seconds / length:.2g}'):g} {unit}"
