import subprocess
import sys
from contextlib import suppress

import pytest
from hypothesis import given
from plan_reference import shapes, terminal_states, walked_states

import loslap
from loslap import LoslapError, Plan
from loslap.planner.census import floor_flops
from loslap.planner.lattice import LatticeTooLarge
from loslap.planner.report import full_cost
from loslap.planner.shape import Block, Shape, plain_shape
from loslap.plans import cache, choose, shipped
from loslap.plans.choose import plan_for


@pytest.fixture
def own_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("LOSLAP_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache"


def python(code):
    return subprocess.Popen([sys.executable, "-c", code], stdout=subprocess.PIPE, text=True)


@pytest.mark.parametrize("photons", range(1, 21))
def test_shipped_plans_are_valid_and_the_index_names_the_cheapest(photons):
    plans = [Plan.load(path) for path in shipped.FOLDER.glob(f"n{photons}-*.json")]
    assert all(floor_flops(plan.shape) <= plan.lower_bound <= plan.cost().flops for plan in plans)
    for modes in (1, photons, photons + 1, 2 * photons, 4 * photons, 4096):
        costs = []
        for plan in plans:
            with suppress(LoslapError):
                costs.append(plan.cost(modes).flops)
        assert shipped.cheapest(photons, modes).cost(modes).flops == min(costs)


def test_a_shipped_plan_loads_nothing_heavy():
    code = "import sys, loslap; loslap.get_plan(9, 18).cost(18); print(*sys.modules)"
    loaded = set(python(code).communicate()[0].split())
    assert "loslap.plans" in loaded
    assert not loaded & {"sympy", "networkx", "pyscipopt", "loslap.planner.anneal"}


@given(shapes())
def test_a_run_gets_a_plan_that_reaches_its_terminals(shape):
    terminals = terminal_states(shape)
    if found := plan_for(shape):
        plan, walked_shape = found
        assert terminal_states(walked_shape) == terminals
        assert len(shape.blocks) == 1 or [b.size for b in walked_shape.blocks] == [b.size for b in shape.blocks]
        assert terminals <= set(walked_states(plan.tree(walked_shape), walked_shape))
    else:
        assert not terminals or shape.modes == 0


@pytest.mark.parametrize(("cap", "min_photons"), [(2, 12), (12, 11), (1, 12)])
def test_conditions_and_loss_still_leave_a_saving(cap, min_photons):
    shape = Shape(12, (Block(18, cap, 0, 12),), min_photons)
    plan, walked_shape = plan_for(shape)
    assert floor_flops(walked_shape) == floor_flops(shape)
    tree = plan.tree(walked_shape)
    assert sum(count * shape.node_flops(k) for k, count in enumerate(tree.nodes)) < 0.5 * full_cost(shape).flops


@pytest.mark.parametrize("size", [(40, 2), (200, 2), (30, 3), (0, 4)])
def test_a_small_job_is_not_annealed(size, monkeypatch):
    monkeypatch.delattr(choose, "solve")
    found = plan_for(plain_shape(*size))
    assert found is None or found[0].solver == "greedy"


@pytest.mark.parametrize("shape", [plain_shape(200, 200), Shape(30, (Block(2, 30, 1, 1),) * 30, 30)])
def test_a_run_too_large_to_plan_says_so(shape):
    with pytest.raises(LatticeTooLarge):
        plan_for(shape)


def test_a_long_job_is_annealed_once(own_cache, monkeypatch):
    monkeypatch.setattr(choose, "_LONGEST_PLANNING", 0.3)
    shape = Shape(16, (Block(2, 16, 1, 1), Block(30, 16, 0, 16)), 16)
    plan, _ = plan_for(shape)
    assert plan.solver == "heuristic"
    monkeypatch.delattr(choose, "solve")
    assert plan_for(shape)[0].edges.tolist() == plan.edges.tolist()
    assert len(list(own_cache.rglob("*.json"))) == 1


def test_a_damaged_entry_is_remade(own_cache):
    plan = loslap.get_plan(22, 4)
    (path,) = own_cache.rglob("*.json")
    path.write_text(path.read_text()[:200])
    assert loslap.get_plan(22, 4).cost() == plan.cost() == Plan.load(path).cost()


def test_a_tilde_in_the_name_of_the_cache_is_the_home_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("LOSLAP_CACHE", "~/cache")
    assert cache.folder() == tmp_path / "cache" / "plans-v1"


def test_a_cache_that_cannot_be_written_stops_nothing(own_cache):
    own_cache.write_text("a file where the folder should be")
    assert loslap.get_plan(22, 4).photons == 22
    with pytest.raises(LoslapError, match="LOSLAP_CACHE"):
        cache.store(shipped.paper_plan(3))


def test_a_cached_plan_serves_only_the_modes_that_it_can(own_cache):
    narrow = loslap.get_plan(22, 4)
    assert loslap.get_plan(22, 3).modes == narrow.modes == 4
    assert loslap.get_plan(22, 5).modes == 5


def test_processes_that_fill_the_cache_at_once_leave_the_best_plan(own_cache, tmp_path):
    rough, best = loslap.solve_plan(10, time_limit=0), shipped.paper_plan(10)
    assert rough.cost().flops > best.cost().flops
    writers = []
    for number, plan in enumerate([rough, best, rough]):
        plan.save(path := tmp_path / f"{number}.json")
        setup = f"from loslap import Plan; from loslap.plans import cache; plan = Plan.load({str(path)!r})"
        writers.append(python(f"{setup}\nfor _ in range(100): cache.store(plan); assert cache.fetch(plan.shape)"))
    for writer in writers:
        writer.communicate()
        assert writer.returncode == 0
    assert cache.fetch(best.shape) == best
