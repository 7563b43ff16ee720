"""This module turns each call of a `Simulation` into the question that the engine answers.

A function with the name of a call takes the runner and that call's arguments, checks them, and returns the question. It
computes nothing, so `estimate` and `loslap run` use the same functions. simulation.py says what the arguments mean.
"""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from loslap.base.errors import LoslapError, whole_number
from loslap.checks.batches import embedding_of, require_gradient
from loslap.checks.detectors import check_columns
from loslap.checks.inputs import checked_groups, checked_modes, checked_patterns, checked_state, checked_states
from loslap.checks.qubits import checked_qubits, checked_strings, checked_target, input_columns, with_qubits
from loslap.engine.model.simplify import simplified
from loslap.engine.questions import Question
from loslap.engine.questions.chosen import Chosen
from loslap.engine.questions.chosen_patterns import chosen_patterns_question
from loslap.engine.questions.chunks import Chunks
from loslap.engine.questions.gradient import FunctionGradient
from loslap.engine.questions.occurring import occurring_question
from loslap.engine.questions.patterns import patterns_question
from loslap.engine.questions.qubits import DensityMatrix, Fidelity, Paulis, Process
from loslap.engine.questions.top import Top
from loslap.engine.questions.totals import Expectation, Totals
from loslap.engine.questions.whole import whole_question
from loslap.engine.shortcuts import quick_amplitude

from .answers import Answers
from .outputs import output_question
from .runner import Runner
from .sampling import samples_question


class NoAmplitudes(LoslapError, AttributeError):
    """A mixture has no amplitudes. This is an AttributeError too, so that `hasattr(chunk, "amplitudes")` works."""

    def __init__(self, message: str = "a noisy run is a mixture and has no amplitudes: ask for probabilities") -> None:
        super().__init__(message)


def require_amplitudes(runner: Runner) -> None:
    if not runner.experiment.has_amplitudes:
        raise NoAmplitudes


def probabilities(runner: Runner, states: Any = None) -> Question:
    return _values(runner, states, False)


def amplitudes(runner: Runner, states: Any = None) -> Question:
    require_amplitudes(runner)
    return _values(runner, states, True)


def probability(runner: Runner, state: Any) -> Question:
    return probabilities(runner, np.array([checked_state(state, runner.space.modes)]))


def amplitude(runner: Runner, state: Any) -> Question:
    return amplitudes(runner, np.array([checked_state(state, runner.space.modes)]))


def single_value(runner: Runner, state: Any, as_amplitude: bool) -> Any:
    """Compute the probability or the amplitude of one state. A small permanent needs no question and no job."""
    counts = checked_state(state, runner.space.modes)
    if runner.skips_units and (value := quick_amplitude(runner.experiment, counts)) is not None:
        return value if as_amplitude else abs(value) * abs(value)
    return runner.value((amplitudes if as_amplitude else probabilities)(runner, np.array([counts])))[0]


def _values(runner: Runner, states: Any, as_amplitudes: bool) -> Question:
    """Return the question for the listed states, or for all states if `states` is None."""
    if states is None:
        return whole_question(runner.space, runner.is_local, False, not as_amplitudes, as_amplitudes)
    return Chosen(runner.space, checked_states(states, runner.space.modes), as_amplitudes)


def chunks(runner: Runner) -> Question:
    return Chunks(runner.space, runner.experiment.has_amplitudes)


def top(runner: Runner, k: Any) -> Question:
    return Top(runner.space, whole_number(k, "the number of likeliest states"))


def marginal(runner: Runner, modes: Any) -> Question:
    return patterns_question(runner.space, [[mode] for mode in checked_modes(modes, runner.space.modes, "marginal")])


def binned(runner: Runner, groups: Any) -> Question:
    return patterns_question(runner.space, checked_groups(groups, runner.space.modes, "binned"))


def clicks(runner: Runner, modes: Any = None, *, patterns: Any = None) -> Question:
    is_all = modes is None or modes is True
    chosen = range(runner.space.modes) if is_all else checked_modes(modes, runner.space.modes, "clicks")
    if patterns is not None:
        return chosen_patterns_question(runner.space, chosen, checked_patterns(patterns, len(chosen)))
    return patterns_question(runner.space, [[mode] for mode in chosen], clicks=True)


def total(runner: Runner) -> Question:
    return occurring_question(runner.experiment, ())


def distribution(runner: Runner, modes: Any = None) -> Question:
    every = range(runner.space.modes)
    return occurring_question(
        runner.experiment, every if modes is None else checked_modes(modes, len(every), "distribution")
    )


def state_vector(runner: Runner) -> Question:
    require_amplitudes(runner)
    return occurring_question(runner.experiment, range(runner.space.modes), amplitudes=True)


