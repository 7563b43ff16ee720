"""Work that a release saved is taken up where it stopped, whatever its method. No size or choice is patched."""

import shutil
from itertools import cycle
from unittest import mock

import numpy as np
import pytest
import released_checkpoints
import sweep_checkpoints
from interruptions import folds
from released_checkpoints import values_of

from loslap.engine.choose import METHODS
from loslap.engine.costs import TIMES

RELEASES = released_checkpoints, sweep_checkpoints
CASES = {name: case for release in RELEASES for name, case in release.CASES.items()}
FOLDERS = {name: release.FOLDER / name for release in RELEASES for name in release.CASES}


def check_resumes(name, tmp_path):
    """Finish a copy of one stored folder, and compare the answer and the work done with those of the release."""
    with np.load(f"{FOLDERS[name]}.npz") as stored:
        expected = dict(stored)
    remaining = expected.pop("remaining")
    with folds() as seen:
        found = values_of(CASES[name].run(shutil.copytree(FOLDERS[name], tmp_path / name)))
    # Saved work that is not recognised is done again without a word, so right values alone would prove nothing.
    assert sum(result.tally.states for result in seen) == remaining
    assert found.keys() == expected.keys()
    for field, values in expected.items():
        tolerance = 0 if values.dtype.kind == "i" else 1e-12 * abs(values).max()
        assert found[field].shape == values.shape, field
        assert abs(found[field] - values).max() <= tolerance, field


@pytest.mark.parametrize("change", ["none", "mixed"])
@pytest.mark.parametrize("name", CASES)
def test_saved_work_resumes_whatever_the_fitted_times(name, change, tmp_path):
    factors = cycle({"none": [1], "mixed": [0.2, 5]}[change])
    with mock.patch.multiple(TIMES, **{step: time * next(factors) for step, time in vars(TIMES).items()}):
        check_resumes(name, tmp_path)


def test_every_stored_folder_has_a_case():
    assert {path.name for release in RELEASES for path in release.FOLDER.iterdir() if path.is_dir()} == CASES.keys()


def test_every_method_has_a_stored_folder():
    names = {case.method for case in CASES.values()} | {
        "single paths of the kept states"
    }  # test_checkpoint.py has that one.
    assert {method.name.format("plan") for method in METHODS} - names == set()
