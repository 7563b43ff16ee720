"""This module converts Perceval's circuits, states, noise models and post-selections.

What loslap cannot model is refused by name.
"""

import re
from typing import Any, NamedTuple

import numpy as np
import perceval as pcvl

from loslap.base.arrays import Complexes
from loslap.base.errors import LoslapError

_USE_PROBS = "pass a whole Processor to loslap.perceval.probs"
_CONDITION = re.compile(r"\[([\d, ]+)\] *(==|[<>]=?) *(\d+)")


class Bound(NamedTuple):
    """A bound says that `modes` hold from `low` to `high` photons in all. A `high` of None sets no upper end."""

    modes: tuple[int, ...]
    low: int
    high: int | None


def matrix_of(value: Any) -> Complexes:
    """Returns the unitary of a circuit or component, or the entries of a Perceval Matrix."""
    if isinstance(value, pcvl.Matrix):
        refuse_unset("matrix", [str(symbol) for symbol in getattr(value, "free_symbols", ())])
        return np.array(value, np.complex128)
    if not isinstance(value, pcvl.ACircuit):
        raise LoslapError(_why_no_matrix(value))
    if value.requires_polarization:
        raise LoslapError(
            f"the circuit acts on polarisation, which loslap does not model: give each polarisation a mode of "
            f"its own, or {_USE_PROBS}"
        )
    refuse_unset("circuit", [p.name for _, part in value for p in part.get_parameters() if not p.defined])
    for modes, component in value:
        if has_phase_error(component):
            raise LoslapError(
                f"the phase shifter on mode {modes[0]} has phase noise (max_error), which loslap does not model: "
                f"set it to 0, or {_USE_PROBS}"
            )
    return np.array(value.compute_unitary(), np.complex128)


def has_phase_error(component: Any) -> bool:
    return isinstance(component, pcvl.PS) and float(component.param("max_error")) != 0


def refuse_unset(what: str, names: list[str]) -> None:
    """Raise if `names` lists any parameter that has no value."""
    if names:
        raise LoslapError(
            f"the {what} has symbolic parameters with no value ({', '.join(sorted(set(names))):.200}): "
            "give each a number, as with Parameter.set_value"
        )


def _why_no_matrix(value: Any) -> str:
    """Returns the message that refuses a Perceval object in the place of a matrix."""
    kind = type(value).__name__
    if isinstance(value, (pcvl.AProcessor, pcvl.Experiment)):
        circuit = "unitary_circuit()" if isinstance(value, pcvl.Experiment) else "linear_circuit()"
        return (
            f"a Perceval {kind} is more than a matrix, and its heralds, noise and detectors would be lost: "
            f"pass its {circuit} and state the rest as options, or {_USE_PROBS}"
        )
    if isinstance(value, pcvl.LC):
        return f"a loss channel (LC) has no unitary: put the loss in the matrix and pass lossy=True, or {_USE_PROBS}"
    if isinstance(value, pcvl.TD):
        return f"a time delay (TD) has no unitary: {_USE_PROBS}"
    if isinstance(value, pcvl.components.AFFConfigurator):
        return f"a feed-forward {kind} has no single unitary: pass loslap.FeedForward steps, or {_USE_PROBS}"
    return f"a Perceval {kind} cannot stand for a matrix: pass a Circuit or a unitary component"


def counts_of(value: Any) -> tuple[int, ...]:
    """Returns the photon counts of a BasicState."""
    if isinstance(value, pcvl.StateVector):
        raise LoslapError("a Perceval StateVector can be the input of a Simulation, but here a BasicState is needed")
    if isinstance(value, (pcvl.SVDistribution, pcvl.BSDistribution, pcvl.DensityMatrix)):
        raise LoslapError(
            f"a Perceval {type(value).__name__} is a mixture: run each of its states and add their probabilities "
            f"with its weights, or {_USE_PROBS}"
        )
    if not isinstance(value, pcvl.BasicState):
        raise LoslapError(f"a {type(value).__name__} cannot stand for a state: pass a BasicState of photon counts")
    if value.has_polarization:
        raise LoslapError(
            f"the state {value!s:.60} has polarisation, which loslap does not model: give each polarisation a "
            f"mode of its own, or {_USE_PROBS}"
        )
    if value.has_annotations:
        raise LoslapError(
            f"the state {value!s:.60} has annotations: pass its clear_annotations(), with "
            f"loslap.Noise(labels=...) for photons that do not interfere, or {_USE_PROBS}"
        )
    return tuple(value)


def noise_of(value: Any) -> dict[str, Any]:
    """Returns a NoiseModel as the arguments of a `Noise`, and refuses phase noise."""
    if not isinstance(value, pcvl.NoiseModel):
        raise LoslapError(f"a Perceval {type(value).__name__} cannot stand for noise: pass a NoiseModel")
    for name in ("phase_imprecision", "phase_error"):
        if getattr(value, name):
            raise LoslapError(
                f"the NoiseModel has phase noise ({name} = {getattr(value, name):g}), which loslap does not model: "
                f"set it to 0, or {_USE_PROBS}"
            )
    return sources_of(value)


def sources_of(noise: Any) -> dict[str, Any]:
    """Returns the parameters of a NoiseModel's sources as the arguments of a `Noise`, and ignores phase noise."""
    names = ("transmittance", "indistinguishability", "g2", "g2_distinguishable", "brightness")
    return {name: getattr(noise, name) for name in names}


def bounds_of(postselect: Any) -> list[Bound] | None:
    """Returns one bound for each group that a PostSelect names, or None if it is not only bounds joined by &."""
    text = str(postselect)
    if _CONDITION.sub("", text).strip("()& "):
        return None
    lows: dict[tuple[int, ...], list[int]] = {}
    highs: dict[tuple[int, ...], list[int]] = {}
    for listed, relation, count in _CONDITION.findall(text):
        modes = tuple(sorted(map(int, listed.split(","))))
        lows.setdefault(modes, []).append(0 if "<" in relation else int(count) + (relation == ">"))
        highs.setdefault(modes, []).extend([] if ">" in relation else [int(count) - (relation == "<")])
    return [Bound(modes, max(lows[modes]), min(highs[modes], default=None)) for modes in lows]


def postselect_of(value: Any) -> dict[tuple[int, ...], tuple[int, int | None]]:
    """Returns a PostSelect as the `postselect` argument of a `Simulation`."""
    if not isinstance(value, pcvl.PostSelect):
        raise LoslapError(f"a Perceval {type(value).__name__} cannot stand for postselect: pass a PostSelect")
    if (bounds := bounds_of(value)) is None:
        raise LoslapError(
            f"the PostSelect {value!s:.80} is more than bounds (==, <, <=, >, >=) joined by &: simulate each of its "
            f"cases, or {_USE_PROBS}"
        )
    for modes, low, high in bounds:
        if high is not None and high < low:
            raise LoslapError(f"the PostSelect {value!s:.80} holds for no count in the modes {list(modes)}")
    return {modes: (low, high) for modes, low, high in bounds}
