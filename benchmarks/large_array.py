"""Peak memory of a search of 100 pulsars with 20,000 TOAs each, and set-up time against the number of TOAs.

    python benchmarks/large_array.py
    python benchmarks/large_array.py scan

Exits with 1 if the search needs 4 GB, or if set-up grows faster than the TOAs. `scan` measures set-up,
`averaged` and `glrt` against the band and the pulsars, and exits with 1 if the cost of a template or of a
pulsar doubles.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from hpc_cgw.data.catalog import survey
from hpc_cgw.likelihood.bank import Bank, step_of
from hpc_cgw.likelihood.compress import CompressedArray
from hpc_cgw.parallel import Layout, limit_threads
from hpc_cgw.search.problem import Problem
from hpc_cgw.search.scan.grid import chirps, lay_grid
from hpc_cgw.search.settings import Analysis
from hpc_cgw.search.sizing import dimension
from hpc_cgw.simulation.dataset import simulate
from hpc_cgw.simulation.settings import SimulationSettings

ARRAY = {
    "cadence_days": 14.6,
    "gap_fraction": 0,
    "radio_mhz": [800, 1400],
    "log10_ecorr": -7,
    "dm_log10_A": -14,
}
EPOCHS_AND_BANDS = 500


def setup_seconds(toas):
    settings = SimulationSettings(**ARRAY, pulsars=2, toas_per_epoch=toas // EPOCHS_AND_BANDS)
    pulsars, start = list(simulate(settings, None)), time.process_time()
    Problem.pose(survey(pulsars), pulsars, Analysis(), Layout.serial())
    return (time.process_time() - start) / sum(len(pulsar.toas) for pulsar in pulsars)


def whole_search(keys, *settings):
    """Peak memory (GB) and CPU time (s) of the command, on a simulation with these keys."""
    with tempfile.TemporaryDirectory() as folder:
        lines = ["[simulation]", *(f"{key} = {value!r}" for key, value in keys.items())]
        (Path(folder) / "large.toml").write_text("\n".join(lines))
        command = [
            sys.executable,
            "-m",
            "hpc_cgw",
            "search",
            "large.toml",
            *(f"--set={one}" for one in settings),
        ]
        with subprocess.Popen(command, cwd=folder, stdout=subprocess.DEVNULL) as search:
            _, status, usage = os.wait4(search.pid, 0)
    if status:
        sys.exit("the search failed")
    return np.array([usage.ru_maxrss * 1024 / 1e9, usage.ru_utime + usage.ru_stime])


def scan_cost(count, top):
    """`whole_search` of `count` pulsars up to this log10_fgw, for each pulsar and template."""
    keys, band = {"pulsars": count, "sky": "random"}, [-9, top]
    pulsars, analysis = list(simulate(SimulationSettings(**keys))), Analysis(source={"log10_fgw": band})
    catalog = survey(pulsars)
    tref, box, knots, _ = dimension(analysis, catalog)
    array = CompressedArray(catalog, knots, tref, np.arange(0), [])
    points = chirps(array, *lay_grid(array, box)[:2])
    templates = len(Bank(step_of(points.sweep), points.family).steps)
    cost = whole_search(keys, f"source.log10_fgw={band}", 'search.statistics=["averaged", "glrt"]')
    print(f"{count} pulsars, {templates} templates to 10^{top} Hz: {cost[0]:.2f} GB, {cost[1]:.1f} s of CPU")
    return cost / (count * templates)


def scan():
    pairs = ((10, -6.5), (10, -6)), ((50, -7), (500, -7))
    return int(max((2 * scan_cost(*small) < scan_cost(*large)).any() for small, large in pairs))


def main():
    limit_threads()
    gigabytes, seconds = whole_search({**ARRAY, "pulsars": 100, "toas_per_epoch": 20_000 // EPOCHS_AND_BANDS})
    print(f"100 pulsars of 20,000 TOAs: {gigabytes:.2f} GB, {seconds:.0f} s of CPU")
    costs = {toas: setup_seconds(toas) for toas in (5_000, 20_000, 80_000)}
    for toas, cost in costs.items():
        print(f"set-up with {toas} TOAs a pulsar: {1e6 * cost:.0f} us a TOA")
    return int(gigabytes >= 4 or costs[80_000] > 1.5 * costs[5_000])


if __name__ == "__main__":
    sys.exit(scan() if sys.argv[1:] == ["scan"] else main())
