import errno
import importlib
import os
import platform
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import numba
import pytest
from numba import config

from loslap.base.compiled import inline, kernel
from loslap.base.fingerprint import fingerprint


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(config, "CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setenv("LOSLAP_CACHE", str(tmp_path / "user"))
    return tmp_path / "cache" / "loslap"


def times(factor):
    return kernel(lambda value: factor * value)


def call(function, argument):
    """The result, and whether the code came from the cache."""
    return function(argument), not function.stats.cache_misses


def test_each_signature_and_enclosed_value_has_its_own_code():
    cases = [(2, 3), (2, 0.25), (5, 3)]
    for cached in (False, True):
        assert [call(times(factor), value) for factor, value in cases] == [(6, cached), (0.5, cached), (15, cached)]


def test_the_order_of_a_named_tuples_fields_counts():
    for fields in ("ab", "ba"):
        pair = NamedTuple("Pair", [(name, int) for name in fields])
        assert kernel(lambda pair: pair.a)(pair(a=1, b=2)) == 1


@pytest.mark.parametrize("damage", ["empty", "cut", "flipped", "swapped"])
def test_a_damaged_entry_is_compiled_again(folder, damage):
    times(2)(1)
    [entry] = folder.iterdir()
    times(3)(1)
    [other] = set(folder.iterdir()) - {entry}
    good = entry.read_bytes()
    flipped = good[:999] + bytes([good[999] ^ 1]) + good[1000:]
    entry.write_bytes({"empty": b"", "cut": good[:999], "flipped": flipped, "swapped": other.read_bytes()}[damage])
    assert [call(times(2), 4), call(times(2), 4)] == [(8, False), (8, True)]


def test_a_full_disk_costs_only_the_compilation(tmp_path, monkeypatch):
    def full(path, _):
        path.touch()
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", full)
    assert call(times(2), 4) == (8, False)
    assert not [path for path in tmp_path.rglob("*") if path.is_file()]


def test_the_users_cache_serves_where_the_first_cannot_be_written(folder):
    folder.parent.write_text("not a folder")
    assert [call(times(2), 4), call(times(2), 4)] == [(8, False), (8, True)]


def test_only_entries_that_lay_unused_are_removed(folder):
    times(2)(1), times(3)(1)
    for entry in folder.iterdir():
        os.utime(entry, (0, 0))
    times(2)(1), times(4)(1)
    assert [call(times(factor), 1)[1] for factor in (2, 3, 4)] == [True, False, True]


SOURCES = {
    "constants": "import numpy as np\nSTEP = 1\nTABLE = np.arange(3)\nUNUSED = 7\n",
    "helpers": """
from loslap.base.compiled import inline
from . import constants

@inline
def helper(value, offset=10):
    "A docstring."
    return value + constants.STEP + constants.TABLE[2] + offset  # A comment.
""",
    "extension": """
from numba.extending import overload

def stub(value): ...

@overload(stub)
def _stub(value):
    return lambda value: 100 * value
""",
    "main": """
from loslap.base.compiled import kernel
from .extension import stub
from .helpers import helper

@kernel
def run(value):
    return stub(helper(value))
""",
}


@pytest.mark.parametrize(
    ("old", "new", "matters"),
    [
        ("STEP = 1", "STEP = 2", True),
        ("arange(3)", "arange(1, 4)", True),
        ("value + constants", "value - constants", True),
        ("offset=10", "offset=11", True),
        ("100 *", "101 *", True),
        ("UNUSED = 7", "UNUSED = 8", False),
        ("A comment.", "Another.", False),
        ("A docstring.", "Another.", False),
        ("@inline", "\n\n@inline", False),
    ],
)
def test_a_kernel_changes_with_what_it_inlines_and_nothing_else(tmp_path, old, new, matters):
    assert old in "".join(SOURCES.values())
    digests = []
    for index, text in enumerate((old, new)):
        package = tmp_path / str(index) / "sample"
        package.mkdir(parents=True)
        for name, source in SOURCES.items():
            (package / f"{name}.py").write_text(source.replace(old, text))
        with pytest.MonkeyPatch.context() as patch:
            patch.syspath_prepend(package.parent)
            digests.append(fingerprint(importlib.import_module("sample.main").run, "sample"))
        for name in ("sample", *(f"sample.{name}" for name in SOURCES)):
            del sys.modules[name]
    assert (digests[0] != digests[1]) == matters


# Stops before each change to a name in the cache, until it is told to go on.
RACER = """
import os, sys
import numpy as np
from loslap.base.compiled import kernel
from loslap.base.simd import LANES, lane_sum, load

def wait(event, arguments):
    if event == "os.rename" and os.fspath(arguments[1]).startswith(os.environ["NUMBA_CACHE_DIR"]):
        print("waiting", flush=True)
        sys.stdin.readline()

sys.addaudithook(wait)
add_up = kernel(lambda values: lane_sum(load(values, 0)))
print(LANES, add_up(np.ones(8)), bool(add_up.stats.cache_hits))
"""


@pytest.mark.skipif(platform.machine() not in ("x86_64", "AMD64"), reason="names x86 features")
def test_two_processors_that_write_at_once_each_get_their_own_code(tmp_path):
    """Both find the cache empty before either writes. In Numba's own cache they would both take file number 1."""
    (tmp_path / "racer.py").write_text(RACER)
    processors = [{}, {"NUMBA_CPU_NAME": "x86-64", "NUMBA_CPU_FEATURES": "+sse2"}]

    def start():
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        return [
            subprocess.Popen([sys.executable, tmp_path / "racer.py"], env=os.environ | each, **pipes)
            for each in processors
        ]

    writers = start()
    assert [writer.stdout.readline() for writer in writers] == ["waiting\n"] * 2
    written = [writer.communicate("")[0].split() for writer in writers]
    read = [reader.communicate("")[0].split() for reader in start()]
    assert [(float(total), cached) for _, total, cached in written] == [(int(each[0]), "False") for each in written]
    assert read == [[lanes, total, "True"] for lanes, total, _ in written]
    assert len(list(tmp_path.rglob("*.nbc"))) == 2


def test_a_helper_is_compiled_once_for_all_constants_unless_it_needs_them():
    double = inline(lambda value: 2 * value)
    field = inline(lambda pair, index: pair[numba.literally(index)])
    assert kernel(lambda value: double(1) + double(2) + double(value) + field((7, 0.5), 1))(3) == 12.5
    assert len(double.signatures) == 1