def density_matrix(runner: Runner, qubits: Any) -> Question:
    own = checked_qubits(qubits, runner.space.modes, "qubits", are_pairs=False)
    return DensityMatrix(simplified(with_qubits(runner.setup, own)), own)


def fidelity(runner: Runner, qubits: Any, target: Any) -> Question:
    own = checked_qubits(qubits, runner.space.modes, "qubits", are_pairs=False)
    return Fidelity(simplified(with_qubits(runner.setup, own)), own, checked_target(target, own))


def pauli(runner: Runner, qubits: Any, strings: Any) -> Question:
    own = checked_qubits(qubits, runner.space.modes, "qubits", are_pairs=True)
    return Paulis(simplified(with_qubits(runner.setup, own)), own, checked_strings(strings, len(own)))


def gate(runner: Runner, inputs: Any, outputs: Any = None) -> Process:
    setup = runner.setup
    inputs = checked_qubits(inputs, len(setup.input_state), "inputs", are_pairs=True)
    outputs = checked_qubits(inputs if outputs is None else outputs, runner.space.modes, "outputs", are_pairs=True)
    experiment, columns, rails = with_qubits(setup, outputs), input_columns(setup, inputs), setup.matrix[:, inputs]
    reach = experiment.matrix.copy()  # An input qubit may take either rail to a detector.
    reach[:, columns] = abs(rails).sum(axis=2)
    check_columns(experiment._replace(matrix=reach))
    return Process(experiment, outputs, columns, rails)


def expectation(runner: Runner, f: Any, *, key: Any = None) -> Question:
    _check_function("expectation", f, key)
    return Expectation(runner.space, f, key)


def gradient(runner: Runner, f: Any, *, key: Any = None) -> Question:
    _check_function("gradient", f, key)
    require_gradient(runner.setup)
    if runner.option not in (None, "plan", "dfs", "auto"):
        raise LoslapError(f'method "{runner.option}" has no gradient: use method "plan" or "dfs"')
    columns = len(runner.setup.input_state)
    return FunctionGradient(runner.space, columns, embedding_of(runner.setup), Expectation(runner.space, f, key))


def _check_function(call: str, f: Any, key: Any) -> None:
    if not callable(f):
        raise LoslapError(f"{call} takes a function of an array of states, not {f!r:.60}")
    if key is not None and not isinstance(key, str):
        raise LoslapError(f"key must be text that names the function, not {key!r:.60}")


def summary(runner: Runner, *, top: Any = None, marginal: Any = None, binned: Any = None, clicks: Any = None) -> Any:
    """Return a dictionary from each field of a summary to the question that fills it. "totals" comes first."""
    if isinstance(clicks, (bool, np.bool_)):
        clicks = True if clicks else None
    asked = {"top": top, "marginal": marginal, "binned": binned, "clicks": clicks}
    questions = {name: _CALLS[name](runner, value) for name, value in asked.items() if value is not None}
    return {"totals": Totals(), **questions}


def summary_fields(asked: list[str], answers: Answers) -> dict[str, Any]:
    """Return every field of a `Summary` but its time. `asked` names the first answers, as the keys of `summary` do."""
    fields, tally = dict(zip(asked, answers.values, strict=False)), answers.tally
    states = answers.way.request.experiment.space.count
    counted = {"state_count": states, "method": answers.job.method, "nodes": tally.nodes, "flops": tally.flops}
    return {**fields.pop("totals")._asdict(), **counted, **fields}


_VALUES = probabilities, amplitudes, probability, amplitude, chunks, state_vector
_SUMS = total, distribution, summary, top, marginal, binned, clicks, expectation, gradient
_QUBITS = density_matrix, fidelity, pauli, gate
_CALLS: dict[str, Callable[..., Any]] = {"write": output_question, "sample": samples_question}
_CALLS |= {call.__name__: call for call in (*_VALUES, *_SUMS, *_QUBITS)}


def questions_of(runner: Runner, call: Any, arguments: tuple[Any, ...], keywords: dict[str, Any]) -> list[Question]:
    """Return the questions of the call with this name, for `Simulation.estimate`."""
    if not isinstance(call, str) or call not in _CALLS:
        raise LoslapError(f"estimate takes the name of a call, not {call!r:.60}: choose among {', '.join(_CALLS)}")
    try:
        inspect.signature(_CALLS[call]).bind(runner, *arguments, **keywords)
    except TypeError as error:
        raise LoslapError(f'estimate("{call}", ...) takes the arguments of {call}: {error}') from None
    asked = _CALLS[call](runner, *arguments, **keywords)
    return list(asked.values()) if isinstance(asked, dict) else [asked]
