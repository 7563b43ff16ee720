"""Complex matrices that are saved as real tables."""

import numpy as np
import pytest

from loslap import LoslapError, LoslapWarning, random_unitary, read_matrix

UNITARY = random_unitary(3, 5)
CHIP = 0.8 * random_unitary(5, 6)[:, :3]
LAYOUTS = {
    "interleaved": lambda matrix: np.ascontiguousarray(matrix).view(float),
    "side-by-side": lambda matrix: np.hstack([matrix.real, matrix.imag]),
    "stacked": lambda matrix: np.vstack([matrix.real, matrix.imag]),
}


@pytest.fixture
def save(tmp_path):
    def save(table, name="table.csv"):
        np.savetxt(tmp_path / name, table, delimiter=",")
        return tmp_path / name

    return save


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts(save, layout):
    assert np.array_equal(read_matrix(save(LAYOUTS[layout](CHIP)), layout=layout), CHIP)
    assert np.array_equal(read_matrix(save(LAYOUTS[layout](CHIP.T)), layout=layout, transpose=True), CHIP)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_table_that_pairs_to_a_unitary_stays_as_it_is_with_a_warning(save, layout):
    path = save(table := LAYOUTS[layout](UNITARY).round(4))
    with pytest.warns(LoslapWarning, match=rf'unitary with layout="{layout}" \(--layout {layout}\)\. '):
        assert np.array_equal(read_matrix(path), table)
    assert np.array_equal(read_matrix(path, layout="plain"), table)


@pytest.mark.parametrize("table", [[[0.6], [0.8]], np.eye(4), np.eye(8, 3), [[0.5, 0.5], [0.5, -0.5]]])
def test_ordinary_real_circuits_raise_no_doubt(save, table):
    assert np.array_equal(read_matrix(save(table)), table)


@pytest.mark.parametrize(
    "names", [("U_re.csv", "U_im.csv"), ("Real part.txt", "Imaginary part.txt"), ("Tr.dat", "Ti.dat")]
)
def test_a_pair_of_files(save, names):
    real, imaginary = save(CHIP.real.T, names[0]), save(CHIP.imag.T, names[1])
    matrix = read_matrix(real, imag=imaginary, transpose=True)
    assert np.array_equal(matrix, CHIP)
    assert matrix.flags.c_contiguous
    for part in (real, imaginary):
        with pytest.warns(LoslapWarning, match=f"one part of a matrix: read .*{names[0]} with imag.*{names[1]}"):
            read_matrix(part)


def test_refusals(save):
    real, whole = save(CHIP.real), save(CHIP, "whole.csv")
    for options, message in [
        ({"layout": "stacked"}, "5 rows, and the layout stacked needs an even number"),
        ({"layout": "rows"}, "must be plain, interleaved"),
        ({"imag": real}, "only for a second file"),
        ({"imag": whole, "layout": "stacked"}, "only for a second file"),
        ({"imag": whole}, "holds complex numbers already"),
        ({"imag": save(CHIP.imag.T, "turned.csv")}, r"shapes \(5, 3\) and \(3, 5\)"),
    ]:
        with pytest.raises(LoslapError, match=message):
            read_matrix(real, **options)
