"""The quickest way to a whole distribution in memory."""

from collections.abc import Hashable

from .engine.choose import RIVALS, chosen_method
from .engine.questions.question import Question
from .engine.questions.whole import Arrays, Gathered, Placed, Scattered, require_room
from .engine.walk.replay import MOST_BYTES, MOST_STATES, Replay
from .engine.walk.traversal import Traversal
from .running.runner import Runner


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
    replay = _replays.find(runner)
    arrays = replay.run(runner.experiment.matrix, amplitudes) if replay else None
    return arrays or runner.answer([whole_question(runner, False, not amplitudes, amplitudes)]).values[0]


class _Replays:
    """The replays of recent sizes. One is made when a size comes again, so that a single run pays nothing."""

    def __init__(self) -> None:
        self._made: dict[Hashable, Replay] = {}
        self._seen: set[Hashable] = set()

    def find(self, runner: Runner) -> Replay | None:
        _, light, space, steps, is_isometry = runner.experiment
        if steps or not (0 < space.count <= MOST_STATES and is_isometry and light.is_alike and runner.is_plain):
            return None
        key = light, space, runner.method, runner.plan
        if replay := self._made.get(key):
            return replay
        if len(self._seen) > 256 or sum(made.bytes for made in list(self._made.values())) > 2 * MOST_BYTES:
            self.clear()
        if key not in self._seen:
            self._seen.add(key)
            return None
        if isinstance(job := runner.job, Traversal) and Replay.suits(job):
            replay = self._made[key] = Replay(job)
        return replay

    def clear(self) -> None:
        self._made.clear()
        self._seen.clear()


_replays = _Replays()
