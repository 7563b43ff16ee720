"""`Simulation` is the public class that holds an experiment and answers questions about its output.

It has no logic of its own. checks/setup.py checks its arguments, running/calls.py turns each call into a question, and
a `Runner` has the engine answer that.
"""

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
from .detector import Detector
from .feed_forward import FeedForward
from .gate import Gate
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
Detectors = Detector | Iterable[Detector | None] | Mapping[int, Detector | None] | None
Qubits = Iterable[Sequence[int]]


class Simulation:
    """This simulates a linear optical circuit. Nothing is computed until a call asks, and each call runs anew.

    matrix: matrix[i, j] is the amplitude from input mode j to output mode i. The first few columns will do.
    input_state: This is a count for each column, the same as text ("1,1,0"), or n for a photon in each of the first n
        modes. A superposition is {state: amplitude}, and is normalised.
    postselect: This is {mode: count} for a herald, or {(mode, ...): count} for a group's total. A count may be a range
        (low, high), with None for no upper end. Conditions drop states and never renormalise.
    max_per_mode, min_photons, max_photons: These are more conditions on the final state.
    noise: A `Noise` describes imperfect sources and detectors.
    feed_forward: These `FeedForward` steps follow the matrix, in order.
    detectors: This is one `Detector` for all modes, a list with one for each, or {mode: Detector}. States, conditions
        and feed-forward are then about the counts that they report.
    lossy: If this is True, the matrix is a transfer matrix of any shape, and the light that it lacks is lost.
    allow_nonunitary: If this is True, a matrix whose columns are not orthonormal is used as it is.
    method: This is "plan", "dfs", "slos", "slos-mask", "permanent" or "auto". By default the calls that go through
        every state follow a plan, and the others take the quickest exact way.
    plan: This is a `Plan`, or the path of one. The default is the best at hand.
    threads: The default is every core that the process may use.
    progress: True or False turns the progress bar on or off. By default long runs show it in a terminal or notebook.
    checkpoint: This folder keeps finished work, so that an interrupted run resumes.
    client: The run uses this dask.distributed.Client. Its workers then take the place of `threads`.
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
        detectors: Detectors = None,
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
            detectors=detectors,
            lossy=lossy,
            allow_nonunitary=allow_nonunitary,
        )
        self._runner = Runner(setup, method, plan, threads, progress, checkpoint, client)

    def __repr__(self) -> str:
        states = format_count(self.state_count)
        return f"<Simulation of {self.photons} photons in {self.modes} modes: {states} states>"

    @property
    def photons(self) -> int:
        """This is the number of photons in the input state, or in the largest term of a superposition."""
        return self._runner.experiment.light.photons

    @property
    def modes(self) -> int:
        """This is the number of output modes."""
        return self._runner.space.modes

    @property
    def state_count(self) -> int:
        """This is the number of output states that meet the conditions."""
        return self._runner.space.count

    def states(self) -> States:
        """Return the output states that meet the conditions, one per row, as the number of photons in each mode.

        Those with the most photons come first, and then the order is descending lexicographic.
        """
        return all_states(self._runner.space)

    def probabilities(self, states: Iterable[State] | None = None) -> NDArray[np.float64]:
        """Return the probability of each of `states()`, or only of the states given, in their order."""
        if states is None and (values := self._runner.replayed(False)) is not None:
            return values
        answer = self._runner.value(calls.probabilities(self._runner, states))
        return np.asarray(answer.probabilities if states is None else answer)

    def amplitudes(self, states: Iterable[State] | None = None) -> NDArray[np.complex128]:
        """Return the amplitude of each of `states()`, or only of the states given. A noisy run has none."""
        calls.require_amplitudes(self._runner)
        if states is None and (values := self._runner.replayed(True)) is not None:
            return values
        answer = self._runner.value(calls.amplitudes(self._runner, states))
        return np.asarray(answer.amplitudes if states is None else answer)

    def probability(self, state: State) -> float:
        """Return the probability of one state, without going through the others. It is 0 if the conditions drop it."""
        return float(calls.single_value(self._runner, state, False))

    def amplitude(self, state: State) -> complex:
        """Return the amplitude of one state, without going through the others. It is 0 if the conditions drop it."""
        return complex(calls.single_value(self._runner, state, True))

    def total(self) -> float:
        """Return the chance that the conditions hold."""
        return float(sum(self._runner.value(calls.total(self._runner)).values()))

    def distribution(self, modes: Modes | None = None) -> Distribution:
        """Return {counts: probability} for the counts that occur in these modes, by default in all.

        What is left out is zero up to rounding, and weighs less than 1e-12 of the total.
        """
        return dict(self._runner.value(calls.distribution(self._runner, modes)))

    def state_vector(self) -> dict[tuple[int, ...], complex]:
        """Return {state: amplitude} for the states that occur. It is not normalised, and can be another run's input."""
        return dict(self._runner.value(calls.state_vector(self._runner)))

    def density_matrix(self, qubits: Qubits) -> NDArray[np.complex128]:
        """Return the density matrix of these qubits, each a pair of modes with |0> first, or more modes for a qudit.

        The first qubit is the most significant. All else is traced out, and the trace is the chance that the conditions
        hold and each qubit has exactly one photon. Loss applies to the qubits' modes, but `detectors` do not.
        """
        return np.asarray(self._runner.value(calls.density_matrix(self._runner, qubits)))

    def fidelity(self, qubits: Qubits, target: ArrayLike) -> float:
        """Return <target|rho|target> over the trace of rho, the `density_matrix`. The target is normalised first."""
        return float(self._runner.value(calls.fidelity(self._runner, qubits, target)))

    @overload
    def pauli(self, qubits: Qubits, strings: str) -> float: ...  # type: ignore[overload-overlap]

    @overload
    def pauli(self, qubits: Qubits, strings: Iterable[str]) -> NDArray[np.float64]: ...

    def pauli(self, qubits: Qubits, strings: str | Iterable[str]) -> Any:
        """Return the expectation of a Pauli string such as "XXZ", over the trace, or an array for a list of them.

        This never builds the density matrix, and so takes many more qubits.
        """
        values = self._runner.value(calls.pauli(self._runner, qubits, strings))
        return float(values[0]) if isinstance(strings, str) else values

    def gate(self, inputs: Qubits, outputs: Qubits | None = None) -> Gate:
        """Return the process from the qubits in these pairs of input modes to those in these output modes.

        The outputs are by default the same pairs. The input state must have one photon in each input pair, in either
        mode. That source is the qubit.
        """
        question = calls.gate(self._runner, inputs, outputs)
        return Gate(self._runner.value(question), question.inputs)

    def chunks(self) -> Iterator[Chunk]:
        """Return an iterator over every state and its values, a bounded number at a time, in no promised order."""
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
        """Return the total probability, the entropy and the collision-free probability, from one pass over all states.

        Each argument adds the answer of the call with its name, from the same pass. `clicks=True` takes all modes.
        """
        elapsed = stopwatch()
        asked = calls.summary(self._runner, top=top, marginal=marginal, binned=binned, clicks=clicks)
        answers = self._runner.answer(list(asked.values()))
        return Summary(seconds=elapsed(), **calls.summary_fields(list(asked), answers))

    def top(self, k: int) -> tuple[States, NDArray[np.float64]]:
        """Return the k likeliest states and their probabilities, most likely first, ties in the order of states."""
        states, probabilities = self._runner.value(calls.top(self._runner, k))
        return states, probabilities

    def marginal(self, modes: Modes) -> Distribution:
        """Return the distribution of the photons in these modes, as {(count in each mode, ...): probability}."""
        return dict(self._runner.value(calls.marginal(self._runner, modes)))

    def binned(self, groups: Iterable[Modes]) -> Distribution:
        """Return the distribution over disjoint groups of modes, as {(photons in each group, ...): probability}."""
        return dict(self._runner.value(calls.binned(self._runner, groups)))

    @overload
    def clicks(self, modes: Modes | None = None, *, patterns: None = None) -> Distribution: ...

    @overload
    def clicks(self, modes: Modes | None = None, *, patterns: Iterable[State]) -> NDArray[np.float64]: ...

    def clicks(self, modes: Modes | None = None, *, patterns: Iterable[State] | None = None) -> Any:
        """Return what threshold detectors on these modes show, by default on all, as {(0 or 1, ...): probability}.

        A detector shows 1 for one photon or more. With `patterns`, one in each row, the call returns an array of only
        their probabilities, in their order.
        """
        return self._runner.value(calls.clicks(self._runner, modes, patterns=patterns))

    def sample(self, shots: int, seed: int | None = None, *, modes: Modes | None = None) -> States:
        """Draw independent states, one per row. They meet the conditions, so this answer alone is renormalised.

        With `modes`, a row has only their counts, which may take far less time. The samples depend on the seed
        and on `shots`, but not on the number of threads.
        """
        return drawn_states(self._runner, shots, seed, modes)

    def expectation(self, f: Callable[[NDArray[np.int64]], ArrayLike], *, key: str | None = None) -> Any:
        """Return the sum of p(s) f(s) over the states s that meet the conditions.

        `f` maps an array of states, one per row, to a value or a row of values for each. Several threads may call it at
        once. To be checkpointed, the call needs a `key` that names `f`.
        """
        return self._runner.value(calls.expectation(self._runner, f, key=key))

    def gradient(
        self, f: Callable[[NDArray[np.int64]], ArrayLike], *, key: str | None = None
    ) -> tuple[float, NDArray[np.complex128]]:
        """Return `expectation(f)` and its gradient, in bounded memory. Here `f` gives one real number for each state.

        The gradient has the matrix's shape, and an entry is d/d(real part) + i d/d(imaginary part), as in PyTorch. The
        photons must be identical, and lost only at the sources.
        """
        value, gradient = self._runner.value(calls.gradient(self._runner, f, key=key))
        return value, gradient

    def write(self, path: StrPath, min_probability: float = 0.0) -> Written:
        """Save the distribution as .npy, .npz, .csv or a .parquet folder, without states below `min_probability`.

        Only Parquet is written as it is computed, so it need not fit in memory. The same call completes a folder that
        an interrupted one left unfinished.
        """
        output = output_to(self._runner, path, min_probability)
        return output.finish(self._runner.answer([output.question], output.folder).values[0])

    def estimate(self, call: str = "summary", /, *args: Any, **kwargs: Any) -> Estimate:
        """Return the `method`, `seconds` and `memory` of a call with these arguments: `estimate("marginal", [0, 1])`.

        Nothing is computed. Printed, the result lists every way that applies.
        """
        return estimate(self._runner, calls.questions_of(self._runner, call, args, kwargs))
