"""`loslap run` computes a circuit's output, and prints its totals and the tables that were asked for.

experiment.py reads the experiment, and listings.py the tables. Their questions are grouped into passes, each of which
one job answers. report.py then words the answers, and chart.py draws one.
"""

import json
from math import inf
from typing import Any

import click

from loslap.base.errors import LoslapError
from loslap.base.machine import MAX_STATES, counted, format_bytes, usable_memory
from loslap.engine.choose import grouped_by_job, is_structured, least_seconds, width_remark, with_width
from loslap.engine.jobs import Job
from loslap.engine.questions import Question
from loslap.engine.questions.totals import Totals
from loslap.pictures.canvas import check_picture_path
from loslap.running import calls
from loslap.running.estimates import PROCESS_BYTES, estimate, seconds_of, width_of
from loslap.running.notices import duration
from loslap.running.outputs import output_question, output_to
from loslap.running.runner import Runner
from loslap.running.stopwatch import stopwatch

from . import chart, report
from .experiment import Options, experiment_options, runner_for
from .listings import DEFAULT_TOP, Listing, listings
from .qubits import QubitReport

_LONG_SECONDS = 10.0  # A run this long says so as it starts.
_QUICKER = 10  # It also says so if the answers asked for could come this many times sooner.


@click.command("run", short_help="Compute the output distribution of a circuit.")
@experiment_options
@click.option("--top", type=int, metavar="K", help=f"How many likeliest states to print. By default {DEFAULT_TOP}.")
@click.option("--total", is_flag=True, help="Print the chance that the conditions hold. Implies --no-summary.")
@click.option("--distribution", is_flag=True, help="Print the states that occur. Implies --no-summary.")
@click.option("--marginal", metavar="MODES", help="Also print the distribution on these modes: 0,1,4 or 0-3.")
@click.option("--binned", metavar="BINS", help="Also print the photons in groups of modes: 0-3/4-7.")
@click.option("--clicks", is_flag=True, help="Also print the patterns of threshold detectors.")
@click.option("--clicks-on", metavar="MODES", help="The same, with detectors on these modes only.")
@click.option("--states", metavar="FILE", help="Also print the probability of each state in this file.")
@click.option("--click-patterns", metavar="FILE", help="The same for click patterns, on all modes.")
@click.option("--qubits", metavar="PAIRS", help="Print the state of these qubits: 0,1/2,3. Implies --no-summary.")
@click.option("--target", metavar="FILE", help="Print their fidelity to the vector of amplitudes in this file.")
@click.option("--pauli", metavar="STRINGS", help="Print their expectations of these Pauli strings: XX,ZZ.")
@click.option("--no-summary", is_flag=True, help="Only the answers asked for, each by its quickest way.")
@click.option("--out", metavar="FILE", help="Write the distribution: .npy, .npz, .csv or a .parquet folder.")
@click.option("--min-probability", default=0.0, metavar="P", help="Leave less likely states out of --out.")
@click.option("--plot", metavar="FILE", help="Draw the qubits, the first table asked for, or the likeliest states.")
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
@click.option("--method", metavar="M", help="plan, dfs, slos, slos-mask, permanent or auto.")
@click.option("--plan", metavar="FILE", help="Follow this plan instead of the best at hand.")
@click.option("--dry-run", is_flag=True, help="Only estimate the time and memory of this run.")
def command(**options: Any) -> None:
    """Compute the output distribution of the circuit in the file MATRIX.

    \b
    loslap run --random 20 --photons 10
    loslap run examples/beam-splitter.txt --input 1,1 --indistinguishability 0.9
    loslap run --random 40 --photons 20 --marginal 0,1 --no-summary
    loslap run examples/cnot.txt --input 0,1,1,0,0,0 --postselect 0+1=1,2+3=1 --total --distribution
    """
    if options["plot"] is not None:
        check_picture_path(options["plot"])
    if options["min_probability"] and not options["out"]:
        raise LoslapError("--min-probability applies to the file of --out: give that too")
    options["no_summary"] |= options["total"] or options["distribution"] or options["qubits"] is not None
    with runner_for(options, options["method"], options["plan"]) as runner:
        asked, qubits = list(listings(runner, options)), QubitReport.of(runner, options)
        if not qubits.questions:
            _check_asked(runner, asked, options)
        if options["dry_run"]:
            _estimate(runner, asked, qubits, options)
        else:
            _run(runner, asked, qubits, options)


