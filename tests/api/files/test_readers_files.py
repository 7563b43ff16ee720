"""Binary formats, JSON, and the limits on files."""

import datetime
import gzip
import io
import pickle
import re
import subprocess
import sys
import zipfile

import h5py
import numpy as np
import openpyxl
import pandas as pd
import pytest
import scipy.io
import scipy.sparse

from loslap import LoslapError
from loslap.files.readers import formats, matrix_from_json, read_json, read_matrix

MATRIX = np.array([[0.6, 0.48j], [0.8j, 0.36], [0, -0.8]])
OTHER = np.eye(3)


def save_npz(file, arrays):
    np.savez_compressed(file, **arrays)


def save_mat_hdf5(file, arrays):
    with h5py.File(file, "w", userblock_size=512) as store:
        for name, array in arrays.items():
            parts = np.ascontiguousarray(np.atleast_2d(array).T, dtype=complex)
            store[name] = parts.view([("real", float), ("imag", float)])
            store[name].attrs["MATLAB_class"] = np.bytes_("double")
    file.seek(0)
    file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


def save_xlsx(file, arrays):
    with pd.ExcelWriter(file, engine="openpyxl") as book:
        pd.DataFrame({"Notes": ["measured twice"]}).to_excel(book, sheet_name="notes", index=False)
        for name, array in arrays.items():
            pd.DataFrame(array).to_excel(book, sheet_name=name, startrow=2, startcol=1)


SAVERS = {
    "npz": save_npz,
    "mat 4": lambda file, arrays: scipy.io.savemat(file, arrays, format="4"),
    "mat 6": scipy.io.savemat,
    "mat 7": lambda file, arrays: scipy.io.savemat(file, arrays, do_compression=True),
    "mat 7.3": save_mat_hdf5,
    "xlsx": save_xlsx,
}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "matrix.DAT"  # The content tells the format.


def save(path, kind, **arrays):
    SAVERS[kind](file := io.BytesIO(), arrays)
    path.write_bytes(file.getvalue())
    return path


def npy(array, **options):
    np.save(file := io.BytesIO(), array, **options)
    return file.getvalue()


@pytest.mark.parametrize("kind", SAVERS)
def test_named_arrays(path, kind):
    assert np.array_equal(read_matrix(save(path, kind, U=MATRIX)), MATRIX)
    assert np.array_equal(read_matrix(save(path, kind, U_re=MATRIX.real, U_im=MATRIX.imag)), MATRIX)
    assert np.array_equal(read_matrix(save(path, kind, U=MATRIX, V=OTHER), "V"), OTHER)
    with pytest.raises(LoslapError, match=r"several arrays: choose among 'U', 'V' with name= .* --name"):
        read_matrix(path)
    with pytest.raises(LoslapError, match="no array named 'W'"):
        read_matrix(path, "W")


@pytest.mark.parametrize("kind", [kind for kind in SAVERS if kind != "xlsx"])
def test_a_scalar_beside_the_matrix_is_passed_over(path, kind):
    assert np.array_equal(read_matrix(save(path, kind, wavelength=1550.0, U=MATRIX)), MATRIX)


@pytest.mark.parametrize("kind", SAVERS)
def test_a_file_cut_short(path, kind):
    data = save(path, kind, U=MATRIX).read_bytes()
    for length in np.linspace(1, len(data) - 9, 25, dtype=int):
        path.write_bytes(data[:length])
        with pytest.raises(LoslapError, match=r"matrix\.DAT"):
            read_matrix(path)


@pytest.mark.parametrize("value", [MATRIX, {"inner": MATRIX}], ids=["matrix", "struct"])
def test_a_damaged_matlab_tag_does_not_crash_the_process(path, value):
    data = bytearray(save(path, "mat 6", U=value).read_bytes())
    data[data.index(MATRIX.real.tobytes("F")) - 8] = 51  # The type of the real part.
    path.write_bytes(data)
    with pytest.raises(LoslapError, match="damaged"):
        read_matrix(path)


@pytest.mark.parametrize("kind", SAVERS)
def test_two_parts_under_their_usual_names(path, kind):
    polar = {"amplitude": abs(MATRIX), "phase": np.angle(MATRIX)}
    degrees = {"U_abs": abs(MATRIX), "U_phase_deg": np.angle(MATRIX, deg=True)}
    for parts in ({"Ur": MATRIX.real, "Ui": MATRIX.imag}, {"ReU": MATRIX.real, "ImU": MATRIX.imag}, polar, degrees):
        assert abs(read_matrix(save(path, kind, **parts)) - MATRIX).max() < 1e-15
    assert np.array_equal(read_matrix(save(path, kind, U_re=MATRIX.real, U_im=MATRIX.imag, V=OTHER), "U"), MATRIX)


