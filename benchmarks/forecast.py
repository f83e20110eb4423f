"""Are `check`'s forecasts right? Compares each with what the whole command takes.

    python benchmarks/forecast.py [CASE ...] [--ranks 2]
    python benchmarks/forecast.py --random 20    # so many random commands

Times are processor seconds on one rank, and wall seconds on more, which need a core each. Cases of real data
need HPC_CGW_TEST_DATA. The model was fitted to none of these. Exits with 1 if a forecast of plain `check`, or
of a trial, is out by more than a factor of 1.5. That of --quick is only shown.
"""

import argparse
import itertools
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from random_cases import Case

FACTOR = 1.5
FIRST_SEED, ROWS = 10_000, 96  # of random cases
LONGEST = 50.0  # s; those that --quick forecasts to take longer are left out
DATA = os.environ.get("HPC_CGW_TEST_DATA")
EPTA = f'data = {{pulsars = "{DATA}/epta_dr2/%s", equad = "tnequad", dm_normalization = "temponest"}}'
NANOGRAV = (
    f'data = {{pulsars = "{DATA}/nanograv15/*.feather", noise = "{DATA}/nanograv15/v1p1_all_dict.json"}}'
)
# As in PPTA DR3, most of the time goes into marginalising long Fourier series of fixed noise.
MANY_TERMS = (
    "simulation = {pulsars = 8, span_years = 16, radio_mhz = [700, 1400, 3100], toas_per_epoch = 8, "
    "log10_ecorr = -7, dm_log10_A = -13.5, dm_components = 200}"
)
EVIDENCE, AVERAGED = 'search.statistics = ["evidence"]', 'search.statistics = ["averaged"]'
ANY_SOURCE = (
    "injection = {log10_fgw = [-8.5, -7.3], cos_gwtheta = [-1, 1], gwphi = [0, 6.28], log10_mc = 8.5}"
)
TARGETS = 'target.catalog = "targets.csv"'


def array(pulsars, years=10):
    return (
        f'simulation = {{pulsars = {pulsars}, span_years = {years}, sky = "random", array_seed = {pulsars}}}'
    )


CASES = {
    "search-many-terms": ("search", MANY_TERMS, AVERAGED),
    "search-nanograv": ("search", NANOGRAV, AVERAGED),
    "search-common": ("search", EPTA % "J19*", EVIDENCE, "noise.common_log10_A = [-18, -13]"),
    "background-epta": ("background", EPTA % "J1[78]*", EVIDENCE, "background.realizations = 80"),
    "scrambles": (
        "background",
        array(12, 6),
        AVERAGED,
        'background = {kind = "scrambles", realizations = 80}',
    ),
    "tail": ("background", array(14, 7), EVIDENCE, 'background = {kind = "tail", realizations = 50}'),
    "campaign": ("campaign", array(8, 12), AVERAGED, "campaign = {snr = [0, 8, 16], realizations = 16}"),
    "campaign-loud": (
        "campaign",
        array(9),
        EVIDENCE,
        ANY_SOURCE,
        "campaign = {snr = [35], realizations = 60}",
    ),
    "background-nanograv": ("background", NANOGRAV, EVIDENCE, "background.realizations = 100"),
    "limit-epta": ("limit", EPTA % "J1[0-6]*", EVIDENCE, "limit = {bins = 2, realizations = 48}"),
    "limit": ("limit", array(6, 8), "limit = {bins = 5, realizations = 32}"),
    "uncertainty": ("uncertainty", NANOGRAV, "injection.snr = 25", "uncertainty.realizations = 50"),
    "background-long": ("background", EPTA % "J19*", EVIDENCE, "background.realizations = 400"),
    "background-even": ("background", 'simulation.dataset = "A"', "background.realizations = 30"),
    "background-swarm": (
        "background",
        array(10),
        'search.method = "swarm"',
        "swarm = {iterations = 300, runs = 2}",
        "background.realizations = 10",
    ),
    "catalogue": ("search", EPTA % "J1[0-6]*", TARGETS, "background.realizations = 25"),
}


