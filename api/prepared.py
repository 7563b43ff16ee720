"""`Prepared` computes one experiment for many matrices."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from loslap.base.arrays import States
from loslap.engine.questions.whole import all_states

from .checks.conditions import Postselect
from .noise import Noise
from .running.batches import BatchRunner
from .simulation import Detectors, State


class Prepared:
    """This is an experiment without its matrix. It does once all that depends on the sizes, and then takes batches.

    modes: Each matrix has this many rows.
    input_state: It is as for a `Simulation`, with a count for each column. An integer n takes n columns or more.
    threads: The default is every core that the process may use. Only a large batch uses more than one.

    The other arguments are those of a `Simulation`. Unless it is `lossy`, a matrix is used as it is, unitary or not, so
    an optimiser may step off the unitaries.
    """

    def __init__(
        self,
        modes: int,
        input_state: State | int | Mapping[Any, complex],
        *,
        postselect: Postselect | None = None,
        max_per_mode: int | None = None,
        min_photons: int = 0,
        max_photons: int | None = None,
        noise: Noise | None = None,
        lossy: bool = False,
        detectors: Detectors = None,
        threads: int | None = None,
    ) -> None:
        conditions = {
            "postselect": postselect,
            "max_per_mode": max_per_mode,
            "min_photons": min_photons,
            "max_photons": max_photons,
        }
        options = conditions | {"noise": noise, "lossy": lossy, "detectors": detectors}
        self._batches = BatchRunner(modes, input_state, options, threads)

    def __repr__(self) -> str:
        light, space = self._batches.runner.experiment.light, self._batches.space
        return f"<Prepared for {light.photons} photons in {space.modes} modes: {space.count:,} states>"

    def states(self) -> States:
        """Returns the output states, one per row, in the order of a `Simulation`."""
        return all_states(self._batches.space)

    def probabilities(
        self, matrices: ArrayLike, *, overlaps: ArrayLike | None = None, inputs: ArrayLike | None = None
    ) -> NDArray[np.float64]:
        """Returns the probabilities of `states()`. Matrices of the shape (..., modes, columns) give (..., states).

        `overlaps`, of the shape (..., photons, photons), takes the place of the noise's. `inputs`, of the shape
        (..., terms), takes that of a superposed input's amplitudes, in the order of its keys, and is not normalised.
        The leading axes of all three broadcast.
        """
        return self._batches.values(matrices, False, overlaps, inputs)

    def amplitudes(self, matrices: ArrayLike, *, inputs: ArrayLike | None = None) -> NDArray[np.complex128]:
        """Returns the amplitudes, in the shape of `probabilities`. A noisy experiment has none."""
        return self._batches.values(matrices, True, None, inputs)

    def gradient(self, matrices: ArrayLike, weights: ArrayLike) -> NDArray[np.complex128]:
        """Returns each matrix's gradient of the sum of weights * probabilities. One row of weights may serve all.

        It has the shape of `matrices`, and an entry is d/d(real part) + i d/d(imaginary part), as in PyTorch.
        """
        return self._batches.gradients(matrices, weights, False).matrices


def batches_of(circuit: Prepared) -> BatchRunner:
    """Returns the circuit's `BatchRunner`. The PyTorch front end needs it, and it is not public."""
    return circuit._batches
