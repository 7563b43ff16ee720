"""Runs on a machine that is short of memory, lacks locks, is read-only, or tells them to end."""

import errno
import os
import signal
import subprocess
import sys
import threading
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from interruptions import ASKED, contents, digits, folds, small_units, stop_after

from loslap import LoslapError, Plan, Simulation, get_plan, random_unitary
from loslap.base import machine
from loslap.engine.jobs import memory
from loslap.engine.questions.totals import Expectation
from loslap.running.estimates import PROCESS_BYTES

MATRIX = random_unitary(12, 1)

posix_only = pytest.mark.skipif(os.name != "posix", reason="needs Unix")


@pytest.fixture(autouse=True)
def many_units():
    with small_units():
        yield


def threads_used(threads):
    seen = set()
    Simulation(MATRIX, 6, threads=threads).expectation(lambda states: seen.add(threading.get_ident()) or states[:, 0])
    return len(seen)


def test_a_run_takes_fewer_threads_before_it_refuses(monkeypatch):
    monkeypatch.setattr(Expectation, "unit_memory", lambda *_: 10**8)
    monkeypatch.setattr("loslap.engine.jobs.method.Cost.busy", lambda _, threads: threads)
    monkeypatch.setattr(memory, "usable_memory", lambda: 15 * 10**7)
    assert threads_used(8) == 1
    monkeypatch.setattr(memory, "usable_memory", lambda: 5 * 10**7)
    with pytest.raises(LoslapError, match="even on one thread, and 50 MB is free"):
        threads_used(8)


def test_threads_need_addresses_too(monkeypatch):
    monkeypatch.setattr(machine, "address_space_left", lambda: [450 * 2**20])
    assert threads_used(32) <= 2


def test_dropping_rows_copies_no_array(tmp_path):
    simulation = Simulation(random_unitary(17, 1), 8, threads=1, method="plan")
    states, probabilities = simulation.states(), simulation.probabilities()
    Simulation(MATRIX, 2, method="plan").write(tmp_path / "out.npz", min_probability=1e-9)
    tracemalloc.start()
    try:
        written = simulation.write(tmp_path / "out.npz", min_probability=1e-8)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 1.2 * (simulation.estimate("write", tmp_path / "out.npz").memory - PROCESS_BYTES)
    kept = probabilities >= 1e-8
    assert np.array_equal(np.load(tmp_path / "out.npz")["states"], states[kept])
    assert written.dropped_count == (~kept).sum() > 0
    assert written.dropped_mass == pytest.approx(probabilities[~kept].sum(), rel=1e-9)


def test_running_out_of_memory_is_a_message_and_keeps_the_checkpoint(tmp_path):
    def short(states):
        calls.append(len(states))
        if len(calls) == 10:
            raise MemoryError
        return states[:, 0]

    calls, simulation = [], Simulation(MATRIX, 6, threads=1, checkpoint=tmp_path)
    with pytest.raises(LoslapError, match="memory ran out"):
        simulation.expectation(short, key="first")
    assert simulation.expectation(short, key="first") == Simulation(MATRIX, 6).expectation(lambda states: states[:, 0])
    assert sum(calls[10:]) < simulation.state_count


@posix_only
@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP])
def test_without_flock_a_run_is_kept_out_and_told_what_to_remove(tmp_path, monkeypatch, code):
    def unsupported(*_):
        raise OSError(code, os.strerror(code))

    def intrude(count):
        if count == 1:
            with pytest.raises(LoslapError, match=f"another run.* remove {tmp_path / 'loslap.running'}"):
                simulation.top(1)

    monkeypatch.setattr("fcntl.flock", unsupported)
    simulation = Simulation(MATRIX, 6, checkpoint=tmp_path)
    with folds(intrude):
        assert simulation.summary().total == pytest.approx(1)
    assert not (tmp_path / "loslap.running").exists()


def test_a_read_only_folder_gives_its_finished_answers(tmp_path, monkeypatch):
    def ask():
        return digits(simulation.summary(**ASKED)), simulation.write(tmp_path / "out.parquet")

    def read_only(*_, **__):
        raise OSError(errno.EROFS, os.strerror(errno.EROFS))

    simulation = Simulation(MATRIX, 6, checkpoint=tmp_path / "work")
    stop_after(3, lambda: simulation.top(2))
    answers = ask()
    for lock in tmp_path.rglob("loslap.lock"):
        lock.unlink()
    before = contents(tmp_path)
    monkeypatch.setattr(os, "access", lambda *_: False)  # Permissions would not stop root.
    monkeypatch.setattr(os, "unlink", read_only)
    assert ask() == answers
    with pytest.raises(LoslapError, match="read-only"):
        simulation.top(2)
    assert contents(tmp_path) == before


def test_a_tilde_is_the_home_folder(tmp_path, monkeypatch):
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(tmp_path))
    monkeypatch.chdir(tmp_path)
    for name in ("~/out.csv", "~/out.parquet"):
        Simulation(MATRIX, 2, checkpoint="~/work").write(name)
    get_plan(3).save("~/plan.json")
    assert Plan.load("~/plan.json").photons == 3
    assert {path.name for path in tmp_path.iterdir()} - {".cache"} == {"work", "out.csv", "out.parquet", "plan.json"}


def run_python(program, *arguments):
    command = [sys.executable, "-c", program, *map(str, arguments)]
    return subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True, text=True)


@posix_only
def test_sigterm_saves_the_work_done(tmp_path):
    program = """
import signal, sys, interruptions as i, loslap
with i.small_units():
    seen = []
    def first(states):
        seen.append(1)
        if len(seen) == 5:
            signal.raise_signal(signal.SIGTERM)
        return states[:, 0]
    i.resuming.SAVE_SECONDS = 600
    loslap.Simulation(loslap.random_unitary(12, 1), 6, threads=1, checkpoint=sys.argv[1]).expectation(first, key="k")
"""
    assert run_python(program, tmp_path).returncode == -signal.SIGTERM
    assert len(list(tmp_path.glob("answer-*"))) == 1


def test_ctrl_c_during_import_is_no_traceback():
    program = """
import signal, sys
signal.signal(signal.SIGINT, signal.default_int_handler)
sys.addaudithook(lambda event, about: event == "import" and about[0] == "numpy" and signal.raise_signal(signal.SIGINT))
from loslap.cli import main
main()
"""
    ended = run_python(program, "run", "--random", 4, "--photons", 2)
    assert (ended.returncode, ended.stderr) == (130, "interrupted\n")


@pytest.mark.parametrize("call", ["states", "probabilities", "summary", "clicks"])
def test_a_refusal_rounds_a_huge_count(call):
    simulation = Simulation(np.fft.fft(np.eye(4096, 255), axis=0) / 64, 255)
    with pytest.raises(LoslapError) as refusal:
        getattr(simulation, call)()
    assert len(f"{refusal.value} {simulation}") < 400
