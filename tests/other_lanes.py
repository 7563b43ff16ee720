"""A pytest plugin that makes the kernels use the vector width that this processor does not have: 4 lanes, or 8.

Load it with `scripts/test -p tests.other_lanes`. LLVM still compiles for the real processor, and splits a vector that
is too wide for it. Processes that a test starts keep the processor's own width.
"""

import importlib
from unittest import mock

import numpy as np
from numba import config
from numba.core.registry import cpu_target

# This also settles Numba's target, before the features are disguised below.
FEATURES = cpu_target.target_context.codegen().magic_tuple()[2].split(",")
FORCED = 4 if "+avx512f" in FEATURES else 8

with mock.patch.object(config, "CPU_FEATURES", ",".join({*FEATURES} ^ {"+avx512f"})):
    simd = importlib.import_module("loslap.base.simd")
call_intrinsic = simd._call


def call_without_avx512(builder, name, result, *values):
    """Spell out the one AVX-512 instruction that the kernels name, a shuffle by the lowest three bits of each index."""
    if "avx512" not in name:
        return call_intrinsic(builder, name, result, *values)
    assert name == "x86.avx512.permvar.df.512", f"{name} needs a portable stand-in here"
    vector, lanes = values
    lanes = builder.and_(lanes, lanes.type([7] * 8))
    shuffled = vector
    for lane in map(lanes.type.element, range(8)):
        picked = builder.extract_element(vector, builder.extract_element(lanes, lane))
        shuffled = builder.insert_element(shuffled, picked, lane)
    return shuffled


simd._call = call_without_avx512


def pytest_report_header():
    return f"vector lanes: {FORCED}, forced"


def pytest_sessionstart():
    """Stop unless the forcing took, in compiled code too."""
    from loslap.base.compiled import kernel
    from loslap.base.simd import LANES, lane_sum, load

    assert LANES == kernel(lambda values: lane_sum(load(values, 0)))(np.ones(8)) == FORCED
