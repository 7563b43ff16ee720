"""Files that hold a whole distribution, in the order of states."""

import shutil
from collections.abc import Callable
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np

from loslap.base.atomic import StrPath, check_writable, replacing
from loslap.base.errors import LoslapError
from loslap.base.machine import format_bytes
from loslap.engine.questions.whole import Arrays

_CSV_ROWS = 2**14


class Kept(NamedTuple):
    """What went into a file, and what `min_probability` kept out of it."""

    state_count: int
    total: float
    dropped_count: int
    dropped_mass: float


def format_of(path: StrPath, min_probability: float) -> str:
    """The format that `path` asks for, once it is clear that it can be written."""
    suffix = Path(path).suffix.lower()
    if suffix not in (*_WRITERS, ".parquet"):
        raise LoslapError(f"cannot write {path}: end its name in .npy, .npz, .csv or .parquet")
    if suffix == ".npy" and min_probability:
        raise LoslapError("min_probability needs a format that holds the states: write .npz, .csv or .parquet")
    check_writable(path, is_folder=suffix == ".parquet")
    return suffix


def require_disk(path: StrPath, size: int) -> None:
    free = shutil.disk_usage(path if Path(path).is_dir() else Path(path).absolute().parent).free
    if size > free:
        raise LoslapError(
            f"{path} needs at least {format_bytes(size)}, and its disk has {format_bytes(free)} free: "
            "write elsewhere, or drop small entries with min_probability"
        )


def write_arrays(path: StrPath, arrays: Arrays, min_probability: float) -> Kept:
    dropped = arrays.probabilities[:0]
    if min_probability:
        kept = arrays.probabilities >= min_probability
        dropped = arrays.probabilities[~kept]
        arrays = Arrays(*(None if array is None else array[kept] for array in arrays))
    with replacing(path) as file:
        _WRITERS[format_of(path, min_probability)](file, arrays)
    return Kept(len(arrays.probabilities), float(arrays.probabilities.sum()), len(dropped), float(dropped.sum()))


def column_names(modes: int, amplitudes: bool) -> list[str]:
    values = ["probability", "amplitude_real", "amplitude_imag"] if amplitudes else ["probability"]
    return [*(f"mode_{mode}" for mode in range(modes)), *values]


def _write_npy(file: BinaryIO, arrays: Arrays) -> None:
    np.save(file, arrays.probabilities)


def _write_npz(file: BinaryIO, arrays: Arrays) -> None:
    np.savez(file, **{name: array for name, array in arrays._asdict().items() if array is not None})


def _write_csv(file: BinaryIO, arrays: Arrays) -> None:
    states, probabilities, amplitudes = arrays
    columns = [*states.T, probabilities, *(() if amplitudes is None else (amplitudes.real, amplitudes.imag))]
    file.write(f"{','.join(column_names(states.shape[1], amplitudes is not None))}\n".encode())
    line = ",".join(["%r"] * len(columns)) + "\n"  # repr keeps every digit of a double.
    for first in range(0, len(states), _CSV_ROWS):
        rows = zip(*(column[first : first + _CSV_ROWS].tolist() for column in columns), strict=True)
        file.write("".join(line % row for row in rows).encode())


_WRITERS: dict[str, Callable[[BinaryIO, Arrays], None]] = {
    ".npy": _write_npy,
    ".npz": _write_npz,
    ".csv": _write_csv,
}
