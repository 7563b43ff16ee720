"""This question writes the distribution to Parquet files, on the thread or the Dask worker that computes it.

Each state is a row, and each finished file is a part of the folder (parquet_folder.py). A unit of work with many rows
writes them to a draft, which is a hidden file. One with few hands them back, and they are pooled until they fill a
file. A draft gets the name of a part only when its unit's result is merged, so a unit that is done twice still appears
once.
"""

import json
import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from loslap.base.arrays import Integers, Reals, States
from loslap.base.errors import LoslapError
from loslap.engine.questions import Batch, BatchQuestion, PartialAnswer
from loslap.files.writers import Written, column_names

from .parquet_folder import KEY, MARKER, ParquetFolder, draft_name, finish, part_name

VERSION = 1  # This is the format of the parts. The checkpoint inside the folder has its own.

_GROUP_BYTES = 2**24  # A thread holds this much before it writes.
_POOL_BYTES = 2**23  # The pool is written once it holds this much.
_FEW_BYTES = 2**21  # A unit with fewer bytes of rows hands them back to be pooled.


class _Rows(NamedTuple):
    """This is the total of the units merged so far, which a checkpoint saves.

    counts: These are the numbers of states that were kept, and that min_probability dropped.
    masses: These are the total probabilities of the same two kinds.
    files: These are the number of parts and their total bytes, which the folder checks on resuming.
    modes: modes[mode, row] are the pooled states, which are in no file yet.
    values: values[column, row] are their probabilities, and then the real and imaginary parts of any amplitudes.
    """

    counts: Integers
    masses: Reals
    files: Integers
    modes: States
    values: Reals


class _Draft:
    """A draft holds one unit's rows on their way to a file. Its arrays mean what those of `_Rows` do.

    held: This many rows of `modes` and `values` are filled, and not yet written.
    name: The hidden file has this name.
    writer: This writes the file. It is None until the first rows are written.
    """

    def __init__(self, modes: States, values: Reals, held: int = 0) -> None:
        self.modes, self.values, self.held = modes, values, held
        self.counts, self.masses = np.zeros(2, np.int64), np.zeros(2)
        self.name = draft_name(uuid.uuid4().hex)
        self.writer: Any = None


