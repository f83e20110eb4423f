"""Is the posterior calibrated? Sources and noise are drawn from the priors. Resumable through the output.

    python validation/evidence_calibration.py 200 calibration.jsonl [NUMBER OF THE FIRST SOURCE]

The share of the posterior below each true parameter, and the least sky region that holds the true position,
must be uniform (a P-P test). The mean of 1 / B must be 1; loud sources alone hide that in a few huge terms,
so it is taken over a prior that has faint ones too.
"""

import json
import sys
from pathlib import Path

import numpy as np
from scipy.stats import kstest
from threadpoolctl import threadpool_limits

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from arrays import searcher_for, simulated
from prior_draws import draw_from_prior

from hpc_cgw.model.source import Source
from hpc_cgw.statistics.sky_map import unit_vectors

ARRAY = {"pulsars": 6, "cadence_days": 45, "red_components": 10, "sky": "random"}
NOISE = {"log10_A": [-16, -13.5], "gamma": [1, 6], "red_components": 10}
SOURCE = {"log10_fgw": [-8.5, -7.4], "log10_mc": [8, 10]}
STRAINS = {"loud": [-14.6, -13.6], "faint": [-17, -13.6]}


def trial(searcher, number, whole):
    data, source = draw_from_prior(searcher, number)
    found = searcher.posterior(data, number) if whole else searcher.findings(data, number)["evidence"]
    shares = dict(
        zip(Source._fields, (found.weights @ (found.samples < source.folded())).tolist(), strict=True)
    )
    if whole:
        shares["sky region"] = float(
            found.sky_map.credibility(unit_vectors(*np.array(source[:2])[:, None]))[0]
        )
    return {"value": found.value, "effective": found.effective_samples, "shares": shares}


def main():
    count, output, first = int(sys.argv[1]), Path(sys.argv[2]), int(sys.argv[3]) if sys.argv[3:] else 0
    rows = list(map(json.loads, output.read_text().splitlines())) if output.exists() else []
    sections = {"noise": NOISE, "search": {"statistics": ["evidence"]}, "evidence": {"limits": False}}
    pulsars = simulated(**ARRAY)
    searchers = {
        key: searcher_for(pulsars, source=SOURCE | {"log10_h": h}, **sections) for key, h in STRAINS.items()
    }
    for number in range(first + len(rows), first + count):
        rows.append(
            {
                key: trial(searcher, 2 * number + (key == "loud"), key == "loud")
                for key, searcher in searchers.items()
            }
        )
        with output.open("a") as file:
            print(json.dumps(rows[-1]), file=file)
    loud = [row["loud"] for row in rows]
    quartiles = np.percentile([row["value"] for row in loud], [0, 25, 50, 75, 100])
    print(f"{len(rows)} sources; quartiles of ln B {quartiles.round(1)}")
    for name in loud[0]["shares"]:
        shares = np.array([row["shares"][name] for row in loud])
        inside = np.mean(shares < 0.9 if name == "sky region" else np.abs(shares - 0.5) < 0.45)
        print(f"{name:<12} K-S p = {kstest(shares, 'uniform').pvalue:.3f}; within 90%: {inside:.3f}")
    inverses = np.exp([-row["faint"]["value"] for row in rows])
    error = inverses.std() / np.sqrt(len(rows))
    print(f"mean of 1 / B: {inverses.mean():.3f} +- {error:.3f}; scatter {inverses.std():.2f}")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
