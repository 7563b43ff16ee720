"""This module writes a whole distribution to a .npy, .npz or .csv file, in the order of the states."""

import os
import shutil
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import numpy as np

from loslap.base.arrays import States
from loslap.base.atomic import StrPath, check_writable, expanded, replacing
from loslap.base.errors import LoslapError
from loslap.base.machine import format_bytes
from loslap.engine.questions.whole import Arrays

_PIECE_ENTRIES = 2**19


@dataclass(frozen=True)
class Written:
    """This reports what `write` put in the file, and what `min_probability` kept out of it.

    state_count, total: These are the number of states written, and the sum of their probabilities.
    dropped_count, dropped_mass: These are the same for the states left out.
    """

    state_count: int
    total: float
    dropped_count: int
    dropped_mass: float


def format_of(path: StrPath, min_probability: float) -> str:
    """Returns the suffix that gives the format of `path`, after checking that it can be written."""
    suffix = Path(path).suffix.lower()
    if suffix not in (*_WRITERS, ".parquet"):
        raise LoslapError(f"cannot write {path}: end its name in .npy, .npz, .csv or .parquet")
    if suffix == ".npy" and min_probability:
        raise LoslapError("min_probability needs a format that holds the states: write .npz, .csv or .parquet")
    if suffix != ".parquet" or not os.path.isdir(expanded(path)):  # A finished folder may be read-only.
        check_writable(path, is_folder=suffix == ".parquet")
    return suffix


def require_disk(path: StrPath, size: int) -> None:
    """Refuse to write `size` bytes to `path` if its disk lacks the room."""
    target = expanded(path).absolute()
    free = shutil.disk_usage(target if target.is_dir() else target.parent).free
    if size > free:
        raise LoslapError(
            f"{path} needs at least {format_bytes(size)}, and its disk has {format_bytes(free)} free: "
            "write elsewhere, or drop small entries with min_probability"
        )


def write_arrays(path: StrPath, arrays: Arrays, min_probability: float) -> Written:
    """Write the states that have at least `min_probability`. The arrays may be overwritten in doing so."""
    count = len(arrays.probabilities)
    dropped_mass = 0.0
    if min_probability:
        arrays, dropped_mass = _at_least(arrays, min_probability)
    with replacing(path) as file:
        _WRITERS[format_of(path, min_probability)](file, arrays)
    kept = len(arrays.probabilities)
    return Written(kept, float(arrays.probabilities.sum()), count - kept, dropped_mass)


def _at_least(arrays: Arrays, least: float) -> tuple[Arrays, float]:
    """Returns the rows with a probability of at least `least`, and the total probability of the others.

    The rows move up in place, so that no second copy is needed.
    """
    end, dropped_mass = 0, 0.0
    for rows in _pieces(arrays.states):
        kept = arrays.probabilities[rows] >= least
        dropped_mass += float(arrays.probabilities[rows][~kept].sum())
        first, end = end, end + int(kept.sum())
        for array in arrays:
            if array is not None:
                array[first:end] = array[rows][kept]
    return Arrays(*(None if array is None else array[:end] for array in arrays)), dropped_mass


def _pieces(states: States) -> Iterator[slice]:
    """Yield slices of rows that are small enough to copy or to turn into text."""
    rows = _PIECE_ENTRIES // (states.shape[1] + 16)  # As text, the values of a row weigh like 16 counts.
    return (slice(first, first + rows) for first in range(0, len(states), rows))


def column_names(modes: int, amplitudes: bool) -> list[str]:
    values = ["probability", "amplitude_real", "amplitude_imag"] if amplitudes else ["probability"]
    return [*(f"mode_{mode}" for mode in range(modes)), *values]


def _write_npy(file: BinaryIO, arrays: Arrays) -> None:
    np.save(file, arrays.probabilities)


def _write_npz(file: BinaryIO, arrays: Arrays) -> None:
    """Write what `np.savez` would, but without copying the arrays in large pieces."""
    with zipfile.ZipFile(file, "w") as archive:
        for name, array in arrays._asdict().items():
            if array is not None:
                array = np.ascontiguousarray(array)
                with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                    np.lib.format.write_array_header_1_0(member, np.lib.format.header_data_from_array_1_0(array))
                    member.write(array.reshape(-1).view(np.uint8).data)


def _write_csv(file: BinaryIO, arrays: Arrays) -> None:
    states, probabilities, amplitudes = arrays
    columns = [*states.T, probabilities, *(() if amplitudes is None else (amplitudes.real, amplitudes.imag))]
    file.write(f"{','.join(column_names(states.shape[1], amplitudes is not None))}\n".encode())
    line = ",".join(["%r"] * len(columns)) + "\n"  # repr keeps every digit of a double.
    for piece in _pieces(states):
        rows = zip(*(column[piece].tolist() for column in columns), strict=True)
        file.write("".join(line % row for row in rows).encode())


_WRITERS = {".npy": _write_npy, ".npz": _write_npz, ".csv": _write_csv}
