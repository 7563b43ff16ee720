"""Every fitted time. `scripts/refit` measures them again, and rewrites the numbers in this file.

Methods count their steps, and multiply the counts by these times to give a `Cost`. So the times decide which method
is chosen, and what an estimate says. They never decide how a job is cut into units of work, because a checkpoint must
mean the same after a refit. Where a method cuts by an "effort", that is a frozen formula of its own.
"""

from dataclasses import dataclass

NARROW_VECTORS = 1.8  # A processor without AVX-512 takes this many times as long.


@dataclass
class Times:
    """Each is the nanoseconds that one step takes, on one core with AVX-512 and with the code compiled."""

    # The walk starts once, sets up each branch, and traces each node.
    plan_start: float = 220_000
    dfs_start: float = 120_000
    replay_start: float = 20_000
    walk_branch: float = 70_000
    walk_state: float = 2
    walk_table_entry: float = 100  # The tables of wide nodes are listed anew for each run.
    single_node_flop: float = 0.8  # The nodes above the branches are computed one at a time, without vectors.
    amplitude_node: float = 14
    amplitude_flop: float = 0.1
    density_start: float = 220_000
    density_block: float = 7_000
    density_node: float = 110
    density_flop: float = 0.14
    density_lone_flop: float = 0.42  # Lone photons split a node into many small blocks.

    # These belong to the other methods that give every state.
    slos_start: float = 120_000
    slos_term: float = 0.7
    slos_entry: float = 0.7
    slos_row: float = 6
    slos_table_byte: float = 0.1
    slos_amplitude: float = 1.5
    slos_mask: float = 60_000
    slos_masked_flop: float = 0.25
    glynn_start: float = 70_000
    glynn_state: float = 45
    glynn_flop: float = 0.25
    naming_state: float = 4  # Both of those methods compute amplitudes in order, and name their states afterwards.
    convolution_part: float = 330_000
    convolution_fold: float = 20_000
    convolution_multiply_add: float = 0.5
    convolution_monomial: float = 25
    convolution_uncached_byte: float = 1.5
    convolution_state: float = 18
    convolution_outcome: float = 10_000
    convolution_outcome_apart: float = 1_000_000
    narrow_space_start: float = 500_000

    # These belong to the methods that answer one kind of question.
    chosen_start: float = 100_000
    permanent_effort: float = 1
    path_effort: float = 1
    generating_effort: float = 1
    sampler_start: float = 600_000
    sampler_effort: float = 1
    gradient_effort: float = 5  # It multiplies the time of the walk.
    gradient_state: float = 20
    batch_term: float = 2  # A term is computed for a whole vector of matrices.

    # The sweep plans its course, with a time for each mode, and then counts its effort.
    sweep_start: float = 1_500_000
    sweep_mode: float = 400_000
    sweep_effort: float = 0.55

    # Detectors are applied to the patterns of an earlier run, which takes a time for each mode of each.
    detectors_start: float = 500_000
    detectors_row: float = 100_000
    detectors_count: float = 25

    # The qubits of pure light take these times beside their state vector.
    qubits_start: float = 300_000
    qubits_value: float = 10

    # A question spends these on each state that it is handed, or on each of the state's modes.
    summed_state: float = 1.5
    ranked_state: float = 4.5
    compared_state: float = 0.7
    picked_state: float = 15
    hashed_state: float = 5
    function_state: float = 5
    function_mode: float = 1
    gathered_state: float = 20
    gathered_mode: float = 2
    chunk_state: float = 3
    chunk_mode: float = 0.25
    written_state: float = 30
    written_mode: float = 5
    sampled_state: float = 3
    sampled_arrival: float = 100
    sampled_mode: float = 1

    # An answer takes these whatever the method.
    heap_step: float = 25
    listed_pattern: float = 400
    listed_count: float = 40


TIMES = Times()
