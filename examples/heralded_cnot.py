"""The fidelity and the success of a heralded CNOT, against indistinguishability and g2. It draws two pictures.

The gate is Knill's. The control is a photon in mode 0 or 1, and the target one in mode 2 or 3. Two more photons pass
through modes 4 and 5, and herald it.

Run it with: python examples/heralded_cnot.py
"""

import numpy as np
from matplotlib.figure import Figure

import loslap

HADAMARD = np.array([[1, 1], [1, -1]]) / np.sqrt(2)
CNOT = np.eye(4)[[0, 1, 3, 2]]


def coupler(angle: float) -> np.ndarray:
    return np.array([[np.cos(angle), np.sin(angle)], [np.sin(angle), -np.cos(angle)]])


def circuit() -> np.ndarray:
    outer, inner = np.arccos(3**-0.5), np.arccos(((3 + 6**0.5) / 6) ** 0.5)
    matrix = np.eye(6)
    couplers = [(coupler(outer), [1, 4]), (coupler(outer), [3, 5]), (coupler(-outer), [1, 3]), (coupler(inner), [4, 5])]
    for part, modes in [(HADAMARD, [2, 3]), (-np.eye(2), [1, 5]), *couplers, (HADAMARD, [2, 3])]:
        matrix[modes] = part @ matrix[modes]
    return matrix


def gate(indistinguishability: float, g2: float):
    noise = loslap.Noise(transmittance=0.9, indistinguishability=indistinguishability, g2=g2)
    sim = loslap.Simulation(circuit(), [1, 0, 1, 0, 1, 1], postselect={4: 1, 5: 1}, noise=noise)
    return sim.gate([(0, 1), (2, 3)])


def main() -> None:
    figure, visibilities = Figure((9, 4), layout="constrained"), np.linspace(0.8, 1, 5)
    left, right = figure.subplots(1, 2)
    print("  g2  indistinguishability   success  process fidelity")
    for g2 in 0, 0.02, 0.05:
        gates = [gate(visibility, g2) for visibility in visibilities]
        left.plot(visibilities, [each.process_fidelity(CNOT) for each in gates], "o-", label=f"g2 = {g2}")
        right.plot(visibilities, [each.success for each in gates], "o-")
        for visibility, each in zip(visibilities, gates, strict=True):
            print(f"{g2:4.2f}  {visibility:20.2f}  {each.success:8.6f}  {each.process_fidelity(CNOT):16.6f}")
    left.set(xlabel="Indistinguishability", ylabel="Process fidelity", xticks=visibilities)
    right.set(xlabel="Indistinguishability", ylabel="Chance of success", xticks=visibilities)
    left.legend()
    figure.suptitle("A heralded CNOT, with a transmittance of 0.9")
    figure.savefig("cnot.png", dpi=130)
    gate(0.8, 0.05).plot("truth_table.png")
    print("Drew cnot.png and truth_table.png")


if __name__ == "__main__":
    main()
