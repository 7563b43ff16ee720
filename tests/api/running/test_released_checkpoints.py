"""Work that release 0.2.0 saved is taken up where it stopped, whatever its method. No size or choice is patched."""

import shutil
from itertools import cycle
from unittest import mock

import numpy as np
import pytest
from interruptions import folds
from released_checkpoints import CASES, FOLDER, values_of

from loslap.engine.costs import TIMES


def check_resumes(name, tmp_path):
    """Finish a copy of one stored folder, and compare the answer and the work done with those of the release."""
    with np.load(FOLDER / f"{name}.npz") as stored:
        expected = dict(stored)
    remaining = expected.pop("remaining")
    with folds() as seen:
        found = values_of(CASES[name].run(shutil.copytree(FOLDER / name, tmp_path / name)))
    # Saved work that is not recognised is done again without a word, so right values alone would prove nothing.
    assert sum(result.tally.states for result in seen) == remaining
    assert found.keys() == expected.keys()
    for field, values in expected.items():
        tolerance = 0 if values.dtype.kind == "i" else 1e-12 * abs(values).max()
        assert found[field].shape == values.shape, field
        assert abs(found[field] - values).max() <= tolerance, field


@pytest.mark.parametrize("change", ["none", "halved", "doubled", "mixed"])
@pytest.mark.parametrize("name", CASES)
def test_saved_work_resumes_whatever_the_fitted_times(name, change, tmp_path):
    factors = cycle({"none": [1], "halved": [0.5], "doubled": [2], "mixed": [0.2, 5]}[change])
    with mock.patch.multiple(TIMES, **{step: time * next(factors) for step, time in vars(TIMES).items()}):
        check_resumes(name, tmp_path)


def test_every_stored_folder_has_a_case():
    assert {path.name for path in FOLDER.iterdir() if path.is_dir()} == CASES.keys()
