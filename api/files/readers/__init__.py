"""This package reads matrix files as people save them. Reading starts in layouts.py.

Throughout, `where` and `place` name the file and the spot in it for messages. A cell is the text of one field of a
table, an entry is a cell that spells a number, and a label is a cell of words.
"""

from .files import read_json
from .json_values import matrix_from_json
from .layouts import read_matrix, read_vector

__all__ = ["matrix_from_json", "read_json", "read_matrix", "read_vector"]
