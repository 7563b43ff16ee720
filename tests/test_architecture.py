"""The direction of imports, which pyproject.toml lists, and what the front ends may touch."""

import ast
from pathlib import Path

import pytest
from importlinter.cli import lint_imports

ROOT = Path(__file__).parent.parent


def test_imports_point_one_way():
    assert lint_imports(str(ROOT / "pyproject.toml"), no_cache=True) == 0


@pytest.mark.parametrize("room", ["cli", "perceval", "pictures", "torch"])
def test_a_front_end_uses_no_private_member_of_another_object(room):
    allowed = {"_asdict", "_replace", "_fields", "_make", "_exit"}  # Public in the standard library.
    private = [
        f"{path.name}:{node.lineno}"
        for path in (ROOT / "api" / room).rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text("utf-8")))
        if isinstance(node, ast.Attribute)
        and node.attr.startswith("_")
        and not (node.attr.endswith("__") or node.attr in allowed or ast.unparse(node.value) in ("self", "super()"))
    ]
    assert not private
