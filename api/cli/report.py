"""This module words what `loslap run` prints, as text or as JSON. listings.py defines its tables."""

import json
from collections.abc import Iterator, Sequence
from math import inf, isfinite, log2
from typing import Any, NamedTuple

from loslap.base.machine import counted
from loslap.engine.jobs import Rounding
from loslap.engine.jobs.precision import is_rounding_error
from loslap.engine.model import Experiment
from loslap.files.writers import Written

from .listings import Listing, Rows, joined
from .qubits import QubitReport

WIDE = 32  # A row of more counts than this names only the occupied modes.
_LISTED = 64  # Longer distributions show their likeliest patterns; --json has them all.
_CANCELLED = 1e-24  # Rounding can leave this share of the largest probability in a state that cancels.


class Report(NamedTuple):
    """A report is all that one command has found.

    experiment: This was simulated.
    tables: Each listing that was asked for comes with its rows.
    qubits: These are the answers of --qubits, which may be none.
    totals: These are the numbers of a summary, by name. There are none under --no-summary.
    seconds: The run took this long, without any compiling.
    written: This says what went into the file of --out, if there is one.
    """

    experiment: Experiment
    tables: list[tuple[Listing, Rows]]
    qubits: QubitReport
    totals: dict[str, Any]
    seconds: float
    written: Written | None


def size_line(experiment: Experiment) -> str:
    sizes = f"{counted(experiment.light.photons, 'photon')} in {counted(experiment.space.modes, 'mode')}"
    return f"{sizes}: {counted(experiment.space.count, 'output state')}"


def result_lines(report: Report, path: str | None) -> Iterator[str]:
    """Yield the text of the report. `path` is the file of --out."""
    for listing, rows in report.tables:
        yield from _table(report.experiment, listing, rows)
    yield from report.qubits.lines()
    yield ""
    totals, time = report.totals, f"Time: {report.seconds:.3g} s"
    if totals:
        yield f"Total probability: {totals['total']:.12g}"
        yield f"Entropy: {totals['entropy']:.6g} bits. Collision-free: {totals['collision_free']:.6g}"
    yield f"{time}, for {counted(totals['nodes'], 'node')} and {totals['flops']:,} FLOPs" if totals else time
    if written := report.written:
        dropped = f", and dropped {written.dropped_count:,} with a probability of {written.dropped_mass:.6g} in all"
        yield f"Wrote {counted(written.state_count, 'state')} to {path}{dropped if written.dropped_count else ''}"


def sizes(experiment: Experiment) -> dict[str, int]:
    return {"photons": experiment.light.photons, "modes": experiment.space.modes, "state_count": experiment.space.count}


def as_json(report: Report) -> str:
    fields: dict[str, Any] = {**sizes(report.experiment), **_finite(report.totals), "seconds": report.seconds}
    for listing, rows in report.tables:
        table = [_finite({"state": state, "probability": p}) for state, p in rows]
        fields |= _finite({listing.field: float(sum(p for _, p in rows)) if listing.field == "total" else table})
    fields |= report.qubits.fields()
    if events := [row for listing, rows in report.tables if listing.events is not None for row in rows]:
        fields |= _finite({"mean_log2_probability": _mean_log2(events)})
    if report.written:
        fields["written"] = _finite(vars(report.written))
    return json.dumps(fields)


def shown(experiment: Experiment, listing: Listing, rows: Rows, most: int) -> tuple[Rows, str]:
    """Return at most `most` rows, the likeliest, and a remark for the title if any are left out.

    A table of the likeliest states also loses the rows that are 0 but for rounding.
    """
    if listing.field == "top" and rows:
        floor = _CANCELLED * rows[0][1]
        if experiment.has_amplitudes and is_rounding_error(experiment, rows[0][1], Rounding()):
            floor = 10 * rows[0][1]
        kept = [row for row in rows if not row[1] <= floor]
        if len(kept) < len(rows) and len(kept) <= most:
            return kept, f" (all {'others' if kept else 'of them'} are {f'below {floor:.0e}' if floor else '0'})"
    if len(rows) <= most:
        return rows, ""
    return sorted(rows, key=lambda row: -row[1])[:most], f", the likeliest {most} of {len(rows):,}"


def row_name(state: Sequence[int], columns: Sequence[int]) -> str:
    """Write a row's counts as 1,0,2, or in a wide table as count@mode for the occupied modes alone."""
    if len(columns) <= WIDE:
        return joined(state)
    return " ".join(f"{count}@{mode}" for mode, count in zip(columns, state, strict=True) if count) or "no photon"


def _table(experiment: Experiment, listing: Listing, rows: Rows) -> Iterator[str]:
    """Yield the lines of one table. Only a distribution is cut short, since the user chose the length of the others."""
    if listing.field == "total":
        yield f"\n{listing.title}: {sum(p for _, p in rows):.12g}"
        return
    if not rows:
        yield from ["\nNo state occurs."] * (listing.field == "distribution")
        return
    is_cut = listing.events is None and listing.field != "top"
    rows, remark = shown(experiment, listing, rows, _LISTED if is_cut else len(rows))
    is_wide = len(listing.columns) > WIDE
    form = "|{}>" if listing.field in ("top", "distribution", "states") and not is_wide else "{}"
    names = [form.format(row_name(state, listing.columns)) for state, _ in rows]
    width = max(map(len, names), default=0)
    yield f"\n{listing.title}{remark}{', as value@mode' if is_wide else ''}:"
    yield from (f"  {name:<{width}}  {p:.12g}" for name, (_, p) in zip(names, rows, strict=True))
    if listing.events is not None:
        mean = _mean_log2(rows)
        yield f"Mean log2 probability: {mean:.12g}" + ("" if isfinite(mean) else ", since an event has probability 0")


def _mean_log2(rows: Rows) -> float:
    """Return the mean of log2 of the rows' probabilities, which is the log-likelihood for each observed event."""
    return sum(log2(p) if p > 0 else -inf for _, p in rows) / len(rows)  # Unlike fsum, this takes inf - inf.


def _finite(fields: dict[str, Any]) -> dict[str, Any]:
    """Replace the numbers that are not finite by None, since JSON has none such."""
    return {name: None if isinstance(value, float) and not isfinite(value) else value for name, value in fields.items()}
