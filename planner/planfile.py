"""This module reads and writes the JSON form of a plan. The plan itself checks that the edges make a tree."""

import json
import os
from itertools import chain
from typing import Any

import numpy as np

from loslap.base.arrays import Integers
from loslap.base.atomic import StrPath, expanded, replacing, reporting
from loslap.base.errors import LoslapError, whole_number
from loslap.base.machine import MAX_MODES, MAX_PHOTONS, MAX_TEXT_FILE, format_bytes

from .census import MAX_BLOCKS, MAX_CLASSES
from .shape import Block, Shape, plain_shape

FORMAT = "loslap-plan"
VERSION = 1

_BLOCK_KEYS = ("sizes", "caps", "lows", "highs")  # They are in the order of Block's fields.


def read(path: StrPath) -> bytes:
    with reporting(f"cannot read the plan {path}"), expanded(path).open("rb") as file:
        too_long = os.fstat(file.fileno()).st_size > MAX_TEXT_FILE
        text = b"" if too_long else file.read(MAX_TEXT_FILE + 1)
    if too_long or len(text) > MAX_TEXT_FILE:
        raise LoslapError(f"cannot read {path}: a plan file holds at most {format_bytes(MAX_TEXT_FILE)}")
    return text


def write(path: StrPath, text: str) -> None:
    with replacing(path) as file:
        file.write(text.encode() + b"\n")


def encode(shape: Shape, edges: Integers, notes: dict[str, Any]) -> str:
    """Returns the JSON text, with `notes` as further keys. Optional keys that have their default are left out."""
    sizes = {"photons": shape.photons, "modes": shape.modes, "blocks": len(shape.blocks)}
    defaults = _optional_keys(plain_shape(*sizes.values()))
    special = {key: value for key, value in _optional_keys(shape).items() if value != defaults[key]}
    data = {"format": FORMAT, "version": VERSION, **sizes, **special, **notes, "edges": edges.tolist()}
    return json.dumps(data, separators=(",", ":"), default=int)


def decode(text: str | bytes) -> tuple[Shape, Integers, str | None, int]:
    """Returns the shape, the edges as one flat array, the solver and the lower bound."""
    try:
        data = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise LoslapError(f"it is cut short or is not JSON ({error})") from None
    if not isinstance(data, dict) or data.get("format") != FORMAT:
        raise LoslapError(f'it is not a plan, as it lacks "format": "{FORMAT}"')
    if (version := whole_number(data.get("version"), '"version"', 1)) > VERSION:
        raise LoslapError(f"it is of version {version}, and this loslap reads up to {VERSION}: upgrade loslap")
    for key in ("photons", "modes", "blocks", "edges"):
        if key not in data:
            raise LoslapError(f'it lacks the key "{key}"')
    solver = data.get("solver")
    solver = solver[:40] if isinstance(solver, str) and solver.isprintable() else None
    bound = data.get("lower_bound")
    return _shape(data), _edges(data["edges"]), solver, bound if type(bound) is int else 0


def _optional_keys(shape: Shape) -> dict[str, Any]:
    """Returns the keys in which a shape can differ from the plain one, with their values."""
    per_block = {key: [block[field] for block in shape.blocks] for field, key in enumerate(_BLOCK_KEYS)}
    return {**per_block, "min_photons": shape.min_photons, "placed": shape.placed}


def _shape(data: dict[str, Any]) -> Shape:
    photons = whole_number(data["photons"], '"photons"', 0, MAX_PHOTONS)
    modes = whole_number(data["modes"], '"modes"', 0, MAX_MODES)
    blocks = whole_number(data["blocks"], '"blocks"', 1, MAX_BLOCKS)
    data = _optional_keys(plain_shape(photons, modes, blocks)) | data
    columns = []
    for key in _BLOCK_KEYS:
        if not isinstance(data[key], list) or len(data[key]) != blocks:
            raise LoslapError(f'"{key}" must list one number for each of the {blocks} blocks')
        columns.append([whole_number(value, f'each of "{key}"') for value in data[key]])
    if sum(columns[0]) != modes:
        raise LoslapError(f'"sizes" must add up to the {modes} modes')
    return Shape(
        photons,
        tuple(Block(*fields) for fields in zip(*columns, strict=True)),
        whole_number(data["min_photons"], '"min_photons"', 0, MAX_PHOTONS),
        whole_number(data["placed"], '"placed"', 0, 2 * MAX_PHOTONS),
    )


def _edges(edges: Any) -> Integers:
    if not isinstance(edges, list) or len(edges) >= MAX_CLASSES:
        raise LoslapError(f'"edges" must be a list of fewer than {MAX_CLASSES:,} edges')
    if not _well_formed(edges):
        number = next(number for number, edge in enumerate(edges) if not _well_formed([edge]))
        raise LoslapError(f"edge {number} must be three whole numbers, not {edges[number]!r:.60}")
    try:
        return np.fromiter(chain.from_iterable(edges), np.int64, 3 * len(edges))
    except OverflowError:
        raise LoslapError("an edge holds a number far too large for a class, a block or a degree") from None


def _well_formed(edges: list[Any]) -> bool:
    """Returns whether every edge is a list of three integers."""
    are_triples = set(map(type, edges)) <= {list} and set(map(len, edges)) <= {3}
    return are_triples and set(map(type, chain.from_iterable(edges))) <= {int}
