"""The public face of a run."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, overload

import numpy as np
from numpy.typing import ArrayLike, NDArray

from loslap.base.arrays import States
from loslap.base.atomic import StrPath
from loslap.base.machine import format_count
from loslap.engine.questions import Batch
from loslap.engine.questions.patterns import Distribution
from loslap.engine.questions.whole import all_states
from loslap.planner.plan import Plan

from .checks.conditions import Postselect
from .checks.setup import checked_setup
from .feed_forward import FeedForward
from .noise import Noise
from .results import Chunk, Summary, Written
from .running import calls
from .running.estimates import Estimate, estimate
from .running.outputs import output_to
from .running.runner import Runner
from .running.sampling import drawn_states
from .running.stopwatch import stopwatch

State = Sequence[int] | NDArray[np.integer] | str
Modes = Iterable[int] | int


class Simulation:
    """The output of a linear optical circuit. Nothing is computed until a method asks, and each call runs anew.

    matrix: matrix[i, j] is the amplitude from input mode j to output mode i. The first few columns will do.
    input_state: a count per column, the same as text ("1,1,0"), or n for a photon in each of the first n modes.
        A superposition is {state: amplitude}, and is normalised.
    postselect: {mode: count} for a herald, {(mode, ...): count} for a group's total. A count may be a range
        (low, high), with None for no upper end. Conditions drop states and never renormalise.
    max_per_mode, min_photons, max_photons: more conditions on the final state.
    noise: a `Noise`.
    feed_forward: `FeedForward` steps, in order.
    lossy: the matrix is a transfer matrix of any shape, and the light that it lacks is lost.
    allow_nonunitary: use a matrix whose columns are not orthonormal, as it is.
    method: "plan", "dfs", "slos", "slos-mask", "permanent" or "auto". By default the calls that go through every
        state follow a plan, and the others take the quickest exact way.
    plan: a `Plan` or the path of one; by default the best at hand.
    threads: by default, every core that the process may use.
    progress: by default, a bar on long runs in a terminal or notebook.
    checkpoint: a folder that keeps finished work, so that an interrupted run resumes.
    client: a dask.distributed.Client to run on. Its workers then take the place of `threads`.
    """

    def __init__(
        self,
        matrix: ArrayLike,
        input_state: State | int | Mapping[Any, complex],
        *,
        postselect: Postselect | None = None,
        max_per_mode: int | None = None,
        min_photons: int = 0,
        max_photons: int | None = None,
        noise: Noise | None = None,
        feed_forward: Iterable[FeedForward] | FeedForward = (),
        lossy: bool = False,
        allow_nonunitary: bool = False,
        method: str | None = None,
        plan: Plan | StrPath | None = None,
        threads: int | None = None,
        progress: bool | None = None,
        checkpoint: StrPath | None = None,
        client: Any = None,
    ) -> None:
        setup = checked_setup(
            matrix,
            input_state,
            postselect=postselect,
            max_per_mode=max_per_mode,
            min_photons=min_photons,
            max_photons=max_photons,
            noise=noise,
            feed_forward=feed_forward,
            lossy=lossy,
            allow_nonunitary=allow_nonunitary,
        )
        self._runner = Runner(setup, method, plan, threads, progress, checkpoint, client)

    def __repr__(self) -> str:
        states = format_count(self.state_count)
        return f"<Simulation of {self.photons} photons in {self.modes} modes: {states} states>"

    @property
    def photons(self) -> int:
        """The photons of the input state, or of its largest term."""
        return self._runner.experiment.light.photons

    @property
    def modes(self) -> int:
        return self._runner.space.modes

    @property
    def state_count(self) -> int:
        """How many output states meet the conditions."""
        return self._runner.space.count

    def states(self) -> States:
        """One state per row: most photons first, then in descending lexicographic order."""
        return all_states(self._runner.space)

    def probabilities(self, states: Iterable[State] | None = None) -> NDArray[np.float64]:
        """The probability of each of `states()`, or only of these states, in their order."""
        if states is None and (values := self._runner.replayed(False)) is not None:
            return values
        answer = self._runner.value(calls.probabilities(self._runner, states))
        return np.asarray(answer.probabilities if states is None else answer)

    def amplitudes(self, states: Iterable[State] | None = None) -> NDArray[np.complex128]:
        """The amplitude of each of `states()`, or only of these states. A noisy run has none."""
        calls.require_amplitudes(self._runner)
        if states is None and (values := self._runner.replayed(True)) is not None:
            return values
        answer = self._runner.value(calls.amplitudes(self._runner, states))
        return np.asarray(answer.amplitudes if states is None else answer)

    def probability(self, state: State) -> float:
        """One probability, with no full traversal. It is 0 for a state that the conditions drop."""
        return float(calls.single_value(self._runner, state, False))

    def amplitude(self, state: State) -> complex:
        """One amplitude, with no full traversal. It is 0 for a state that the conditions drop."""
        return complex(calls.single_value(self._runner, state, True))

    def chunks(self) -> Iterator[Chunk]:
        """Every state once, a bounded number at a time, in no promised order."""
        question = calls.chunks(self._runner)

        def chunk(batch: Batch) -> Chunk:
            amplitudes = batch.amplitudes if question.needs_amplitudes else None
            return Chunk(batch.states(), batch.probability.copy(), amplitudes)

        return self._runner.stream(question, chunk)

    def summary(
        self,
        *,
        top: int | None = None,
        marginal: Modes | None = None,
        binned: Iterable[Modes] | None = None,
        clicks: Modes | bool | None = None,
    ) -> Summary:
        """Totals, and from the same traversal any of the other answers. `clicks=True` takes all modes."""
        elapsed = stopwatch()
        asked = calls.summary(self._runner, top=top, marginal=marginal, binned=binned, clicks=clicks)
        answers = self._runner.answer(list(asked.values()))
        return Summary(seconds=elapsed(), **calls.summary_fields(list(asked), answers))

    def top(self, k: int) -> tuple[States, NDArray[np.float64]]:
        """The k likeliest states and their probabilities, most likely first, ties in the order of states."""
        states, probabilities = self._runner.value(calls.top(self._runner, k))
        return states, probabilities

    def marginal(self, modes: Modes) -> Distribution:
        """{counts in those modes: probability}"""
        return dict(self._runner.value(calls.marginal(self._runner, modes)))

    def binned(self, groups: Iterable[Modes]) -> Distribution:
        """{photons in each group of modes: probability}"""
        return dict(self._runner.value(calls.binned(self._runner, groups)))

    @overload
    def clicks(self, modes: Modes | None = None, *, patterns: None = None) -> Distribution: ...

    @overload
    def clicks(self, modes: Modes | None = None, *, patterns: Iterable[State]) -> NDArray[np.float64]: ...

    def clicks(self, modes: Modes | None = None, *, patterns: Iterable[State] | None = None) -> Any:
        """{0 or 1 for a threshold detector on each of those modes, by default all: probability}

        With `patterns`, one in each row: an array of only their probabilities, in their order.
        """
        return self._runner.value(calls.clicks(self._runner, modes, patterns=patterns))

    def sample(self, shots: int, seed: int | None = None) -> States:
        """Independent random states, one per row. They meet the conditions, so this answer alone is renormalised.

        A seed gives the same samples on any number of threads.
        """
        return drawn_states(self._runner, shots, seed)

    def expectation(self, f: Callable[[NDArray[np.int64]], ArrayLike], *, key: str | None = None) -> Any:
        """The sum of p(s) f(s). `f` maps an array of states, one per row, to a value or a row of values each.

        Several threads may call `f` at once. To be checkpointed, the call needs a `key` that names `f`.
        """
        return self._runner.value(calls.expectation(self._runner, f, key=key))

    def gradient(
        self, f: Callable[[NDArray[np.int64]], ArrayLike], *, key: str | None = None
    ) -> tuple[float, NDArray[np.complex128]]:
        """`expectation(f)` and its gradient, in bounded memory. Here `f` gives one real number for each state.

        The gradient has the matrix's shape, and an entry is d/d(real part) + i d/d(imaginary part), as in PyTorch.
        The photons must be identical, and lost only at the sources.
        """
        value, gradient = self._runner.value(calls.gradient(self._runner, f, key=key))
        return value, gradient

    def write(self, path: StrPath, min_probability: float = 0.0) -> Written:
        """Save the distribution as .npy, .npz, .csv or a .parquet folder, without states below `min_probability`.

        Parquet alone streams, and the same call completes a folder that an interrupted one left unfinished.
        """
        output = output_to(self._runner, path, min_probability)
        return Written(*output.finish(self._runner.answer([output.question], output.folder).values[0]))

    def estimate(self, call: str = "summary", /, *args: Any, **kwargs: Any) -> Estimate:
        """The `method`, `seconds` and `memory` of a call with these arguments, as in `estimate("marginal", [0, 1])`.

        Nothing is computed. Printed, the result lists every way that applies.
        """
        return estimate(self._runner, calls.questions_of(self._runner, call, args, kwargs))
