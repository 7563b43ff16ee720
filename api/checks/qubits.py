"""This module checks the arguments of the calls about qubits, and writes the experiment that they ask about."""

import numbers
from collections.abc import Iterable
from math import prod
from typing import Any

import numpy as np

from loslap.base.arrays import Complexes, Modes, States
from loslap.base.errors import LoslapError
from loslap.base.machine import counted, format_count
from loslap.engine.model import Experiment, Group
from loslap.engine.model.detectors import PERFECT
from loslap.engine.model.experiment import unitarity_defect

from .conditions import space_of
from .inputs import checked_groups
from .matrices import checked_matrix
from .setup import Setup
from .values import refuse_gradient

_MOST_LEVELS = 180  # The square of this still fits a slot of a sweep's record.
_ROUNDED = 1e-3  # A typed unitary may be off by this much, and is then replaced by the nearest true one.


def checked_qubits(value: Any, modes: int, name: str, are_pairs: bool) -> list[Modes]:
    """Return the modes of each qubit. One pair by itself is one qubit."""
    if isinstance(value, Iterable) and not isinstance(value, str) and getattr(value, "ndim", 1) != 0:
        value = list(value)
        if len(value) == 2 and all(isinstance(each, numbers.Integral) for each in value):
            value = [value]
    if not (qubits := checked_groups(value, modes, name)):
        raise LoslapError(f"{name} needs at least one pair of modes, as in [(0, 1), (2, 3)]")
    for own in qubits:
        if not 2 <= len(own) <= (2 if are_pairs else _MOST_LEVELS):
            wanted = "a pair of modes" if are_pairs else f"a pair of modes, or up to {_MOST_LEVELS} for a qudit"
            raise LoslapError(f"{name} has {own}, with {counted(len(own), 'mode')}: a qubit is {wanted}")
    return qubits


def with_qubits(setup: Setup, qubits: list[Modes]) -> Experiment:
    """Return the experiment in which each qubit has perfect detectors, and a condition that it has one photon."""
    given, conditions = setup.given, setup.conditions
    qubit_of = {mode: qubit for qubit in qubits for mode in qubit}
    for number, step in enumerate(given.steps, 1):
        for mode in qubit_of.keys() & step.measure:
            raise LoslapError(
                f"feed-forward step {number} measures mode {mode}, so {qubit_of[mode]} is no longer a qubit"
            )
    if not conditions.cap or conditions.most < len(qubits):
        name = "max_photons" if conditions.cap else "max_per_mode"
        raise LoslapError(f"{name} leaves no room for a photon in each of the qubits {qubits}")
    groups = [Group(tuple(sorted(qubit)), 1, 1) for qubit in qubits]
    for group in conditions.groups:
        groups += _beside_qubits(group, qubit_of)
    detectors = tuple(PERFECT if mode in qubit_of else each for mode, each in enumerate(given.detectors))
    detectors = detectors if set(detectors) - {PERFECT} else ()
    conditions = conditions._replace(groups=tuple(sorted(groups)))
    space = space_of(given.light, bool(given.loss), detectors, given.space.modes, conditions)
    return given._replace(space=space, detectors=detectors)


def _beside_qubits(group: Group, qubit_of: dict[int, Modes]) -> list[Group]:
    """Return what is left of a condition once each qubit has its photon, which may be nothing."""
    modes, low, high = group
    touched = list(dict.fromkeys(qubit_of[mode] for mode in modes if mode in qubit_of))
    rest, name = tuple(mode for mode in modes if mode not in qubit_of), f"the condition on {'+'.join(map(str, modes))}"
    if not rest and not low and high >= len(touched):
        return []
    for qubit in touched:
        if not set(qubit) <= set(modes):
            raise LoslapError(f"{name} would measure the qubit {qubit}: give it all of the qubit's modes, or none")
    if high < len(touched) or (not rest and low > len(touched)):
        raise LoslapError(
            f"{name} contradicts one photon in {' and in '.join(f'the qubit {each}' for each in touched)}"
        )
    return [Group(rest, max(0, low - len(touched)), high - len(touched))] * bool(rest)


def checked_target(value: Any, qubits: list[Modes]) -> Complexes:
    """Return the target as a normalised vector. A single row or column will do."""
    refuse_gradient(value, "the target")
    try:
        target = np.asarray(value)
        if target.dtype.kind not in "biufcO" or not target.ndim:
            raise TypeError
        target = target.astype(np.complex128)
    except (TypeError, ValueError, OverflowError):
        raise LoslapError(
            f"the target must be a vector of amplitudes, such as [1, 0, 0, 1], not {value!r:.60}"
        ) from None
    if (size := prod(map(len, qubits))) != target.size or size != max(target.shape):
        found = counted(target.size, "amplitude") if target.ndim == 1 else f"the shape {target.shape}"
        raise LoslapError(f"the target has {found}, and the qubits {qubits} need a vector of {format_count(size)}")
    if not np.isfinite(target).all() or not target.any():
        raise LoslapError("the target's amplitudes must be finite, and not all 0")
    target = (target.ravel().view(np.float64) / abs(target.ravel().view(np.float64)).max()).view(np.complex128)
    return np.asarray(target / np.linalg.norm(target))


def checked_strings(value: Any, qubits: int) -> States:
    """Return strings[string, qubit], with 0 to 3 for I, X, Y and Z, from one string or a list of them."""
    if not isinstance(value, Iterable) or isinstance(value, bytes) or getattr(value, "ndim", 1) == 0:
        value = [value]
    strings = [value] if isinstance(value, str) else list(value)
    for string in strings:
        if not isinstance(string, str) or set(string) - set("IXYZixyz"):
            raise LoslapError(f"a Pauli string has only the letters I, X, Y and Z, as in 'XZ', not {string!r:.60}")
        if len(string) != qubits:
            raise LoslapError(
                f"the Pauli string {string!r:.60} has {counted(len(string), 'letter')}, and needs one for each of "
                f"{counted(qubits, 'qubit')}"
            )
    return np.array([list(map("IXYZ".index, each.upper())) for each in strings], np.int16).reshape(-1, qubits)


def checked_unitary(value: Any, inputs: int, outputs: int) -> Complexes:
    """Return the unitary that a gate between spaces of these dimensions is compared with."""
    if inputs != outputs:
        raise LoslapError("a fidelity compares with a unitary, so the gate needs as many output qubits as input ones")
    unitary = checked_matrix(value, "the unitary", any_shape=True)
    if unitary.shape != (inputs, inputs):
        raise LoslapError(
            f"the unitary is {len(unitary)} x {unitary.shape[1]}, and this gate needs {inputs} x {inputs}: it acts on "
            "the qubits, not on the modes"
        )
    if abs(unitary).max() > 2 or unitarity_defect(unitary) > _ROUNDED:
        raise LoslapError("the matrix to compare the gate with is not unitary: check its entries and its normalisation")
    left, _, right = np.linalg.svd(unitary)
    return np.asarray(left @ right)


def input_columns(setup: Setup, inputs: list[Modes]) -> list[int]:
    """Return, for each input qubit, the place of its source among the columns that light enters."""
    if setup.terms:
        raise LoslapError("a gate prepares its own input qubits, so the input state cannot be a superposition")
    entered = np.flatnonzero(setup.input_state).tolist()
    for pair in inputs:
        if (photons := sum(setup.input_state[mode] for mode in pair)) != 1:
            raise LoslapError(
                f"the input state has {counted(photons, 'photon')} in the input qubit {pair}: "
                "give it one, in either mode"
            )
    return [entered.index(mode) for pair in inputs for mode in pair if setup.input_state[mode]]
