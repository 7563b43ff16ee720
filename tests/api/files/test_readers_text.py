"""Matrices in text, as programs print them and people type them."""

import io
import json

import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st

from loslap import LoslapError, LoslapWarning, random_unitary
from loslap.files.readers import read_matrix

REAL = np.array([[0.6, -0.8], [0.8, 0.6]])
MIXED = np.array([[0.6, -0.8j], [-0.8j, 0.6]])
SWAP = np.array([[0, 1], [1, 0]])
HADAMARD = np.array([[1, 1], [1, -1]]) / np.sqrt(2)
COLUMN = np.array([[0.6], [0.8]])


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("text") / "matrix.TXT"

    def read(text, encoding="utf-8", name=None):
        path.write_bytes(text.encode(encoding))
        return read_matrix(path, name, layout="plain")

    return read


def assert_same(matrix, expected, tolerance=1e-15):
    assert matrix.dtype == np.complex128
    assert matrix.shape == expected.shape
    assert np.abs(matrix - expected).max() <= tolerance


@st.composite
def circuits(draw):
    """The first columns of a unitary: complex, real or a permutation."""
    modes = draw(st.integers(2, 9))
    random = np.random.default_rng(draw(st.integers(0, 999)))
    real, imaginary = random.normal(size=(2, modes, modes))
    kinds = [real + 1j * imaginary, real, np.eye(modes)[random.permutation(modes)]]
    return np.linalg.qr(kinds[draw(st.integers(0, 2))])[0][:, : modes - draw(st.integers(0, modes - 1))]


def saved(matrix, **options):
    np.savetxt(file := io.StringIO(), matrix, **options)
    return file.getvalue()


def labelled(matrix):
    rows, columns = matrix.shape
    return pd.DataFrame(matrix, [f"out{row}" for row in range(rows)], list("ABCDEFGHI")[:columns])


WRITERS = {
    "print": lambda matrix: np.array2string(matrix, precision=12),
    "print rounded": lambda matrix: str(matrix.round(3)),
    "repr": lambda matrix: repr(matrix.astype(np.complex64)),
    "tolist": lambda matrix: str(matrix.tolist()),
    "tuples": lambda matrix: str([tuple(row) for row in matrix.tolist()]),
    "savetxt": lambda matrix: saved(matrix, header="run 3, 2 photons", footer="end"),
    "savetxt csv": lambda matrix: saved(matrix, delimiter=","),
    "to_csv": lambda matrix: pd.DataFrame(matrix).to_csv(),
    "to_csv named": lambda matrix: pd.DataFrame(matrix).to_csv(index_label="mode"),
    "to_csv labels": lambda matrix: labelled(matrix).to_csv(sep=";", decimal=",", quoting=1),
    "to_string": lambda matrix: pd.DataFrame(matrix).to_string(line_width=60),
    "to_string labels": lambda matrix: labelled(matrix).to_string(),
    "markdown": lambda matrix: labelled(matrix).astype(str).to_markdown(disable_numparse=True),
    "sympy": lambda matrix: str(sympy.Matrix(matrix)),
    "mathematica": lambda matrix: sympy.mathematica_code(sympy.Matrix(matrix)),
    "octave": lambda matrix: sympy.octave_code(sympy.Matrix(matrix)),
    "julia": lambda matrix: sympy.julia_code(sympy.Matrix(matrix)),
    "json": lambda matrix: json.dumps({"note": "x", "re": matrix.real.tolist(), "im": matrix.imag.tolist()}),
}


@pytest.mark.parametrize("writer", WRITERS)
@settings(max_examples=30)
@given(matrix=circuits())
def test_what_libraries_write(read, writer, matrix):
    assert_same(read(WRITERS[writer](matrix)), matrix, 1e-3 if "rounded" in writer else 1e-6)


def ports(matrix):
    return pd.DataFrame(matrix, np.arange(len(matrix)) * 2 + 3, np.arange(matrix.shape[1]) * 2 + 1)


def market(matrix):
    scipy.io.mmwrite(file := io.BytesIO(), matrix)
    return file.getvalue().decode()


