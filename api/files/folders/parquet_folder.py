"""This module looks after a .parquet folder, so that an interrupted run can complete it. parquet.py writes the rows.

The folder holds numbered parts, which are the finished Parquet files, and hidden drafts, which become parts. Until it
is complete it also holds a marker file that stops readers. A checkpoint inside it records how many parts are done.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from loslap.base.atomic import StrPath, sync_folder
from loslap.files.writers import require_disk

from .checkpoint import Checkpoint, remove_all
from .choices import Choices
from .entries import Entry
from .identity import Description

KEY = "parquet"
MARKER = "UNFINISHED.parquet"  # It is not Parquet, so readers stop at it rather than return some of the states.

_INSIDE = "_loslap"  # Readers skip names that begin with an underscore or a dot.
_NOTE = "loslap has not finished this folder. Run the same command again to complete it.\n"


def part_name(number: int) -> str:
    return f"part-{number:06}.parquet"


def draft_name(token: str) -> str:
    return f".part-{token}.tmp"


def finish(output: Path) -> None:
    """Remove the marker, which tells readers that the folder is complete."""
    if (output / MARKER).exists():
        sync_folder(output)  # After a power cut, the mark must not be gone while a part still lacks its name.
        (output / MARKER).unlink(missing_ok=True)
        sync_folder(output)


class ParquetFolder(Checkpoint):
    """This is the checkpoint inside a Parquet folder. It also keeps the parts in step with its entries.

    output: This is the folder of the parts. The checkpoint's own `folder` lies inside it.
    """

    format = "loslap-parquet"
    _noun, _compared = "output", "noise, feed-forward or min_probability"

    def __init__(self, path: StrPath, description: Description, least: float, states: int, row_bytes: int) -> None:
        """`least` is min_probability, and each of the `states` takes at least `row_bytes` on the disk."""
        super().__init__(path, {**description, "min_probability": least})
        self.output, self.folder = self.folder, self.folder / _INSIDE
        self._states, self._size = states, 0 if least else states * row_bytes

    def inspect(self) -> Choices | None:
        """Inspect the checkpoint, and refuse the run if the parts that are still to come cannot fit on the disk."""
        choices = super().inspect()
        with self._reporting():
            written = sum(self._parts().values())
            require_disk(self.name, self._size - written)
        return choices

    @contextmanager
    def claimed(self, choices: Choices) -> Iterator[None]:
        """Hold the folder, and remove stray drafts before and after the run."""
        with super().claimed(choices):
            remove_all(self.output, draft_name("*"))
            try:
                yield
            finally:
                remove_all(self.output, draft_name("*"))

    def heading(self) -> dict[str, Any]:
        experiment = dict(self.description)
        return {**super().heading(), "min_probability": experiment.pop("min_probability"), "experiment": experiment}

    def load(self, job_names: Sequence[str], key: str) -> Entry | None:
        """Return a question's entry. For the rows, also mark an unfinished folder, and remove the later parts.

        Those parts will be written again. entry.partial[2] is `_Rows.files` of parquet.py.
        """
        with self._reporting():
            entry = super().load(job_names, key)
            if key == KEY:
                parts = int(entry.partial[2][0]) if entry else 0
                if not entry or not parts or entry.tally.states < self._states:
                    self.require_writable()
                    (self.output / MARKER).write_text(_NOTE)
                    sync_folder(self.output)
                for number in self._parts():
                    if number >= parts:
                        (self.output / part_name(number)).unlink()
        return entry

    def _read(self, job_names: Sequence[str], key: str, slot: int) -> Entry | None:
        """Return the entry in this slot. That of the rows is sound only if the parts that it counts are all there."""
        entry = super()._read(job_names, key, slot)
        if entry and key == KEY:
            count, size = entry.partial[2].tolist()
            sizes = [size for number, size in self._parts().items() if number < count]
            return entry if (len(sizes), sum(sizes)) == (count, size) else None
        return entry

    def _parts(self) -> dict[int, int]:
        """Return the size in bytes of each part, by its number."""
        numbered = ((path.stem.removeprefix("part-"), path) for path in self.output.glob("part-*.parquet"))
        return {
            int(digits): path.stat().st_size
            for digits, path in numbered
            if digits.isdecimal() and path.name == part_name(int(digits))
        }

    def _read_manifest(self) -> bytes | None:
        manifest = super()._read_manifest()
        if manifest is None:
            self._require_empty(self.output, _INSIDE)
        return manifest
