import json
from itertools import product
from math import comb

import pytest
from click.testing import CliRunner
from hypothesis import given
from hypothesis import strategies as st
from reference import states_of

from loslap import Simulation, get_plan, random_unitary
from loslap.cli import main
from loslap.planner import models


@st.composite
def masks(draw, max_photons, max_modes):
    photons, modes = draw(st.integers(1, max_photons)), draw(st.integers(1, max_modes))
    return photons, modes, draw(st.integers(0, modes))


def estimate(*arguments):
    return CliRunner().invoke(main, ["estimate", *map(str, arguments)])


def report(*arguments):
    found = json.loads(estimate(*arguments, "--json").stdout)
    return found, {row["method"]: row for row in found["methods"]}


@pytest.mark.parametrize(
    ("photons", "modes", "flops"), [(2, 2, 20), (7, 14, 5956664), (10, 100, 1836655872773600), (14, 28, 35343854172032)]
)
def test_dfs_flops_are_the_published_ones(photons, modes, flops):
    assert models.dfs_flops(photons, modes) == flops


@given(masks(20, 60))
def test_mask_flops_are_the_double_sum_of_the_paper(sizes):
    n, m, k = sizes
    terms = (
        2 * s * comb(n - d + k - (k == m), n - d) * comb(m, s) * comb(d - 1, d - s)
        for s in range(1, n + 1)
        for d in range(s, n + 1)
    )
    assert models.mask_flops(n, m, k) == sum(terms)
    assert models.mask_flops(n, m, 0) == models.slos_flops(n, m)


@given(masks(5, 4).filter(lambda sizes: sizes[2]))
def test_mask_memory_is_that_of_the_mask_with_the_most_ancestors(sizes):
    photons, modes, masked = sizes
    ancestors = {}
    for state in states_of(photons, modes):
        ancestors.setdefault(state[:masked], set()).update(product(*(range(count + 1) for count in state)))
    assert models.mask_count(*sizes) == len(ancestors)
    assert models.mask_bytes(*sizes) == 16 * max(map(len, ancestors.values()))


def test_the_empty_mask_can_be_the_largest():
    assert models.mask_bytes(15, 100, 20) == 16 * comb(95, 15)


@given(masks(12, 30), st.integers(1, 10**9))
def test_bisection_finds_what_a_scan_does(sizes, memory):
    photons, modes, _ = sizes
    fitting = (k for k in range(modes) if models.mask_bytes(photons, modes, k) <= memory)
    assert models.smallest_mask(photons, modes, memory) == next(fitting, modes)
    dearer = (k for k in range(modes) if models.mask_flops(photons, modes, k) > models.dfs_flops(photons, modes))
    assert models.break_even_mask(photons, modes) == next(dearer, modes)


@given(st.integers(0, 10**9), st.floats(0, 1))
def test_most_modes_is_the_last_feasible(limit, share):
    assert models.most_modes(lambda modes: modes <= limit, int(share * limit)) == limit


def test_estimate_sets_the_methods_side_by_side():
    found, rows = report("--photons", 12, "--modes", 24, "--memory", "6GB")
    assert (found["state_count"], found["memory"]) == (comb(35, 12), 6 * 10**9)
    assert rows["plan"]["flops"] == get_plan(12, 24).cost(24).flops
    assert rows["dfs"]["flops"] == 419980534176
    assert rows["slos"]["memory"] == pytest.approx(16 * (comb(34, 11) + comb(33, 10)), rel=0.1)
    assert [method for method, row in rows.items() if not row["fits"]] == ["slos"]
    assert rows["slos-mask"]["flops"] == models.mask_flops(12, 24, rows["slos-mask"]["masked_modes"])
    assert 0 < rows["plan"]["seconds"] < rows["permanent"]["seconds"]
    assert rows[found["auto"]]["fits"]


def test_estimate_spreads_more_photons_than_modes_evenly():
    flops = Simulation(random_unitary(3, 0), [3, 2, 2], method="dfs").summary().flops
    assert report("--photons", 7, "--modes", 3)[1]["dfs"]["flops"] == flops


@pytest.mark.parametrize(("photons", "modes"), [(1, 1), (1, 4096), (255, 1), (255, 4096), (30, 60)])
def test_estimate_prints_a_row_per_method_at_the_limits(photons, modes):
    lines = estimate("--photons", photons, "--modes", modes).stdout.splitlines()
    assert [line.split()[0] for line in lines[4:9]] == ["plan", "dfs", "slos", "slos-mask", "permanent"]
    assert report("--photons", photons, "--modes", modes)[0]["state_count"] == comb(photons + modes - 1, photons)


@pytest.mark.parametrize(
    ("text", "size"), [("8GB", 8e9), ("1.5 gib", 1.5 * 2**30), ("512M", 512e6), ("2e9", 2e9), ("100B", 100)]
)
def test_memory_is_read_with_its_unit(text, size):
    assert report("--photons", 2, "--modes", 2, "--memory", text)[0]["memory"] == size


@pytest.mark.parametrize(
    "bad",
    ["--memory=8", "--memory=0GB", "--memory=-1GB", "--memory=lots", "--photons=0", "--modes=5000", "--threads=0"],
)
def test_bad_input_is_refused_by_name(bad):
    result = estimate("--photons", 2, "--modes", 2, bad)
    assert (result.exit_code, result.stdout) == (2, "")
    assert bad.partition("=")[0] in result.stderr