def test_structs_and_cells(path):
    chip = {"wavelength": 925.0, "note": "cold", "ports": [1, 2], "fit": {"U": MATRIX}}
    assert np.array_equal(read_matrix(save(path, "mat 7", chip=chip)), MATRIX)
    save(path, "mat 6", chip=chip, runs=np.array(["first", OTHER], object))
    for name, expected in {"chip.fit.U": MATRIX, "chip": MATRIX, "runs.2": OTHER}.items():
        assert np.array_equal(read_matrix(path, name), expected)
    with pytest.raises(LoslapError, match=r"among 'chip\.fit\.U', 'runs\.2' with"):
        read_matrix(path)


def test_sparse_matrices_structs_and_cells_of_version_7_3(path):
    sparse = scipy.sparse.csc_array(MATRIX)
    with h5py.File(save(path, "mat 7.3", target=OTHER, **{"chip/U": MATRIX, "#refs#/a": MATRIX}), "r+") as store:
        store["S/data"], store["S/ir"], store["S/jc"] = sparse.data, sparse.indices, sparse.indptr
        store["S"].attrs["MATLAB_sparse"] = 3
        store["runs"] = np.array([[store["#refs#/a"].ref]], h5py.ref_dtype)
    for name in ("S", "chip.U", "runs.1"):
        assert np.array_equal(read_matrix(path, name), MATRIX)
    with pytest.raises(LoslapError, match="several arrays"):
        read_matrix(path)


def test_big_endian_version_4(path):
    header = np.array([1000, 3, 2, 1, 2], ">i4").tobytes() + b"U\0"
    path.write_bytes(header + np.array([MATRIX.real.T, MATRIX.imag.T], ">f8").tobytes())
    assert np.array_equal(read_matrix(path), MATRIX)


def test_sparse_npz(tmp_path):
    scipy.sparse.save_npz(tmp_path / "U.npz", scipy.sparse.csr_array(MATRIX))
    assert np.array_equal(read_matrix(tmp_path / "U.npz"), MATRIX)


def test_sparse_matlab_matrix(path):
    assert np.array_equal(read_matrix(save(path, "mat 7", U=scipy.sparse.csc_array(MATRIX))), MATRIX)


@pytest.mark.parametrize("array", [MATRIX, np.asfortranarray(MATRIX), MATRIX.astype(">c16"), np.eye(2, dtype=int)])
def test_npy(path, array):
    path.write_bytes(npy(array))
    matrix = read_matrix(str(path))
    assert np.array_equal(matrix, array)
    assert (matrix.dtype, matrix.flags.c_contiguous, matrix.flags.writeable) == (np.complex128, True, True)


def test_a_vector_is_a_column(path):
    path.write_bytes(npy(MATRIX[:, 0]))
    assert np.array_equal(read_matrix(path), MATRIX[:, :1])


def test_zipped_text(path):
    with zipfile.ZipFile(path, "w") as archive, archive.open("matrix", "w") as file:
        np.savetxt(file, MATRIX)
    assert np.array_equal(read_matrix(path), MATRIX)


