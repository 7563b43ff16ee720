"""`Noise` is the public description of imperfect sources and detectors. checks/noise.py turns it into light."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

from numpy.typing import ArrayLike

from .checks.noise import checked_values


@dataclass(frozen=True, kw_only=True)
class Noise:
    """This describes imperfect sources and detectors. Each input photon comes from a source of its own.

    The first five parameters mean what they do in Perceval. Each of those but `g2_distinguishable` is one number, or a
    list with one for each input photon, in mode order.

    transmittance: A photon reaches the circuit with this chance.
    indistinguishability: This is the Hong-Ou-Mandel visibility of two photons.
    g2: This is the second-order correlation at zero delay, which sets the chance of a second photon.
    g2_distinguishable: If this is True, that second photon is distinguishable from all others.
    brightness: A source emits at all with this chance.
    labels: Each input photon has one. Photons with different labels never interfere.
    overlaps: This is the Gram matrix of the photons' internal states. Photons p and q have the visibility
        abs(overlaps[p, q])^2.
    efficiency: A detector sees a photon with this chance. It is one number, or one for each output mode.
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
