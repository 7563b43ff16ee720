"""`loslap run`"""

import json
import time
from typing import Any

import click

from loslap.base.errors import LoslapError
from loslap.engine.jobs.job import Job
from loslap.engine.questions.question import Question
from loslap.pictures.canvas import check_picture_path
from loslap.results import Summary
from loslap.running import calls
from loslap.running.estimates import estimate
from loslap.running.outputs import output_question, output_to
from loslap.running.runner import Runner

from . import chart, report
from .experiment import Options, experiment_options, runner_for
from .options import parse_modes


@click.command("run", short_help="Compute the output distribution of a circuit.")
@experiment_options
@click.option("--top", default=10, metavar="K", show_default=True, help="How many likeliest states to print.")
@click.option("--marginal", metavar="MODES", help="Also print the distribution on these modes: 0,1,4 or 0-3.")
@click.option("--clicks", is_flag=True, help="Also print the patterns of threshold detectors.")
@click.option("--out", metavar="FILE", help="Write the distribution: .npy, .npz, .csv or a .parquet folder.")
@click.option("--min-probability", default=0.0, metavar="P", help="Leave less likely states out of --out.")
@click.option("--plot", metavar="FILE", help="Draw the marginal, the clicks, or else the likeliest states.")
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
@click.option("--method", metavar="M", help="plan, dfs, slos, slos-mask, permanent or auto.")
@click.option("--plan", metavar="FILE", help="Follow this plan instead of the best at hand.")
@click.option("--dry-run", is_flag=True, help="Only estimate the time and memory of this run.")
def command(**options: Any) -> None:
    """Compute the output distribution of the circuit in the file MATRIX.

    \b
    loslap run --random 20 --photons 10
    loslap run examples/beam-splitter.txt --input 1,1 --indistinguishability 0.9
    """
    marginal = None if options["marginal"] is None else parse_modes(options["marginal"], "--marginal")
    if options["plot"] is not None:
        check_picture_path(options["plot"])
    if options["min_probability"] and not options["out"]:
        raise LoslapError("--min-probability applies to the file of --out: give that too")
    with runner_for(options, options["method"], options["plan"]) as runner:
        asked = calls.summary(runner, top=options["top"], marginal=marginal, clicks=options["clicks"])
        if options["dry_run"]:
            _estimate(runner, list(asked.values()), options)
        else:
            _run(runner, asked, marginal, options)


def _estimate(runner: Runner, questions: list[Question], options: Options) -> None:
    if options["out"] is not None:
        questions.append(output_question(runner, options["out"], options["min_probability"]))
    found = estimate(runner, questions)
    sizes = {"photons": runner.experiment.light.photons, "modes": runner.space.modes, "state_count": runner.space.count}
    as_json = json.dumps({**sizes, "method": found.method, "seconds": found.seconds, "memory": found.memory})
    click.echo(as_json if options["as_json"] else f"{report.size_line(runner.experiment)}\n\n{found}")


def _run(runner: Runner, asked: dict[str, Question], marginal: list[int] | None, options: Options) -> None:
    def announce(job: Job, done: int) -> None:
        if not options["as_json"]:
            click.echo(f"{report.size_line(runner.experiment)}\n{job.description}")
        if done:
            click.echo(f"Resuming: {done:,} of {job.size:,} {job.counted} are done.", err=True)

    started, path = time.perf_counter(), options["out"]
    output = None if path is None else output_to(runner, path, options["min_probability"])
    questions = [*asked.values(), *([output.question] if output else [])]
    answers = runner.answer(questions, output.folder if output else None, announce)
    summary = Summary(seconds=time.perf_counter() - started, **calls.summary_fields(list(asked), answers))
    written = output.finish(answers.values[-1]) if output else None
    try:
        if options["as_json"]:
            click.echo(report.as_json(runner.experiment, summary, written))
        else:
            click.echo("\n".join(report.result_lines(summary, marginal, path, written)))
    finally:  # A closed pipe should not cost the picture.
        if options["plot"] is not None:
            chart.draw(runner.experiment, summary, marginal, options["plot"])
