import json
import pickle
from contextlib import suppress
from pathlib import Path

import pytest
import sympy
from hypothesis import given
from hypothesis import strategies as st
from plan_reference import terminal_states, walked_states

import loslap
from loslap import LoslapError, Plan
from loslap.planner.polynomial import flops_polynomial
from loslap.planner.shape import Block, Shape, plain_shape
from loslap.plans.shipped import paper_plan

DATA = Path(__file__).parents[1] / "data"
SMALL = json.loads((DATA / "plan-v1.json").read_text())
CONDITIONS = json.loads((DATA / "plan-v1-conditions.json").read_text())


def test_files_of_version_1_load():
    plan = Plan.load(DATA / "plan-v1.json")
    assert (plan.photons, plan.modes, plan.blocks) == (2, 2, 1)
    assert (plan.cost(), plan.cost(20)) == ((4, 6, 20), (4, 231, 920))
    special = Plan.load(DATA / "plan-v1-conditions.json")
    assert special.shape == Shape(4, (Block(2, 1, 1, 1), Block(4, 2, 0, 4)), 3, 1)
    with pytest.raises(LoslapError, match="6 modes only"):
        special.cost(8)


def test_a_plan_survives_saving_and_pickling(tmp_path):
    plan = loslap.get_plan(6, 12)
    plan.save(tmp_path / "plan.json")
    assert len({plan, Plan.load(tmp_path / "plan.json"), pickle.loads(pickle.dumps(plan))}) == 1
    with pytest.raises(ValueError, match="read-only"):
        plan.edges[0, 0] = 1


def test_stored_claims_are_not_trusted():
    honest = json.loads(loslap.solve_plan(8, time_limit=0).to_json())
    plan = Plan.from_json(json.dumps(honest | {"flops": 1, "optimal": True, "lower_bound": 10**12}))
    assert plan.cost().flops == honest["flops"] > plan.lower_bound
    assert not plan.optimal


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format": "other"}, "not a plan"),
        ({"version": 2}, "version 2"),
        ({"photons": 3}, "misses 2 of the 2 leaf classes"),
        ({"photons": True}, "photons"),
        ({"blocks": 10**9}, "blocks"),
        ({"sizes": [3]}, "add up"),
        ({"caps": 1}, "caps"),
        ({"edges": None}, "must be a list"),
        ({"edges": [[0, 0, 0], [1, 0, 0]]}, "misses 1 of the 2 leaf classes"),
        ({"edges": [[0, 0, 0], [1, 0, 0], [1, 0, 1], [1, 0, 0]]}, "edge 3.* repeats a class"),
        ({"edges": [[0, 0, 0], [2, 0, 0]]}, "edge 1.* earlier class"),
        ({"edges": [[-1, 0, 0]]}, "edge 0.* earlier class"),
        ({"edges": [[0, 1, 0]]}, "block outside"),
        ({"edges": [[0, 0, 1]]}, "parent class lacks"),
        ({"edges": [[0, 0, 0], [1, 0, 0], [2, 0, 0]]}, "edge 2.* past 2 photons"),
        ({"edges": [[0, 0, 0], [1, 0]]}, "edge 1 must be three whole numbers"),
        ({"edges": [[0, 0, 0.0]]}, "edge 0 must be three whole numbers"),
        ({"edges": [[0, 0, 10**30]]}, "too large"),
    ],
)
def test_a_bad_plan_is_refused_with_its_cause(change, message, tmp_path):
    (path := tmp_path / "bad.json").write_text(json.dumps(SMALL | change))
    with pytest.raises(LoslapError, match=f"bad.json: .*{message}"):
        Plan.load(path)


@pytest.mark.parametrize("content", [b"", json.dumps(SMALL)[:-9].encode(), b"\xff\x00\x93", b"[" * 10**5])
def test_what_is_not_json_is_refused(content):
    with pytest.raises(LoslapError, match="cut short or is not JSON"):
        Plan.from_json(content)


def test_bad_paths(tmp_path):
    for path in (tmp_path, tmp_path / "missing" / "plan.json", 3):
        with pytest.raises(LoslapError):
            Plan.load(path)
        with pytest.raises(LoslapError):
            paper_plan(2).save(path)


@given(st.integers(0, len(CONDITIONS["edges"]) - 1), st.integers(0, 2), st.integers(-1, 8))
def test_a_changed_plan_is_refused_or_still_right(edge, field, value):
    edges = [list(edge) for edge in CONDITIONS["edges"]]
    edges[edge][field] = value
    with suppress(LoslapError):
        plan = Plan.from_json(json.dumps(CONDITIONS | {"edges": edges}))
        walked = walked_states(plan.tree(plan.shape), plan.shape)
        assert len(walked) == len(set(walked))
        assert terminal_states(plan.shape) <= set(walked)


def test_a_plan_is_refused_for_a_run_that_it_does_not_serve():
    with pytest.raises(LoslapError, match="for 6 photons, and the run has 5"):
        paper_plan(6).tree(plain_shape(5, 6))
    with pytest.raises(LoslapError, match="fewer photons"):
        paper_plan(6).tree(plain_shape(6, 6)._replace(min_photons=0))
    with pytest.raises(LoslapError, match="loslap plan 6 --modes 4"):
        loslap.solve_plan(6, 3, time_limit=0).cost(4)


@pytest.mark.parametrize("photons", [1, 5, 12])
def test_the_polynomial_gives_the_flops(photons):
    plan = paper_plan(photons)
    polynomial = flops_polynomial(plan)
    assert sympy.degree(polynomial) == photons
    for modes in (*range(photons, 2 * photons + 1), 4096):
        assert polynomial.eval(modes) == plan.cost(modes).flops


def test_some_plans_have_no_polynomial():
    assert flops_polynomial(loslap.solve_plan(6, 3, time_limit=0)) is None
    assert flops_polynomial(loslap.solve_plan(4, blocks=2, time_limit=0)) is None
