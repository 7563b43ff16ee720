"""Rewrites an experiment as random numbers of identical photons in a circuit that loses none, which draw.py can sample.

method.py builds that circuit from a `Dilation` and the `SourceStates`, and asks `Deliveries` for each draw's photons.

Let W take the inputs to the detectors, and let L be the Gram matrix of what they lose. The loss l that all inputs
share, the least eigenvalue of L, may as well happen at the sources, which leaves fewer photons to place. What is left
of L becomes more rows of the circuit. So does g - W†W - L + l, where the gain g is the least that keeps it positive. A
draw with a photon in those last rows is void and is rejected, which is how a matrix that is not unitary counts as it
is. A photon enters with the weight g, or is lost with the weight l.

Photons that overlap in part are identical photons in more modes: each row comes once for each internal state. A lone
photon is orthogonal to every other one, and so is placed by itself.
"""

from typing import NamedTuple

import numpy as np

from loslap.base.arrays import Booleans, Complexes, Integers, Reals
from loslap.engine.model import Experiment, Light
from loslap.engine.model.experiment import gram_factor
from loslap.engine.model.sources import Emission, thinned
from loslap.engine.model.wavepackets import source_overlaps

_ROUNDING = 1e-13
_UNSEEN = 1e-8  # No number of samples shows so small a change in the loss.


class Dilation(NamedTuple):
    """The circuit without loss, as three matrices [row, input column]. Stacked, they have orthonormal columns.

    detected: These rows are the output modes, W / sqrt(g).
    lost: A photon in these rows is lost.
    void: A photon in these rows makes the draw void.
    gain: This is g, the weight with which a photon enters.
    shared_loss: This is l, the weight with which a photon is lost before it enters.
    """

    detected: Complexes
    lost: Complexes
    void: Complexes
    gain: float
    shared_loss: float

    @classmethod
    def of(cls, experiment: Experiment) -> "Dilation":
        detected, lost = experiment.detected(experiment.matrix), experiment.lost(experiment.matrix)
        identity = np.eye(len(lost))
        shared = float(np.linalg.eigvalsh(lost)[0]) if experiment.loss else 0.0
        shared *= shared > _ROUNDING
        lost = lost - shared * identity
        lost *= abs(lost).max() > _UNSEEN * shared  # On a very dim chip, rounding would swamp what is left of it.
        kept = detected.conj().T @ detected + lost
        gain = max(float(np.linalg.eigvalsh(kept)[-1]), 0.0)
        scale = gain or 1.0
        return cls(detected / scale**0.5, _rows(lost / scale), _rows(identity - kept / scale), gain, shared)


def _rows(gram: Complexes) -> Complexes:
    """Returns a matrix R with R†R = gram, without the rows that are mere rounding."""
    if abs(gram).max() < _ROUNDING:
        return gram[:0]
    rows = gram_factor(gram)
    return rows.compress(np.sum(abs(rows) ** 2, axis=1) > _ROUNDING, axis=0)


class SourceStates(NamedTuple):
    """The input mode and the internal state of each source's photons.

    columns: columns[source] is the input column that it feeds.
    labels: labels[source] is its label. Photons with different labels never interfere.
    internal: internal[basis state, source] is its internal state, in an orthonormal basis.
    interferes: interferes[source] is False if its photons overlap with none of another column. They then spread
        independently, as lone ones do.
    """

    columns: Integers
    labels: Integers
    internal: Complexes
    interferes: Booleans

    @classmethod
    def of(cls, light: Light) -> "SourceStates | None":
        """Returns None if photons in one input mode overlap in part, as they are then not in a Fock state."""
        columns, gram = np.array(light.source_columns, np.int64), source_overlaps(light)
        labels = np.array(light.labels or (0,) * len(columns), np.int64)
        shared = np.equal.outer(columns, columns)
        if np.any(shared & (abs(gram) > _ROUNDING) & (abs(gram) < 1 - _ROUNDING)):
            return None
        internal = _rows(np.array(light.overlaps, complex)) if light.overlaps else np.ones((1, len(columns)), complex)
        return cls(columns, labels, internal, np.any(~shared & (gram != 0), axis=1))

    def interfering(self, own: Integers, lone: Integers) -> tuple[Integers, Integers]:
        """Returns `own` and `lone`, both [draw, source], counting a photon as lone if it interferes with none."""
        return own * self.interferes, lone + own * ~self.interferes


class Deliveries:
    """The photons that the sources send into the circuit, given that they number from `fewest` to `most`.

    cases: cases[source] is what `_cases` returns for each source.
    allowed: allowed[k] says whether k photons may enter in all. It goes on for two more than can, which a source may
        add.
    chances: chances[k] is the chance that k photons enter, among the allowed numbers.
    """

    def __init__(self, light: Light, fewest: int, most: int, gain: float = 1.0, shared_loss: float = 0.0) -> None:
        emissions = light.emissions_by_source
        tables = {emission: _cases(emission, gain, shared_loss) for emission in set(emissions)}
        self.cases = [tables[emission] for emission in emissions]
        numbers = np.arange(light.photon_range[1] + 3)
        self.allowed = (numbers >= fewest) & (numbers <= most)
        weights = np.ones(1)
        for own, lone, weight in self.cases:
            weights = np.convolve(weights, np.bincount(own + lone, weight))
        weights *= self.allowed[: len(weights)]
        self.chances: Reals = weights / (weights.sum() or 1)

    def drawn(self, count: int, generator: np.random.Generator) -> tuple[Integers, Integers]:
        """Returns the photons in the sources' own states and the lone ones, each as [draw, source], for so many draws.

        No draw is rejected. A pass from the last source to the first finds later[k], the weight of ending on an allowed
        total if k photons have been sent so far. Each source in turn then draws its case with its own weight times
        that. A source with only one case needs no random number.
        """
        fixed = np.array([[own[0], lone[0]] for own, lone, _ in self.cases]).T
        owns, lones = np.repeat(fixed[:, None], count, axis=1)
        varying = [(source, cases) for source, cases in enumerate(self.cases) if len(cases[0]) > 1]
        sent = np.full(count, sum(own[0] + lone[0] for own, lone, _ in self.cases if len(own) == 1))
        cumulatives: list[Reals] = []
        later = self.allowed.astype(np.float64)
        for _, (own, lone, weight) in reversed(varying):
            following = np.append(later, [0, 0])[np.add.outer(own + lone, np.arange(len(later)))]
            cumulatives.insert(0, np.cumsum(weight[:, None] * following, axis=0))
            later = cumulatives[0][-1]
        for (source, (own, lone, _)), cumulative in zip(varying, cumulatives, strict=True):
            bounds = cumulative[:, sent]
            case = np.sum(bounds < (1 - generator.random(count)) * bounds[-1], axis=0)
            owns[:, source], lones[:, source] = own[case], lone[case]
            sent += own[case] + lone[case]
        return owns, lones


def _cases(emission: Emission, gain: float, shared_loss: float) -> tuple[Integers, Integers, Reals]:
    """Returns, for each case of a source after the shared loss, its own photons, its lone ones and its chance.

    A source whose cases all have the weight 0 gets one case without photons, which keeps that weight.
    """
    weights = thinned(emission, gain, shared_loss)
    owns, lones = np.nonzero(weights if weights.any() else [[1]])
    return owns, lones, weights[owns, lones] / (weights.sum() or 1)
