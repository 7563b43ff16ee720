"""This module loads the plans that come with the package."""

import json
from functools import cache, lru_cache
from pathlib import Path

from loslap.planner.plan import Plan

FOLDER = Path(__file__).parent / "data"
INDEX = "index.json"  # It lists [modes, file] by photon number: from so many modes on, that file is the cheapest.
PAPER_PHOTONS = 14


def cheapest(photons: int, modes: int) -> Plan | None:
    """Returns the shipped plan that the index names for a run with no condition and no loss, or None."""
    names = [name for start, name in _index().get(str(photons), []) if start <= modes]
    return _load(names[-1]) if names else None


def paper_plan(photons: int) -> Plan:
    """Returns the optimal plan with one block and as many modes as photons."""
    return _load(f"n{photons}-m{photons}-b1.json")


@cache
def _index() -> dict[str, list[tuple[int, str]]]:
    return dict(json.loads((FOLDER / INDEX).read_bytes())["cheapest"])


@lru_cache(maxsize=32)
def _load(name: str) -> Plan:
    return Plan.load(FOLDER / name)
