"""The files written here appear whole or not at all."""

import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from .errors import LoslapError
from .signals import unwinding

StrPath = str | os.PathLike[str]


def file_name(path: object) -> str:
    """Check that `path` is a path, and return it as text with `~` replaced by the home folder."""
    if not isinstance(path, str | os.PathLike) or "\0" in os.fsdecode(path):
        raise LoslapError(f"expected the path of a file, not {path!r:.60}")
    return os.path.expanduser(os.fsdecode(path))


def expanded(path: StrPath) -> Path:
    """Returns `file_name(path)` as a Path."""
    return Path(file_name(path))


@contextmanager
def reporting(failure: str) -> Iterator[None]:
    """Turn an error of the file system into a message that has the words `failure`, and then the cause."""
    try:
        yield
    except OSError as error:
        raise LoslapError(f"{failure}: {error.strerror or error}") from error


def check_writable(path: StrPath, is_folder: bool = False) -> Path:
    """Refuse a path that cannot be written, and otherwise return it with its links resolved.

    Call this before long work, so that a mistake in a name costs nothing.
    """
    target = Path(os.path.realpath(expanded(path)))
    with reporting(f"cannot write {path}"):
        if target.exists() and not is_folder and not target.is_file():
            raise LoslapError(f"cannot write {path}: it is a folder or a device. Name a file.")
        home = target if target.is_dir() else target.parent
        if not home.is_dir() or not os.access(home, os.W_OK):
            raise LoslapError(f"cannot write {path}: its folder does not exist or is read-only")
    return target


@contextmanager
def replacing(path: StrPath) -> Iterator[BinaryIO]:
    """Yield a binary file that takes the place of `path` if the block ends without an error."""
    target = check_writable(path)
    draft = target.with_name(f".{target.name[:64]}.{uuid.uuid4().hex[:8]}.tmp")
    with unwinding(), reporting(f"cannot write {path}"):
        try:
            with draft.open("xb") as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            with suppress(OSError):
                shutil.copymode(target, draft)
            draft.replace(target)
            sync_folder(target.parent)
        finally:
            with suppress(OSError):
                draft.unlink()


def sync_folder(folder: Path) -> None:
    """Put a folder's names on the disk, so that a power cut cannot keep a later change and lose these."""
    with suppress(OSError):  # Windows and some network disks cannot.
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
