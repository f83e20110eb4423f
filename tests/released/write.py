"""Write a small result file of every kind, with its summary, by the hpc_cgw that Python imports.

    python tests/released/write.py tests/released/format2

Do this once for each release that changes what files hold. test_released.py finds the new folder.
"""

import json
import shutil
import sys
from contextlib import chdir
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest.mock import patch

import hpc_cgw
from hpc_cgw.cli import main
from hpc_cgw.results.checkpoint import Checkpoint
from hpc_cgw.results.files import to_json

SHARED = """
[source]
log10_fgw = [-8.1, -7.9]
log10_mc = [9.0, 9.4]

[search]
statistics = ["glrt"]
effort = 0.25

[evidence]
samples = 100

[background]
realizations = 2
faps = [0.5]
max_match = 0.95

[campaign]
realizations = 1
snr = [0, 30]

[limit]
bins = 1
realizations = 24

[uncertainty]
realizations = 2

[swarm]
particles = 8
iterations = 40
runs = 1
"""
INPUTS = {
    "simulation.toml": "[simulation]\npulsars = 4\ncadence_days = 90\nred_log10_A = [-16, -15]\n\n"
    "[injection]\nsnr = 20\n" + SHARED,
    "array.toml": '[data]\npulsars = "pulsars"\n' + SHARED,
    "targets.csv": "name,ra_deg,dec_deg,frequency_nhz,distance_mpc\nA,183.3,6.9,10,100\nB,20,-30,11,200\n",
}

FP, EVIDENCE = "search.statistics=['fp']", "search.statistics=['evidence']"
COMMON = "noise.common_log10_A=[-16,-14]"
TARGET = ("source.cos_gwtheta=0.12", "source.gwphi=3.2")
CASES = {  # by the file's name: its command, configuration and overrides
    "search": ("search", "simulation", "search.statistics=['evidence','robust','averaged','glrt','fp','fe']"),
    "correlated": ("search", "array", EVIDENCE, COMMON, "noise.common_correlations=hellings-downs"),
    "eccentric": (
        *("search", "simulation", EVIDENCE, *TARGET),
        *("source.eccentricity=[0,0.3]", "injection.eccentricity=0.2"),
    ),
    "several": (
        *("search", "array", EVIDENCE, "search.sources=2", "source.log10_fgw=[-8.1,-7.6]"),
        *("injection.snr=20", "injection.log10_fgw=-7.7", "injection.gwphi=1"),
    ),
    "background": ("background", "simulation"),
    "evidence_background": ("background", "simulation", EVIDENCE),
    "common_background": ("background", "simulation", FP, COMMON),
    "injected_background": ("background", "array", FP, "injection.snr=10"),
    "tail": ("background", "simulation", EVIDENCE, "background.kind=tail", "background.realizations=12"),
    "ranked": ("search", "simulation", EVIDENCE),  # against the tail
    "scrambles": ("background", "simulation", "background.kind=scrambles"),
    "campaign": ("campaign", "simulation", "search.statistics=['evidence','glrt']"),
    "limit": ("limit", "simulation", FP),
    "uncertainty": ("uncertainty", "simulation"),
    "catalog": ("search", "simulation", EVIDENCE, "target.catalog=targets.csv", "source.log10_fgw="),
    "swarm": ("search", "simulation", "search.method=swarm"),
}


def arguments(name):
    """The command line that writes, or continues, the file of a case."""
    command, config, *overrides = CASES[name]
    return [command, f"{config}.toml", "-o", f"{name}.h5", *(f"--set={one}" for one in overrides)]


def write_cases():
    for name, text in INPUTS.items():
        Path(name).write_text(text)
    Path("commands.json").write_text(json.dumps({name: arguments(name) for name in CASES}))
    assert main(["simulate", "simulation.toml", "-o", "pulsars"]) == 0
    for name in (name for name in CASES if name != "swarm"):
        ranked = ["--background", "tail.h5"] if name == "ranked" else []
        assert main(arguments(name) + ranked) == 0
        Path(f"{name}.json").write_text(to_json(hpc_cgw.summarize(hpc_cgw.read_result(f"{name}.h5"))))

    def save_and_stop(checkpoint, state, save=Checkpoint.save):
        save(checkpoint, state)
        raise hpc_cgw.Interrupted("stopped, to keep the checkpoint")

    with (
        patch("hpc_cgw.studies.resume.CHECKPOINT_SECONDS", 0),
        patch.object(Checkpoint, "save", save_and_stop),
    ):
        assert main(arguments("swarm")) == 75


if __name__ == "__main__":
    with TemporaryDirectory() as scratch:
        with chdir(scratch):
            write_cases()
        shutil.copytree(scratch, sys.argv[1])