def _check_asked(runner: Runner, asked: list[Listing], options: Options) -> None:
    """Refuse a command that asks for nothing, or for a summary of more states than can be counted."""
    if options["plot"] is not None and asked and not any(listing.columns for listing in asked):
        raise LoslapError("--total alone leaves --plot nothing to draw: add --distribution or --marginal")
    if not asked and (options["out"] is None or options["plot"] is not None):
        raise LoslapError(
            f"--no-summary leaves nothing to {'compute' if options['plot'] is None else 'draw'}: ask for --total, "
            "--distribution, --marginal, --binned, --clicks, --clicks-on, --states, --click-patterns, --qubits or --top"
        )
    has_too_many = runner.space.count > MAX_STATES and not options["no_summary"]
    if has_too_many and least_seconds(runner.request([Totals()])) == inf:  # A sweep skips what does not occur.
        raise with_width(
            f"a summary goes through {counted(runner.space.count, 'output state')}, and the limit is 2^63 - 1: "
            "narrow it with conditions, ask for --total, or use --no-summary with --marginal, --binned, "
            "--clicks-on or --states",
            runner.experiment,
        )


def _passes(runner: Runner, asked: list[Listing], has_summary: bool, output: list[Question]) -> list[list[Question]]:
    """Group the questions by the job that answers them. The one that goes through every state comes first.

    That one also gets the totals if `has_summary`, and last the question in `output`, if a file is written.
    """
    shared, *alone = grouped_by_job(runner.request([each.question for each in asked]), runner.option, has_summary)
    shared = [Totals()] * has_summary + shared + output
    return [shared, *alone] if shared else alone


def _estimate(runner: Runner, asked: list[Listing], qubits: QubitReport, options: Options) -> None:
    """Print the time and memory of each pass, for --dry-run."""
    output = [] if options["out"] is None else [output_question(runner, options["out"], options["min_probability"])]
    passes = _passes(runner, asked, not options["no_summary"], output) + [[each] for each in qubits.questions.values()]
    found = [estimate(runner, questions) for questions in passes]
    seconds, memory = sum(each.seconds for each in found), max(each.memory for each in found)
    width = width_of(found)
    if options["as_json"]:
        method = max(found, key=lambda each: each.seconds).method
        figures = {"method": method, "seconds": seconds, "memory": memory, "width": width and width.size}
        click.echo(json.dumps(report.sizes(runner.experiment) | figures))
    else:
        remarks = [] if width or not is_structured(runner.experiment) else [width_remark(runner.experiment)]
        click.echo("\n\n".join([report.size_line(runner.experiment), *map(str, found), *remarks]))
    if memory - PROCESS_BYTES > (free := usable_memory()):
        click.echo(f"That is more than the {format_bytes(free)} of memory that are free here.", err=True)
    _tell_of_long_run(runner, asked, seconds, options)


def _tell_of_long_run(runner: Runner, asked: list[Listing], seconds: float, options: Options) -> None:
    """Say on standard error if the run is long, and if --no-summary would give the tables far sooner."""
    if seconds < _LONG_SECONDS:
        return
    message = f"The whole run takes about {duration(seconds)}."
    wanted = [listing for listing in asked if listing.field != "top"]
    if wanted and not options["no_summary"] and options["top"] is None and options["out"] is None:
        quick = seconds_of(runner, _passes(runner, wanted, False, []))
        if _QUICKER * quick <= seconds:
            message += f" With --no-summary, what you asked for takes about {duration(quick)}."
    click.echo(message, err=True)


def _run(runner: Runner, asked: list[Listing], qubits: QubitReport, options: Options) -> None:
    """Answer each pass, finish the file of --out, and print the report."""

    def announce(job: Job, done: int) -> None:
        if not options["as_json"] and job.description not in told:
            click.echo("\n".join([report.size_line(runner.experiment)] * (not told) + [job.description]))
            told.add(job.description)
        if done:
            click.echo(f"Resuming: {done:,} of {job.size:,} {job.counted} are done.", err=True)

    told: set[str] = set()
    elapsed, path = stopwatch(), options["out"]
    output = None if path is None else output_to(runner, path, options["min_probability"])
    passes = _passes(runner, asked, not options["no_summary"], [output.question] if output else [])
    passes += [[each] for each in qubits.questions.values()]
    _tell_of_long_run(runner, asked, seconds_of(runner, passes), options)
    values: dict[Question, Any] = {}
    totals: dict[str, Any] = {}
    for questions in reversed(passes):  # The long one comes last, so that a refusal of another does not waste it.
        folder = output.folder if output and output.question in questions else None
        answers = runner.answer(questions, folder, announce)
        values |= zip(questions, answers.values, strict=True)
        if isinstance(questions[0], Totals):
            totals = calls.summary_fields(["totals"], answers)
    tables = [(listing, listing.rows(values[listing.question])) for listing in asked]
    qubits.answers.update((field, values[question]) for field, question in qubits.questions.items())
    seconds = elapsed()
    written = output.finish(values[output.question]) if output else None
    found = report.Report(runner.experiment, tables, qubits, totals, seconds, written)
    try:
        click.echo(report.as_json(found) if options["as_json"] else "\n".join(report.result_lines(found, path)))
    finally:  # A closed pipe should not cost the picture.
        if options["plot"] is not None:
            chart.draw(found, options["plot"])
