import os
import runpy
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def private_plan_cache(tmp_path_factory):
    os.environ["LOSLAP_CACHE"] = str(tmp_path_factory.mktemp("plan-cache"))


@pytest.fixture
def printed_by(capsys, tmp_path, monkeypatch):
    """Give a function that runs an example in an empty folder, and returns what it prints."""

    def run(name):
        monkeypatch.chdir(tmp_path)
        monkeypatch.syspath_prepend(Path(__file__).parents[1] / "examples")
        runpy.run_path(str(Path(__file__).parents[1] / "examples" / name), run_name="__main__")
        return capsys.readouterr().out

    return run
