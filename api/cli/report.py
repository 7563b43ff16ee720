"""What `loslap run` prints and draws."""

import json
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import fields
from math import isfinite
from typing import Any

from ..engine.job import Job
from ..engine.questions.patterns import Distribution
from ..engine.traversal import Traversal
from ..pictures import new_figure, save_figure
from ..results import Summary, Written
from ..simulation import Simulation

Rows = list[tuple[Sequence[int], float]]

_LISTED = 64  # Longer distributions show their likeliest patterns; --json has them all.
_BARS = 40


def size_line(simulation: Simulation) -> str:
    return f"{_counted(simulation.photons, 'photon')} in {_counted(simulation.modes, 'mode')}: " + _counted(
        simulation.state_count, "output state"
    )


def plan_line(job: Job) -> str:
    if not isinstance(job, Traversal) or job.method != "plan":
        return f"Method: {job.method}"
    plans = [route.choice for route in job.routes.values() if route.choice]
    if not plans:
        return "Plan: the whole lattice"
    if len(job.routes) > 1:
        return f"Plan: one for each number of photons that the measurements leave, {len(plans)} in all"
    (route,) = job.routes.values()
    planned, whole = (
        sum(nodes * flops for nodes, flops in zip(sizes, route.flops, strict=False))
        for sizes in (plans[0].plan.tree(plans[0].shape).nodes, route.region.lattice())
    )
    return (
        f"Plan: {_counted(plans[0].plan.blocks, 'block')}, at most {planned:,} FLOPs, "
        f"saving {1 - planned / whole:.1%} of the whole lattice"
    )


def result_lines(
    summary: Summary, marginal: Sequence[int] | None, path: str | None, written: Written | None
) -> Iterator[str]:
    yield from _table("Likeliest states", _top_rows(summary), "|{}>")
    for title, distribution in (
        (f"Marginal on modes {_joined(marginal or ())}", summary.marginal),
        ("Clicks", summary.clicks),
    ):
        if distribution is not None:
            cut = f", the likeliest {_LISTED} of {len(distribution):,}" if len(distribution) > _LISTED else ""
            yield from _table(title + cut, _likeliest(distribution, _LISTED), "{}")
    yield ""
    yield f"Total probability: {summary.total:.12g}"
    yield f"Entropy: {summary.entropy:.6g} bits. Collision-free: {summary.collision_free:.6g}"
    yield f"Time: {summary.seconds:.3g} s, for {summary.nodes:,} nodes and {summary.flops:,} FLOPs"
    if written:
        dropped = f", and dropped {written.dropped_count:,} with a probability of {written.dropped_mass:.6g} in all"
        yield f"Wrote {_counted(written.state_count, 'state')} to {path}{dropped if written.dropped_count else ''}"


def as_json(simulation: Simulation, summary: Summary, written: Written | None) -> str:
    report: dict[str, Any] = {"photons": simulation.photons, "modes": simulation.modes}
    for field in fields(summary):
        value = getattr(summary, field.name)
        if field.name == "top" or isinstance(value, dict):
            rows = _top_rows(summary) if field.name == "top" else value.items()
            report[field.name] = [{"state": state, "probability": _finite(p)} for state, p in rows]
        elif value is not None:
            report[field.name] = _finite(value)
    if written:
        report["written"] = {name: _finite(value) for name, value in vars(written).items()}
    return json.dumps(report)


def draw(simulation: Simulation, summary: Summary, marginal: Sequence[int] | None, path: str) -> None:
    """A bar chart of the marginal if there is one, else of the clicks, else of the likeliest states."""
    distribution = summary.clicks if summary.marginal is None else summary.marginal
    if distribution is None:
        rows, label, form = _top_rows(summary)[:_BARS], "Likeliest states", "|{}⟩"
    else:
        rows, form = _likeliest(distribution, _BARS), "{}"
        label = "Clicks" if marginal is None else f"Photons in modes {_joined(marginal)}"
        label += f" (likeliest {_BARS} of {len(distribution):,})" if len(distribution) > _BARS else ""
    names = [form.format(_short(state)) for state, _ in rows]
    figure = new_figure(6.5 + 0.06 * max(map(len, names), default=0), max(3.2, 1.4 + 0.24 * len(rows)))
    axes = figure.subplots()
    bars = axes.barh(range(len(rows)), [p for _, p in rows])
    axes.bar_label(bars, fmt="%.3g", padding=3, fontsize=8)
    axes.set_yticks(range(len(rows)), names, fontsize=8, family="monospace")
    axes.set(xlabel="Probability", ylabel=label, ylim=(max(len(rows), 1) - 0.4, -0.6))
    axes.margins(x=0.15)
    figure.suptitle(size_line(simulation))
    save_figure(figure, path)


def _top_rows(summary: Summary) -> Rows:
    return list(zip(*(array.tolist() for array in summary.top), strict=True)) if summary.top else []


def _likeliest(distribution: Distribution, count: int) -> Rows:
    rows: Rows = list(distribution.items())
    return rows if len(rows) <= count else sorted(rows, key=lambda row: -row[1])[:count]


def _table(title: str, rows: Rows, form: str) -> Iterator[str]:
    if rows:
        names = [form.format(_joined(state)) for state, _ in rows]
        width = max(map(len, names))
        yield f"\n{title}:"
        yield from (f"  {name:<{width}}  {p:.12g}" for name, (_, p) in zip(names, rows, strict=True))


def _short(state: Sequence[int]) -> str:
    """Many modes would not fit a label, so name only the occupied ones."""
    if len(state) <= 32:
        return _joined(state)
    return " ".join(f"{count}@{mode}" for mode, count in enumerate(state) if count)


def _joined(numbers: Iterable[int]) -> str:
    return ",".join(map(str, numbers))


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def _finite(value: Any) -> Any:
    """JSON has no infinity."""
    return None if isinstance(value, float) and not isfinite(value) else value
