"""An entry is one save of one question's work in a checkpoint. This module writes it to a file, and reads it back.

The file has a line of JSON, then the bytes of the arrays that this line lists, and then the SHA-256 of both. Nothing is
pickled, so reading a stranger's file runs no code.
"""

import hashlib
import json
from collections.abc import Sequence
from dataclasses import asdict
from math import prod
from pathlib import Path
from typing import NamedTuple

import numpy as np

from loslap.base.atomic import replacing
from loslap.engine.jobs import Position, Tally
from loslap.engine.questions import PartialAnswer

_CHECKSUM_BYTES = 32
_HARMFUL_DRIFT = 1e-10  # Formats 1 and 2 kept the largest error of an amplitude, and warned above this.


class Entry(NamedTuple):
    """An entry is what all the units before a position found for one question.

    position: The job goes on from here.
    tally: These are the counts of those units.
    partial: This is their merged partial answer.
    job_name: In an entry that was read, this names the job that saved it (`Choices.job`). The file calls it "run".
    """

    position: Position
    tally: Tally
    partial: PartialAnswer
    job_name: str = ""


def write_entry(path: Path, job_name: str, key: str, entry: Entry) -> None:
    """Write the entry of the question `key`. The file is replaced only once the new one is complete."""
    arrays = [np.asarray(array, order="C") for array in entry.partial]
    layout = [(array.dtype.str, array.shape) for array in arrays]
    progress = {"position": entry.position, "tally": asdict(entry.tally)}
    header = {"run": job_name, "question": key, **progress, "arrays": layout}
    checksum = hashlib.sha256()
    with replacing(path) as file:
        line = json.dumps(header, default=np.generic.item).encode() + b"\n"
        for piece in (memoryview(line), *(array.reshape(-1).view(np.uint8).data for array in arrays)):
            checksum.update(piece)
            file.write(piece)
        file.write(checksum.digest())


def read_entry(path: Path, job_names: Sequence[str], key: str) -> Entry | None:
    """Return the entry, or None if the file is missing, torn, of another question, or of a job with another name."""
    try:
        with path.open("rb") as file:
            checksum = hashlib.sha256(line := file.readline(2**26))
            header = json.loads(line)
            layout = [(np.dtype(name), shape) for name, shape in header["arrays"]]
            size = len(line) + sum(dtype.itemsize * prod(shape) for dtype, shape in layout) + _CHECKSUM_BYTES
            if header["run"] not in job_names or (header["question"], size) != (key, path.stat().st_size):
                return None
            arrays = tuple(np.empty(shape, dtype) for dtype, shape in layout)
            for array in arrays:
                file.readinto(piece := array.reshape(-1).view(np.uint8).data)  # NumPy refuses this for objects.
                checksum.update(piece)
            if file.read() != checksum.digest():
                return None
        branch, steps = header["position"]
        tally = dict(header["tally"])
        if (drift := tally.pop("drift", 0)) > _HARMFUL_DRIFT:
            tally["error"] = drift
        return Entry(Position(branch, tuple(steps)), Tally(**tally), arrays, header["run"])
    except (OSError, ValueError, TypeError, KeyError, SyntaxError, RecursionError):
        return None
