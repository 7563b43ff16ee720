"""`Prepared` computes one experiment for many matrices."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from loslap.base.arrays import States
from loslap.engine.questions.whole import all_states

from .checks.batches import setup_without_matrix
from .checks.conditions import Postselect
from .noise import Noise
from .running.batches import BatchRunner
from .simulation import State


class Prepared:
    """This is an experiment without its matrix. It does once all that depends on the sizes, and then takes batches.

    modes: Each matrix has this many rows.
    input_state: It is as for a `Simulation`, with a count for each column. An integer n takes n columns or more.
    threads: The default is every core that the process may use. Only a large batch uses more than one.

    The conditions and the noise are those of a `Simulation`. A matrix is used as it is, unitary or not, so an
    optimiser may step off the unitaries.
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
        threads: int | None = None,
    ) -> None:
        setup = setup_without_matrix(
            modes,
            input_state,
            postselect=postselect,
            max_per_mode=max_per_mode,
            min_photons=min_photons,
            max_photons=max_photons,
            noise=noise,
        )
        self._batches = BatchRunner(setup, input_state, threads)

    def __repr__(self) -> str:
        light, space = self._batches.runner.experiment.light, self._batches.space
        return f"<Prepared for {light.photons} photons in {space.modes} modes: {space.count:,} states>"

    def states(self) -> States:
        """Returns the output states, one per row, in the order of a `Simulation`."""
        return all_states(self._batches.space)

    def probabilities(self, matrices: ArrayLike) -> NDArray[np.float64]:
        """Returns the probabilities of `states()`. Matrices of the shape (..., modes, columns) give (..., states)."""
        return self._batches.values(matrices, False)

    def amplitudes(self, matrices: ArrayLike) -> NDArray[np.complex128]:
        """Returns the amplitudes, in the shape of `probabilities`. A noisy experiment has none."""
        return self._batches.values(matrices, True)

    def gradient(self, matrices: ArrayLike, weights: ArrayLike) -> NDArray[np.complex128]:
        """Returns each matrix's gradient of the sum of weights * probabilities. One row of weights may serve all.

        It has the shape of `matrices`, and an entry is d/d(real part) + i d/d(imaginary part), as in PyTorch.
        The photons must be identical, and lost only at the sources.
        """
        return self._batches.gradients(matrices, weights, False)


def batches_of(circuit: Prepared) -> BatchRunner:
    """Returns the circuit's `BatchRunner`. The PyTorch front end needs it, and it is not public."""
    return circuit._batches
