"""Are `check`'s forecasts right? Compares its model and its trial with each whole command, on one rank.

    python benchmarks/forecast.py [CASE ...]
    python benchmarks/forecast.py --random 33    # the model alone, on so many random commands

Times are processor seconds. Cases of real data need HPC_CGW_TEST_DATA. The model was fitted to none of these.
Exits with 1 if a forecast of a named case is out by more than a factor of 1.5.
"""

import argparse
import itertools
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from random_cases import Case

FACTOR = 1.5
FIRST_SEED, ROWS, LONGEST = (
    10_000,
    32,
    45.0,
)  # of random cases; those forecast to take more seconds are left out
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
    "catalogue": ("search", EPTA % "J1[0-6]*", TARGETS, "background.realizations = 25"),
}


def run(folder, *arguments):
    """The command's JSON, its processor seconds, and its peak megabytes."""
    with (folder / "log").open("w") as log:
        command = [sys.executable, "-m", "hpc_cgw", *arguments, "case.toml", "--json"]
        child = subprocess.Popen(command, cwd=folder, stdout=subprocess.PIPE, stderr=log)
        text, (_, status, usage) = child.stdout.read(), os.wait4(child.pid, 0)
    if status:
        sys.exit((folder / "log").read_text())
    return json.loads(text), usage.ru_utime + usage.ru_stime, usage.ru_maxrss * 1.024e-3


def compare(folder, command, *lines):
    """What the command takes, and the model's and the trial's forecasts over that."""
    (folder / "case.toml").write_text("\n".join(lines))
    rows = [f"t{k},{47 * k % 360},{23 * k % 140 - 70},{4 + 3 * k},0.3,100" for k in range(12)]
    (folder / "targets.csv").write_text("\n".join(["name,ra,dec,f (nHz),f error,distance (Mpc)", *rows]))
    plans = [run(folder, "check", *flags)[0]["plans"][command] for flags in (["--measure", command], [])]
    _, seconds, megabytes = run(folder, command, "--overwrite")
    ratios = [(plan["seconds"] / seconds, plan["megabytes_per_rank"] / megabytes) for plan in plans]
    return seconds, megabytes, *ratios[1], *ratios[0]


def within(*ratios):
    return all(1 / FACTOR <= ratio <= FACTOR for ratio in ratios)


def named_cases(names):
    """Whether every forecast held."""
    held = True
    print(f"{'':20} {'s':>6} {'MB':>6}   model: time, memory   trial: time, memory")
    for name in names:
        if DATA is None and CASES[name][1].startswith("data"):
            print(f"{name:20} needs HPC_CGW_TEST_DATA")
            continue
        with tempfile.TemporaryDirectory() as folder:
            figures = compare(Path(folder), *CASES[name])
        print("{:20} {:6.1f} {:6.0f} {:13.2f} {:7.2f} {:13.2f} {:7.2f}".format(name, *figures), flush=True)
        held &= within(*figures[2:])
    return held


def random_cases(count, first_seed):
    ratios, seeds = [], itertools.count(first_seed)
    print(f"{'seed':>6} {'s':>6} {'MB':>6}   model: time, memory")
    while len(ratios) < count:
        case = Case(seed := next(seeds), ROWS)
        with tempfile.TemporaryDirectory() as name:
            case.write(folder := Path(name))
            if (plan := run(folder, "check")[0]["plans"][case.command])["seconds"] > LONGEST:
                continue
            _, seconds, megabytes = run(folder, case.command)
        ratios.append((plan["seconds"] / seconds, plan["megabytes_per_rank"] / megabytes))
        print(
            "{:6} {:6.1f} {:6.0f} {:13.2f} {:7.2f}   {}".format(seed, seconds, megabytes, *ratios[-1], case),
            flush=True,
        )
    for name, column in zip(("time", "memory"), zip(*ratios, strict=True), strict=True):
        print(f"{name}: {sum(map(within, column))} of {count} hold; {min(column):.2f} to {max(column):.2f}")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("cases", nargs="*")
    parser.add_argument("--random", type=int, metavar="N")
    parser.add_argument("--seed", type=int, default=FIRST_SEED, help="that of the first random case")
    options = parser.parse_args()
    if options.random:
        random_cases(options.random, options.seed)
    else:
        sys.exit(not named_cases(options.cases or CASES))


if __name__ == "__main__":
    main()