class ParquetRows(BatchQuestion):
    """This question writes the states whose probability is at least `least`, and answers what it kept and dropped.

    name, path: These are the folder's name for messages, and its absolute path.
    metadata: Every part carries this description of the experiment.
    modes, states: The run has this many of each.
    values: Each row has this many columns of doubles.
    row_bytes: Each row takes this much memory.
    """

    key = KEY
    follows_plan, sums_states = True, False

    def __init__(self, folder: ParquetFolder, modes: int, states: int, amplitudes: bool, least: float) -> None:
        self.name, self.path = folder.name, folder.output
        self.metadata = json.dumps(folder.heading() | {"version": VERSION})
        self.modes, self.states, self.needs_amplitudes, self.least = modes, states, amplitudes, least
        self.values = 3 if amplitudes else 1
        self.row_bytes = 2 * modes + 8 * self.values

    def unit_memory(self, states: int) -> int:
        return 2 * min(states * self.row_bytes, _GROUP_BYTES)  # Arrow encodes a copy.

    def empty(self) -> PartialAnswer:
        return _Rows(np.zeros(2, np.int64), np.zeros(2), np.zeros(2, np.int64), *self._room(0))

    def begin(self) -> _Draft:
        if not (self.path / MARKER).exists():
            raise LoslapError(
                f"cannot find the unfinished folder {self.path}. On a cluster every worker writes there: "
                "name a folder on a file system that they all share."
            )
        return _Draft(*self._room(min(_GROUP_BYTES // self.row_bytes, self.states)))

    def take(self, draft: Any, batch: Batch) -> Any:
        """Copy the batch's rows into the draft, and write the draft out whenever it is full."""
        if self.least:
            kept = np.flatnonzero(batch.probability >= self.least)
            draft.counts[1] += len(batch.node) - len(kept)
            draft.masses[1] += (batch.probability * (batch.probability < self.least)).sum()
            batch = batch.only(kept)
        draft.counts[0] += len(batch.node)
        draft.masses[0] += batch.probability.sum()
        room = draft.modes.shape[1]
        step = 2**16 // self.modes  # So few states are transposed within the cache.
        while len(batch.node):
            if draft.held == room:
                self._write(draft)
            size = min(step, room - draft.held, len(batch.node))
            piece, batch = batch.only(slice(size)), batch.only(slice(size, None))
            rows = slice(draft.held, draft.held + size)
            draft.modes[:, rows] = piece.states().T
            for column, values in zip(draft.values, (piece.probability, piece.real, piece.imag), strict=False):
                column[rows] = values
            draft.held += size
        return draft

    def seal(self, draft: _Draft) -> PartialAnswer:
        """Return the unit's counts, its masses, the name of its draft or "", and the modes and values in no file."""
        if draft.writer or draft.held * self.row_bytes >= _FEW_BYTES:
            self._close(draft)
        rest = draft.modes[:, : draft.held].copy(), draft.values[:, : draft.held].copy()
        return draft.counts, draft.masses, np.array(draft.name if draft.writer else ""), *rest

    def merge(self, total: PartialAnswer, partial: PartialAnswer) -> PartialAnswer:
        """Make the unit's draft a part, and pool its other rows. The pool is written when full, and at the end."""
        counts, masses, name, modes, values = partial
        rows = _Rows(*total)
        rows = rows._replace(counts=rows.counts + counts, masses=rows.masses + masses)
        if str(name):
            rows = self._named(rows, str(name))
        if modes.size:
            rows = rows._replace(modes=np.hstack([rows.modes, modes]), values=np.hstack([rows.values, values]))
        is_last = rows.counts.sum() == self.states
        return self._flushed(rows) if rows.modes.shape[1] * self.row_bytes >= (1 if is_last else _POOL_BYTES) else rows

    def answer(self, total: PartialAnswer) -> Written:
        """Mark the folder as finished, and return what was kept and dropped."""
        rows = _Rows(*total)
        if not rows.files[0]:
            self._flushed(rows)  # With no row at all, readers still need the columns.
        with self._reporting():
            finish(self.path)
        return Written(int(rows.counts[0]), float(rows.masses[0]), int(rows.counts[1]), float(rows.masses[1]))

    def _room(self, rows: int) -> tuple[States, Reals]:
        """Return empty arrays of modes and of values for so many rows."""
        return np.empty((self.modes, rows), np.int16), np.empty((self.values, rows))

    def _flushed(self, rows: _Rows) -> _Rows:
        """Write the pooled rows as a part, and return the total without them."""
        draft = _Draft(rows.modes, rows.values, held=rows.modes.shape[1])
        self._close(draft)
        return _Rows(*self._named(rows, draft.name)[:3], *self._room(0))

    def _named(self, rows: _Rows, draft: str) -> _Rows:
        """Rename a draft to be the next part, and return the total that counts it."""
        with self._reporting():
            part: Path = (self.path / draft).replace(self.path / part_name(rows.files[0]))
            return rows._replace(files=rows.files + np.array([1, part.stat().st_size]))

    def _write(self, draft: _Draft) -> None:
        """Append the rows that the draft holds to its file, as one row group."""
        import pyarrow as pa
        import pyarrow.parquet as pq

        names = column_names(self.modes, self.needs_amplitudes)
        # Unlike pa.array, this does not import pandas.
        columns = [
            pa.Array.from_buffers(pa.from_numpy_dtype(column.dtype), draft.held, [None, pa.py_buffer(column)])
            for column in (*draft.modes, *draft.values)
        ]
        fields = [pa.field(name, column.type, nullable=False) for name, column in zip(names, columns, strict=True)]
        table = pa.Table.from_arrays(columns, schema=pa.schema(fields, {"loslap": self.metadata}))
        with self._reporting():
            if not draft.writer:  # A dictionary packs a count into a few bits. Nothing shrinks the doubles.
                draft.writer = pq.ParquetWriter(
                    pa.OSFile(str(self.path / draft.name), "wb"),
                    table.schema,
                    compression="none",
                    use_dictionary=names[: self.modes],
                    write_statistics=["probability"],
                )
            draft.writer.write_table(table, row_group_size=max(draft.held, 1))
        draft.held = 0

    def _close(self, draft: _Draft) -> None:
        """Write the draft's last rows, and see that its file is on the disk."""
        self._write(draft)
        with self._reporting():
            draft.writer.close()
            draft.writer.where.close()
            with (self.path / draft.name).open("r+b") as file:
                os.fsync(file.fileno())

    @contextmanager
    def _reporting(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise LoslapError(
                f"cannot write {self.name}: {os.strerror(error.errno) if error.errno else error}. "
                "What was finished is kept: make room, and run this again to complete it."
            ) from error
