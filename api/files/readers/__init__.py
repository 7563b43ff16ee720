"""Matrix files, as people save them."""

from .files import read_json
from .formats import read_matrix
from .values import matrix_from_json

__all__ = ["matrix_from_json", "read_json", "read_matrix"]
