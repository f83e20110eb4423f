"""Search each public release for `averaged` on one core, and print a table of fits and costs.

    python benchmarks/releases.py FOLDER [CONFIG ...]

FOLDER holds the releases under the names that their files in configs/ expect, such as ppta_dr3. One that is
not there is skipped. CONFIG is such a name, and limits the run to that release.
"""

import json
import os
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

CONFIGS = Path(__file__).parents[1] / "configs"
RELEASES = {
    "ppta_dr3": "PPTA DR3",
    "ppta_dr2": "PPTA DR2",
    "epta_dr2new": "EPTA DR2new",
    "epta_dr2": "EPTA DR2new with InPTA data",
    "inpta_dr2": "InPTA DR2",
    "nanograv15": "NANOGrav 15-year",
    "mdc2": "Mock Data Challenge 2, set 3a",
}


def search(config, folder):
    """The search's JSON, its CPU time (s) and its peak memory (GB)."""
    data = tomllib.loads(config.read_text())["data"]
    settings = {
        f"data.{key}": str(folder / data[key]) for key in ("pulsars", "noise", "distances") if key in data
    }
    settings["search.statistics"] = ["averaged"]
    options = [f"--set={key}={json.dumps(value)}" for key, value in settings.items()]
    with tempfile.TemporaryDirectory() as scratch, tempfile.TemporaryFile() as log:
        command = [sys.executable, "-m", "hpc_cgw", "search", config, "--json", "--output", f"{scratch}/a.h5"]
        process = subprocess.Popen([*command, *options], stdout=subprocess.PIPE, stderr=log)
        printed = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
        if status:
            log.seek(0)
            sys.exit(f"{config.name}: {log.read().decode()[-2000:]}")
    return json.loads(printed), usage.ru_utime + usage.ru_stime, usage.ru_maxrss * 1024 / 1e9


def main(folder, *chosen):
    if unknown := set(chosen) - set(RELEASES):
        sys.exit(f"no such release: {', '.join(sorted(unknown))}; choose among {', '.join(RELEASES)}")
    print("| release | file in `configs/` | pulsars read | pulsars that fit | time (s) | memory (GB) |")
    print("|---|---|---|---|---|---|")
    remarks = []
    for name in chosen or RELEASES:
        if not Path(folder, name).is_dir():
            remarks.append(f"{name}: skipped, as {folder} has no such folder")
            continue
        summary, seconds, gigabytes = search(CONFIGS / f"{name}.toml", Path(folder).absolute())
        read, misfits, best = len(summary["null"]), summary["ill_fitted"], summary["statistics"]["averaged"]
        row = [
            RELEASES[name],
            f"`{name}.toml`",
            read,
            read - len(misfits),
            f"{seconds:.0f}",
            f"{gigabytes:.1f}",
        ]
        print(f"| {' | '.join(map(str, row))} |", flush=True)
        ratios = [fit["chi_squared"] / fit["degrees_of_freedom"] for fit in summary["null"].values()]
        remarks.append(
            f"{name}: averaged = {best['value']:.1f} at {best['frequency_nhz']:.1f} nHz, resting on "
            f"{best['rests_on'] or 'no one pulsar'}; chi-squared per degree of freedom {min(ratios):.2f} to "
            f"{max(ratios):.2f}; ill-fitted: {', '.join(misfits) or 'none'}"
        )
    print("", *remarks, sep="\n")


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    main(*sys.argv[1:])
