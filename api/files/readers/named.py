"""This module picks the matrix among the arrays of a file, and tells from their names which two are its parts."""

import re
from collections.abc import Callable, Iterable
from functools import partial
from typing import NamedTuple

from loslap.base.errors import LoslapError

from .values import Matrix, combine_parts

# These patterns match the names of the two parts of a complex number.
CARTESIAN = ("real|re|(?<=.)r(?![a-z])", "imaginary|imag|im|(?<=.)i(?![a-z])")
POLAR = ("amplitudes?|amps?|magnitudes?|mag|modulus|abs", "(?:phases?|phi|angles?|arg)(?:_?(?:deg|rad)[a-z]*)?")


class Stored(NamedTuple):
    """This is an array that is loaded only once it is chosen. `load` takes the place that errors will name."""

    shape: tuple[int, ...]
    load: Callable[[str], Matrix]


# A file's arrays are listed by name, with dots between the levels of a struct. A bare matrix has the name "".
Arrays = dict[str, Stored]
TABLE = (2, 2)  # This stands for the shape of what seems to be a matrix, where only loading it would tell.


def pairs(names: Iterable[str], kind: tuple[str, str]) -> dict[str, tuple[str, str]]:
    """Returns the names that differ only in the word for the part, as U_re and U_im do, keyed by what they share."""
    first, second = (
        {
            (name[: word.start()], name[word.end() :]): name
            for name in names
            for word in re.finditer(part, name[:200], re.I)
        }
        for part in kind
    )
    return {"".join(rest).strip("_-. "): (name, second[rest]) for rest, name in first.items() if rest in second}


def choose(arrays: Arrays, name: str | None, where: str) -> Matrix:
    """Load the array that the user named, or the only likely one: a matrix beats a list, and a list a number."""
    if not arrays:
        raise LoslapError(f"{where} holds no array of numbers: save a matrix in it")
    if name and "" in arrays:
        raise LoslapError(f"{where} has no named arrays, so none is {name!r:.60}: leave out name= or --name")
    wholes = _with_parts_joined(arrays)
    if (stored := (wholes | arrays).get(name or "")) is not None:
        return stored.load(f"{where}, {name!r:.60}" if name else where)
    ranks = {
        key: min(2, sum(size > 1 for size in stored.shape))
        for key, stored in wholes.items()
        if name is None or key.startswith(f"{name}.")
    }
    best = max(ranks.values(), default=0)
    likely = [key for key, rank in ranks.items() if rank == best]
    if len(likely) == 1:
        return wholes[likely[0]].load(f"{where}, {likely[0]!r:.60}" if len(wholes) > 1 else where)
    problem, names = ("holds several arrays", likely) if likely else (f"has no array named {name!r:.60}", [*wholes])
    listed = ", ".join(f"{key!r:.60}" for key in names[:20]) + (", ..." if len(names) > 20 else "")
    raise LoslapError(f"{where} {problem}: choose among {listed} with name= or, on the command line, --name")


def _with_parts_joined(arrays: Arrays) -> Arrays:
    """Returns the arrays, with each two that are the parts of one complex matrix replaced by that matrix."""

    def load(parts: tuple[str, str], is_polar: bool, place: str) -> Matrix:
        first, second = (arrays[part].load(f"{place}, {part!r:.60}") for part in parts)
        return combine_parts(first, second, place, parts[1] if is_polar else None)

    wholes = dict(arrays)
    for kind in (CARTESIAN, POLAR):
        for stem, parts in pairs(list(wholes), kind).items():
            if all(part in wholes and part in arrays for part in parts):
                shape = max(wholes.pop(part).shape for part in parts)
                key = stem if stem and stem not in wholes else "+".join(parts)
                wholes[key] = Stored(shape, partial(load, parts, kind is POLAR))
    return wholes
