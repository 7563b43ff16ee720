"""The distribution as Parquet files, written where it is computed.

A unit with many rows writes them to a hidden draft, and one with few hands them back to be pooled. A draft
gets its name only when its unit is folded, so a unit that is done twice still appears once.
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
from loslap.files.writers import Kept, column_names

from .parquet_folder import KEY, MARKER, ParquetFolder, draft_name, finish, part_name

VERSION = 1  # Of the parts. The checkpoint inside the folder has its own.

_GROUP_BYTES = 2**24  # What a thread holds before it writes.
_POOL_BYTES = 2**23
_FEW_BYTES = 2**21


class _Rows(NamedTuple):
    """A partial answer. Each row of `modes` and `values` is a column of the table."""

    counts: Integers  # States kept and dropped.
    masses: Reals
    files: Integers  # How many parts have their names, and their bytes: what the folder checks on resuming.
    modes: States  # The states that are in no file yet.
    values: Reals


class _Draft:
    """One unit's rows on their way to a file."""

    def __init__(self, modes: States, values: Reals, held: int = 0) -> None:
        self.modes, self.values, self.held = modes, values, held
        self.counts, self.masses = np.zeros(2, np.int64), np.zeros(2)
        self.name = draft_name(uuid.uuid4().hex)
        self.writer: Any = None


class ParquetRows(BatchQuestion):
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
        if self.least:
            kept = np.flatnonzero(batch.probability >= self.least)
            draft.counts[1] += len(batch.node) - len(kept)
            draft.masses[1] += (batch.probability * (batch.probability < self.least)).sum()
            batch = _some(batch, kept)
        draft.counts[0] += len(batch.node)
        draft.masses[0] += batch.probability.sum()
        room = draft.modes.shape[1]
        step = 2**16 // self.modes  # So few states are transposed within the cache.
        while len(batch.node):
            if draft.held == room:
                self._write(draft)
            size = min(step, room - draft.held, len(batch.node))
            piece, batch = _some(batch, slice(size)), _some(batch, slice(size, None))
            rows = slice(draft.held, draft.held + size)
            draft.modes[:, rows] = piece.states().T
            for column, values in zip(draft.values, (piece.probability, piece.real, piece.imag), strict=False):
                column[rows] = values
            draft.held += size
        return draft

    def seal(self, draft: _Draft) -> PartialAnswer:
        if draft.writer or draft.held * self.row_bytes >= _FEW_BYTES:
            self._close(draft)
        rest = draft.modes[:, : draft.held].copy(), draft.values[:, : draft.held].copy()
        return draft.counts, draft.masses, np.array(draft.name if draft.writer else ""), *rest

    def merge(self, total: PartialAnswer, partial: PartialAnswer) -> PartialAnswer:
        counts, masses, name, modes, values = partial
        rows = _Rows(*total)
        rows = rows._replace(counts=rows.counts + counts, masses=rows.masses + masses)
        if str(name):
            rows = self._named(rows, str(name))
        if modes.size:
            rows = rows._replace(modes=np.hstack([rows.modes, modes]), values=np.hstack([rows.values, values]))
        is_last = rows.counts.sum() == self.states
        return self._flushed(rows) if rows.modes.shape[1] * self.row_bytes >= (1 if is_last else _POOL_BYTES) else rows

    def answer(self, total: PartialAnswer) -> Kept:
        rows = _Rows(*total)
        if not rows.files[0]:
            self._flushed(rows)  # With no row at all, readers still need the columns.
        with self._reporting():
            finish(self.path)
        return Kept(int(rows.counts[0]), float(rows.masses[0]), int(rows.counts[1]), float(rows.masses[1]))

    def _room(self, rows: int) -> tuple[States, Reals]:
        return np.empty((self.modes, rows), np.int16), np.empty((self.values, rows))

    def _flushed(self, rows: _Rows) -> _Rows:
        draft = _Draft(rows.modes, rows.values, held=rows.modes.shape[1])
        self._close(draft)
        return _Rows(*self._named(rows, draft.name)[:3], *self._room(0))

    def _named(self, rows: _Rows, draft: str) -> _Rows:
        with self._reporting():
            part: Path = (self.path / draft).replace(self.path / part_name(rows.files[0]))
            return rows._replace(files=rows.files + np.array([1, part.stat().st_size]))

    def _write(self, draft: _Draft) -> None:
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


def _some(batch: Batch, which: Any) -> Batch:
    return Batch(*batch[:4], *(array[which] if len(array) else array for array in batch[4:]))  # type: ignore[arg-type]
