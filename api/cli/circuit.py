"""These options give the circuit. The command may also read a real table as a complex matrix, and then says so."""

from collections.abc import Callable
from typing import Any, TypeVar

import click

from loslap.base.errors import LoslapError, warn
from loslap.files.readers import read_matrix
from loslap.files.readers.layouts import IF_REAL, PAIRINGS, missing_part, unitary_layouts
from loslap.unitary import random_unitary

T = TypeVar("T")

CIRCUIT_OPTIONS = [
    click.argument("matrix", required=False),
    click.option("--name", help="The array, variable, field or sheet to read, if MATRIX holds several."),
    click.option("--imag", metavar="FILE", help="The imaginary part, if MATRIX is the real part."),
    click.option(
        "--layout",
        type=click.Choice(["plain", *PAIRINGS]),
        metavar="L",
        help="How a real table holds complex numbers: plain, interleaved, side-by-side or stacked.",
    ),
    click.option("--transpose", is_flag=True, help="MATRIX has a row for each input, not for each output."),
    click.option("--random", type=int, metavar="MODES", help="Use a Haar-random interferometer instead of MATRIX."),
    click.option("--seed", type=int, metavar="S", help="Seed for --random."),
]


def with_circuit(options: dict[str, Any], check: Callable[[Any], T]) -> T:
    """Returns check(matrix) for the matrix that the options give, from a file or at random."""
    path = options["matrix"]
    reading = {name: options[name] for name in ("name", "imag", "layout", "transpose")}
    if (path is None) == (options["random"] is None):
        raise LoslapError("give the circuit either as a MATRIX file or as --random MODES")
    if path is None:
        for name, value in reading.items():
            if value not in (None, False):
                raise LoslapError(f"--{name} applies to a MATRIX file, and --random reads none: leave it out")
        return check(random_unitary(options["random"], options["seed"]))
    if options["seed"] is not None:
        advice = "for the samples, use --sample-seed" if "sample_seed" in options else "leave it out"
        raise LoslapError(f"--seed applies to --random, and a matrix file needs none: {advice}")
    if options["imag"] is not None or options["layout"] is not None:
        return check(read_matrix(path, **reading))
    return _with_table(read_matrix(path, options["name"], layout="plain"), path, options["transpose"], check)


def _with_table(table: Any, path: str, transpose: bool, check: Callable[[Any], T]) -> T:
    """Returns check(table). If that refuses a real table which exactly one layout makes unitary, it tries that one."""
    doubt = missing_part(table, path, transpose)
    try:
        checked = check(table.T if transpose else table)
    except LoslapError:
        if doubt is None:
            raise
        # The refusal would suggest a transposition or --lossy, and either would give a wrong answer.
        if len(found := unitary_layouts(table, transpose)) != 1:
            raise LoslapError(f"{doubt}. {IF_REAL}") from None
        ((layout, matrix),) = found.items()
        click.echo(f"Reading {path} with --layout {layout}, which makes it unitary.", err=True)
        return check(matrix)
    if doubt is not None:
        warn(f"{doubt}. It is read as it is. {IF_REAL}")
    return checked
