"""This module turns the path that `write` or `--out` names into the question that fills it.

A .npy, .npz or .csv file is written at the end, from the whole distribution in memory. A .parquet folder is written
while the states are computed.
"""

import numbers
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

from loslap.base.atomic import StrPath
from loslap.base.errors import LoslapError
from loslap.base.extras import require
from loslap.checks.values import check_path
from loslap.engine.choose import check_countable
from loslap.engine.questions import Question
from loslap.engine.questions.chunks import Chunks
from loslap.engine.questions.whole import whole_question
from loslap.files.writers import Written, format_of, require_disk, write_arrays

from .runner import Runner

if TYPE_CHECKING:
    from loslap.files.folders.checkpoint import Checkpoint


class Output(NamedTuple):
    """An output is a file or a folder that is about to be written.

    question: The run must answer this.
    finish: This takes the answer, writes what is left to write, and returns what was kept and dropped.
    folder: A Parquet folder keeps its progress in this checkpoint. A file has None.
    """

    question: Question
    finish: Callable[[Any], Written]
    folder: "Checkpoint | None" = None


def output_question(runner: Runner, path: StrPath, min_probability: float = 0.0) -> Question:
    """Return what the output asks of a method, without touching the disk. That is all that an estimate needs."""
    check_path(path, "the file to write")
    if not isinstance(min_probability, numbers.Real) or not 0 <= float(min_probability) <= 1:
        raise LoslapError(f"min_probability must be a number from 0 to 1, not {min_probability!r:.60}")
    suffix, amplitudes = format_of(path, min_probability), runner.experiment.has_amplitudes
    if suffix == ".parquet":
        return Chunks(runner.space, amplitudes, is_written=True)
    return whole_question(runner.space, runner.is_local, suffix != ".npy", True, suffix != ".npy" and amplitudes)


def output_to(runner: Runner, path: StrPath, min_probability: float) -> Output:
    """Return the output for this path. A file that would not fit in memory or on the disk is refused now."""
    question = output_question(runner, path, min_probability)
    if isinstance(question, Chunks):
        return _parquet(runner, path, float(min_probability))
    question.require_room()
    if not min_probability:
        require_disk(path, runner.space.count * (2 * runner.space.modes * (format_of(path, 0) != ".npy") + 8))
    return Output(question, lambda arrays: write_arrays(path, arrays, min_probability))


def _parquet(runner: Runner, path: StrPath, least: float) -> Output:
    """Return the output for a Parquet folder of the states whose probability is at least `least`."""
    from loslap.files.folders.identity import describe
    from loslap.files.folders.parquet import ParquetRows
    from loslap.files.folders.parquet_folder import ParquetFolder

    require("pyarrow.parquet", "parquet", "Writing Parquet")
    space, amplitudes = runner.space, runner.experiment.has_amplitudes
    check_countable(space)
    folder = ParquetFolder(path, describe(runner.setup), least, space.count, 24 if amplitudes else 8)
    return Output(ParquetRows(folder, space.modes, space.count, amplitudes, least), lambda written: written, folder)
