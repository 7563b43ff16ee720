import os
import subprocess
import sys

import pytest

CALLS = """
import pytest
from loslap import LoslapError, Noise, Prepared, Simulation, random_unitary, solve_plan

matrix = random_unitary(6, 0)
ideal = Simulation(matrix, 3)
calls = [
    ideal.summary,
    ideal.probabilities,
    ideal.clicks,
    lambda: list(ideal.chunks()),
    lambda: ideal.sample(5),
    lambda: ideal.probability([1, 1, 1, 0, 0, 0]),
    lambda: ideal.gradient(lambda states: states[:, 0]),
    Simulation(matrix, 3, noise=Noise(indistinguishability=0.9)).probabilities,
    Simulation(random_unitary(20, 0), 9, method="slos", threads=2).probabilities,
    lambda: Prepared(6, 3).probabilities(matrix),
    lambda: solve_plan(8, solver="heuristic"),
]
for call in calls:
    with pytest.raises(LoslapError, match="NUMBA_DISABLE_JIT.*unset it"):
        call()
"""


def uncompiled(*arguments):
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    return subprocess.run([sys.executable, *arguments], env=environment, capture_output=True, text=True, timeout=120)


def test_the_library_refuses_to_run_uncompiled():
    child = uncompiled("-c", CALLS)
    assert (child.returncode, child.stderr) == (0, "")


@pytest.mark.parametrize("line", ["run --random 4 --photons 2", "sample --random 4 --photons 2 --shots 3"])
def test_the_command_refuses_to_run_uncompiled(line):
    child = uncompiled("-m", "loslap", *line.split())
    [message] = child.stderr.splitlines()
    assert child.returncode == 2
    assert "NUMBA_DISABLE_JIT" in message and "unset it" in message


@pytest.mark.parametrize("line", ["--help", "show --photons 3"])
def test_a_command_that_needs_no_kernel_runs_uncompiled(line):
    assert uncompiled("-m", "loslap", *line.split()).returncode == 0
