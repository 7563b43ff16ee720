"""Runs whose distribution is never held."""

import tempfile
from functools import partial
from math import comb
from typing import Any

from distributed import Client, LocalCluster
from measure import header, in_new_process, interleaved, row

import loslap


def streaming() -> None:
    """At (11, 22). Each row is compared with the one that it names."""
    simulation = partial(loslap.Simulation, loslap.random_unitary(22, 0), 11)
    one = simulation(threads=1)

    def checkpointed() -> Any:
        with tempfile.TemporaryDirectory() as folder:
            return simulation(threads=1, checkpoint=folder).summary()

    local = LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None)
    with local, Client(local) as client:
        _compare({"two threads": simulation(threads=2).summary, "two Dask workers": simulation(client=client).summary})
    print()
    _compare(
        {
            "`summary()`, one thread": one.summary,
            "`top(10)`": partial(one.top, 10),
            "`clicks` of 8 modes": partial(one.clicks, range(8)),
            "`summary()` with a checkpoint": checkpointed,
            "`summary()`, two threads": simulation(threads=2).summary,
        }
    )


def _compare(runs: dict[str, Any]) -> None:
    interleaved(runs, 1)
    seconds = interleaved(runs, 7)
    header("run", "seconds", "relative to the first")
    for name, taken in seconds.items():
        row(name, taken, taken / next(iter(seconds.values())))


def memory() -> None:
    """`summary(top=10)` in a new process, on all cores."""
    header("n, m", "states", "seconds", "total - 1", "peak MB")
    for photons, modes in [(10, 20), (10, 26), (10, 34), (12, 24)]:
        printed, megabytes = in_new_process(
            f"import loslap\nfound = loslap.Simulation(loslap.random_unitary({modes}, 0), {photons}).summary(top=10)\n"
            "print(f'{found.seconds:.2f} {found.total - 1:.0e}')"
        )
        row(f"{photons}, {modes}", f"{comb(photons + modes - 1, photons):,}", *printed.split(), megabytes)
