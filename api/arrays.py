"""The quickest way to a whole distribution in memory."""

from functools import lru_cache

import numpy as np

from .choosing import traversal
from .engine.experiment import Experiment, Light
from .engine.precision import needs_second_run
from .engine.question import Question
from .engine.questions.whole import Arrays, Gathered, Placed, Scattered, require_room
from .engine.replay import MOST_STATES, Replay
from .engine.space import Space
from .methods import RIVALS, chosen_method
from .planner.plan import Plan
from .running import Runner


def whole_question(runner: Runner, states: bool, probabilities: bool, amplitudes: bool) -> Question:
    space = runner.experiment.space
    require_room(space, states or not space.is_ranked, probabilities, amplitudes)
    if not space.is_ranked:
        return Gathered(space, amplitudes)
    return (Placed if runner.is_local else Scattered)(space, states, probabilities, amplitudes)


def whole_values(runner: Runner, amplitudes: bool) -> Arrays:
    """The probabilities, or the amplitudes."""
    if runner.method == "auto" and runner.is_local:
        runner = runner.with_method(chosen_method(runner.experiment, "auto", runner.threads, "probabilities"))
    if runner.method in RIVALS and runner.is_local:
        from .in_order import values_in_order

        return values_in_order(runner.job, amplitudes, runner.threads, runner.progress)
    matrix, light, space, steps, is_isometry = runner.experiment
    if 0 < space.count <= MOST_STATES and is_isometry and not steps and runner.is_plain:
        replay = _replay(light, space, runner.method, runner.plan)
        if replay:
            return replay.run(matrix, amplitudes)
    arrays: Arrays = runner.answer([whole_question(runner, False, not amplitudes, amplitudes)]).values[0]
    return arrays


@lru_cache(maxsize=16)
def _replay(light: Light, space: Space, method: str, plan: Plan | None) -> Replay | None:
    experiment = Experiment(np.zeros((space.modes, len(light.sources)), np.complex128), light, space)
    if not light.is_alike or needs_second_run(experiment) or sum(light.coefficients(space.most).widths) > 2**14:
        return None
    replay = Replay(traversal(experiment, method, plan))
    return replay if replay.is_whole else None
