"""This module reads feed-forward steps from a JSON file. docs/matrix-files.md describes the format."""

import re
from typing import Any

from loslap.base.atomic import StrPath
from loslap.base.errors import LoslapError

from .readers import matrix_from_json, read_json

FORMAT, VERSION = "loslap-feed-forward", 1

_OUTCOME = re.compile(r"\s*[0-9]{1,9}\s*(,\s*[0-9]{1,9}\s*)*")


def read_steps(path: StrPath) -> list[tuple[Any, Any, Any]]:
    """Returns, for each step, the modes measured, the modes acted on, and the matrix of each outcome."""
    document = read_json(path)
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise LoslapError(
            f'{path} is not a feed-forward file, which reads {{"format": "{FORMAT}", "version": {VERSION}, '
            '"steps": [{"measure": [0], "on": [1, 2], "unitaries": {"1": [[0, 1], [1, 0]]}}]}'
        )
    if document.get("version") != VERSION:
        raise LoslapError(
            f"{path} has version {document.get('version')!r:.20}, and this loslap reads version {VERSION}: "
            "write it as a bare number, or upgrade loslap if it is a later one"
        )
    if not isinstance(document.get("steps"), list):
        raise LoslapError(f'{path} needs a list of "steps"')
    return [_step(step, f"step {number} of {path}") for number, step in enumerate(document["steps"], 1)]


def _step(step: Any, where: str) -> tuple[Any, Any, Any]:
    if not isinstance(step, dict) or not {"measure", "on", "unitaries"} <= step.keys():
        raise LoslapError(f'{where} needs the keys "measure", "on" and "unitaries"')
    if not isinstance(step["unitaries"], dict):
        raise LoslapError(f'"unitaries" in {where} must map outcomes to matrices, as in {{"1,0": [[0, 1], [1, 0]]}}')
    table = {}
    for outcome, matrix in step["unitaries"].items():
        if not _OUTCOME.fullmatch(outcome):
            raise LoslapError(f'{where} has the outcome {outcome!r:.40}: write its counts as in "1,0"')
        counts = tuple(map(int, outcome.split(",")))
        if counts in table:
            raise LoslapError(f"{where} has two entries for the outcome {outcome}")
        table[counts] = None if matrix is None else matrix_from_json(matrix, f"{where}, outcome {outcome}")
    return step["measure"], step["on"], table
