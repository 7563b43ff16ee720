"""Every picture is made here without a screen, and is saved whole or not at all."""

from pathlib import Path
from typing import Any

from loslap.base.atomic import StrPath, check_writable, replacing
from loslap.base.errors import LoslapError
from loslap.base.extras import require

_FORMATS = ("png", "svg", "pdf", "jpg", "jpeg")


def check_picture_path(path: StrPath) -> str:
    """Returns the format that `path` asks for. Call it before long work, so that a typo costs nothing."""
    require("matplotlib.figure", "plot", "A picture")
    kind = Path(path).suffix.lower().lstrip(".")
    if kind not in _FORMATS:
        raise LoslapError(f"cannot draw {path}: end its name in .png, .svg, .pdf or .jpg")
    check_writable(path)
    return kind


def new_figure(width: float, height: float) -> Any:
    """Returns an empty Matplotlib figure of this size in inches."""
    return require("matplotlib.figure", "plot", "A picture").Figure((width, height), layout="constrained")


def save_figure(figure: Any, path: StrPath) -> None:
    kind = check_picture_path(path)
    with replacing(path) as file:
        figure.savefig(file, format=kind, dpi=130)
