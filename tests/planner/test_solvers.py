import csv
from pathlib import Path

import numpy as np
import pytest
from hypothesis import assume, given, settings
from plan_reference import cheapest_flops, shapes
from scipy.optimize import linprog

import loslap
from loslap.planner import scip
from loslap.planner.census import class_count, floor_flops, terminal_classes
from loslap.planner.lattice import Lattice
from loslap.planner.shape import Block, Shape, plain_shape
from loslap.planner.solvers import SOLVERS, solve

with (Path(__file__).parents[1] / "data" / "plan-best-known-costs.csv").open() as file:
    BEST = {(int(r["photons"]), int(r["modes"]), int(r["blocks"])): int(r["flops"]) for r in csv.DictReader(file)}


def assert_both_solvers_find_the_optimum(shape):
    best = cheapest_flops(shape)
    exact, annealed = (solve(shape, solver, 60).plan for solver in SOLVERS)
    assert exact.optimal
    assert annealed.lower_bound <= best == exact.cost().flops == annealed.cost().flops


@pytest.mark.parametrize("size", [(5, 5, 1), (6, 3, 1), (7, 4, 1), (4, 4, 2), (4, 6, 2), (3, 6, 3), (5, 3, 2)])
def test_solvers_agree_with_exhaustive_search(size):
    assert_both_solvers_find_the_optimum(plain_shape(*size))


@settings(max_examples=60)
@given(shapes())
def test_solvers_agree_with_exhaustive_search_under_conditions(shape):
    assume(class_count(shape) - terminal_classes(shape) <= 20)
    assert_both_solvers_find_the_optimum(shape)


@pytest.mark.parametrize("size", [(7, 14, 1), (8, 8, 1), (9, 90, 1), (10, 20, 1)])
def test_scip_needs_no_good_start(size, monkeypatch):
    monkeypatch.setattr(scip.heuristic, "improve", lambda *_: None)
    plan = loslap.solve_plan(*size[:2])
    assert (plan.optimal, plan.cost().flops) == (True, BEST[size])


@pytest.mark.parametrize("size", [(14, 14, 1), (10, 20, 3), (14, 28, 2), (20, 20, 1)])
def test_the_heuristic_comes_close_to_the_best_known(size):
    target = BEST[size] * 103 // 100
    plan = solve(plain_shape(*size), "heuristic", 60, target=target).plan
    assert floor_flops(plan.shape) < plan.lower_bound < plan.cost().flops <= target
    assert not plan.optimal


def test_the_bound_is_that_of_the_linear_relaxation():
    lattice = Lattice(plain_shape(8, 8))
    excess = np.eye(lattice.size)
    excess[lattice.head, lattice.tail] = -1
    limits = [(int(required), 1) for required in lattice.required]
    relaxed = linprog(lattice.weights.astype(float), excess[1:], np.zeros(lattice.size - 1), bounds=limits).fun
    assert 0.99 * relaxed <= loslap.solve_plan(8, solver="heuristic").lower_bound <= relaxed + 1


def test_scip_claims_no_proof_past_its_precision(monkeypatch):
    monkeypatch.setattr(scip, "_LARGEST_EXACT_COST", 100)
    plan = loslap.solve_plan(9, 18)
    assert not plan.optimal
    assert 0.9999 * BEST[9, 18, 1] < plan.lower_bound < BEST[9, 18, 1]


@pytest.mark.parametrize("solver", SOLVERS)
def test_weights_too_large_for_a_float(solver):
    shape = Shape(255, (Block(4000, 1, 0, 255), Block(96, 1, 0, 3)), 255)
    plan = solve(shape, solver, 1).plan
    assert 10**400 < plan.lower_bound <= plan.cost().flops


def test_a_seed_gives_the_same_plan_again():
    first, again, other = (
        solve(plain_shape(9, 9, 2), "heuristic", 0.2, seed, clock=lambda: 0).plan for seed in (1, 1, 2)
    )
    assert first == again != other


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("seconds", [0, 0.5])
def test_a_solver_out_of_time_returns_an_unproven_plan(solver, seconds):
    plan = loslap.solve_plan(16, solver=solver, time_limit=seconds)
    assert not plan.optimal
    assert plan.lower_bound <= BEST[16, 16, 1]


@pytest.mark.parametrize("stage", ["bounding", "annealing", "SCIP"])
def test_ctrl_c_returns_the_best_plan_so_far(stage):
    def press(_fraction, note):
        if note.startswith(stage):
            raise KeyboardInterrupt

    plan, interrupted = solve(plain_shape(16, 16), "scip", 600, progress=press)
    assert interrupted
    assert not plan.optimal
    assert plan.lower_bound <= BEST[16, 16, 1]


def test_progress_goes_to_standard_error(capsys):
    loslap.solve_plan(8, solver="heuristic", progress=True)
    printed = capsys.readouterr()
    assert (printed.out, "planning" in printed.err) == ("", True)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"photons": -1}, "photons"),
        ({"photons": 2.5}, "photons"),
        ({"modes": 0}, "modes"),
        ({"modes": 5000}, "modes"),
        ({"blocks": 0}, "blocks"),
        ({"solver": "gurobi"}, "solver"),
        ({"time_limit": float("nan")}, "time limit"),
        ({"time_limit": "1"}, "time limit"),
        ({"seed": -1}, "seed"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(loslap.LoslapError, match=message):
        loslap.solve_plan(**{"photons": 4} | arguments)