LOSSY_WRITERS = {
    "no header": lambda matrix: pd.DataFrame(matrix).to_csv(header=False),
    "no index": lambda matrix: pd.DataFrame(matrix).to_csv(index=False),
    "ports": lambda matrix: ports(matrix).to_csv(),
    "ports named": lambda matrix: ports(matrix).to_csv(index_label="port"),
    "ports printed": lambda matrix: ports(matrix).to_string(),
    "ports, no header": lambda matrix: ports(matrix).to_csv(header=False),
    "index named, printed": lambda matrix: pd.DataFrame(matrix).rename_axis("out").to_string(),
    "pivot printed": lambda matrix: pd.DataFrame(matrix).rename_axis(index="out", columns="in").to_string(),
    "to_json table": lambda matrix: pd.DataFrame(matrix).rename_axis("out").to_json(orient="table"),
    "to_json records": lambda matrix: labelled(matrix).to_json(orient="records"),
    "to_json split": lambda matrix: pd.DataFrame(matrix).to_json(orient="split"),
    "matrix market": market,
    "sparse matrix market": lambda matrix: market(scipy.sparse.coo_array(matrix)),
}


@pytest.mark.parametrize("writer", LOSSY_WRITERS)
@pytest.mark.parametrize("shape", [(2, 2), (3, 3), (5, 3), (2, 7)])
@pytest.mark.parametrize("part", [np.real, np.asarray])
def test_lossy_matrices_of_any_shape(read, writer, shape, part):
    matrix = part(0.9 * random_unitary(7, 1)[: shape[0], : shape[1]])
    assert_same(read(LOSSY_WRITERS[writer](matrix)), matrix, 1e-6)


@pytest.mark.parametrize("step", [1, -1])
def test_pandas_default_json_is_read_with_a_warning_since_its_transpose_looks_the_same(read, step):
    matrix = 0.9 * random_unitary(12, 1)
    with pytest.warns(LoslapWarning, match="outer key is read as a column"):
        assert_same(read(pd.DataFrame(matrix).iloc[::step, ::step].to_json()), matrix, 1e-6)


@pytest.mark.parametrize("writer", ["savetxt", "savetxt csv", "to_csv", "to_csv named", "no header", "no index"])
@pytest.mark.parametrize("matrix", [random_unitary(40, 2), np.eye(40, dtype=int)[::-1]], ids=["dense", "permutation"])
def test_large_tables(read, writer, matrix):
    assert_same(read((WRITERS | LOSSY_WRITERS)[writer](matrix)), matrix, 0)


@pytest.mark.parametrize(
    ("row", "message"),
    [("(0.01),0", "minus"), ("nan,0", "not finite"), ("0,0,0", "3 entries"), ("0,", "1 entry"), ("0,1_0", "place")],
)
def test_a_slip_far_down_a_large_table(read, row, message):
    with pytest.raises(LoslapError, match=f"line 41: row 41.*{message}"):
        read("0.01,0.01\n" * 40 + row)


OCTAVE = {  # As Octave 7 writes them.
    "diagonal matrix\n# rows: 3\n# columns: 2\n1\n1": np.eye(3, 2),
    "complex diagonal matrix\n# rows: 2\n# columns: 2\n(0,0.5)\n(1,0)": np.diag([0.5j, 1]),
    "permutation matrix\n# size: 3\n# orient: c\n2\n3\n1": np.eye(3)[:, [1, 2, 0]],
    "sparse complex matrix\n# nnz: 1\n# rows: 2\n# columns: 2\n2 1 (0,0.5)": np.array([[0, 0], [0.5j, 0]]),
    "int8 matrix\n# ndims: 2\n 2 2\n 0\n 1\n 0\n 0": np.array([[0, 0], [1, 0]]),
}


@pytest.mark.parametrize("body", OCTAVE)
def test_octave_variables(read, body):
    assert_same(read(f"# Created by Octave\n# name: U\n# type: {body}\n\n"), OCTAVE[body])
    struct = f"# name: chip\n# type: scalar struct\n# ndims: 2\n 1 1\n# length: 1\n# name: U\n# type: {body}\n"
    assert_same(read(f"{struct}\n# name: U\n# type: scalar\n7\n", name="chip.U"), OCTAVE[body])


