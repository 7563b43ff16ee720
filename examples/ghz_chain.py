"""A GHZ state of 21 qubits, made by a chain of 20 heralded CNOTs from 61 photons in 82 modes.

loslap is given only the matrix. It finds that few photons are undecided at any point of the chain, and so needs a
fraction of a second. The last lines send the heralded state into another circuit, which measures it.

Run it with: python examples/ghz_chain.py
"""

import numpy as np

import loslap

GATES = 20
HADAMARD = np.array([[1, 1], [1, -1]]) / np.sqrt(2)


def coupler(angle: float) -> np.ndarray:
    return np.array([[np.cos(angle), np.sin(angle)], [np.sin(angle), -np.cos(angle)]])


def chain(gates: int) -> np.ndarray:
    """Return the matrix. Qubit q is in the modes 4q and 4q + 1, and the next two carry the ancillas of Knill's gate."""
    matrix = np.eye(4 * gates + 2)

    def apply(gate: np.ndarray, *modes: int) -> None:
        matrix[list(modes)] = gate @ matrix[list(modes)]

    outer, inner = np.arccos(3**-0.5), np.arccos(((3 + 6**0.5) / 6) ** 0.5)
    apply(HADAMARD, 0, 1)
    for start in range(0, 4 * gates, 4):
        control, first, second, target = start + 1, start + 2, start + 3, start + 5
        apply(HADAMARD, target - 1, target)
        apply(-np.eye(2), control, second)
        apply(coupler(outer), control, first)
        apply(coupler(outer), target, second)
        apply(coupler(-outer), control, target)
        apply(coupler(inner), first, second)
        apply(HADAMARD, target - 1, target)
    return matrix


def main() -> None:
    heralds = {mode: 1 for mode in range(4 * GATES) if mode % 4 > 1}
    sim = loslap.Simulation(chain(GATES), [1, 0, 1, 1] * GATES + [1, 0], postselect=heralds)
    success, state = sim.total(), sim.state_vector()
    print(f"{sim.photons} photons in {sim.modes} modes, by the method {sim.estimate('state_vector').method!r}")
    print(f"All heralds fire with a chance of {success:.6e}. Theory gives (2/27)^{GATES} = {(2 / 27) ** GATES:.6e}.")
    for counts, amplitude in state.items():
        print(f"  |{''.join(map(str, counts[1::4]))}>  {amplitude.real / success**0.5:+.6f}")

    # In the X basis, a GHZ state shows an even number of ones. A mixture of its two terms would do so half the time.
    to_x_basis = np.eye(sim.modes)
    for start in range(0, sim.modes, 4):
        to_x_basis[start : start + 2, start : start + 2] = HADAMARD
    ones = loslap.Simulation(to_x_basis, state).binned([range(1, sim.modes, 4)])
    even = sum(chance for (count,), chance in ones.items() if count % 2 == 0)
    print(f"In the X basis, the number of ones is even with a chance of {even:.6f}.")


if __name__ == "__main__":
    main()
