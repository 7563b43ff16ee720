"""Matrix files, as people save them."""

from .files import read_json
from .json_values import matrix_from_json
from .layouts import read_matrix

__all__ = ["matrix_from_json", "read_json", "read_matrix"]
