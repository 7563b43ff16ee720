import os
import signal
import stat
import subprocess
import sys

import pytest

from loslap.base.atomic import replacing

posix_only = pytest.mark.skipif(os.name != "posix", reason="needs Unix")


def test_a_tilde_is_the_home_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("USERPROFILE", str(tmp_path))
    with replacing("~/file") as file:
        file.write(b"new")
    assert (tmp_path / "file").read_bytes() == b"new"


@posix_only
def test_the_contents_reach_the_disk_and_then_the_name(tmp_path, monkeypatch):
    synced = []
    monkeypatch.setattr(
        os, "fsync", lambda opened: synced.append((stat.S_ISDIR(os.fstat(opened).st_mode), (tmp_path / "a").exists()))
    )
    with replacing(tmp_path / "a"):
        pass
    assert synced == [(False, False), (True, True)]


@posix_only
def test_sigterm_leaves_the_old_file_and_no_other(tmp_path):
    (tmp_path / "a").write_text("old")
    program = """
import signal
from loslap.base.atomic import replacing
with replacing("a") as file:
    file.write(b"new")
    signal.raise_signal(signal.SIGTERM)
"""
    ended = subprocess.run([sys.executable, "-c", program], cwd=tmp_path, capture_output=True)
    assert (ended.returncode, ended.stderr) == (-signal.SIGTERM, b"")
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"a": "old"}


@pytest.mark.parametrize("handler", [signal.SIG_DFL, lambda *_: None])
def test_a_programs_handler_stays(tmp_path, handler):
    before = signal.signal(signal.SIGTERM, handler)
    try:
        with replacing(tmp_path / "a"):
            assert (signal.getsignal(signal.SIGTERM) is handler) == callable(handler)
        assert signal.getsignal(signal.SIGTERM) is handler
    finally:
        signal.signal(signal.SIGTERM, before)
