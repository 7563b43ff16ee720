"""The manual's examples run and print what they show, and its links lead somewhere.

In Python, a `print` shows its text in a comment: `print(x)  # 0.25; then any remark`. In a console block, the lines
under a command are some of those that it prints. Numbers count to the digits shown, and `...` stands for the rest.
"""

import importlib.util
import inspect
import re
import shlex
from decimal import Decimal
from pathlib import Path

import pytest
from click.testing import CliRunner

from loslap.cli import main

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", ROOT / "examples" / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLE = re.compile(r"(?<!<!-- not run by the tests -->\n)^```(python|sh|console)\n(.*?)^```", re.M | re.DOTALL)
TOKEN = re.compile(r"-?\d+\.?\d*(?:e[-+]?\d+)?|[A-Za-z]+")


def name(page):
    return str(page.relative_to(ROOT))


def agrees(shown, printed):
    wanted, found = (TOKEN.findall(text) for text in (shown.partition("...")[0], printed))
    if len(found) < len(wanted) or (len(found) > len(wanted) and "..." not in shown):
        return False
    return all(map(same_token, wanted, found))


def same_token(wanted, found):
    if wanted.isalpha() or found.isalpha():
        return wanted == found
    last_digit = Decimal(wanted).as_tuple().exponent  # A whole number is exact.
    return abs(float(found) - float(wanted)) <= (0.51 * 10.0**last_digit if last_digit else 1e-9)


def run_python(code, names):
    def checked_print(*values):
        line, printed = code.splitlines()[inspect.currentframe().f_back.f_lineno - 1], " ".join(map(str, values))
        assert "  # " in line, f"{line} should show that it prints {printed}"
        assert agrees(line.partition("  # ")[2].partition("; ")[0], printed), f"{line} prints {printed}"

    names["print"] = checked_print
    exec(code, names)


def run_command(line, shown=()):
    words = shlex.split(line, comments=True)
    if words[:1] in (["loslap"], ["scripts/loslap"]):
        result = CliRunner().invoke(main, words[1:], catch_exceptions=False)
        assert result.exit_code == 0, result.output
        printed = iter(result.output.splitlines())
        for wanted in shown:
            assert any(agrees(wanted, each) for each in printed), f"{wanted!r} is not in\n{result.output}"


@pytest.mark.parametrize("page", [page for page in PAGES if EXAMPLE.search(page.read_text("utf-8"))], ids=name)
def test_examples_print_what_they_show(page, tmp_path, monkeypatch):
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "__main__"}
    for language, code in EXAMPLE.findall(page.read_text("utf-8")):
        if language == "python":
            if "import torch" in code and not importlib.util.find_spec("torch"):
                continue
            run_python(code, names)
            continue
        code = code.replace("\\\n", "")
        for command in re.split(r"^\$ ", code, flags=re.M)[1:] if language == "console" else code.splitlines():
            line, *shown = command.split("\n")
            run_command(line, [each for each in shown if each.strip(". ")])


@pytest.mark.parametrize(
    ("shown", "printed", "is_same"),
    [
        ("0.25", "0.2504", True),
        ("0.25", "0.256", False),
        ("1", "1.4", False),
        ("1 ...", "1 2", True),
        ("1", "1 2", False),
    ],
)
def test_a_shown_value_counts_to_its_digits(shown, printed, is_same):
    assert agrees(shown, printed) == is_same


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_links_lead_to_files_and_headings(page):
    for file, heading in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / file if file else page
        assert target.exists()
        if heading:
            titles = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert heading in [re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in titles]
