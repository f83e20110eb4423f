"""How many sources `evidence` detects at a false-alarm probability of 0.06. Resumable through the output.

    python validation/evidence_detection.py box box.jsonl         # Dataset B, sources over the whole box
    python validation/evidence_detection.py common common.jsonl   # the same with a common process
    python validation/evidence_detection.py paper-a a.jsonl       # the paper's source on Dataset A
    python validation/evidence_detection.py gwb gwb.jsonl         # Dataset B with a Hellings-Downs background

`box` also has the paper's source, and `robust`. "known" is ln B with the true noise given: the limit for any
statistic. `gwb` has ln B with the correlations in the model and without them instead.
"""

import argparse
import json
from pathlib import Path

import numpy as np

from hpc_cgw.config.load import load_config
from hpc_cgw.parallel import limit_threads, world
from hpc_cgw.pipeline.array import open_array
from hpc_cgw.pipeline.listener import Listener
from hpc_cgw.pipeline.noise import drawn_noise
from hpc_cgw.pipeline.run import Run
from hpc_cgw.search.monitor import Monitor
from hpc_cgw.search.sampler.method import Sampler
from hpc_cgw.simulation.settings import InjectionSettings
from hpc_cgw.studies.draws import Injector
from hpc_cgw.studies.significance import threshold

CONFIG, FAP, NOISE_SETS = Path(__file__).parents[1] / "configs" / "whole_box.toml", 0.06, 300
COMMON = ["simulation.common_log10_A=-14.7", "noise.common_log10_A=[-18,-13]"]
GWB = [
    "simulation.gwb_log10_A=-14.7",
    "noise.common_log10_A=-14.7",
    "noise.common_correlations=hellings-downs",
]
# Overrides, statistics, SNRs over the whole box, and the paper's strain for an SNR of 10.
SETUPS = {
    "box": ([], ["evidence", "robust"], (8, 10), -14.75),
    "common": (COMMON, ["evidence"], (8, 10), None),
    "paper-a": (["simulation.dataset=A"], ["evidence"], (), -14.65),
    "gwb": (GWB, ["evidence"], (6, 8, 10), None),
}


def plan(run, snrs, strain):
    """(label, injection, realization), so ordered that any first part is a fair sample."""
    box = run.injection_settings
    for number in range(NOISE_SETS):
        yield "noise", box.model_copy(update={"snr": (0.0, 0.0)}), number
        for snr in snrs if number % 3 == 0 else ():
            yield f"SNR {snr}", box.model_copy(update={"snr": (float(snr),) * 2}), number // 3
        if strain and number % 6 == 0:
            yield "the paper's source", InjectionSettings(log10_h=strain).with_defaults(None), number // 6


def summarize(rows):
    noise = [row for row in rows if row["label"] == "noise"]
    for name in rows[0]["values"]:
        level = threshold([row["values"][name] for row in noise], FAP)
        print(f"{name}: threshold {level.value:.2f} [{level.low:.2f}, {level.high:.2f}] from {len(noise)}")
        for label in dict.fromkeys(row["label"] for row in rows if row["label"] != "noise"):
            own = [row for row in rows if row["label"] == label]
            found = np.array([row["values"][name] > level.value for row in own])
            bands = np.array([min(int(2 * (row["log10_fgw"] + 9)), 3) for row in own])
            by_band = ", ".join(f"{found[bands == k].sum()}/{(bands == k).sum()}" for k in np.unique(bands))
            print(f"  {label}: {found.sum()} of {len(own)}; by half decade {by_band}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("setup", choices=SETUPS)
    parser.add_argument("output", type=Path)
    parser.add_argument("--summary", action="store_true", help="only summarize the rows that are done")
    arguments = parser.parse_args()
    rows = (
        list(map(json.loads, arguments.output.read_text().splitlines())) if arguments.output.exists() else []
    )
    if not arguments.summary:
        limit_threads()
        overrides, statistics, snrs, strain = SETUPS[arguments.setup]
        config = load_config(CONFIG, [*overrides, "search.seed=7"]).with_statistics(*statistics)
        run = Run(config, open_array(config, world(), Listener()), world(), Listener())
        noise = drawn_noise(run)
        injector, known = Injector(run.problem, run.array.load(), noise), Sampler(run.problem, noise.noise)
        for label, injection, number in list(plan(run, snrs, strain))[len(rows) :]:
            data, truth = injector.draw(injection, number)
            if config.noise.correlated:
                sampler = run.searcher.method(Sampler)
                both = {"correlated": sampler, "uncorrelated": sampler.uncorrelated(True)}
                values = {
                    name: one.sample(data, number, Monitor(), False).samples.log_total
                    for name, one in both.items()
                }
            else:
                values = {name: found.value for name, found in run.searcher.findings(data, number).items()}
                values["known"] = known.sample(data, number, Monitor(), whole=False).samples.log_total
            rows.append({"label": label, "values": values, "log10_fgw": truth and truth.source.log10_fgw})
            with arguments.output.open("a") as file:
                print(json.dumps(rows[-1]), file=file)
    summarize(rows)


if __name__ == "__main__":
    main()
