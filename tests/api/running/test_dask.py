"""Runs on a real cluster of worker processes, on loopback."""

import json
import os
import socket
import threading
import time
from contextlib import contextmanager
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import psutil
import pytest
from click.testing import CliRunner
from distributed import Client, LocalCluster
from every_method import answered_by
from interruptions import ASKED, NAMES, Stopped, digits, folds, small_units, stop_after

from loslap import FeedForward, LoslapError, LoslapWarning, Noise, Simulation, random_unitary
from loslap.cli import main
from loslap.running import cluster, version

MATRIX = random_unitary(12, 1)


def local_cluster(workers, **options):
    hidden = {"dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    return LocalCluster(n_workers=workers, threads_per_worker=1, host="127.0.0.1", **hidden, **options)


@pytest.fixture(scope="module")
def client():
    with local_cluster(2) as workers, Client(workers, set_as_default=False) as client:
        yield client


@pytest.fixture(autouse=True)
def many_units():
    with small_units():
        yield


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"method": "permanent"},
        {"method": "slos"},
        {"postselect": {0: 1, (1, 2): (1, 2)}, "noise": Noise(transmittance=0.8)},
        {"feed_forward": FeedForward([0, 1], [2, 3], lambda counts: random_unitary(2, sum(counts)))},
        {"noise": Noise(indistinguishability=0.9), "feed_forward": FeedForward(0, [1, 2], {1: [[0, 1], [1, 0]]})},
        {"postselect": {0: 7}},
    ],
)
def test_a_cluster_gives_the_digits_of_one_thread_and_of_two(client, options):
    remote = Simulation(MATRIX, 6, client=client, **options)
    for threads in (1, 2):
        local = Simulation(MATRIX, 6, threads=threads, **options)
        assert digits(remote.summary(**ASKED)) == digits(local.summary(**ASKED))
    assert np.allclose(remote.probabilities(), local.probabilities(), rtol=0, atol=1e-15)


def test_a_gradient_has_the_digits_of_one_thread(client):
    options = {"feed_forward": FeedForward(0, [1, 2], lambda counts: random_unitary(2, counts[0]))}
    remote, local = (
        Simulation(MATRIX, 6, **options, **where).gradient(lambda states: states[:, 1] ** 2)
        for where in ({"client": client}, {"threads": 1})
    )
    assert remote[0] == local[0] > 0
    assert np.array_equal(remote[1], local[1])


@pytest.mark.parametrize("name", sorted(set(NAMES) - {"every state"}))  # That one writes a new folder each time.
def test_every_method_runs_on_workers_and_is_saved(client, tmp_path, name):
    with answered_by(name) as ask:
        assert ask(client=client, checkpoint=tmp_path) == ask(threads=1)
        with folds() as seen:
            assert ask(checkpoint=tmp_path) == ask(threads=3, checkpoint=tmp_path)
    assert not seen


def test_functions_run_on_the_workers_and_their_exceptions_come_back(client):
    class Mine(TimeoutError):
        pass

    def failing(states):
        raise Mine("my own", 7)

    simulation, here, lock = Simulation(MATRIX, 6, client=client), os.getpid(), threading.Lock()
    assert simulation.expectation(lambda states: np.full(len(states), os.getpid() != here)) == pytest.approx(1)
    with pytest.raises(Mine) as raised:
        simulation.expectation(failing)
    assert raised.value.args == ("my own", 7)
    with pytest.raises(LoslapError, match="cannot be sent"):
        simulation.expectation(lambda states: lock)
    with pytest.raises(LoslapError, match="cannot use client="):
        simulation.chunks()


def test_the_scheduler_holds_a_bounded_window_and_nothing_afterwards(client):
    known, held = client.cluster.scheduler.tasks, []
    with mock.patch.object(cluster, "_TASK_BYTES", 1), folds(lambda count: held.append(len(known))):
        Simulation(MATRIX, 7, client=client).summary()
    assert len(held) > 100
    assert max(held) < 30
    while known:
        time.sleep(0.01)


def test_a_run_moves_between_threads_and_a_cluster(client, tmp_path):
    local, remote = (Simulation(MATRIX, 6, checkpoint=tmp_path, client=where) for where in (None, client))
    stop_after(5, lambda: remote.summary(**ASKED))
    stop_after(5, lambda: local.summary(**ASKED))
    assert digits(remote.summary(**ASKED)) == digits(Simulation(MATRIX, 6).summary(**ASKED))


def test_the_command_runs_on_a_scheduler(client):
    command = ["run", "--random", "12", "--seed", "1", "--photons", "6", "--clicks", "--json"]
    with mock.patch.object(cluster, "on_cluster", wraps=cluster.on_cluster) as used:
        remote = CliRunner().invoke(main, [*command, "--scheduler", client.scheduler.address])
    assert used.called
    local = CliRunner().invoke(main, command)
    assert json.loads(remote.stdout) | {"seconds": 0} == json.loads(local.stdout) | {"seconds": 0}


