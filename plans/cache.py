"""The cache keeps the user's plans on disk. Nothing that goes wrong here stops a run."""

import hashlib
import math
import os
import re
from contextlib import suppress
from functools import lru_cache
from pathlib import Path

from loslap.base.errors import LoslapError
from loslap.base.machine import user_cache
from loslap.planner.plan import Plan
from loslap.planner.planfile import VERSION
from loslap.planner.shape import Shape, plain_shape

_NEAREST = 4  # Only so many plans, the nearest in modes, are worth their loading time.
_LOCK_SECONDS = 10


def folder() -> Path:
    return _folder(*map(os.environ.get, ("LOSLAP_CACHE", "XDG_CACHE_HOME", "HOME")))


@lru_cache(maxsize=4)
def _folder(*_environment: str | None) -> Path:
    """Returns the folder. Finding it takes a tenth of a small run, so that is done once for each environment."""
    return user_cache() / f"plans-v{VERSION}"


def file_name(shape: Shape) -> str:
    """Returns a name such as n8-m16-b2.json, with a digest of the conditions added if the shape has any."""
    stem = f"n{shape.photons}-m{shape.modes}-b{len(shape.blocks)}"
    if shape != plain_shape(shape.photons, shape.modes, len(shape.blocks)):
        numbers = [shape.min_photons, shape.placed, *(field for block in shape.blocks for field in block)]
        stem += "-" + hashlib.sha256(",".join(map(str, numbers)).encode()).hexdigest()[:16]
    return f"{stem}.json"


def fetch(shape: Shape) -> Plan | None:
    """Returns the plan kept for this shape, or None. A damaged entry counts as missing, so that it is made again."""
    path = folder() / file_name(shape)
    try:
        status = path.stat()
        plan = _load(path, (status.st_ino, status.st_mtime_ns, status.st_size))
    except (OSError, LoslapError):
        return None
    return plan if plan.shape == shape else None


def nearby(photons: int, modes: int) -> list[Plan]:
    """Returns the plain plans that serve `modes` and were made for about as many. Their names tell which to load."""
    shapes = []
    with suppress(OSError):
        for name in sorted(os.listdir(folder())):
            if match := re.fullmatch(rf"n{photons}-m([1-9]\d{{0,3}})-b([1-9]\d?)\.json", name):
                own_modes, blocks = map(int, match.groups())
                # Once a block has a mode per photon, more modes bring no new class.
                if own_modes >= min(modes, blocks * photons):
                    shapes.append(plain_shape(photons, own_modes, blocks))
    shapes.sort(key=lambda shape: abs(math.log(shape.modes / modes)))
    return [plan for shape in shapes[:_NEAREST] if (plan := fetch(shape))]


def store(plan: Plan) -> Path:
    """Keep `plan`, unless another process has kept a better one meanwhile. Raises if it cannot write."""
    import filelock

    path = folder() / file_name(plan.shape)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with filelock.FileLock(path.parent / "lock", timeout=_LOCK_SECONDS):
            held = fetch(plan.shape)
            if held is None or merit(plan) > merit(held):
                plan.save(path)
    except (OSError, NotImplementedError) as error:  # A file system without locks raises the second.
        raise LoslapError(
            f"cannot keep the plan in {path.parent}: {getattr(error, 'strerror', None) or error}. "
            "Set LOSLAP_CACHE to a folder that you can write in."
        ) from error
    return path


def merit(plan: Plan) -> tuple[int, int]:
    """Of two plans for one shape, the cheaper is better, and then the one with the stronger proof."""
    return -plan.cost().flops, plan.lower_bound


@lru_cache(maxsize=64)
def _load(path: Path, _stamp: tuple[int, int, int]) -> Plan:
    """Load a plan once for each version of its file, which `_stamp` identifies."""
    return Plan.load(path)