def test_what_perceval_serializes(read):
    perceval = pytest.importorskip("perceval")
    from perceval.serialization import serialize

    circuit = perceval.BS(0.3) // perceval.PS(0.4) // perceval.BS.H()
    for value in (circuit, circuit.compute_unitary()):
        for text in (serialize(value, compress=False), json.dumps(serialize(value, compress=True))):
            assert_same(read(text), np.array(circuit.compute_unitary()))
    with pytest.raises(LoslapError, match="holds symbols"):  # Perceval would hand them to sympify.
        read(serialize(circuit.compute_unitary(use_symbolic=True)))


@settings(max_examples=300)
@given(
    matrix=circuits(),
    separator=st.sampled_from([",", ", ", ";", " ; ", "\t", " ", "   ", "|"]),
    entry=st.sampled_from(["{0}{1}{2}i", "{0} {1} {2}im", "({0}{1}{2}j)", "{0} {1} {2}*I", '"{0}{1}{2}i"']),
    decimal_comma=st.booleans(),
    title=st.sampled_from([[], ["Matrice mesurée"], ["Chip 7, run of 2031-05-01", ""], ["# 3 modes"]]),
    labels=st.booleans(),
    line_end=st.sampled_from(["\n", "\r\n", "\r", "\r\r\n"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]),
)
def test_tables_of_every_style(read, matrix, separator, entry, decimal_comma, title, labels, line_end, encoding):
    mark = "," if decimal_comma and "," not in separator and matrix.shape[1] > 1 else "."
    rows = [
        [entry.format(z.real, "-" if z.imag < 0 else "+", abs(z.imag)).replace(".", mark) for z in row]
        for row in matrix.tolist()
    ]
    if labels:
        header = ["mode", *(f"in{column}" for column in range(matrix.shape[1]))]
        rows = [header, *([f"out{number}", *row] for number, row in enumerate(rows))]
    text = line_end.join([*title, *map(separator.join, rows), ""])
    assert_same(read(text, encoding), matrix, 0)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        # MATLAB and Octave
        ("[0.6 -0.8i; -0.8i 0.6]", MIXED),
        ("U = [0.6, -0.8  % first row\n     0.8,  0.6];\n", REAL),
        ("U = [0.6 ...\n -0.8; 0.8 ...\n 0.6]", REAL),
        ("U = [0.6,\n -0.8;\n 0.8,\n 0.6]", REAL),
        ("U = 1/sqrt(2) * [1 1; 1 -1];", HADAMARD),
        ("[1 1\n 1 -1] ./ sqrt(2)", HADAMARD),
        ("[1 / sqrt(2) sqrt(1 / 2); 2 ^ -0.5 -sqrt( 0.5 )]", HADAMARD),
        ("0 1; 1 0", SWAP),
        ("0,1;1,0", SWAP),
        ("0,1;\n1,0;\n", SWAP),
        (">> U\n\nU =\n\n   0.6000 + 0.0000i   0.0000 - 0.8000i\n   0.0000 - 0.8000i   0.6000 + 0.0000i\n\n>> ", MIXED),
        ("U =\n\n   0.6 +   0i     0 - 0.8i\n     0 - 0.8i   0.6 +   0i\n", MIXED),
        ("ans =\n\n   1.0e-01 *\n\n  Column 1\n\n    6\n    8\n\n  Column 2\n\n   -8\n    6\n", REAL),
        ("U =\n\n Columns 1 and 2:\n\n  1  0\n  0  1\n  0  0\n\n Column 3:\n\n  0\n  0\n  1\n", np.eye(3)),
        ("   6.0000000e-01  -8.0000000e-01\n   8.0000000e-01   6.0000000e-01\n", REAL),
        (
            "# Created by Octave 9.2.0\n# name: n\n# type: scalar\n2\n\n\n# name: U\n# type: complex matrix\n"
            "# rows: 2\n# columns: 2\n (0.6,0) (0,-0.8)\n (0,-0.8) (0.6,0)\n\n\n",
            MIXED,
        ),
        # Mathematica
        ("Out[3]= {{1/Sqrt[2], 1/Sqrt[2]}, {1/Sqrt[2], -(1/Sqrt[2])}}", HADAMARD),
        ("(* a splitter *)\nu = 1/Sqrt[2] {{1, 1}, {1, E^(\\[ImaginaryI] \\[Pi])}} // MatrixForm", HADAMARD),
        ("{{0.6`, 0. - \n 8.`*^-1 I}, {Complex[0, -0.\\\n8], 0.6}}", MIXED),
        ("1/Sqrt[2]\t1/Sqrt[2]\n1/Sqrt[2]\t-1/Sqrt[2]", HADAMARD),
        ("0.6 + 0. I   0. - 0.8 I\n\n0. - 0.8 I   0.6 + 0. I", MIXED),
        ("{0.6, -0.8}\n{0.8, 0.6}", REAL),
        # Julia, R, C++, Python
        ("julia> U\n2\u00d72 Matrix{ComplexF64}:\n 0.6+0.0im  0.0-0.8im\n 0.0-0.8im  0.6+0.0im\n", MIXED),
        ("2\u00d72 Diagonal{Float64, Vector{Float64}}:\n 1.0   ⋅ \n  ⋅   1.0", np.eye(2)),
        ("2-element Vector{Float64}:\n 0.6\n 0.8", COLUMN),
        ("ComplexF64[0.6 + 0.0im 0.0 - 0.8im; 0.0 - 0.8im 0.6 + 0.0im]", MIXED),
        ("[0.6; 0.8;;]", COLUMN),
        ("     [,1] [,2]\n[1,]  0.6 -0.8\n[2,]  0.8  0.6", REAL),
        ("     [,1]\n[1,]  0.6\n[2,]  0.8\n     [,2]\n[1,] -0.8\n[2,]  0.6", REAL),
        ('"","V1","V2"\n"1",0.6,-0.8\n"2",0.8,0.6', REAL),
        ("(0.6,0),(0,-0.8)\n(0,-0.8),(0.6,0)", MIXED),
        (
            "import numpy as np\n\nU = np.array(\n    [[1, 1],\n     [1, -1],],\n    dtype=complex) / np.sqrt(2)",
            HADAMARD,
        ),
        ("[[(0.6, 0), (0, -0.8)], [(0, -0.8), (0.6, 0)]]", MIXED),
        ("[[[0.6 0.] [0. -0.8]]\n\n [[0. -0.8] [0.6 0.]]]", MIXED),
        ("[0.6 0.8]", COLUMN),
        ("⎡sqrt(2)/2  sqrt(2)/2 ⎤\n⎢                     ⎥\n⎣sqrt(2)/2  -sqrt(2)/2⎦", HADAMARD),
        ('// saved by hand\n{"U": [["0.6", {"re": 0, "im": -0.8}], [[0, -0.8], 0.6]], "modes": [0, 1]}', MIXED),
        ("```\n\x1b[1m0\x1b[0m 1\n1 0\n```", SWAP),
        # Spreadsheets and hands
        ("0.6 -0.8i\n-0.8i 0.6", MIXED),
        ("0.6 +0i 0 -0.8i\n0 -0.8i 0.6 +0i", MIXED),
        ("0,6 -0,8\n0,8 0,6", REAL),
        ('"0,6","-0,8"\n"0,8","0,6"', REAL),
        ("sep=;\n;;\n;0,6;\u22120,8;\n;;\n;0,8;0,6;\n;;\nMeasured on Monday", REAL),
        ("0.6\t\t-0.8\n0.8\t\t0.6", REAL),
        ("Swap\n0 1\n1 0", SWAP),
        ("a,b\n0,1\n1,0", SWAP),
        ("out0,0,1\nout1,1,0", SWAP),
        ("0,1\n0,1\n1,0", SWAP),
        ("0,1\n1,0\n0,0", np.array([[0, 1], [1, 0], [0, 0]])),
        ("1,0.6,-0.8\n2,0.8,0.6", REAL),
        ("out 0  0.6 -0.8\nout 1  0.8  0.6", REAL),
        ("0.6,-0.8,checked\n0.8,0.6", REAL),
        ("re0,im0,re1,im1\n0.6,0,0,-0.8\n0,-0.8,0.6,0", MIXED),
        ("i,0\n0,-i", np.diag([1j, -1j])),
        ("1,2\n3,4\n5,6", np.array([[1, 2], [3, 4], [5, 6]])),
        ("0,0.5\n1,0.9", np.array([[0, 0.5], [1, 0.9]])),
        ("0\n1\n0", np.array([[0], [1], [0]])),
        ("1/sqrt(2) *\n1 1\n1 -1", HADAMARD),
        ("Unitary: [[0 1]\n [1 0]]", SWAP),
        ("U =\n\n  2\u00d72 complex double\n\n 0 1\n 1 0", SWAP),
        ("1", np.eye(1)),
        ("0.6(3) -0.8(2)\n0.8 ± 0.03 0.6 +/- 0.01", REAL),
        ("0.6 + i0 0 - i0.8\n0-i0.8 0.6", MIXED),
        ("i0,i1\n0,1\n1,0", SWAP),
        ("amp0,phase0\n0.6,0\n0.8,0", COLUMN),
        ("abs,angle_deg\n0.6,0\n-0.8,180", COLUMN),
        ("Parameter containing:\ntensor([[0., 1.],\n  [1., 0.]], device='cuda:0', requires_grad=True)", SWAP),
        (
            "tensor([[0.6+0.j, -0.-0.8j],\n  [-0.-0.8j, 0.6+0.j]], dtype=torch.complex128,\n grad_fn=<MmBackward0>)",
            MIXED,
        ),
        ("0,0.5,0.1\n1,0.1,0.5\n2,0.2,-0.2", np.array([[0.5, 0.1], [0.1, 0.5], [0.2, -0.2]])),
        ("1,3\n0.6,-0.8\n0.8,0.6", REAL),
        ("2,0\n0,0.5\n0,0", np.array([[2, 0], [0, 0.5], [0, 0]])),
        ("0.0 0.5 0.1\n1.0 0.1 0.5\n2.0 0.2 0.0", np.array([[0.5, 0.1], [0.1, 0.5], [0.2, 0]])),
        (",in0,in1\nout0,0.6,-0.8\nout1,0.8,0.6\nTotal,1.4,-0.2", REAL),
        ("1,2\n0,1", np.array([[1, 2], [0, 1]])),
    ],
)
def test_forms(read, text, expected):
    assert_same(read(text), expected)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (" \n", "is empty"),
        ("[]", "no numbers"),
        ("Dear all,\nthe chip has arrived.", "no numbers"),
        ("Title\n\n1,0\n0", "line 4: row 2 has 1 entry where 2"),
        ("1\n0,1", "row 2 has 2 entries where 1"),
        ("[[1, 0], [0]]", "row 2 has 1 entry"),
        ("{{1, 0}, {}, {0, 1}}", "row 2 has 0 entries"),
        ("1,0,0\n0,,0\n0,0,1", "row 2, column 2: .* empty"),
        ("1,0\n0,9**9**9", "row 2, column 2"),
        ("NaN,NaN\n0,1", "row 1, column 1: .* not finite"),
        ("[[1, NaN], [0, 1]]", "row 1, column 2: .* not finite"),
        ("#DIV/0!,0\n0,1\n1,0", "row 1, column 1"),
        ("O.6,0.8\n0.8,0.6", "row 1, column 1"),
        ("0.6,O.8\n0.8,0.6", "row 1, column 2"),
        ("0.6,0.8\n0.8,oops", "row 2, column 2"),
        ("1/sqr(2),1/sqr(2)\n0.7,-0.7", "row 1, column 1: .* 'sqr' is unknown"),
        ("cos(t),0\nsin(t),1", "row 1, column 1: .* 't' is unknown"),
        ("60 %;80 %\n80 %;60 %", "row 1, .*'%' is out of place"),
        ("0.6,(0.8)\n0.8,0.6", "row 1, column 2: .* minus"),
        ("0\n0.6\n0.8", "row 1 may be entries or the numbers"),
        ("2\n[[0, 1], [1, 0]]", "around the brackets"),
        ("2\n0 1\n1 0", "row 2 has 2 entries"),
        ("U: 0.6 -0.8\n0.8 0.6", "row 1, column 1"),
        ("Version 5", "row 1, column 1"),
        ("0,707,0,707\n0,707,-0,707", "decimal mark"),
        ("0,6\n0,8", "decimal mark"),
        ("0.6 -0.8i\n-0.6 -0.8i\n0 -1i", "one entry or two"),
        ("0,1,2\n5.5,1,1\n1,1,1\n1,1,1", "row 1 may be entries or the numbers"),
        ("1 0\n0 1\n\n0 1\n1 0", "second matrix"),
        ("Real part\n1 0\n0 1\nImaginary part\n0 1\n1 0", "line 4: the text"),
        ("row,col,re,im\n0,0,1,0\n1,1,1,0", "do not pair up"),
        ("   (1,1)   0.6\n   (2,2)   0.8", "full matrix"),
        ("%%MatrixMarket matrix coordinate real general\n2 2 2\n1 1 1", "cut short"),
        ("%%MatrixMarket matrix array real general\n2 1\n0,6\n0,8", "not plain numbers"),
        ("%%MatrixMarket matrix coordinate real general\n99999 99999 1\n1 1 1", "limit on modes"),
        ("# name: U\n# type: diagonal matrix\n# rows: 2\n# columns: 2\n1", "cut short"),
        ("0,1\n0.1,0.05\n0.05,0.1", "row 1 may be entries or the numbers"),
        ("amplitude,phase\n0.6,0\n0.8,90", "degrees"),
        ("3\u00d72 Matrix{Float64}:\n 1.0 0.0\n 0.0 1.0", "cut short"),
        ("Columns 1 through 2\n1 0\n0 1\nColumn 4\n0\n0", "line 4: the columns"),
        ("[[1, 0],\n [0, 1", "line 2: a bracket opens and never closes"),
        ('{"real": [[1, 0],\n [0, 1', "line 2, column 7: the file is cut short"),
        ("{{1, 0], {0, 1}}", "no partner"),
        ("[0 1i; 1 0]'", "around the brackets"),
        ("np.array([[0, 1j], [1, 0]]).T", "around the brackets"),
        ("exp([0 1; 1 0])", "around the brackets"),
        ("1 + [0 1; 1 0]", "around the brackets"),
        ("U = [1 1; 1 -1];\nU = U / sqrt(2);", "around the brackets"),
        ("[[0; 1] [1i; 0]]", "row 1, column 1"),
        ("[[0, 1], [1, 0]]\n[[1, 0], [0, 1]]", "line 2: a second matrix"),
        ("[0 1; 1 0]\n[1 0; 0 1]", "line 2: a second matrix"),
        pytest.param(str(np.eye(40)), "not printed", id="elided by NumPy"),
        pytest.param(str(pd.DataFrame(np.eye(90))), "not printed", id="elided by pandas"),
        pytest.param(sympy.pretty(sympy.eye(2) / sympy.sqrt(2), use_unicode=True), "several lines", id="drawn"),
        pytest.param("[" * 100_000 + "1" + "]" * 100_000, "nest", id="deep"),
        pytest.param("0\n" * 4097, "limit on modes", id="tall"),
        pytest.param("0," * 100_000, "limit on modes", id="wide"),
    ],
)
def test_refusals(read, text, message):
    with pytest.raises(LoslapError, match=f"matrix.TXT.*{message}"):
        read(text)


