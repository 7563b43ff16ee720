"""The public face of a run."""

import os
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .arrays import whole_question, whole_values
from .base.atomic import StrPath
from .base.errors import LoslapError, whole_number
from .checks.conditions import Postselect, space_for
from .checks.inputs import (
    check_isometry,
    checked_groups,
    checked_input,
    checked_matrix,
    checked_modes,
    checked_state,
)
from .engine.choose import check_method
from .engine.methods.path import Single, single_state
from .engine.model.experiment import Experiment
from .engine.model.order import States
from .engine.questions.batch import Batch
from .engine.questions.patterns import Distribution, patterns
from .engine.questions.question import Question
from .engine.questions.top import Top
from .engine.questions.totals import Expectation, Totals
from .engine.questions.whole import require_room
from .feed_forward import FeedForward, checked_steps
from .noise import Noise, checked_noise, light_for
from .planner.plan import Plan
from .results import Chunk, NoAmplitudes, Summary, Written
from .running.notices import warn_of_drift
from .running.outputs import Output, output_to
from .running.runner import Announce, Runner

State = Sequence[int] | NDArray[np.integer] | str
Modes = Iterable[int] | int


class Simulation:
    """The output of a linear optical circuit. Nothing is computed until a method asks, and each call runs anew.

    matrix: matrix[i, j] is the amplitude from input mode j to output mode i. The first few columns will do.
    input_state: a count per column, the same as text ("1,1,0"), or n for a photon in each of the first n modes.
    postselect: {mode: count} for a herald, {(mode, ...): count} for a group's total. A count may be a range
        (low, high), with None for no upper end. Conditions drop states and never renormalise.
    max_per_mode, min_photons, max_photons: more conditions on the final state.
    noise: a `Noise`.
    feed_forward: `FeedForward` steps, in order.
    allow_nonunitary: use a matrix whose columns are not orthonormal, as it is.
    method: "plan", "dfs", "slos", "slos-mask", "permanent" or "auto".
    plan: a `Plan` or the path of one; by default the best at hand.
    threads: by default, every core that the process may use.
    progress: by default, a bar on long runs in a terminal or notebook.
    checkpoint: a folder that keeps finished work, so that an interrupted run resumes.
    client: a dask.distributed.Client to run on. Its workers then take the place of `threads`.
    """

    def __init__(
        self,
        matrix: ArrayLike,
        input_state: State | int,
        *,
        postselect: Postselect | None = None,
        max_per_mode: int | None = None,
        min_photons: int = 0,
        max_photons: int | None = None,
        noise: Noise | None = None,
        feed_forward: Iterable[FeedForward] | FeedForward = (),
        allow_nonunitary: bool = False,
        method: str = "plan",
        plan: Plan | StrPath | None = None,
        threads: int | None = None,
        progress: bool | None = None,
        checkpoint: StrPath | None = None,
        client: Any = None,
    ) -> None:
        checked = checked_matrix(matrix)
        is_isometry = check_isometry(checked, allow_nonunitary)
        modes, columns = checked.shape
        source = checked_input(input_state, columns), checked_noise(noise)
        light, entered = light_for(*source)
        space = space_for(light, modes, postselect, max_per_mode, min_photons, max_photons)
        steps = () if feed_forward == () else checked_steps(feed_forward, modes, allow_nonunitary)
        is_isometry = is_isometry and not (steps and allow_nonunitary)
        self._experiment = Experiment(checked.take(entered, axis=1), light, space, steps, is_isometry)

        if isinstance(plan, (str, os.PathLike)):
            plan = Plan.load(plan)
        elif plan is not None and not isinstance(plan, Plan):
            raise LoslapError(f"plan must be a loslap.Plan or the path of one, not {plan!r:.60}")
        check_method(self._experiment, method, plan)
        threads = None if threads is None else whole_number(threads, "threads", 1, 4096)
        self._runner = Runner(self._experiment, source, method, plan, threads, progress, checkpoint, client)
        if plan is not None:
            _ = self._runner.job  # A plan that does not serve this run is refused now.

    def __repr__(self) -> str:
        return f"<Simulation of {self.photons} photons in {self.modes} modes: {self.state_count:,} states>"

    @property
    def photons(self) -> int:
        """The photons of the input state."""
        return sum(self._experiment.light.sources)

    @property
    def modes(self) -> int:
        return self._experiment.space.modes

    @property
    def state_count(self) -> int:
        """How many output states meet the conditions."""
        return self._experiment.space.count

    def states(self) -> States:
        """One state per row: most photons first, then in descending lexicographic order."""
        space = self._experiment.space
        if space.is_ranked:
            require_room(space, True, False, False)
            return space.order.states()
        return np.asarray(self._answer(whole_question(self._runner, True, False, False)).states)

    def probabilities(self) -> NDArray[np.float64]:
        """The probability of each of `states()`."""
        return np.asarray(whole_values(self._runner, False).probabilities)

    def amplitudes(self) -> NDArray[np.complex128]:
        """The amplitude of each of `states()`. A noisy run has none."""
        if not self._experiment.light.is_pure:
            raise NoAmplitudes
        return np.asarray(whole_values(self._runner, True).amplitudes)

    def probability(self, state: State) -> float:
        """One probability, with no full traversal. It is 0 for a state that the conditions drop."""
        return self._single(state).probability

    def amplitude(self, state: State) -> complex:
        """One amplitude, with no full traversal. It is 0 for a state that the conditions drop."""
        if not self._experiment.light.is_pure:
            raise NoAmplitudes
        return self._single(state).amplitude

    def chunks(self) -> Iterator[Chunk]:
        """Every state once, a bounded number at a time, in no promised order."""
        pure = self._experiment.light.is_pure

        def chunk(batch: Batch) -> Chunk:
            return Chunk(batch.states(), batch.probability.copy(), batch.amplitudes if pure else None)

        return self._runner.stream(chunk, pure)

    def summary(
        self,
        *,
        top: int | None = None,
        marginal: Modes | None = None,
        binned: Iterable[Modes] | None = None,
        clicks: Modes | bool | None = None,
    ) -> Summary:
        """Totals, and from the same traversal any of the other answers. `clicks=True` takes all modes."""
        return self._summary(self._questions(top, marginal, binned, clicks))[0]

    def top(self, k: int) -> tuple[States, NDArray[np.float64]]:
        """The k likeliest states and their probabilities, most likely first, ties in the order of states."""
        states, probabilities = self._answer(self._top(k))
        return states, probabilities

    def marginal(self, modes: Modes) -> Distribution:
        """{counts in those modes: probability}"""
        return dict(self._answer(self._marginal(modes)))

    def binned(self, groups: Iterable[Modes]) -> Distribution:
        """{photons in each group of modes: probability}"""
        return dict(self._answer(self._binned(groups)))

    def clicks(self, modes: Modes | None = None) -> Distribution:
        """{0 or 1 for a threshold detector on each of those modes, by default all: probability}"""
        return dict(self._answer(self._clicks(True if modes is None else modes)))

    def expectation(self, f: Callable[[States], ArrayLike], *, key: str | None = None) -> Any:
        """The sum of p(s) f(s). `f` maps an array of states, one per row, to a value or a row of values each.

        Several threads may call `f` at once. To be checkpointed, the call needs a `key` that names `f`.
        """
        if not callable(f):
            raise LoslapError(f"expectation takes a function of an array of states, not {f!r:.60}")
        if key is not None and not isinstance(key, str):
            raise LoslapError(f"key must be text that names the function, not {key!r:.60}")
        return self._answer(Expectation(f, key))

    def write(self, path: StrPath, min_probability: float = 0.0) -> Written:
        """Save the distribution as .npy, .npz, .csv or a .parquet folder, without states below `min_probability`.

        Parquet alone streams, and the same call completes a folder that an interrupted one left unfinished.
        """
        output = output_to(self._runner, path, min_probability)
        return output.finish(self._runner.answer([output.question], output.folder).values[0])

    def _answer(self, question: Question) -> Any:
        return self._runner.answer([question]).values[0]

    def _summary(
        self, fields: dict[str, Question], output: Output | None = None, announce: Announce | None = None
    ) -> tuple[Summary, Written | None]:
        started = time.perf_counter()
        questions = [Totals(), *fields.values(), *([output.question] if output else [])]
        (sums, *values), tally, method = self._runner.answer(questions, output.folder if output else None, announce)
        counted = {"method": method, "nodes": tally.nodes, "flops": tally.flops}
        answers = {**sums._asdict(), **counted, **dict(zip(fields, values, strict=False))}
        summary = Summary(tally.states, seconds=time.perf_counter() - started, **answers)
        return summary, output.finish(values[-1]) if output else None

    def _questions(self, top: Any, marginal: Any, binned: Any, clicks: Any) -> dict[str, Question]:
        asked = [
            ("top", top, self._top),
            ("marginal", marginal, self._marginal),
            ("binned", binned, self._binned),
            ("clicks", (True if clicks else None) if isinstance(clicks, (bool, np.bool_)) else clicks, self._clicks),
        ]
        return {name: question(value) for name, value, question in asked if value is not None}

    def _top(self, count: Any) -> Question:
        return Top(self._experiment.space, whole_number(count, "the number of likeliest states"))

    def _marginal(self, modes: Any) -> Question:
        return patterns(self._experiment.space, [[mode] for mode in checked_modes(modes, self.modes, "marginal")])

    def _binned(self, groups: Any) -> Question:
        return patterns(self._experiment.space, checked_groups(groups, self.modes, "binned"))

    def _clicks(self, modes: Any) -> Question:
        chosen = range(self.modes) if modes is True else checked_modes(modes, self.modes, "clicks")
        return patterns(self._experiment.space, [[mode] for mode in chosen], clicks=True)

    def _single(self, state: Any) -> Single:
        experiment = self._experiment
        counts = checked_state(state, self.modes)
        if not experiment.space.holds(np.array([counts]))[0]:
            return Single(0j, 0.0, 0.0)
        if experiment.light.is_alike:
            found = single_state(experiment, counts)
        else:
            from .engine.methods.convolution.mixture import single_mixed_state

            found = single_mixed_state(experiment, counts)
        warn_of_drift(found.drift)
        return found
