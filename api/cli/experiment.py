"""`loslap run` and `loslap sample` share these options, which describe an experiment and where it runs.

`experiment_options` adds them to a command, and `runner_for` turns their values into a `Runner`.
"""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any

import click
import numpy as np

from loslap.base.errors import LoslapError, OtherExperiment
from loslap.checks.noise import PER_SOURCE
from loslap.checks.setup import Setup, checked_setup
from loslap.detector import Detector
from loslap.feed_forward import read_feed_forward
from loslap.files.readers import read_matrix
from loslap.noise import Noise
from loslap.running.runner import Runner

from .circuit import CIRCUIT_OPTIONS, with_circuit
from .options import parse_chances, parse_counts, parse_postselect

Options = dict[str, Any]

_UNSEEDED = "--random draws another matrix each time, unless you add a seed such as --seed 1"
_VISIBILITY_ADVICE = "If the file holds visibilities, give their square roots instead."
_OPTIONS = [
    *CIRCUIT_OPTIONS,
    click.option("--lossy", is_flag=True, help="MATRIX is a transfer matrix: the light that it lacks is lost."),
    click.option("--allow-nonunitary", is_flag=True, help="Use a matrix that is not unitary as it is."),
    click.option("--input", "state", metavar="STATE", help="Photons in each input mode, such as 1,1,0."),
    click.option("--photons", type=int, metavar="N", help="One photon in each of the first N modes."),
    click.option("--postselect", multiple=True, metavar="RULE", help="4=0, 0+1=1, 0+1=1..2 or 4=1.. May be repeated."),
    click.option("--max-per-mode", type=int, metavar="C", help="Keep states with at most C photons in each mode."),
    click.option("--min-photons", default=0, metavar="N", help="Keep states with at least N photons."),
    click.option("--max-photons", type=int, metavar="N", help="Keep states with at most N photons."),
    click.option(
        "--transmittance",
        default="1",
        metavar="T",
        help="The chance that a photon is not lost. Or a list, one per photon: 0.9,0.8.",
    ),
    click.option("--indistinguishability", default="1", metavar="V", help="The visibility of two photons. Or a list."),
    click.option("--g2", default="0", metavar="G", help="Double emission, as the source's g2(0). Or a list."),
    click.option("--g2-indistinguishable", is_flag=True, help="A second photon interferes like the first."),
    click.option("--brightness", default="1", metavar="B", help="The chance that a source emits. Or a list."),
    click.option("--labels", metavar="A,A,B", help="A label per photon. Only equal labels interfere."),
    click.option("--overlaps", metavar="FILE", help="The photons' Gram matrix: the roots of their visibilities."),
    click.option("--efficiency", default="1", metavar="E", help="Of the detectors. Or a list, one per output mode."),
    click.option("--dark-count", metavar="P", help="A detector's chance of a dark count. Or a list, one per mode."),
    click.option(
        "--max-count", metavar="C", help="The largest count that a detector reports: 1 for clicks. Or a list."
    ),
    click.option("--wires", metavar="K", help="A detector counts how many of its K wires fire. Or a list."),
    click.option("--feed-forward", metavar="FILE", help="A JSON file of feed-forward steps."),
    click.option("--threads", type=int, metavar="T", help="By default, all cores."),
    click.option("--checkpoint", metavar="DIR", help="Keep finished work here, so that the same command resumes."),
    click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster, such as tcp://127.0.0.1:8786."),
]


def experiment_options(command: Callable[..., None]) -> Callable[..., None]:
    for option in reversed(_OPTIONS):
        command = option(command)
    return command


@contextmanager
def runner_for(options: Options, method: str | None = None, plan: str | None = None) -> Iterator[Runner]:
    """Yield the runner that the options describe. A connection to Dask stays open until the block ends."""
    is_unseeded = options["random"] is not None and options["seed"] is None
    if is_unseeded and options["checkpoint"] is not None:
        raise LoslapError(f"--checkpoint could never resume this run: {_UNSEEDED}")
    with ExitStack() as stack:
        client = None
        if options["scheduler"] is not None:
            from loslap.running.cluster import connected

            client = stack.enter_context(connected(options["scheduler"]))
        try:
            yield Runner(_setup(options), method, plan, options["threads"], None, options["checkpoint"], client)
        except OtherExperiment as error:
            raise LoslapError(f"{error} Note that {_UNSEEDED}." if is_unseeded else error) from None


def _detectors(options: Options) -> Detector | list[Detector] | None:
    """Return one detector for all modes, or one for each if any of the flags has a list."""
    parsers = {"dark_count": parse_chances, "max_count": parse_counts, "wires": parse_counts}
    flags = {name: f"--{name.replace('_', '-')}" for name in parsers}
    given: Options = {
        name: parse(options[name], flags[name]) for name, parse in parsers.items() if options[name] is not None
    }
    lengths = {flags[name]: len(value) for name, value in given.items() if np.ndim(value)}
    if len(set(lengths.values())) > 1:
        found = " and ".join(f"{flag} has {length}" for flag, length in lengths.items())
        raise LoslapError(f"the lists for the detectors need one number for each mode, but {found}")
    if not lengths:
        return Detector(**given) if given else None
    return [
        Detector(**{name: value[mode] if np.ndim(value) else value for name, value in given.items()})
        for mode in range(max(lengths.values()))
    ]


def _setup(options: Options) -> Setup:
    """Read and check the experiment. Two likely mistakes that no check can catch get a note on standard error."""
    if (options["state"] is None) == (options["photons"] is None):
        raise LoslapError("give the input either as a state, --input 1,1,0, or as a number, --photons N")
    noise = Noise(
        **{name: parse_chances(options[name], f"--{name}") for name in (*PER_SOURCE, "efficiency")},
        g2_distinguishable=not options["g2_indistinguishable"],
        labels=None if options["labels"] is None else [label.strip() for label in options["labels"].split(",")],
        overlaps=None if options["overlaps"] is None else read_matrix(options["overlaps"]),
    )
    check = partial(
        checked_setup,
        input_state=options["photons"] if options["state"] is None else options["state"],
        postselect=parse_postselect(options["postselect"]),
        noise=noise,
        detectors=_detectors(options),
        feed_forward=() if options["feed_forward"] is None else read_feed_forward(options["feed_forward"]),
        **{name: options[name] for name in ("max_per_mode", "min_photons", "max_photons", "lossy", "allow_nonunitary")},
    )
    setup = with_circuit(options, check)
    if (inputs := len(setup.input_state)) > (outputs := setup.experiment.space.modes):
        # A lossy matrix with a row for each input would pass every check.
        click.echo(f"The matrix has {inputs} inputs, as columns, and {outputs} outputs, as rows.", err=True)
    if (overlaps := setup.noise.overlaps) and len(overlaps) > 1:
        # A table of visibilities would pass every check, and only this figure gives it away.
        mean = np.mean(abs(np.array(overlaps)[np.triu_indices(len(overlaps), 1)]) ** 2)
        click.echo(f"The overlaps imply a mean visibility of {mean:.4g}. {_VISIBILITY_ADVICE}", err=True)
    return setup