@contextmanager
def other_code(client):
    def pretend(digest):
        from loslap.running import version

        version.source_digest = lambda: digest

    worker = min(client.nthreads())
    try:
        yield lambda: client.run(pretend, "abc", workers=[worker])
    finally:
        client.run(pretend, version.source_digest(), workers=[worker])


@pytest.mark.parametrize("is_late", [False, True])
def test_a_worker_with_other_code_of_the_same_version_is_refused(client, is_late):
    with other_code(client) as change, mock.patch.object(cluster, "_TASK_BYTES", 1):
        if not is_late:
            change()
        with folds(lambda count: count or change()) as seen, pytest.raises(LoslapError, match=r"\(code abc\)"):
            Simulation(MATRIX, 7, client=client).summary()
    assert bool(seen) == is_late


def test_the_digest_of_the_code_sees_any_change_but_line_endings(monkeypatch):
    def digest_with(old, new):
        with monkeypatch.context() as patch:
            patch.setattr(Path, "read_bytes", lambda path: read(path).replace(old, new))
            return version.source_digest.__wrapped__()

    read = Path.read_bytes
    assert digest_with(b"\n", b"\r\n") == version.source_digest()
    assert digest_with(b"class Tally", b"class Count") != version.source_digest()


def test_an_adaptive_cluster_is_asked_for_more_workers(client):
    """This is the question that `cluster.adapt()` puts to the scheduler every second."""
    targets = []

    def ask(count):
        targets.append(client.sync(client.scheduler.adaptive_target))
        if targets[-1] > 2:
            raise Stopped

    def slow(states):
        time.sleep(0.1)
        return states[:, 0]

    with small_units(2000), folds(ask), pytest.raises(Stopped):
        Simulation(MATRIX, 8, client=client).expectation(slow)
    assert len(targets) < 100


@contextmanager
def losing_a_worker(client):
    client.wait_for_workers(2)
    victim = psutil.Process(min(client.run(os.getpid).values()))
    with mock.patch.object(cluster, "_TASK_BYTES", 1), folds(lambda count: count == 2 and victim.kill()) as seen:
        yield
    assert len(seen) > 12  # So some units had not even been submitted.
    psutil.wait_procs([victim], timeout=10)
    client.wait_for_workers(2)


def test_a_killed_worker_loses_nothing_and_counts_nothing_twice(client, tmp_path):
    remote, local = (Simulation(random_unitary(18, 2), 8, client=where) for where in (client, None))
    with small_units(10**6):
        with losing_a_worker(client):
            summary = remote.summary(**ASKED)
        assert digits(summary) == digits(local.summary(**ASKED))
    with small_units(15 * 10**5), losing_a_worker(client):
        written = remote.write(tmp_path / "out.parquet")
    table = pd.read_parquet(tmp_path / "out.parquet")
    assert written.state_count == len(table) == len(table.filter(like="mode_").drop_duplicates()) == local.state_count
    assert table.probability.sum() == pytest.approx(1, abs=1e-12)


@pytest.mark.parametrize("listens", [True, False])
def test_a_scheduler_that_does_not_answer_is_an_error(listens):
    with socket.socket() as mute, mock.patch.object(cluster, "PATIENCE", 0.5):
        mute.bind(("127.0.0.1", 0))
        if listens:
            mute.listen()
        address = f"tcp://127.0.0.1:{mute.getsockname()[1]}"
        result = CliRunner().invoke(main, ["run", "--random", "4", "--photons", "2", "--scheduler", address])
    assert result.exit_code == 2
    assert f"no Dask scheduler answers at {address}" in result.stderr


def test_a_run_waits_for_workers_and_ends_with_its_scheduler():
    with local_cluster(0, processes=False, protocol="tcp") as empty, mock.patch.object(cluster, "PATIENCE", 0.5):
        client = Client(empty.scheduler_address, timeout=2, set_as_default=False)
        simulation = Simulation(MATRIX, 6, client=client)
        with pytest.raises(LoslapWarning, match="no worker"):
            simulation.summary()
        with mock.patch.object(cluster, "warn", lambda message: empty.close()):
            with pytest.raises(LoslapError, match="Dask scheduler"):
                simulation.summary()
            client.close()
        with pytest.raises(LoslapError, match="client is closed"):
            simulation.summary()


def test_a_client_is_a_client():
    with pytest.raises(LoslapError, match=r"must be a dask\.distributed\.Client"):
        Simulation(MATRIX, 2, client="a scheduler's address")


def test_a_result_is_not_asked_for_before_its_task_has_ended(client):
    future, asked = client.submit(time.sleep, 0.2, pure=False), []
    with mock.patch.object(type(future), "result", lambda self, timeout=None: asked.append(self.done())):
        cluster._Cluster(client).awaited(future)
    assert asked == [True]
