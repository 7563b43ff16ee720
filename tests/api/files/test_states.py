"""Files of observed events."""

import io
import json

import numpy as np
import pandas as pd
import pytest

from loslap import LoslapError, LoslapWarning
from loslap.files.states import read_states

STATES = np.array([[0, 1, 0, 1], [2, 0, 0, 0], [0, 1, 0, 1], [1, 0, 1, 0]])
NAMED = pd.DataFrame(STATES, columns=[f"mode_{mode}" for mode in range(4)])
STRINGS = ["".join(map(str, state)) for state in STATES]
KETS = [f"|{','.join(string)}>" for string in STRINGS]


def saved(save, *arrays, **options):
    save(file := io.BytesIO(), *arrays, **options)
    return file.getvalue()


@pytest.fixture
def read(tmp_path):
    def read(content, length=4):
        (path := tmp_path / "events").write_bytes(content.encode() if isinstance(content, str) else content)
        return read_states(path, length)

    return read


FORMS = {
    "header": NAMED.to_csv(index=False),
    "no header": NAMED.to_csv(index=False, header=False),
    "index": NAMED.to_csv(),
    "numbered": pd.DataFrame(STATES).to_csv(),
    "other columns": NAMED.assign(probability=0.25).to_csv(index_label="shot", sep=";"),
    "detectors": "Run 7, 4 detectors\n\nA\tB\tC\tD\n" + NAMED.to_csv(index=False, header=False, sep="\t"),
    "utf-16": NAMED.to_csv(index=False, lineterminator="\r\n").encode("utf-16"),
    "savetxt": saved(np.savetxt, STATES, header="2 photons"),
    "strings": "\n".join(STRINGS),
    "kets": "\n".join(KETS),
    "column of kets": pd.DataFrame({"state": KETS, "time": 0.5}).to_csv(),
    "tuples": str([tuple(state) for state in STATES.tolist()]),
    "printed": np.array2string(STATES, max_line_width=8),
    "json": json.dumps(STATES.tolist(), indent=1),
    "json strings": json.dumps(STRINGS),
    "json kets": json.dumps(KETS, indent=1),
    "npy": saved(np.save, STATES.astype(np.int16)),
    "npy of floats": saved(np.save, np.asfortranarray(STATES, float)),
    "npy of strings": saved(np.save, STRINGS),
    "npz": saved(np.savez, states=STATES, probabilities=np.ones(4)),
}


@pytest.mark.parametrize("form", FORMS)
def test_forms(read, form):
    states = read(FORMS[form])
    assert states.dtype == np.int16
    assert np.array_equal(states, STATES)


def test_digits_are_one_count_where_there_is_one_mode(read):
    assert read("12\n3", 1).tolist() == [[12], [3]]


def test_a_code_fence_is_skipped(read):
    assert read("```csv\r\n1,0\r\n```\r\n", 2).tolist() == [[1, 0]]


def test_clicks_as_words(read):
    assert read("True,False\nFALSE,TRUE", 2).tolist() == [[1, 0], [0, 1]]


def test_bare_mode_numbers_are_never_settled_in_silence(read):
    with pytest.warns(LoslapWarning, match="skipped as a header"):
        assert np.array_equal(read(pd.DataFrame(STATES).to_csv(index=False)), STATES)
    with pytest.warns(LoslapWarning, match="read as a state"):
        assert len(read("0,1,2\n1,1,1", 3)) == 2


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("mode_0,mode_1\n", "no states"),
        ("0101\n\n101", "line 3: '101' has length 3, and each row needs 4"),
        ("mode_0,mode_1,mode_2,mode_3,mode_4\n1,0,1,0,0", "line 2: .* length 5"),
        ("1,0,,1,0", "line 1: '' is not a count"),
        ("O,1,0,1\n1,0,1,0", "line 1: 'O' is not a count"),
        ("#DIV/0!,1,0,1\n1,0,1,0", "line 1: '#DIV/0!' is not a count"),
        ("about 1,1,0,1\n1,0,1,0", "line 1: 'about' is not a count"),
        ("[[null,null,0,1],[1,0,1,0]]", "line 1: 'null' is not a count"),
        ("1,0,-1,0", "'-1' is not a count"),
        ("1,0,0.5,0", "'0.5' is not a count"),
        ("1,0,70000,0", "'70000' is not a count"),
        ("state,count\n0101,17", "'count' is not read"),
        ("[[1 0 1 0]\n ...\n [1 0 1 0]]", "line 2: '...' is not a count"),
        (saved(np.save, STATES[:, :3]), r"shape \(4, 3\)"),
        (saved(np.save, STATES - 1), "row 1: '-1' is not a count"),
        (saved(np.save, STATES)[:-3], "cut short"),
        (saved(np.savez, STATES, STATES), "no array named 'states'"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_refusals(read, content, message):
    with pytest.raises(LoslapError, match=f"events.*{message}"):
        read(content)
