"""From the name of a method to a job."""

from .choosing import best_at_hand, traversal
from .engine.experiment import Experiment
from .engine.job import Job
from .engine.rules import Planner
from .planner.errors import LoslapError
from .planner.machine import MAX_STATES
from .planner.plan import Plan

METHODS = ("plan", "dfs")


def check_method(experiment: Experiment, method: str, plan: Plan | None) -> None:
    """Refuse, when a simulation is made, what its method cannot do."""
    if not isinstance(method, str) or method not in METHODS:
        raise LoslapError(f"there is no method {method!r:.40}: choose among {', '.join(METHODS)}")
    if plan is not None and method != "plan":
        raise LoslapError(f'method "{method}" follows no plan: leave the plan out, or use method "plan"')


def job_for(experiment: Experiment, method: str, plan: Plan | None, planner: Planner = best_at_hand) -> Job:
    check_countable(experiment)
    if not experiment.light.is_alike:
        from .engine.mixture import Mixture

        return Mixture(experiment, method, lambda alike: traversal(alike, method, None, planner))
    return traversal(experiment, method, plan, planner)


def check_countable(experiment: Experiment) -> None:
    if experiment.space.count > MAX_STATES:
        raise LoslapError(
            f"this run has about 10^{len(str(experiment.space.count)) - 1} output states, and the limit is "
            "2^63 - 1: narrow it with conditions, or ask for single states with probability(state)"
        )
