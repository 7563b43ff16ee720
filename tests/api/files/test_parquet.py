"""A Parquet folder holds every state once, however its run was interrupted."""

import errno
import json
import os
import shutil
from pathlib import Path
from unittest import mock

import duckdb
import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest
import reference
from click.testing import CliRunner
from hypothesis import given, settings
from hypothesis import strategies as st
from interruptions import contents, exact_unitary, folds, saving_every_unit, slow_command, small_units, stop_after
from strategies import experiments

from loslap import LoslapError, LoslapWarning, Simulation, random_unitary, solve_plan
from loslap.cli import main
from loslap.files.folders import parquet

MATRIX = random_unitary(10, 1)
KEPT = Path(__file__).parents[2] / "data" / "parquet-v1.parquet"


@pytest.fixture(autouse=True)
def many_files():
    """Some units write several row groups, and others have so few rows that they are pooled."""
    with small_units(), mock.patch.multiple(parquet, _GROUP_BYTES=9000, _POOL_BYTES=9000, _FEW_BYTES=8500):
        yield


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out.parquet"


def in_order(folder):
    table = pd.read_parquet(folder)
    states = table.filter(like="mode_").to_numpy()
    order = np.lexsort([*-states.T[::-1], -states.sum(axis=1)])
    return states[order], table.iloc[order]


def assert_holds(folder, simulation, least=0):
    states, table = in_order(folder)
    kept = simulation.probabilities() >= least
    assert np.array_equal(states, simulation.states()[kept])
    assert np.allclose(table.probability, simulation.probabilities()[kept], rtol=0, atol=1e-15)
    if "amplitude_real" in table:
        amplitudes = table.amplitude_real + 1j * table.amplitude_imag
        assert np.allclose(amplitudes, simulation.amplitudes()[kept], rtol=0, atol=1e-15)
    assert not list(folder.glob(".*"))


@settings(max_examples=40)
@given(experiments(), st.sampled_from([0, 0.0123, 0.987]))
def test_the_folder_holds_the_distribution(tmp_path_factory, experiment, least):
    matrix, source, options = experiment
    folder, simulation = tmp_path_factory.mktemp("out") / "out.parquet", Simulation(matrix, source, **options)
    written = simulation.write(folder, least)
    assert_holds(folder, simulation, least)
    probabilities = simulation.probabilities()
    small = probabilities < least
    assert (written.state_count, written.dropped_count) == ((~small).sum(), small.sum())
    assert [written.total, written.dropped_mass] == pytest.approx([probabilities @ ~small, probabilities @ small])
    assert ("amplitude_imag" in pd.read_parquet(folder)) == simulation._runner.experiment.has_amplitudes


def test_duckdb_reads_it_and_the_metadata_names_the_experiment(out):
    Simulation(MATRIX, 6).write(out)
    query = f"select count(*), sum(probability), sum(mode_3 * probability) from '{out}/*.parquet'"
    assert duckdb.sql(query).fetchall()[0] == pytest.approx((5005, 1, (abs(MATRIX[3, :6]) ** 2).sum()))
    schema = pq.read_schema(out / "part-000001.parquet")
    assert schema.names == [*(f"mode_{i}" for i in range(10)), "probability", "amplitude_real", "amplitude_imag"]
    heading = json.loads(schema.metadata[b"loslap"])
    assert (heading["format"], heading["version"], heading["min_probability"]) == ("loslap-parquet", 1, 0)
    assert heading["experiment"]["input_state"] == [1] * 6 + [0] * 4
    assert heading["experiment"]["input_columns"]["imag"] == MATRIX[:, :6].imag.tolist()


def test_few_rows_from_many_units_share_a_file(out):
    assert 0 < Simulation(MATRIX, 6).write(out, 1e-3).state_count < 200
    assert [path.name for path in out.glob("*.parquet")] == ["part-000000.parquet"]


@pytest.mark.parametrize("least", [0, 1e-4])
def test_an_unfinished_folder_stops_readers_and_is_completed(tmp_path, out, least):
    simulation = Simulation(MATRIX, 6)
    stop_after(9, lambda: simulation.write(out, least))
    with pytest.raises(Exception, match="UNFINISHED"):
        pd.read_parquet(out)
    with pytest.raises(duckdb.Error, match="UNFINISHED"):
        duckdb.sql(f"select sum(probability) from '{out}/*.parquet'").fetchall()
    shutil.copy(out / "part-000000.parquet", out / "part-000777.parquet")  # As if named after the last save.
    with folds() as rest:
        written = Simulation(MATRIX, 6, threads=1).write(out, least)
    with folds() as whole:
        assert written == simulation.write(tmp_path / "whole.parquet", least)
    assert len(rest) == len(whole) - 9
    assert pd.read_parquet(out).equals(pd.read_parquet(tmp_path / "whole.parquet"))
    assert_holds(out, simulation, least)

    before = contents(out)
    assert simulation.write(out, least) == written
    assert contents(out) == before


