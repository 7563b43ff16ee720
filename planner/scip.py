"""This solver gives the plan to SCIP as an integer program.

It minimises the weight of the kept classes. Each class has a binary variable, which is 1 if the class is kept, and is
at most the sum of those of its parents.
"""

import math
import threading
from contextlib import suppress
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
import pyscipopt

from . import heuristic
from .classes import Mask
from .lattice import Lattice
from .search import Search

# SCIP computes in doubles. Up to here their rounding is far below the least step in cost, so a proof holds.
_LARGEST_EXACT_COST = 2**36
_SCALED_COST = 10**9
_SCALED_TOLERANCE = Fraction(1, 10**6)

_PROVABLE_CLASSES = 1000  # Past this SCIP seldom finishes, and the heuristic makes better use of the time.
_CLASSES_PER_SECOND = 1000  # Past this SCIP would not get through its first relaxation.
_MOST_CLASSES = 200_000

_POLL_SECONDS = 0.1
_STOP_REQUESTS = 10


class _Objective(NamedTuple):
    """SCIP minimises the FLOPs of the classes that are open to choice.

    coefficients: This is the cost of each class, in units of `unit` FLOPs.
    fixed: The classes that are in every plan cost so many FLOPs.
    exact: This is True if doubles can tell all costs apart, so that a proof of SCIP's holds.
    """

    coefficients: list[float]
    fixed: int
    unit: Fraction
    exact: bool


def improve(search: Search, seconds: float, seed: int) -> None:
    """Start from the heuristic's plan, and spend the rest of `seconds` on a better one and a proof."""
    lattice = search.lattice
    if lattice.size > max(_PROVABLE_CLASSES, min(_MOST_CLASSES, _CLASSES_PER_SECOND * seconds)):
        heuristic.improve(search, seconds, seed)
        return
    heuristic.improve(search, min(1, seconds / 10) if lattice.size <= _PROVABLE_CLASSES else seconds / 2, seed)
    if search.finished:
        return
    search.solver = "scip"
    graph = lattice.graph()
    forced = _forced(lattice, graph)
    objective = _objective(search, forced)
    model, taken = _model(search, graph, forced, objective, seed)
    if search.left <= 0:
        return
    model.setParam("limits/time", search.left)
    done = threading.Event()
    try:
        _optimize(model, search, done)
    finally:
        if done.is_set():
            _collect(model, taken, objective, search)


def _forced(lattice: Lattice, graph: Any) -> Mask:
    """Returns which classes are in every plan. Leaving their weights out keeps the numbers small."""
    forced = lattice.required.copy()
    for number in reversed(range(lattice.size)):
        if forced[number] and graph.in_degree(number) == 1:
            forced[next(graph.predecessors(number))] = True
    return forced


def _objective(search: Search, forced: Mask) -> _Objective:
    lattice = search.lattice
    weights = lattice.weights * ~forced
    fixed = int(lattice.weights[forced].sum())
    open_cost = search.flops - fixed
    # A class that outweighs the plan at hand is in no better one, whatever its exact weight.
    step = math.gcd(*weights) or 1
    weights = np.minimum(weights, open_cost + step)
    if open_cost // step > _LARGEST_EXACT_COST:
        coefficients = (weights * _SCALED_COST / open_cost).tolist()
        return _Objective(coefficients, fixed, Fraction(open_cost, _SCALED_COST), exact=False)
    # Ties go to the plan that is cheaper with twice the modes. All of that adds less than a quarter of a step.
    doubled = tuple(block._replace(size=2 * block.size) for block in lattice.shape.blocks)
    wider = lattice.classes.weights(lattice.shape._replace(blocks=doubled)) * ~forced
    coefficients = (weights // step + wider / (4 * wider.sum() + 1)).tolist()
    return _Objective(coefficients, fixed, Fraction(step), exact=True)


def _model(search: Search, graph: Any, forced: Mask, objective: _Objective, seed: int) -> tuple[Any, list[Any]]:
    """Returns SCIP's model, started from the best plan so far, and the variable of each class."""
    model = pyscipopt.Model()
    model.hideOutput()
    model.setParam("misc/catchctrlc", False)  # SCIP's own handler would print among the results.
    model.setParam("randomization/randomseedshift", seed % 2**30)
    taken = [
        model.addVar(vtype="B", lb=int(fixed), obj=cost)
        for fixed, cost in zip(forced, objective.coefficients, strict=True)
    ]
    for number in range(1, len(taken)):
        parents = list(graph.predecessors(number))
        if not forced[parents].any():
            model.addCons(taken[number] <= pyscipopt.quicksum(taken[parent] for parent in parents))
    start = model.createSol()
    for variable, kept in zip(taken, search.lattice.kept(search.choice), strict=True):
        model.setSolVal(start, variable, float(kept))
    model.addSol(start)
    return model, taken


def _optimize(model: Any, search: Search, done: threading.Event) -> None:
    """Let SCIP work in another thread, so that this one can draw progress and hear Ctrl-C.

    `done` is set once SCIP has stopped. Until then the model must not be read.
    """

    def work() -> None:
        with suppress(Exception):  # If SCIP gives up, its status says so, and the heuristic's plan stands.
            model.optimizeNogil()
        done.set()

    threading.Thread(target=work, daemon=True).start()
    try:
        while not done.wait(_POLL_SECONDS) and search.left > 0:
            search.report("SCIP")
    finally:
        # SCIP forgets a request that comes before its start, and refuses one between two stages. It hears
        # none inside a linear program, which can take minutes: then it is left to stop by itself.
        for _ in range(_STOP_REQUESTS):
            if not done.is_set():
                with suppress(Exception):
                    model.interruptSolve()
                done.wait(_POLL_SECONDS)


def _collect(model: Any, taken: list[Any], objective: _Objective, search: Search) -> None:
    """Take SCIP's plan, recounted in integers, and as much of its bound as its arithmetic can bear."""
    lattice = search.lattice
    if model.getNSols():
        best = model.getBestSol()
        kept = np.array([best[variable] > 0.5 for variable in taken])
        search.offer(lattice.choice_of(kept[lattice.tail]))
    if model.getStatus() not in ("optimal", "timelimit", "userinterrupt"):
        return
    dual = Fraction(max(0.0, model.getDualbound()))
    if objective.exact and model.getStatus() == "optimal":
        steps = Fraction(math.ceil(dual - Fraction(1, 2)))  # The tie-break and the rounding are within that half.
    else:
        steps = dual * (1 - _SCALED_TOLERANCE) - 1
    bound = objective.fixed + math.floor(steps * objective.unit)
    if bound <= search.flops:  # Otherwise the recount has shown SCIP wrong.
        search.bound = max(search.bound, bound)
