"""The manual's reference has every public name, argument and flag."""

import dataclasses
import importlib
import inspect
import re
from pathlib import Path

import click
import pytest

import loslap
from loslap.cli import main
from loslap.gate import Gate
from loslap.results import Chunk, Summary, Written
from loslap.running.estimates import Estimate

PAGE = (Path(__file__).parents[1] / "docs" / "reference.md").read_text("utf-8")
SECTIONS = dict(section.split("\n", 1) for section in re.split(r"^#+ ", PAGE, flags=re.M)[1:])
FOR_THE_ENGINE = {"from_edges", "shape", "shape_at", "tree"}  # Of a plan.


def words(*titles):
    """Those that the sections have in code type."""
    return {
        word for title in titles for code in SECTIONS[title].split("`")[1::2] for word in re.findall(r"[\w-]+", code)
    }


def arguments(function):
    return set(inspect.signature(function).parameters) - {"self"} if callable(function) else set()


def members(cls):
    fields = [field.name for field in dataclasses.fields(cls)] if dataclasses.is_dataclass(cls) else []
    names = {name for name in (*vars(cls), *fields) if not name.startswith("_")} - FOR_THE_ENGINE
    return names.union(*(arguments(getattr(cls, name, None)) for name in names))


def test_the_package():
    functions = filter(inspect.isfunction, (getattr(loslap, name) for name in loslap.__all__))
    assert {*loslap.__all__, "__version__"}.union(*map(arguments, functions)) - words("The package") == set()


@pytest.mark.parametrize("name", ["Simulation", "Prepared", "Noise", "Detector", "FeedForward", "Plan"])
def test_classes(name):
    cls, title = getattr(loslap, name), next(title for title in SECTIONS if name in title.replace(",", "").split())
    assert (members(cls) | (set() if name == "Plan" else arguments(cls))) - words(title) == set()


@pytest.mark.parametrize("result", [Gate, Summary, Chunk, Written, Estimate])
def test_results(result):
    assert members(result) - words("Simulation") == set()


@pytest.mark.parametrize("name", ["perceval", "torch"])
def test_front_ends(name):
    pytest.importorskip(name)
    module = importlib.import_module(f"loslap.{name}")
    public = set(module.__all__).union(*(arguments(getattr(module, each)) for each in module.__all__))
    assert public - words("Perceval and PyTorch") == set()


@pytest.mark.parametrize("name", main.list_commands(None))
def test_flags(name):
    options = [each for each in main.get_command(None, name).params if isinstance(each, click.Option)]
    listed = words(f"loslap {name}", *(["Options of run and sample"] if name in ("run", "sample") else []))
    assert {option.opts[0] for option in options} == {word for word in listed if word.startswith("--")}
