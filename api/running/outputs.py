"""From the name of an output to the question that fills it."""

import numbers
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

from loslap.arrays import whole_question
from loslap.base.atomic import StrPath
from loslap.base.errors import LoslapError
from loslap.base.extras import require
from loslap.engine.choose import check_countable
from loslap.engine.questions.question import Question
from loslap.files.writers import format_of, require_disk, write_arrays
from loslap.results import Written

from .runner import Runner, check_path

if TYPE_CHECKING:
    from loslap.files.folders.checkpoint import Checkpoint


class Output(NamedTuple):
    question: Question
    finish: Callable[[Any], Written]  # Takes the question's answer.
    folder: "Checkpoint | None" = None  # Where an output that streams keeps its progress.


def output_to(runner: Runner, path: StrPath, min_probability: float) -> Output:
    check_path(path, "the file to write")
    if not isinstance(min_probability, numbers.Real) or not 0 <= float(min_probability) <= 1:
        raise LoslapError(f"min_probability must be a number from 0 to 1, not {min_probability!r:.60}")
    suffix, space = format_of(path, min_probability), runner.experiment.space
    if suffix == ".parquet":
        return _parquet(runner, path, float(min_probability))
    with_states = suffix != ".npy"
    question = whole_question(runner, with_states, True, with_states and runner.experiment.light.is_pure)
    if not min_probability:
        require_disk(path, space.count * (2 * space.modes * with_states + 8))
    return Output(question, lambda arrays: write_arrays(path, arrays, min_probability))


def _parquet(runner: Runner, path: StrPath, least: float) -> Output:
    from loslap.files.folders.parquet import ParquetRows
    from loslap.files.folders.parquet_folder import ParquetFolder

    require("pyarrow.parquet", "parquet", "Writing Parquet")
    check_countable(runner.experiment)
    space, amplitudes = runner.experiment.space, runner.experiment.light.is_pure
    folder = ParquetFolder(path, runner.describe(), least, space.count, 24 if amplitudes else 8)
    return Output(ParquetRows(folder, space.modes, space.count, amplitudes, least), lambda written: written, folder)
