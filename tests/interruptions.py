"""Small runs of many units, and ways to stop them half way."""

import dataclasses
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path
from unittest import mock

import numpy as np
import pytest

from loslap.engine import choose
from loslap.engine.choose import candidates, way_named
from loslap.engine.jobs.cache import size_cache
from loslap.engine.jobs.schedule import Standing
from loslap.engine.questions.totals import Totals
from loslap.engine.walk.traversal import Traversal
from loslap.running import resuming

_PRICED = choose._priced
NAMES = [method.name.format(option) for method, option in candidates()]
ASKED = {"top": 5, "marginal": [0, 2], "binned": [[0, 1], [2]], "clicks": True}


class Stopped(Exception):
    pass


@contextmanager
def small_units(work=8000):
    build = Traversal.__init__

    def cut_finely(self, *arguments, **options):
        build(self, *arguments, **options)
        self.unit_work = work

    with mock.patch.object(Traversal, "__init__", cut_finely):
        yield


@contextmanager
def folds(before=lambda count: None):
    """Gives the list of the results folded, and calls `before` with their number at each."""
    fold, seen = Standing.fold, []

    def watched(self, *arguments):
        before(len(seen))
        seen.append(arguments[-1])
        fold(self, *arguments)

    with mock.patch.object(Standing, "fold", watched):
        yield seen


@contextmanager
def saving_every_unit():
    with mock.patch.object(resuming, "_next_save", lambda cost: 0):
        yield


def stop_after(units, run):
    def stop(count):
        if count == units:
            raise Stopped

    with saving_every_unit(), folds(stop), pytest.raises(Stopped):
        run()


@contextmanager
def slow_command(arguments, folder, questions):
    """A loslap process that takes its time. Once it has saved its questions in `folder`, it gets SIGKILL."""
    program = (
        "import time, interruptions as i, loslap.cli\n"
        "with i.small_units(), i.folds(lambda count: time.sleep(0.1 if count < 30 else 60)): loslap.cli.main()"
    )
    process = subprocess.Popen([sys.executable, "-c", program, *map(str, arguments)], cwd=Path(__file__).parent)
    try:
        while len(list(folder.glob("answer-*"))) < questions:
            assert process.poll() is None
            time.sleep(0.02)
        yield
    finally:
        process.kill()
        process.wait()


def digits(summary):
    """All of a summary but its time, in a form that compares exactly."""
    top = summary.top and [array.tolist() for array in summary.top]
    return dataclasses.replace(summary, seconds=0, top=top)


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


def exact_unitary(modes):
    """Two reflections with small binary fractions as entries, so that every machine has the same bits."""
    vectors = np.zeros((2, modes), complex)
    vectors[:, :6] = [[1, 2j, 1 + 1j, -2, 1j, 2], [2 + 1j, -1, 2, 1 - 1j, 1 + 1j, -1 + 1j]]
    first, second = (np.eye(modes) - np.outer(vector, vector.conj()) / 8 for vector in vectors)
    return first @ second


def job_of(simulation, name=None):
    """The job of a summary, by the chosen method or a named one."""
    runner = simulation._runner
    request = runner.request([Totals()])
    return (way_named(name, request) if name else choose.choose(request, runner.option)).job()


def keeps_nothing(request):
    return not request.experiment.space.count


def is_first_run(request):
    """True for the run that a method builds on."""
    return str(request.questions[0].key).startswith(("arriving", "of the qubits"))


class NotApplicable(AssertionError):
    """A forced method does not take a call."""


@contextmanager
def forcing(name, unless=lambda request: False):
    """Every call takes the method of this name, and no second one. A call that it does not take fails the test.

    Where `unless(request)` says that the method is not meant to apply, the usual choice is made instead.
    """
    forced = candidates()[NAMES.index(name)]

    def priced(request, offered, every):
        ways = list(_PRICED(request, [forced], True))
        if not ways and not unless(request):
            raise NotApplicable(f'"{name}" does not apply')
        return ways or _PRICED(request, offered, every)

    size_cache.clear()
    with mock.patch.object(choose, "_priced", priced):
        yield
    size_cache.clear()
