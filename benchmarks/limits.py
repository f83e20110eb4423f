"""Bayesian limits on EPTA DR2, on one core: a curve of 40 bins, and a map of 192 pixels in each.

    python benchmarks/limits.py /path/to/epta_dr2 [--only curve]

Times include reading the data. E is one enterprise likelihood call on Dataset B, timed in the same run.
Needs the `enterprise` extra and an otherwise idle machine. Exits with 1 if a target is missed.
"""

import argparse
import logging
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from speed import Enterprise, searcher_for, simulated
from threadpoolctl import threadpool_limits

import hpc_cgw

CONFIG = Path(__file__).parents[1] / "configs" / "epta_dr2_limits.toml"
CASES = {"curve": ({}, 180), "map": ({"nside": 4}, 1800)}  # keys of [limit], and the target (s)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pulsars", type=Path)
    parser.add_argument("--only", choices=CASES)
    arguments, missed = parser.parse_args(), False
    logging.disable(logging.WARNING)
    peer = Enterprise(pulsars := simulated(dataset="B"), searcher_for(pulsars))
    for name in [arguments.only] if arguments.only else CASES:
        (keys, target), calls = CASES[name], peer.calls(30)
        settings = {"data": {"pulsars": str(arguments.pulsars.resolve())}, "limit": keys}
        start, cpu = time.perf_counter(), time.process_time()
        with tempfile.TemporaryDirectory() as folder:
            rows = hpc_cgw.run_limit(CONFIG, settings, output=Path(folder) / "limit.h5").rows
        taken, cpu = time.perf_counter() - start, time.process_time() - cpu
        errors, unit = rows["strain_error"] / rows["strain"], np.median(calls + peer.calls(30))
        print(
            f"{name}: {taken:.0f} s ({cpu:.0f} of CPU; target {target}) = {taken / unit:,.0f} E, "
            f"with E = {1e3 * unit:.1f} ms; median error {np.nanmedian(errors):.1%}",
            flush=True,
        )
        missed |= taken > target
    return int(missed)


if __name__ == "__main__":
    with threadpool_limits(1):
        sys.exit(main())
