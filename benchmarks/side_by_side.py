"""Time whole commands on real and large arrays, and beside them those of another checkout.

    python benchmarks/side_by_side.py [CASE...] [--other CHECKOUT] [--ranks N]

A case is chosen by the beginning of its name. The EPTA cases need HPC_CGW_TEST_DATA. Searches leave out the
limits. A realization's time is the difference of two backgrounds. Exits with 1 if a target is missed.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
import tomllib
from pathlib import Path
from typing import NamedTuple

THIS = Path(__file__).resolve().parents[1]
EPTA = {
    "data.pulsars": str(Path(os.environ.get("HPC_CGW_TEST_DATA", "."), "epta_dr2").resolve()),
    "data.equad": "tnequad",
    "data.dm_normalization": "temponest",
    "noise.common_log10_A": [-18, -13],
}
UNCORRELATED, CORRELATED = ({"noise.common_correlations": one} for one in ("none", "hellings-downs"))
SKA = {
    f"{section}.{key}": value
    for section, keys in tomllib.loads((THIS / "configs" / "ska.toml").read_text()).items()
    for key, value in keys.items()
}
DECADE = SKA | {"simulation.span_years": 10, "noise.common_components": 14}


class Case(NamedTuple):
    settings: dict
    rows: int = 0  # of a background; none is a search
    target: float | None = None  # share of the other checkout's time, if that is release 530cd08


CASES = {
    "dataset B, a realization": Case({"simulation.dataset": "B"}, 40, 8 / 14),
    "EPTA, uncorrelated, a search": Case(EPTA | UNCORRELATED, 0, 1 / 3),
    "EPTA, uncorrelated, a realization": Case(EPTA | UNCORRELATED, 8, 1 / 3),
    "EPTA, correlated, a search": Case(EPTA | CORRELATED),
    "EPTA, correlated, a realization": Case(EPTA | CORRELATED, 8),
    "SKA": Case(SKA),
    **{f"pulsars: {count}": Case(DECADE | {"simulation.pulsars": count}) for count in (50, 500)},
    **{
        f"band to 1e{top} Hz": Case({"simulation.pulsars": 10, "source.log10_fgw": [-9, top]})
        for top in (-7, -6)
    },
}


def run(checkout, command, settings, ranks):
    """Its JSON, wall time (s), and a rank's peak memory (GB)."""
    variables = {"PYTHONPATH": str(checkout), "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    settings = settings | {"search.statistics": ["evidence"]}
    if (checkout / "hpc_cgw" / "integrator").is_dir():  # earlier, limits had no integrals of their own
        settings |= {"evidence.limits": False}
    launcher = ["mpirun", "-n", str(ranks)] * (ranks > 1)
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile("w+") as errors:
        Path(folder, "case.toml").write_text("".join(f"{k} = {json.dumps(v)}\n" for k, v in settings.items()))
        start, words = time.perf_counter(), [*launcher, sys.executable, "-m", "hpc_cgw", command, "case.toml"]
        with subprocess.Popen(
            [*words, "--json"], cwd=folder, env=os.environ | variables, stdout=subprocess.PIPE, stderr=errors
        ) as job:
            output, (_, status, usage) = job.stdout.read(), os.wait4(job.pid, 0)
        if status:
            errors.seek(0)
            sys.exit(f"{command} failed in {checkout}:\n{errors.read()}")
    return json.loads(output), time.perf_counter() - start, usage.ru_maxrss / 1e6


def measure(checkout, case, ranks):
    """The seconds, and a description."""
    if case.rows:
        (_, few, _), (_, many, memory) = (
            run(checkout, "background", case.settings | {"background.realizations": count}, ranks)
            for count in (2, 2 + case.rows)
        )
        return (many - few) / case.rows, f"{memory:.1f} GB"
    result, seconds, memory = run(checkout, "search", case.settings, ranks)
    found = result["statistics"]["evidence"]
    value = f"ln B = {found['value']:.2f} +- {found['error']:.2f}"
    return seconds, f"{memory:.1f} GB, {value}, {found['effective_samples']:.0f} effective samples"


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("cases", nargs="*", default=[""])
    parser.add_argument("--other", type=Path, help="the top of another checkout, as from `git worktree add`")
    parser.add_argument("--ranks", type=int, default=1)
    options, missed = parser.parse_args(), False
    checkouts = {"this": THIS} | ({"other": options.other.resolve()} if options.other else {})
    for checkout in checkouts.values():
        if not (checkout / "hpc_cgw" / "__main__.py").is_file():
            parser.error(f"{checkout} is not a checkout of hpc_cgw")
        run(checkout, "search", DECADE | {"simulation.pulsars": 3}, 1)  # so that compiling is not timed
    for name, case in CASES.items():
        times = []
        for side, checkout in checkouts.items() if name.startswith(tuple(options.cases)) else ():
            seconds, description = measure(checkout, case, options.ranks)
            print(f"{name}, {side}: {seconds:.3g} s, {description}", flush=True)
            times.append(seconds)
        if len(times) == 2 and case.target:
            print(f"  this / other: {times[0] / times[1]:.2f} (target {case.target:.2f})", flush=True)
            missed |= times[0] / times[1] > case.target
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
