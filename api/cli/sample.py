"""`loslap sample` draws output states of a circuit, and prints them or writes them to a file.

experiment.py reads the experiment, and running/sampling.py draws the samples.
"""

import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any, BinaryIO

import click
import numpy as np

from loslap.base.arrays import States
from loslap.base.atomic import check_writable, replacing
from loslap.base.errors import LoslapError
from loslap.base.machine import counted
from loslap.running.sampling import drawn_states

from .experiment import experiment_options, runner_for
from .options import parse_modes

_FORMATS = (".csv", ".txt", ".npy")
_PIECE_ENTRIES = 2**18


@click.command("sample", short_help="Draw exact samples of a circuit's output.")
@experiment_options
@click.option("--shots", type=float, required=True, metavar="N", help="How many samples, such as 500 or 1e6.")
@click.option("--sample-seed", type=int, metavar="S", help="The same seed gives the same samples.")
@click.option("--modes", metavar="MODES", help="Only these modes, which may be far quicker: 0,1,4 or 0-3.")
@click.option("--clicks", is_flag=True, help="What threshold detectors show: 1 for any photons in a mode.")
@click.option("--out", metavar="FILE", help="Write .csv, .txt or .npy, instead of printing.")
def command(**options: Any) -> None:
    """Draw output states of the circuit in the file MATRIX, one a row. They all meet the conditions.

    \b
    loslap sample --random 20 --photons 10 --shots 5
    loslap sample examples/fourier.txt --input 1,1,1 --transmittance 0.8 --shots 1000 --out events.csv
    """
    path = options["out"]
    if path is not None:
        if Path(path).suffix.lower() not in _FORMATS:
            raise LoslapError(f"cannot write {path}: end its name in .csv, .txt or .npy")
        check_writable(path)
    if options["checkpoint"] is not None and options["sample_seed"] is None:
        raise LoslapError("--checkpoint could never resume samples with no seed: add one, such as --sample-seed 1")
    modes = None if options["modes"] is None else parse_modes(options["modes"], "--modes")
    with runner_for(options) as runner:
        samples = drawn_states(runner, options["shots"], options["sample_seed"], modes)
    if options["clicks"]:
        np.minimum(samples, 1, out=samples)
    if path is None:
        _write_rows(sys.stdout.buffer, samples)
    else:
        _write_file(path, samples, modes or range(samples.shape[1]))
        click.echo(f"Wrote {counted(len(samples), 'sample')} to {path}")


def _write_file(path: str, samples: States, modes: Sequence[int]) -> None:
    suffix = Path(path).suffix.lower()
    with replacing(path) as file:
        if suffix == ".npy":
            np.save(file, samples)
            return
        if suffix == ".csv":
            file.write(f"{','.join(f'mode_{mode}' for mode in modes)}\n".encode())
        _write_rows(file, samples)


def _write_rows(file: BinaryIO, samples: States) -> None:
    """Write each sample as a line of counts with commas. Many lines are formatted at once, which is far quicker."""
    line, rows = ",".join(["%d"] * samples.shape[1]) + "\n", _PIECE_ENTRIES // samples.shape[1]
    for first in range(0, len(samples), rows):
        piece = samples[first : first + rows]
        file.write((line * len(piece) % tuple(piece.ravel().tolist())).encode())
    file.flush()
