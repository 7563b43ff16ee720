"""Imperfect sources and detectors."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

from numpy.typing import ArrayLike

from .checks.noise import checked_values


@dataclass(frozen=True, kw_only=True)
class Noise:
    """Each input photon comes from a source of its own. The first five parameters mean what they do in Perceval.

    Each of those but `g2_distinguishable` is one number, or a list with one for each input photon, in mode order.

    transmittance: the chance that a photon is not lost before the circuit.
    indistinguishability: the Hong-Ou-Mandel visibility of two photons.
    g2: the second-order correlation at zero delay, which sets the chance of a second photon.
    g2_distinguishable: whether that second photon is distinguishable from all others.
    brightness: the chance that a source emits at all.
    labels: one for each input photon. Photons with different labels never interfere.
    overlaps: the Gram matrix of the photons' internal states. Two photons have the visibility abs(overlaps[p, q])^2.
    efficiency: the chance that a detector sees a photon: one number, or one for each output mode.
    """

    transmittance: float | ArrayLike = 1
    indistinguishability: float | ArrayLike = 1
    g2: float | ArrayLike = 0
    g2_distinguishable: bool = True
    brightness: float | ArrayLike = 1
    labels: Sequence[Hashable] | None = None
    overlaps: ArrayLike | None = None
    efficiency: float | ArrayLike = 1.0

    def __post_init__(self) -> None:
        for name, value in checked_values(vars(self))._asdict().items():
            object.__setattr__(self, name, value)
