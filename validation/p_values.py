"""Are p-values honest on data with a background, under the defaults? Resumable through the output file.

    python validation/p_values.py 100 p_values.jsonl

Each data set is a small array with red noise and a Hellings-Downs background, and no source. It is simulated
TOA by TOA, written to files, read as [data] with no [noise] section, and ranked by `evidence` in a background
of its own. The search is towards one host, in a band that both kinds of noise reach.

A background is extended only until a few realizations are as loud as the data (Besag and Clifford's
sequential test), since more would only sharpen large p-values. Ranks are spread evenly over their steps, so
that exchangeable realizations give exactly uniform p-values.
"""

import argparse
import json
import sys
import warnings
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from scipy import stats

import hpc_cgw
from hpc_cgw.data.feather import write_feather
from hpc_cgw.simulation.dataset import simulate
from hpc_cgw.simulation.settings import SimulationSettings

ARRAY = {
    "pulsars": 5,
    "sky": "random",
    "cadence_days": 60,
    "red_log10_A": [-15.5, -14],
    "red_gamma": [1, 5],
    "red_components": 8,
    "gwb_log10_A": -14.4,
}
SEARCH = {
    "source": {
        "log10_fgw": [-8.4, -7.9],
        "log10_h": [-16, -13],
        "log10_mc": 9,
        "cos_gwtheta": 0.2,
        "gwphi": 1,
    },
    "search": {"statistics": ["evidence"], "effort": 0.25},
    "evidence": {"samples": 100, "limits": False},
}
ENOUGH = 3  # realizations as loud as the data
SIZES = (8, 20, 49)  # of a background, as it is extended; 49 make the least p-value 0.02
LEVELS = (0.02, 0.06, 0.1)
UNLIKELY = 0.01  # chance below which the check fails


def trial(number, noise):
    """The value of one array, those of its realizations, and the amplitude that they drew."""
    with TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        (pulsars := Path(folder, "pulsars")).mkdir()
        for pulsar in simulate(SimulationSettings(**ARRAY, array_seed=number, noise_seed=number), None):
            write_feather(pulsar, pulsars / f"{pulsar.name}.feather")
        settings = SEARCH | {"data": {"pulsars": str(pulsars)}, "search": SEARCH["search"] | {"seed": number}}
        observed = hpc_cgw.summarize(hpc_cgw.run_search(None, settings))["statistics"]["evidence"]["value"]
        for size in SIZES:
            settings["background"] = {"realizations": size} | ({"noise": noise} if noise else {})
            made = hpc_cgw.summarize(
                hpc_cgw.run_background(None, settings, output=Path(folder, "background.h5"))
            )
            values = made["statistics"]["evidence"]["values"]
            if len(louder(values, observed)) >= ENOUGH:
                break
    return {"observed": observed, "values": values, "drawn": made["drawn"]["common_log10_A"]}


def louder(values, observed):
    """The places of the realizations that are as loud, or that failed."""
    return np.flatnonzero(~(np.array(values, dtype=float) < observed))


def p_value(values, observed, step):
    """`step` is uniform in [0, 1]."""
    if len(places := louder(values, observed)) < ENOUGH:
        return (len(places) + step) / (len(values) + 1)
    used = places[ENOUGH - 1] + 1
    return ENOUGH * (step / used + (1 - step) / (used + 1))


def report(rows):
    """Print the p-values' distribution, and return whether small ones are no more frequent than they say."""
    steps = np.random.default_rng(0).random(len(rows))
    p_values = np.array(
        [p_value(row["values"], row["observed"], s) for row, s in zip(rows, steps, strict=True)]
    )
    low, middle, high = np.quantile([row["drawn"] for row in rows], [0.05, 0.5, 0.95])
    print(f"{len(rows)} arrays, log10_A {ARRAY['gwb_log10_A']}; drawn {middle:.2f} ({low:.2f} to {high:.2f})")
    print(f"mean p-value {p_values.mean():.3f}; by fifths {np.histogram(p_values, 5, (0, 1))[0]}")
    chances = [stats.kstest(p_values, "uniform", alternative="greater").pvalue]
    print(f"Kolmogorov-Smirnov: p = {stats.kstest(p_values, 'uniform').pvalue:.3f}")
    print(f"  against p-values that are too small: p = {chances[0]:.3f}")
    for level in LEVELS:
        count = int((p_values <= level).sum())
        chances.append(stats.binomtest(count, len(rows), level, alternative="greater").pvalue)
        print(
            f"at most {level}: {count}, for {level * len(rows):.3g} (as many or more: p = {chances[-1]:.2f})"
        )
    return min(chances) > UNLIKELY


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("count", type=int)
    parser.add_argument("output", type=Path)
    parser.add_argument("--noise", choices=("fit", "matched", "posterior"), help="in place of the default")
    options = parser.parse_args()
    options.output.touch()
    rows = [json.loads(line) for line in options.output.read_text().splitlines()]
    if any(row["noise"] != options.noise for row in rows):
        parser.error(f"{options.output} was made with another --noise; name a new file")
    for number in range(len(rows), options.count):
        rows.append({"noise": options.noise, **trial(number, options.noise)})
        with options.output.open("a") as file:
            print(json.dumps(rows[-1]), file=file)
    sys.exit(0 if report(rows[: options.count]) else "FAILED: small p-values are too frequent")


if __name__ == "__main__":
    main()
