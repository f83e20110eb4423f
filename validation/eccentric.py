"""Studies of the search for eccentric sources. Each is resumable through its output.

    python validation/eccentric.py calibration 100 calibration.jsonl
    python validation/eccentric.py detection 30 detection.jsonl
    python validation/eccentric.py sky 40 sky.jsonl

calibration  A P-P test of targeted searches on ten pulsars; sources and noise are drawn from the priors.
detection    Sources of SNR 12 on Dataset B, at each eccentricity, for the circular search and this one.
             Both are told the position, and the frequency to 10%. Four times as many noise sets, each with a
             target of its own, give the thresholds.
sky          Sources of SNR 15 on Dataset B, drawn and searched over the whole box from 1 to 30 nHz.
"""

import functools
import json
import sys
import time
from pathlib import Path

import numpy as np
from scipy.stats import kstest
from threadpoolctl import threadpool_limits

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from arrays import searcher_for, simulated
from prior_draws import draw_from_prior

from hpc_cgw.likelihood.noise_fit import Noise
from hpc_cgw.search.monitor import Monitor
from hpc_cgw.search.sampler.method import Sampler
from hpc_cgw.simulation.paper import RED_NOISE
from hpc_cgw.simulation.settings import InjectionSettings
from hpc_cgw.studies.draws import DrawnNoise, Injector

SEARCH = {"statistics": ["evidence"], "seed": 5}
BOX = {"eccentricity": [0, 0.8], "log10_fgw": [-9, np.log10(3e-8)]}
SOURCES = BOX | {
    "cos_gwtheta": [-1, 1],
    "cos_inc": [-1, 1],
    **dict.fromkeys(("gwphi", "phase0", "psi", "mean_anomaly"), (0, 2 * np.pi)),
    "log10_mc": [8, 10],
    "mass_ratio": [0.1, 1],
    "distances": "drawn",
    "snr_definition": "post-fit",
    "tref": 0.0,
}
ECCENTRICITIES, FAP = (0.0, 0.2, 0.4, 0.6, 0.8), 0.06


@functools.cache
def small_array():
    pulsars = simulated(pulsars=10, cadence_days=30, red_components=10, sky="random")
    target = {"cos_gwtheta": 0.3, "gwphi": 2.0, "log10_fgw": [-7.85, -7.75], "log10_h": [-14.6, -13.9]}
    noise = {"log10_A": [-16, -13.5], "gamma": [1, 6], "red_components": 10}
    return searcher_for(pulsars, source=BOX | target, noise=noise, search=SEARCH, evidence={"samples": 500})


@functools.cache
def dataset_b():
    pulsars = simulated(dataset="B")
    searcher = searcher_for(pulsars, source=BOX, search=SEARCH)
    return searcher, Injector(searcher.problem, pulsars, DrawnNoise(Noise(np.array(RED_NOISE["B"]))))


@functools.cache
def both_samplers():
    sampler = dataset_b()[0].method(Sampler)
    return {"circular": sampler.circular(), "eccentric": sampler}


def posterior_shares(searcher, number):
    data, source = draw_from_prior(searcher, 1000 + number)
    found = searcher.posterior(data, number)
    shares = zip(
        source._fields,
        found.weights @ (found.samples < source.folded()),
        np.ptp(found.samples, axis=0),
        strict=True,
    )
    return {
        "value": found.value,
        "effective": found.effective_samples,
        "shares": {name: share for name, share, width in shares if width},
    }


def describe_calibration(rows):
    for key in ("value", "effective"):
        print(
            f"quartiles of {key}: {np.percentile([row[key] for row in rows], [0, 25, 50, 75, 100]).round(1)}"
        )
    for name in rows[0]["shares"]:
        shares = np.array([row["shares"][name] for row in rows])
        inside = np.mean(np.abs(shares - 0.5) < 0.45)
        print(f"{name:<14}K-S p = {kstest(shares, 'uniform').pvalue:.3f}; within 90%: {inside:.2f}")


def detection(number):
    injector, row = dataset_b()[1], []
    for kind, e in enumerate((*ECCENTRICITIES, None, None, None, None)):
        realization, wanted = (
            10 * number + kind,
            InjectionSettings(**SOURCES | {"eccentricity": e or 0.0}, snr=12),
        )
        data, truth = injector.draw(wanted, realization)
        data = injector.draw(InjectionSettings(snr=0), realization)[0] if e is None else data
        source = truth.source
        band = np.clip(source.log10_fgw + np.log10([0.9, 1.1]), *BOX["log10_fgw"])
        target = {
            "cos_gwtheta": (source.cos_gwtheta,) * 2,
            "gwphi": (source.gwphi,) * 2,
            "log10_fgw": tuple(band),
        }
        row.append({"e": e, "log10_fgw": source.log10_fgw})
        for name, sampler in both_samplers().items():
            narrowed = sampler.narrowed(sampler.problem.analysis.source.model_copy(update=target))
            row[-1][name] = narrowed.sample(data, realization, Monitor(), whole=False).samples.log_total
    return row


def describe_detection(rows):
    rows = [each for row in rows for each in row]
    for name in ("circular", "eccentric"):
        noise = np.sort([row[name] for row in rows if row["e"] is None])
        threshold = noise[-int(FAP * (len(noise) + 1))]
        print(f"{name}: threshold {threshold:.2f} from {len(noise)} noise sets")
        for e in ECCENTRICITIES:
            values = np.array([row[name] for row in rows if row["e"] == e])
            counts = f"{np.sum(values > threshold)} detected, {np.sum(values > np.log(100))} with B > 100"
            print(f"  e = {e}: of {len(values)}, {counts}; median ln B {np.median(values):.1f}")


def sky(number):
    searcher, injector = dataset_b()
    data, truth = injector.draw(InjectionSettings(**SOURCES, snr=15), number)
    start = time.process_time()
    found = searcher.posterior(data, number)
    ends = found.summary(searcher.array.catalog.names)["posterior"]["log10_fgw"]
    return {
        "ln B": found.value,
        "error": found.error,
        "effective": found.effective_samples,
        "seconds": time.process_time() - start,
        "e": truth.source.eccentricity,
        "true nHz": 10 ** (truth.source.log10_fgw + 9),
        "found nHz": 1e9 * found.frequency,
        **{f"{end} nHz": 10 ** (ends[end] + 9) for end in ("low", "high")},
    }


def describe_sky(rows):
    for row in rows:
        print(", ".join(f"{key} {value:.4g}" for key, value in row.items()))
    near = [
        abs(row["found nHz"] - row["true nHz"]) < 0.5e9 / dataset_b()[0].array.catalog.span for row in rows
    ]
    inside = [row["low nHz"] < row["true nHz"] < row["high nHz"] for row in rows]
    print(f"of {len(rows)}: {sum(near)} within half of 1 / span, {sum(inside)} within the 90% interval")


STUDIES = {
    "calibration": (lambda number: posterior_shares(small_array(), number), describe_calibration),
    "detection": (detection, describe_detection),
    "sky": (sky, describe_sky),
}


def run(studies):
    (trial, describe), count, output = studies[sys.argv[1]], int(sys.argv[2]), Path(sys.argv[3])
    rows = list(map(json.loads, output.read_text().splitlines())) if output.exists() else []
    for number in range(len(rows), count):
        rows.append(trial(number))
        with output.open("a") as file:
            print(json.dumps(rows[-1]), file=file)
    describe(rows)


if __name__ == "__main__":
    with threadpool_limits(1):
        run(STUDIES)
