"""The plugin with which CI runs the kernels at the vector width that its processor does not have."""

import os
import subprocess
import sys
from pathlib import Path

from loslap.base.simd import LANES

PROGRAM = """
import numpy as np
from loslap.base.compiled import kernel
from loslap.base.simd import lane_sum, load, pack

add_up = kernel(lambda values: lane_sum(pack(load(values, 0), 6)))
print(int(add_up(np.ones(8))), bool(add_up.stats.cache_hits))
"""


def test_the_two_widths_share_a_code_cache_and_each_gets_its_own_code(tmp_path):
    def printed(start):
        options = {"cwd": Path(__file__).parent, "env": os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}, "text": True}
        return subprocess.check_output([sys.executable, "-c", start + PROGRAM], **options).split()

    found = [printed(start) for start in ["", "import other_lanes"] * 2]
    assert found == [[str(lanes), cached] for cached in ("False", "True") for lanes in (LANES, 12 - LANES)]
