"""A checkpoint is a folder that keeps one experiment's finished work. docs/large-runs.md gives its format.

Its manifest is a JSON file that describes the experiment (identity.py), and the methods and plans that the work began
with (choices.py). Each question has two files, its slots, for its last two saves, the entries (entries.py). A save
replaces the older one, so a crash leaves at least one that is sound.

A run first calls `inspect`, which only reads. It then holds the folder with `claimed`, and calls `load` and `save`.
"""

import json
import os
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

from loslap.base.atomic import StrPath, expanded, replacing, reporting
from loslap.base.errors import LoslapError, OtherExperiment
from loslap.base.locks import LOCK, MARK, holding
from loslap.engine.jobs.schedule import Standing

from .choices import Choices
from .entries import Entry, read_entry, write_entry
from .identity import Description, fingerprint

VERSION = 3

_MANIFESTS = "experiment-" + "[0-9a-f]" * 32 + ".json"
_DRAFTS = (".experiment-*.tmp", ".answer-*.tmp")
_LITTER = (".DS_Store", "Thumbs.db", "desktop.ini")  # A file browser leaves these in a folder.


class Checkpoint:
    """The manifest's file name has a hash of the experiment, so a folder is recognised even if the manifest is damaged.

    name: Messages call the folder by this path, as the user wrote it.
    folder: This is its absolute path.
    description: This describes the experiment.
    """

    format = "loslap-checkpoint"
    _noun, _compared = "checkpoint", "noise, detectors or feed-forward"  # These word the refusal of a folder.

    def __init__(self, path: StrPath, description: Description) -> None:
        self.name, self.description = os.fspath(path), description
        self.folder = Path(os.path.abspath(expanded(path)))
        self._reporting = partial(reporting, f"cannot use the folder {self.name}")
        self._manifest = f"experiment-{fingerprint(description)}.json"
        self._seen: bytes | None = None  # `inspect` found this manifest.
        self._is_read_only = False
        self._revision: tuple[Any, ...] | None = None  # The manifest on the disk has this revision of the choices.
        self._newest: dict[str, int] = {}  # This is the slot of each question's latest entry.

    def inspect(self) -> Choices | None:
        """Return the choices that the saved work began with, or None if there is none that can be used.

        It refuses a folder that is not this experiment's, or is of a newer format, and it changes nothing.
        """
        with self._reporting():
            self._seen = self._read_manifest()
        try:
            manifest = json.loads(self._seen or b"")
            if not manifest["version"] > VERSION:
                if not any(self.folder.glob("answer-*")):  # With no work saved, a run may begin in any way.
                    return None
                choices = Choices.from_json(manifest)
                self._revision = choices.revision if manifest["version"] == VERSION else None  # None upgrades it.
                return choices
        except (ValueError, TypeError, KeyError, RecursionError):
            return None
        raise LoslapError(
            f"{self.name} is of format version {manifest['version']}, and this loslap reads up to {VERSION}: "
            "upgrade loslap"
        )

    @contextmanager
    def claimed(self, choices: Choices) -> Iterator[None]:
        """Hold the inspected folder against other runs. One that is read-only can still give its finished answers."""
        busy = f"another run is writing {self.name}: wait for it to end, or name another folder"
        with ExitStack() as stack:
            with self._reporting():
                self._is_read_only = self._seen is not None and not os.access(self.folder, os.W_OK)
                if not self._is_read_only:
                    self.folder.mkdir(parents=True, exist_ok=True)
                    stack.enter_context(holding(self.folder, busy))
                    if self._read_manifest() != self._seen:
                        raise LoslapError(busy)
                    for pattern in _DRAFTS:
                        remove_all(self.folder, pattern)
                    self.keep(choices)
            yield

    def require_writable(self) -> None:
        if self._is_read_only:
            raise LoslapError(
                f"{self.name} is read-only, and has no finished answer to this: copy it, and name the copy"
            )

    def keep(self, choices: Choices) -> None:
        """Write the manifest, unless it has these choices already."""
        if choices.revision != self._revision:
            manifest = {**self.heading(), **choices.to_json()}
            with replacing(self.folder / self._manifest) as file:
                file.write(json.dumps(manifest).encode() + b"\n")
            self._revision = choices.revision

    def heading(self) -> dict[str, Any]:
        """Return the fields of the manifest that say what the folder is."""
        return {"format": self.format, "version": VERSION, "experiment": self.description}

    def has_work(self, key: str) -> bool:
        return any(self._entry_path(key, slot).exists() for slot in (0, 1))

    def load(self, job_names: Sequence[str], key: str) -> Entry | None:
        """Return the furthest sound entry of the question `key` that a job with one of these names saved, or None."""
        found = [(entry, slot) for slot in (0, 1) if (entry := self._read(job_names, key, slot))]
        entry, self._newest[key] = max(found, key=lambda pair: progress(pair[0]), default=(None, 1))
        return entry

    def save(self, job_name: str, key: str, entry: Entry) -> None:
        """Save an entry of a question that has been loaded. The entry before stays, in case this one is torn."""
        write_entry(self._entry_path(key, 1 - self._newest[key]), job_name, key, entry)
        self._newest[key] ^= 1

    def _read(self, job_names: Sequence[str], key: str, slot: int) -> Entry | None:
        return read_entry(self._entry_path(key, slot), job_names, key)

    def _entry_path(self, key: str, slot: int) -> Path:
        return self.folder / f"answer-{fingerprint(key)}.{slot}"

    def _read_manifest(self) -> bytes | None:
        """Return the manifest's bytes, or None for a new folder. One that holds anything else is refused."""
        if (self.folder / self._manifest).exists():
            return (self.folder / self._manifest).read_bytes()
        if any(self.folder.glob(_MANIFESTS)):
            raise OtherExperiment(
                f"{self.name} is the {self._noun} of another experiment: the matrix, input, conditions, "
                f"{self._compared} differ. Name another folder, or delete this one."
            )
        self._require_empty(self.folder, LOCK, f"{MARK}*", *_DRAFTS)
        return None

    def _require_empty(self, folder: Path, *allowed: str) -> None:
        """Refuse a folder that holds anything but files whose names match the `allowed` patterns."""
        if folder.exists() and not folder.is_dir():
            raise LoslapError(f"{self.name} is a file, and a folder is needed: name a new or empty one")
        for path in folder.iterdir() if folder.exists() else ():
            if not any(map(path.match, allowed + _LITTER)):
                raise LoslapError(f"{self.name} holds other files, such as {path.name}: name a new or empty folder")


def progress(entry: Entry | Standing) -> tuple[Any, ...]:
    """Return a key that sorts the entries or standings of one job from the earliest on."""
    return entry.tally.states, entry.position


def remove_all(folder: Path, pattern: str) -> None:
    for path in folder.glob(pattern):
        with suppress(OSError):
            path.unlink()
