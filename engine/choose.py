"""From the name of a method to a job."""

from loslap.base.errors import LoslapError
from loslap.base.machine import MAX_STATES, usable_cores
from loslap.estimates import memory_for, quickest
from loslap.planner.models import smallest_mask
from loslap.planner.plan import Plan

from .jobs.job import Job
from .model.experiment import Experiment
from .walk.planning import best_at_hand, traversal
from .walk.rules import Planner

RIVALS = ("slos", "slos-mask", "permanent")
METHODS = ("plan", "dfs", *RIVALS, "auto")


def check_method(experiment: Experiment, method: str, plan: Plan | None) -> None:
    """Refuse, when a simulation is made, what its method cannot do."""
    if not isinstance(method, str) or method not in METHODS:
        raise LoslapError(f"there is no method {method!r:.40}: choose among {', '.join(METHODS)}")
    if plan is not None and method != "plan":
        raise LoslapError(f'method "{method}" follows no plan: leave the plan out, or use method "plan"')
    if plan is not None and not experiment.light.is_alike:
        raise LoslapError("photons that do not all interfere need nodes that a plan skips: leave the plan out")
    if method in RIVALS and (options := _options_of_the_walk(experiment)):
        raise LoslapError(f'method "{method}" does not support {" or ".join(options)}: use method "plan" or "auto"')


def chosen_method(experiment: Experiment, method: str, threads: int | None = None, call: str = "summary") -> str:
    """The method itself, or what "auto" stands for in this call: "summary" or "probabilities"."""
    if method != "auto":
        return method
    space = experiment.space
    if _options_of_the_walk(experiment) or not space.most or space.count > MAX_STATES:
        return "plan"
    memory = memory_for(space.most, space.modes)
    return quickest(experiment.light.sources, space.modes, memory, threads or usable_cores(), call) or "plan"


def job_for(experiment: Experiment, method: str, plan: Plan | None, planner: Planner = best_at_hand) -> Job:
    check_countable(experiment)
    method = chosen_method(experiment, method)
    if method in RIVALS:
        return _rival(experiment, method)
    if not experiment.light.is_alike:
        from .methods.convolution.mixture import Mixture

        return Mixture(experiment, method, lambda alike: traversal(alike, method, None, planner))
    return traversal(experiment, method, plan, planner)


def check_countable(experiment: Experiment) -> None:
    if experiment.space.count > MAX_STATES:
        raise LoslapError(
            f"this run has about 10^{len(str(experiment.space.count)) - 1} output states, and the limit is "
            "2^63 - 1: narrow it with conditions, or ask for single states with probability(state)"
        )


def _options_of_the_walk(experiment: Experiment) -> list[str]:
    """The options in force that only "plan" and "dfs" support."""
    space = experiment.space
    in_force = {
        "noise": not experiment.light.is_pure,
        "feed_forward": experiment.steps,
        "postselect": space.groups,
        "max_per_mode": space.cap < space.most,
        "conditions that keep no state (postselect, max_per_mode, min_photons, max_photons)": not space.count,
    }
    return [name for name, used in in_force.items() if used]


def _rival(experiment: Experiment, method: str) -> Job:
    from .methods.permanent import Permanents
    from .methods.slos.expansion import Slos
    from .methods.slos.masked import MaskedSlos

    if method == "slos-mask":
        photons, modes = experiment.space.most, experiment.space.modes
        return MaskedSlos(experiment, smallest_mask(photons, modes, memory_for(photons, modes)))
    return Slos(experiment) if method == "slos" else Permanents(experiment)
