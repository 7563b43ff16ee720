"""`loslap run`"""

from contextlib import ExitStack
from typing import Any

import click

from loslap.base.errors import LoslapError
from loslap.engine.jobs.job import Job
from loslap.noise import Noise
from loslap.pictures.canvas import check_picture_path
from loslap.results import OtherExperiment
from loslap.running.outputs import output_to
from loslap.simulation import Simulation
from loslap.unitary import random_unitary

from . import chart, report
from .options import parse_modes, parse_postselect

_PASSED_ON = ("max_per_mode", "min_photons", "max_photons", "allow_nonunitary", "method", "plan", "threads")
_UNSEEDED = "--random draws another matrix each time, unless you add a seed such as --seed 1"


@click.command("run", short_help="Compute the output distribution of a circuit.")
@click.argument("matrix", required=False)
@click.option("--name", help="The array, variable or sheet to read, if MATRIX holds several.")
@click.option("--random", type=int, metavar="MODES", help="Use a Haar-random interferometer instead of MATRIX.")
@click.option("--seed", type=int, metavar="S", help="Seed for --random.")
@click.option("--input", "state", metavar="STATE", help="Photons in each input mode, such as 1,1,0.")
@click.option("--photons", type=int, metavar="N", help="One photon in each of the first N modes.")
@click.option("--top", default=10, metavar="K", show_default=True, help="How many likeliest states to print.")
@click.option("--marginal", metavar="MODES", help="Also print the distribution on these modes: 0,1,4 or 0-3.")
@click.option("--clicks", is_flag=True, help="Also print the patterns of threshold detectors.")
@click.option("--out", metavar="FILE", help="Write the distribution: .npy, .npz, .csv or a .parquet folder.")
@click.option("--min-probability", default=0.0, metavar="P", help="Leave less likely states out of --out.")
@click.option("--plot", metavar="FILE", help="Draw the marginal, the clicks, or else the likeliest states.")
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
@click.option("--postselect", multiple=True, metavar="RULE", help="4=0, 0+1=1, 0+1=1..2 or 4=1.. May be repeated.")
@click.option("--max-per-mode", type=int, metavar="C", help="Keep states with at most C photons in each mode.")
@click.option("--min-photons", default=0, metavar="N", help="Keep states with at least N photons.")
@click.option("--max-photons", type=int, metavar="N", help="Keep states with at most N photons.")
@click.option("--transmittance", default=1.0, metavar="T", help="The chance that a photon is not lost.")
@click.option("--indistinguishability", default=1.0, metavar="V", help="The visibility of two photons.")
@click.option("--g2", default=0.0, metavar="G", help="Double emission, as the source's g2(0).")
@click.option("--g2-indistinguishable", is_flag=True, help="A second photon interferes like the first.")
@click.option("--brightness", default=1.0, metavar="B", help="The chance that a source emits.")
@click.option("--labels", metavar="A,A,B", help="A label per photon. Only equal labels interfere.")
@click.option("--feed-forward", metavar="FILE", help="A JSON file of feed-forward steps.")
@click.option("--allow-nonunitary", is_flag=True, help="Use a matrix that is not unitary as it is.")
@click.option("--method", default="plan", metavar="M", help="plan, dfs, slos, slos-mask, permanent or auto.")
@click.option("--plan", metavar="FILE", help="Follow this plan instead of the best at hand.")
@click.option("--threads", type=int, metavar="T", help="By default, all cores.")
@click.option("--checkpoint", metavar="DIR", help="Keep finished work here, so that the same command resumes.")
@click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster, such as tcp://127.0.0.1:8786.")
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
    is_unseeded = options["random"] is not None and options["seed"] is None
    if is_unseeded and options["checkpoint"] is not None:
        raise LoslapError(f"--checkpoint could never resume this run: {_UNSEEDED}")
    with ExitStack() as stack:
        client = None
        if options["scheduler"] is not None:
            from loslap.running.cluster import connected

            client = stack.enter_context(connected(options["scheduler"]))
        try:
            _run(_simulation(options, client), marginal, options)
        except OtherExperiment as error:
            raise LoslapError(f"{error} Note that {_UNSEEDED}." if is_unseeded else error) from None


def _run(simulation: Simulation, marginal: list[int] | None, options: dict[str, Any]) -> None:
    def announce(job: Job, done: int) -> None:
        if not options["as_json"]:
            click.echo(f"{report.size_line(simulation)}\n{report.plan_line(job)}")
        if done:
            click.echo(f"Resuming: {done:,} of {simulation.state_count:,} states are done.", err=True)

    questions = simulation._questions(options["top"], marginal, None, options["clicks"])
    path = options["out"]
    output = None if path is None else output_to(simulation._runner, path, options["min_probability"])
    summary, written = simulation._summary(questions, output, announce)
    try:
        if options["as_json"]:
            click.echo(report.as_json(simulation, summary, written))
        else:
            click.echo("\n".join(report.result_lines(summary, marginal, path, written)))
    finally:  # A closed pipe should not cost the picture.
        if options["plot"] is not None:
            chart.draw(simulation, summary, marginal, options["plot"])


def _simulation(options: dict[str, Any], client: Any) -> Simulation:
    if (options["state"] is None) == (options["photons"] is None):
        raise LoslapError("give the input either as a state, --input 1,1,0, or as a number, --photons N")
    steps = []
    if options["feed_forward"] is not None:
        from loslap.files.feed_forward import read_feed_forward

        steps = read_feed_forward(options["feed_forward"])
    noise = Noise(
        **{name: options[name] for name in ("transmittance", "indistinguishability", "g2", "brightness")},
        g2_distinguishable=not options["g2_indistinguishable"],
        labels=None if options["labels"] is None else [label.strip() for label in options["labels"].split(",")],
    )
    return Simulation(
        _matrix(options),
        options["photons"] if options["state"] is None else options["state"],
        postselect=parse_postselect(options["postselect"]),
        noise=noise,
        feed_forward=steps,
        checkpoint=options["checkpoint"],
        client=client,
        **{name: options[name] for name in _PASSED_ON},
    )


def _matrix(options: dict[str, Any]) -> Any:
    if (options["matrix"] is None) == (options["random"] is None):
        raise LoslapError("give the circuit either as a MATRIX file or as --random MODES")
    if options["random"] is not None:
        if options["name"] is not None:
            raise LoslapError("--name picks an array of a MATRIX file, and --random reads none: leave it out")
        return random_unitary(options["random"], options["seed"])
    if options["seed"] is not None:
        raise LoslapError("--seed applies to --random, and a matrix file needs none: leave it out")
    from loslap.files.readers import read_matrix

    return read_matrix(options["matrix"], options["name"])