@pytest.mark.parametrize("damage", [Path.unlink, lambda part: part.write_bytes(part.read_bytes()[:-9])])
def test_a_lost_or_cut_part_is_written_again(out, damage):
    simulation = Simulation(MATRIX, 6)
    simulation.write(out)
    damage(out / "part-000002.parquet")
    simulation.write(out)
    assert_holds(out, simulation)


def test_the_same_command_completes_a_killed_one_with_its_summary(tmp_path, out):
    command = ["run", "--random", "12", "--seed", "1", "--photons", "6", "--min-probability", "1e-5", "--json", "--out"]
    with slow_command([*command, out], out / "_loslap", 3):
        assert "another run is writing" in CliRunner().invoke(main, [*command, str(out)]).stderr
    assert (out / "UNFINISHED.parquet").exists()
    resumed, whole = (CliRunner().invoke(main, [*command, str(path)]) for path in (out, tmp_path / "whole.parquet"))
    assert json.loads(resumed.stdout) | {"seconds": 0} == json.loads(whole.stdout) | {"seconds": 0}
    assert json.loads(resumed.stdout)["written"]["dropped_mass"] > 0
    assert_holds(out, Simulation(random_unitary(12, 1), 6), 1e-5)


def test_with_a_checkpoint_the_other_answers_are_kept_there(tmp_path, out):
    command = ["run", "--random", "10", "--seed", "1", "--photons", "6", "--checkpoint", str(tmp_path / "kept")]
    assert "Wrote 5,005 states" in CliRunner().invoke(main, [*command, "--out", str(out)]).stdout
    assert "5,005 of 5,005" in CliRunner().invoke(main, command).stderr


def test_an_output_begun_on_other_plans_than_the_checkpoint_is_completed(tmp_path, out):
    simulation = Simulation(MATRIX, 6, checkpoint=tmp_path / "kept")
    simulation.summary()
    stop_after(9, lambda: Simulation(MATRIX, 6, plan=solve_plan(6)).write(out))
    with pytest.warns(LoslapWarning, match="other plans"):
        simulation.write(out)
    assert_holds(out, Simulation(MATRIX, 6))


def test_what_is_not_its_own_is_refused_and_left_untouched(tmp_path, out):
    Simulation(MATRIX, 3).write(out)
    (tmp_path / "others.parquet").mkdir()
    for path in (tmp_path / "others.parquet" / "part-000000.parquet", tmp_path / "file.parquet"):
        pd.DataFrame({"a": [1]}).to_parquet(path)
    before = contents(tmp_path)
    for photons, name, least, message in [
        (2, "out", 0, "another experiment"),
        (3, "out", 0.01, "min_probability differ"),
        (3, "others", 0, "other files"),
        (3, "file", 0, "is a file"),
        (3, "nowhere/out", 0, "does not exist"),
    ]:
        with pytest.raises(LoslapError, match=message):
            Simulation(MATRIX, photons, checkpoint=tmp_path / "kept").write(tmp_path / f"{name}.parquet", least)
    result = CliRunner().invoke(main, ["run", "--random", "10", "--photons", "3", "--out", str(out)])
    assert "--seed" in result.stderr
    assert contents(tmp_path) == before


def test_an_output_too_large_for_the_disk_is_refused_before_the_run(out):
    with pytest.raises(LoslapError, match=r"needs at least .* PB"):
        Simulation(random_unitary(60, 1), 16).write(out)
    assert not out.exists()


@pytest.mark.parametrize("writes", range(14, 18))
def test_a_full_disk_stops_the_run_and_keeps_what_was_finished(out, writes):
    simulation = Simulation(MATRIX, 6, threads=1)
    full = [None] * writes + [OSError(errno.ENOSPC, "No space left on device")] * 3
    with (
        saving_every_unit(),
        mock.patch.object(os, "fsync", side_effect=full),
        pytest.raises(LoslapError, match=r"No space left.*is kept"),
    ):
        simulation.write(out)
    assert not list(out.glob(".*"))
    with folds() as rest:
        simulation.write(out)
    assert sum(result.tally.states for result in rest) < simulation.state_count
    assert_holds(out, simulation)


def test_a_folder_of_version_1_is_completed(out):
    shutil.copytree(KEPT, out)
    with folds() as rest:
        written = Simulation(exact_unitary(6), 5).write(out)
    assert 0 < sum(result.tally.states for result in rest) < written.state_count
    expected = reference.distribution(exact_unitary(6), (1, 1, 1, 1, 1, 0))
    states, table = in_order(out)
    assert list(map(tuple, states.tolist())) == list(expected)
    assert table.probability.tolist() == pytest.approx(list(expected.values()), abs=1e-13)