def test_gzipped_text(tmp_path):
    np.savetxt(tmp_path / "matrix.gz", MATRIX)
    assert np.array_equal(read_matrix(tmp_path / "matrix.gz"), MATRIX)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (npy(np.zeros((2, 2, 2))), "two dimensions"),
        (npy(np.zeros((0, 2))), "no numbers"),
        (npy(1.0), "single value"),
        (npy([[1, 0], [np.inf, 1]]), "row 2, column 1: the entry is not finite"),
        (npy([["a"]]), "holds <U1 values"),
        (npy(np.array([[1, None]])), "holds object values"),
        (npy(MATRIX)[:-1], "cut short"),
        (npy(MATRIX).replace(b"(3, 2), }     ", b"(3000000, 2),}"), "limit on modes"),
        (pickle.dumps(MATRIX), "pickle"),
        (b"\xd0\xcf\x11\xe0" + bytes(99), r"\.xlsx or \.csv"),
        (bytes(range(256)), "neither text nor"),
        (gzip.compress(b"1 0\n0 1\n")[:-5], "cut short"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_refusals(path, data, message):
    path.write_bytes(data)
    with pytest.raises(LoslapError, match=message):
        read_matrix(path)


def test_paths_that_are_not_files(tmp_path):
    for path, message in ((tmp_path / "absent", "No such file"), (tmp_path, "cannot read"), (3, "path of a file")):
        with pytest.raises(LoslapError, match=message):
            read_matrix(path)


@pytest.mark.parametrize(
    ("start", "size", "limit"),
    [(b"1,0", 257 * 10**6, "256 MB"), (npy(MATRIX), 10**9 + 1, "1 GB")],
    ids=["text", "array"],
)
def test_files_past_the_limit(path, start, size, limit):
    with path.open("wb") as file:
        file.write(start)
        file.truncate(size)
    with pytest.raises(LoslapError, match=f"over the limit of {limit}"):
        read_matrix(path)


def test_archives_that_unpack_past_the_limit(path, monkeypatch):
    monkeypatch.setattr(formats, "MAX_ARRAY_FILE", 10_000)
    monkeypatch.setattr("loslap.files.readers.files.MAX_TEXT_FILE", 10_000)
    monkeypatch.setattr("loslap.files.readers.matlab.MAX_ARRAY_FILE", 10_000)
    packed = [save(path, kind, U=np.eye(99)).read_bytes() for kind in ("npz", "mat 7")]
    for data in (*packed, gzip.compress(b"0 " * 9999)):
        path.write_bytes(data)
        with pytest.raises(LoslapError, match="once unpacked, is over the limit"):
            read_matrix(path)


def test_another_kind_of_archive(path):
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("content.xml", "<sheet/>")
        archive.writestr("mimetype", "spreadsheet")
    with pytest.raises(LoslapError, match="is an archive, but"):
        read_matrix(path)


def workbook(path, *rows):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    book.save(path)
    return path


def test_cells_of_text_and_formulas(path):
    workbook(path, ["Splitter"], [], ["=1/SQRT(4)", "0,5i"], ["=COMPLEX(0,1)", 0.25])
    assert np.array_equal(read_matrix(path), [[0.5, 0.5j], [1j, 0.25]])


def test_a_formula_gives_its_stored_result(path, tmp_path):
    with (
        zipfile.ZipFile(workbook(tmp_path / "new.xlsx", [0.6], ["=A1+0.2"])) as new,
        zipfile.ZipFile(path, "w") as computed,
    ):
        for member in new.namelist():
            computed.writestr(member, re.sub(rb"</f><v ?/>|</f><v></v>", b"</f><v>0.8</v>", new.read(member)))
    assert np.array_equal(read_matrix(path), [[0.6], [0.8]])


@pytest.mark.parametrize("cell", [None, True, "#REF!", "=B9", datetime.date(2031, 1, 2)])
def test_cells_that_are_not_numbers(path, cell):
    with pytest.raises(LoslapError, match="row 2, column 1"):
        read_matrix(workbook(path, [1, 0], [cell, 1]))


def test_a_missing_extra_is_named(path, monkeypatch):
    save(path, "mat 7", U=MATRIX)
    monkeypatch.setitem(sys.modules, "scipy.io", None)
    with pytest.raises(LoslapError, match=r"\[matlab\]"):
        read_matrix(path)


def test_text_needs_no_extra(path):
    path.write_text("0 1\n1 0")
    script = (
        "import sys; sys.modules.update(scipy=None, h5py=None, openpyxl=None)\n"
        "from loslap import read_matrix; print(read_matrix(sys.argv[1]).shape)"
    )
    assert subprocess.check_output([sys.executable, "-c", script, path], text=True) == "(2, 2)\n"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32-le", "cp1252"])
def test_json_in_any_encoding(path, encoding):
    path.write_bytes('{"é [": [1, {"é [": 2.5}]}'.encode(encoding))
    assert read_json(path) == {"é [": [1, {"é [": 2.5}]}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ('{"a": 1,\n "\\u0061": 2}', "line 2, column 2: the key 'a' is repeated"),
        ('{"a": 1\n "b": 2}', "line 2, column 2: Expecting ','"),
        pytest.param("[" * 100_000, "line 1, column 33: it nests", id="deep"),
    ],
)
def test_bad_json(path, text, message):
    path.write_text(text)
    with pytest.raises(LoslapError, match=message):
        read_json(path)


@pytest.mark.parametrize(
    ("value", "message"),
    [
        ("U", "is not a matrix"),
        ([[]], "no numbers"),
        ([[1], 0], "row 2 is not a list"),
        ([[1, True]], "row 1, column 2: cannot read"),
        ([[10**400]], "too large"),
        ([[[1, 2, 3]]], r"\[real, imaginary\]"),
        ([[["i", 1]]], "must be real"),
        ({"real": [[1, 0]], "imag": [[0]]}, "same shape"),
    ],
)
def test_bad_json_matrices(value, message):
    with pytest.raises(LoslapError, match=f"^step 2.*{message}"):
        matrix_from_json(value, "step 2")
