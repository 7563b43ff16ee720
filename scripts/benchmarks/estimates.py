"""`estimate` beside what a run really takes, each in a new process, on one thread."""

from light import REAL_LIGHT
from measure import header, in_new_process, row

HERALDS = "postselect={0: 1, 1: 1, 2: 0}"
ADAPTIVE = (
    "feed_forward=loslap.FeedForward([0, 1, 2], [3, 4, 5], lambda c: loslap.random_unitary(3, sum(c) + 9 * c[0]))"
)
DUAL_RAIL = "postselect={(2 * q, 2 * q + 1): 1 for q in range(15)}"
GRID = [
    ("ideal", 10, 20, "", "'summary'"),
    ("ideal", 12, 12, "", "'summary'"),
    ("ideal", 10, 22, "", "'probabilities'"),
    ("ideal", 6, 12, "", "'top', 5"),
    ("ideal", 9, 18, "", "'top', 10**6"),
    ("ideal", 8, 20, "", "'clicks'"),
    ("heralds", 12, 20, HERALDS, "'summary'"),
    ("no collision", 12, 20, "max_per_mode=1", "'summary'"),
    ("dual rail", 15, 30, DUAL_RAIL, "'summary'"),
    ("feed-forward", 10, 18, ADAPTIVE, "'summary'"),
    ("transmittance", 10, 18, "noise=loslap.Noise(transmittance=0.7)", "'summary'"),
    ("transmittance, heralds", 10, 20, f"noise=loslap.Noise(transmittance=0.7), {HERALDS}", "'probabilities'"),
    ("indistinguishability", 7, 14, "noise=loslap.Noise(indistinguishability=0.9)", "'summary'"),
    ("indistinguishability", 9, 14, "noise=loslap.Noise(indistinguishability=0.9)", "'probabilities'"),
    ("and g2", 6, 12, "noise=loslap.Noise(indistinguishability=0.9, g2=0.01)", "'summary'"),
    ("indistinguishability, heralds", 10, 16, f"noise=loslap.Noise(indistinguishability=0.9), {HERALDS}", "'summary'"),
    (
        "indistinguishability, feed-forward",
        7,
        14,
        f"noise=loslap.Noise(indistinguishability=0.9), {ADAPTIVE}",
        "'summary'",
    ),
    ("overlaps, heralds", 12, 12, f"noise=overlaps(12), {HERALDS}", "'summary'"),
    (
        "overlaps, lossy, feed-forward",
        8,
        14,
        f"noise=overlaps(8), lossy=True, {ADAPTIVE}",
        "'summary'",
    ),
    ("overlaps, lossy", 16, 32, "noise=overlaps(16), lossy=True", "'binned', [range(16)]"),
    ("indistinguishability, g2", 20, 40, "noise=loslap.Noise(indistinguishability=0.9, g2=0.01)", "'marginal', [0, 1]"),
    ("ideal", 24, 48, "", "'probability', [1, 0] * 24"),
    ("transmittance", 16, 32, "noise=loslap.Noise(transmittance=0.9)", "'sample', 1000"),
    ("ideal", 10, 18, "", "'gradient', lambda states: states[:, 0]"),
]
RUN = """
import time
sim = loslap.Simulation({matrix}, {photons}, threads=1, {options})
call, *arguments = {call},
found = sim.estimate(call, *arguments)
for _ in range(2 if found.seconds < 1 else 1):  # A short run would mostly time the loading of its kernels.
    started = time.perf_counter()
    getattr(sim, call)(*arguments)
    seconds = time.perf_counter() - started
print(seconds, found.seconds, found.memory / 1e6, found.method)
"""


def estimates() -> None:
    header("experiment", "n, m", "call", "way", "seconds", "estimate / real", "peak MB", "estimate / real")
    for title, photons, modes, options, call in GRID:
        matrix = f"chip({modes})" if "lossy" in options else f"loslap.random_unitary({modes}, 0)"
        printed, megabytes = in_new_process(
            REAL_LIGHT + RUN.format(matrix=matrix, photons=photons, options=options, call=call)
        )
        *numbers, way = printed.split(maxsplit=3)
        seconds, expected, memory = map(float, numbers)
        name = call.split("'")[1]
        row(title, f"{photons}, {modes}", name, way, seconds, expected / seconds, megabytes, memory / megabytes)