@pytest.mark.parametrize("text", ["U = [0 1; 1 0];\nV = [1 0; 0 1];", '{"U": [[0, 1], [1, 0]], "V": [[1]]}'])
def test_one_of_several_variables_must_be_named(read, text):
    assert_same(read(text, name="U"), SWAP)
    for name in (None, "W"):
        with pytest.raises(LoslapError, match=r"'U', 'V' with name= .* --name"):
            read(text, name=name)


def test_a_name_is_not_ignored(read):
    with pytest.raises(LoslapError, match="no named arrays"):
        read("0 1\n1 0", name="U")


def test_perceval_displays(read, capsys):
    perceval = pytest.importorskip("perceval")
    matrix = (perceval.BS(0.3) // perceval.PS(0.4) // perceval.BS.H()).compute_unitary()
    perceval.pdisplay(matrix, output_format=perceval.Format.TEXT)
    assert_same(read(capsys.readouterr().out), np.array(matrix), 1e-5)
    assert_same(read(repr(matrix)), np.array(matrix), 1e-7)


@settings(max_examples=500)
@given(st.lists(st.sampled_from([*'01.,; \t\n[]{}()"-+i=#%*|\\', "0.5", "out", "U =", "Column 1", "..."]), max_size=25))
def test_any_text_gives_a_matrix_or_a_refusal(read, pieces):
    try:
        matrix = read("".join(pieces))
    except LoslapError as error:
        assert error.__cause__ is None  # One of our own checks refused it.
        return
    assert matrix.ndim == 2
    assert matrix.size
    assert np.isfinite(matrix).all()
