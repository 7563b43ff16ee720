"""The planner finds a narrow order of the detectors, however the modes are numbered."""

import numpy as np
import pytest
from circuits import brick_wall, fused_ghz, knill_chain, shuffled, time_bin

from loslap import Simulation
from loslap.planner.sweep_order import Wiring, fewest_open


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("circuit", "width"),
    [(knill_chain(12), 7), (fused_ghz(6), 7), (time_bin(40), 3), (time_bin(30, (1, 3)), 6), (brick_wall(30), 6)],
)
def test_a_long_circuit_is_narrow_in_any_numbering(circuit, width, seed):
    circuit = shuffled(circuit, seed)
    found = Simulation(circuit.matrix, circuit.input_state, postselect=circuit.heralds).estimate("sample", 1)
    assert found._width.size <= width


def test_independent_blocks_are_open_one_at_a_time():
    blocks = np.random.default_rng(0).permutation(np.kron(np.eye(7), np.ones((4, 3))) > 0)
    assert fewest_open(Wiring(blocks, np.full(21, 2), np.zeros(28, int))) == 6
