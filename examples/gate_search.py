"""Find the nonlinear sign gate by gradient descent, from random starts. Its best success probability is 1/4.

The gate acts on mode 1, and flips the sign of two photons there but not of fewer. Modes 2 and 3 herald: they enter
and leave as |1,0>. Mode 0 passes by, as a reference for the phases. The input is chosen so that, after a perfect
gate, a beam splitter sends both photons to mode 0. Any other heralded state is an error.

Run it with: python examples/gate_search.py (it needs SciPy)
"""

import numpy as np
from scipy.linalg import block_diag, expm, expm_frechet
from scipy.optimize import minimize

import loslap

INPUT = {(2, 0, 1, 0): 1, (1, 1, 1, 0): np.sqrt(2), (0, 2, 1, 0): -1}
SPLITTER = block_diag(np.array([[1, 1], [1, -1]]) / np.sqrt(2), 1, 1)

circuit = loslap.Prepared(4, INPUT, postselect={2: 1, 3: 0})
is_right = circuit.states()[:, 0] == 2


def generator(parameters: np.ndarray) -> np.ndarray:
    """An anti-Hermitian matrix from nine real numbers. Its exponential is the gate."""
    square = parameters.reshape(3, 3)
    return square - square.T + 1j * (square + square.T)


def whole_matrix(parameters: np.ndarray) -> np.ndarray:
    return SPLITTER @ block_diag(1, expm(generator(parameters)))


def loss_and_gradient(parameters: np.ndarray, penalty: float) -> tuple[float, np.ndarray]:
    """The loss is penalty * errors - successes."""
    matrix, weights = whole_matrix(parameters), np.where(is_right, -1.0, penalty)
    gradient = circuit.gradient(matrix, weights)

    # The chain rule, back through the splitter, the exponential and the generator.
    gradient = (SPLITTER.T @ gradient)[1:, 1:]
    gradient = expm_frechet(generator(parameters).conj().T, gradient, compute_expm=False)
    gradient = (gradient - gradient.T).real + (gradient + gradient.T).imag
    return weights @ circuit.probabilities(matrix), gradient.ravel()


def search(seed: int) -> np.ndarray:
    """A large penalty from the start would favour gates that never herald."""
    parameters = np.random.default_rng(seed).normal(size=9)
    for penalty in np.logspace(0, 8, 9):
        parameters = minimize(loss_and_gradient, parameters, args=(penalty,), jac=True, method="BFGS").x
    return parameters


def main() -> None:
    print("start   success   errors")
    for seed in range(8):
        probabilities = circuit.probabilities(whole_matrix(search(seed)))
        print(f"{seed:5}  {probabilities[is_right].sum():8.6f}  {probabilities[~is_right].sum():7.0e}")


if __name__ == "__main__":
    main()
