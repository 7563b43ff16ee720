"""This module reads Octave's `save -text`: for each variable a few lines of `# key: value`, then its numbers."""

import re
from collections.abc import Iterator
from functools import partial

import numpy as np

from .cells import Row, matrix_from_rows
from .named import Stored
from .values import Matrix, check_shape

VARIABLE = re.compile(r"^# name: (\S+)\s+# type: (.*\S)", re.M)


def variables(text: str) -> Iterator[tuple[str, Stored]]:
    """Yield each matrix or scalar with its name, those within structs and cell arrays included."""
    _, *pieces = VARIABLE.split(text)
    members: list[tuple[str, int]] = []  # These members of a struct or a cell are still to come, last first.
    for name, kind, body in zip(pieces[::3], pieces[1::3], pieces[2::3], strict=True):
        if members:
            owner, number = members.pop()
            name = f"{owner}.{name if name.isidentifier() else number}"
        keys = dict(re.findall(r"(?m)^# (\w+): (\S+)", body))
        numbers = re.sub(r"(?m)^#.*", "", body).split()
        sizes = [keys.get(key, keys.get("size", "1")) for key in ("rows", "columns")]
        if "ndims" in keys:
            sizes, numbers = numbers[: int(keys["ndims"])], numbers[int(keys["ndims"]) :]
        shape = tuple(map(int, sizes))
        if kind.endswith(("struct", "cell")):
            count = min(int(keys.get("length", np.prod(shape))), len(pieces))
            members += [(name, number) for number in range(count, 0, -1)]
        elif kind.endswith(("matrix", "scalar")):
            yield name, Stored(shape, partial(_matrix, kind, keys, shape, numbers))


def _matrix(kind: str, keys: dict[str, str], shape: tuple[int, ...], numbers: list[str], where: str) -> Matrix:
    check_shape(shape, where)
    cells = np.full(shape, "0", object)
    if "sparse" in kind:
        rows, columns, entries = np.array(numbers, object).reshape(int(keys["nnz"]), 3).T
        cells.flat[np.ravel_multi_index((rows.astype(int) - 1, columns.astype(int) - 1), shape)] = entries
    elif "diagonal" in kind:
        cells[np.diag_indices(min(shape))] = np.reshape(numbers, min(shape))
    elif "permutation" in kind:
        ones = np.array(numbers, int).reshape(shape[0]) - 1, np.arange(shape[0])
        cells[ones if keys["orient"] == "c" else ones[::-1]] = "1"
    else:
        cells = np.array(numbers, object).reshape(shape, order="F" if "ndims" in keys else "C")
    return matrix_from_rows([Row(0, row) for row in cells.tolist()], where)