def run(folder, *arguments, ranks=1):
    """The command's JSON, its seconds, and the peak megabytes of its largest process."""
    launcher, start = ["mpirun", "-n", str(ranks)] * (ranks > 1), time.perf_counter()
    with (folder / "log").open("w") as log:
        command = [*launcher, sys.executable, "-m", "hpc_cgw", *arguments, "case.toml", "--json"]
        child = subprocess.Popen(command, cwd=folder, stdout=subprocess.PIPE, stderr=log)
        text, (_, status, usage) = child.stdout.read(), os.wait4(child.pid, 0)
    if status:
        sys.exit((folder / "log").read_text())
    seconds = time.perf_counter() - start if launcher else usage.ru_utime + usage.ru_stime
    return json.loads(text), seconds, usage.ru_maxrss * 1.024e-3


def compare(folder, command, ranks, label, longest=None):
    """Print what the command takes, and the forecasts over that. Return whether they held, if it was run."""

    def plan(*flags):
        return run(folder, "check", f"--ranks={ranks}", *flags)[0]["plans"][command]

    if (quick := plan("--quick"))["seconds"] > (longest or quick["seconds"]):
        return None
    plain = plan()
    plans = [plain, quick, *([] if plain["measured"] else [plan("--measure", command)])]
    _, seconds, megabytes = run(folder, command, ranks=ranks)
    ratios = [(one["seconds"] / seconds, one["megabytes_per_rank"] / megabytes) for one in plans]
    origin = "trial" if plain["measured"] else "model"
    columns = "".join(f"{a:9.2f}{b:6.2f}" for a, b in ratios)
    print(f"{seconds:6.1f}{megabytes:6.0f}  {origin}{columns:45}  {label}", flush=True)
    return within(*ratios[0], *(ratios[2] if ratios[2:] else ()))


def within(*ratios):
    return all(1 / FACTOR <= ratio <= FACTOR for ratio in ratios)


def named_case(name, ranks, settings):
    command, *lines = CASES[name]
    if DATA is None and lines[0].startswith("data"):
        print(f"{name} needs HPC_CGW_TEST_DATA")
        return None
    rows = [f"t{k},{47 * k % 360},{23 * k % 140 - 70},{4 + 3 * k},0.3,100" for k in range(12)]
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "case.toml").write_text("\n".join([*lines, *settings]))
        Path(folder, "targets.csv").write_text(
            "\n".join(["name,ra,dec,f (nHz),f error,distance (Mpc)", *rows])
        )
        return compare(Path(folder), command, ranks, name)


def random_case(seed, ranks, studies):
    if (case := Case(seed, ROWS)).kind == "search" and studies:
        return None
    with tempfile.TemporaryDirectory() as folder:
        case.write(Path(folder))
        return compare(Path(folder), case.command, ranks, f"{seed}: {case}", LONGEST)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("cases", nargs="*")
    parser.add_argument("--random", type=int, metavar="N")
    parser.add_argument("--seed", type=int, default=FIRST_SEED, help="that of the first random case")
    parser.add_argument("--studies", action="store_true", help="leave out random searches of the data")
    parser.add_argument("--ranks", type=int, default=1)
    parser.add_argument("--set", action="append", default=[], help="a further line for each named case")
    options = parser.parse_args()
    print("     s    MB   from   check: s, MB  --quick: s, MB  --measure")
    if options.random:
        results = (
            random_case(seed, options.ranks, options.studies) for seed in itertools.count(options.seed)
        )
    else:
        results = (named_case(name, options.ranks, options.set) for name in options.cases or CASES)
    held = list(itertools.islice((one for one in results if one is not None), options.random))
    print(f"{sum(held)} of {len(held)} hold")
    sys.exit(not all(held))


if __name__ == "__main__":
    main()
