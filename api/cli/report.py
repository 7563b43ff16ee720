"""What `loslap run` prints."""

import json
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import fields
from math import isfinite
from typing import Any

from loslap.engine.model.experiment import Experiment
from loslap.engine.questions.patterns import Distribution
from loslap.files.writers import Kept
from loslap.results import Summary

Rows = list[tuple[Sequence[int], float]]

_LISTED = 64  # Longer distributions show their likeliest patterns; --json has them all.


def size_line(experiment: Experiment) -> str:
    return f"{_counted(experiment.light.photons, 'photon')} in {_counted(experiment.space.modes, 'mode')}: " + _counted(
        experiment.space.count, "output state"
    )


def result_lines(
    summary: Summary, marginal: Sequence[int] | None, path: str | None, written: Kept | None
) -> Iterator[str]:
    yield from _table("Likeliest states", top_rows(summary), "|{}>")
    for title, distribution in (
        (f"Marginal on modes {joined(marginal or ())}", summary.marginal),
        ("Clicks", summary.clicks),
    ):
        if distribution is not None:
            cut = f", the likeliest {_LISTED} of {len(distribution):,}" if len(distribution) > _LISTED else ""
            yield from _table(title + cut, likeliest(distribution, _LISTED), "{}")
    yield ""
    yield f"Total probability: {summary.total:.12g}"
    yield f"Entropy: {summary.entropy:.6g} bits. Collision-free: {summary.collision_free:.6g}"
    yield f"Time: {summary.seconds:.3g} s, for {_counted(summary.nodes, 'node')} and {summary.flops:,} FLOPs"
    if written:
        dropped = f", and dropped {written.dropped_count:,} with a probability of {written.dropped_mass:.6g} in all"
        yield f"Wrote {_counted(written.state_count, 'state')} to {path}{dropped if written.dropped_count else ''}"


def as_json(experiment: Experiment, summary: Summary, written: Kept | None) -> str:
    report: dict[str, Any] = {"photons": experiment.light.photons, "modes": experiment.space.modes}
    for field in fields(summary):
        value = getattr(summary, field.name)
        if field.name == "top" or isinstance(value, dict):
            rows = top_rows(summary) if field.name == "top" else value.items()
            report[field.name] = [{"state": state, "probability": _finite(p)} for state, p in rows]
        elif value is not None:
            report[field.name] = _finite(value)
    if written:
        report["written"] = {name: _finite(value) for name, value in written._asdict().items()}
    return json.dumps(report)


def top_rows(summary: Summary) -> Rows:
    return list(zip(*(array.tolist() for array in summary.top), strict=True)) if summary.top else []


def likeliest(distribution: Distribution, count: int) -> Rows:
    rows: Rows = list(distribution.items())
    return rows if len(rows) <= count else sorted(rows, key=lambda row: -row[1])[:count]


def _table(title: str, rows: Rows, form: str) -> Iterator[str]:
    if rows:
        names = [form.format(joined(state)) for state, _ in rows]
        width = max(map(len, names))
        yield f"\n{title}:"
        yield from (f"  {name:<{width}}  {p:.12g}" for name, (_, p) in zip(names, rows, strict=True))


def joined(numbers: Iterable[int]) -> str:
    return ",".join(map(str, numbers))


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def _finite(value: Any) -> Any:
    """JSON has no infinity."""
    return None if isinstance(value, float) and not isfinite(value) else value
