"""Does the follow-up of a candidate tell the truth? Resumable through the output.

    python validation/follow_up.py STUDY COUNT OUTPUT.jsonl

`clock`, `ephemeris` and `tone` put that error into noise, and `source` puts in one of SNR 12 with random
parameters. They go on until COUNT data sets beat noise by ln B > 5, and count those where the source also
beats every rival. `source` has Dataset B, and the others 10 pulsars. `dropout` compares each factor with a
search of the other pulsars. `pulsars` draws everything from the priors, for a P-P test of the samples.
"""

import json
import math
import sys
from pathlib import Path

import numpy as np
from scipy.stats import kstest
from threadpoolctl import threadpool_limits

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from arrays import searcher_for, simulated

from hpc_cgw.likelihood.compress import PulsarData
from hpc_cgw.likelihood.noise_fit import Noise
from hpc_cgw.model.source import Source
from hpc_cgw.search.follow.dropout import dropout_factors
from hpc_cgw.search.follow.pulsars import COLUMNS, draw_joint
from hpc_cgw.search.follow.rivals import RIVALS, Rivals
from hpc_cgw.search.monitor import Monitor
from hpc_cgw.search.sampler.method import Sampler

SMALL = {"pulsars": 10, "cadence_days": 45, "red_components": 10, "sky": "random", "red_log10_A": [-16, -14]}
NOISE = {"log10_A": [-17, -13.5], "gamma": [1, 6], "red_components": 10}
QUICK = {
    "search": {"statistics": ["evidence"], "effort": 0.25},
    "evidence": {"limits": False, "samples": 400},
}
BEATS_NOISE = 5.0


def sampled(searcher, data, number, whole=False):
    return searcher.method(Sampler).sample(data, number, Monitor(), whole)


def random_source(searcher, generator):
    box = searcher.problem.box
    while not box.alive(point := generator.uniform(box.low, box.high)):
        pass
    pulsars = generator.normal(*searcher.array.catalog.distances_kpc.T)
    return Source(*point), np.abs(pulsars), generator.uniform(0, math.pi, len(pulsars))


def with_source(searcher, noise, number, generator):
    source, *terms = random_source(searcher, generator)
    snr = np.linalg.norm(searcher.snr(source, noise, *terms))
    source = source._replace(log10_h=source.log10_h + math.log10(12 / snr))
    return searcher.inject(searcher.draw(noise, number), source, *terms)


def with_error(kind, searcher, noise, number, generator):
    """From 3 to 80 nHz, with an SNR from 6 to 14."""
    array, data = searcher.array, searcher.draw(noise, number)
    patterns = {
        "clock": np.ones((array.size, 1)),
        "ephemeris": array.catalog.positions,
        "tone": np.eye(array.size)[:, [generator.integers(array.size)]],
    }[kind]
    phases = math.tau * 10 ** generator.uniform(-8.5, -7.1) * array.knots.fine
    delays = patterns @ generator.normal(size=(patterns.shape[1], 2)) @ [np.cos(phases), np.sin(phases)]
    plain = searcher.plain(data, noise)
    delays *= generator.uniform(6, 14) / math.sqrt(
        sum(np.sum(p.template(d) ** 2) for p, d in zip(plain, delays, strict=True))
    )
    return [
        PulsarData(one.pulsar, one.values + one.pulsar.templates @ d)
        for one, d in zip(data, delays, strict=True)
    ]


def verdicts(kind):
    if kind == "source":
        searcher = searcher_for(simulated(dataset="B"), **QUICK)
    else:
        searcher = searcher_for(simulated(**SMALL), noise=NOISE, **QUICK)

    def row(number):
        noise, generator = searcher.null.noise, np.random.default_rng([7, number])
        put = with_source if kind == "source" else lambda *given: with_error(kind, *given)
        sampling = sampled(searcher, put(searcher, noise, number, generator), number)
        if (value := sampling.samples.log_total) <= BEATS_NOISE:
            return {"value": value, "counts": False}
        return {"value": value} | {name: Rivals.of(sampling)[name].value for name in RIVALS}

    def summary(rows):
        names = ["value", *RIVALS]
        best = [max(names, key=one.get).replace("value", "source") for one in rows]
        print({name: best.count(name) for name in sorted(set(best))})

    return row, summary


def dropout(_):
    array, ranges = SMALL | {"pulsars": 6}, {"log10_fgw": [-8.5, -7.4]}
    sections = {
        "noise": NOISE,
        "source": ranges | {"tref": 0.0},
        "evidence": QUICK["evidence"] | {"samples": 500},
    }

    def row(number):
        injection = {
            "snr": 10,
            "gwphi": float(number % 6),
            "log10_fgw": -8.2 + 0.15 * (number % 5),
            "log10_mc": 8.8,
        }
        pulsars = simulated(injection, **array, noise_seed=100 + number)
        searcher = searcher_for(pulsars, **sections)
        sampling = sampled(searcher, searcher.observed, number, whole=True)
        factors, gaps = dropout_factors(sampling, draw_joint(sampling)), []
        for index, (factor, error) in enumerate(factors.tolist()):
            rest = searcher_for([one for k, one in enumerate(pulsars) if k != index], **sections)
            found = sampled(rest, rest.observed, number, whole=True)
            wanted = sampling.samples.log_total - found.samples.log_total
            gaps.append([factor, wanted, math.hypot(error, sampling.error, found.error)])
        return {"gaps": gaps}

    def summary(rows):
        factors, wanted, errors = np.vstack([one["gaps"] for one in rows]).T
        gaps = (factors - wanted) / errors
        print(
            f"{len(gaps)} factors, {factors.min():.1f} to {factors.max():.1f}; error {np.median(errors):.2f}"
        )
        print(
            f"gaps over their errors: rms {np.sqrt(np.mean(gaps**2)):.2f}, largest {np.abs(gaps).max():.1f}"
        )

    return row, summary


def pulsars(_):
    ranges = {"log10_fgw": [-8.3, -7.5], "log10_mc": [8.5, 9.6], "log10_h": [-14.4, -13.8]}
    array = simulated(**SMALL | {"pulsars": 6})
    searcher = searcher_for(array, noise=NOISE, source=ranges, evidence=QUICK["evidence"])

    def row(number):
        generator = np.random.default_rng([7, number])
        source, *terms = random_source(searcher, generator)
        noise = Noise(generator.uniform(*searcher.fitter.bounds, (searcher.array.size, 2)))
        truth = np.column_stack([searcher.snr(source, noise, *terms), noise.red, *terms])
        data = searcher.inject(searcher.draw(noise, number), source, *terms)
        joint = draw_joint(sampled(searcher, data, number, whole=True))
        weights = np.exp(joint.log_weights - joint.log_weights.max())
        return {"shares": (weights @ (joint.pulsars < truth[:, None]) / weights.sum()).tolist()}

    def summary(rows):
        shares = np.array([one["shares"] for one in rows])
        for name, values in zip(COLUMNS, np.moveaxis(shares, 2, 0), strict=False):
            chance = kstest(values[np.arange(len(rows)), np.arange(len(rows)) % 6], "uniform").pvalue
            inside = np.mean(np.abs(values - 0.5) < 0.45)
            print(f"{name:<13} K-S p of one pulsar a set = {chance:.3f}; all within 90%: {inside:.3f}")

    return row, summary


def main():
    study, count, output = sys.argv[1], int(sys.argv[2]), Path(sys.argv[3])
    row, summary = {"dropout": dropout, "pulsars": pulsars}.get(study, verdicts)(study)
    rows = list(map(json.loads, output.read_text().splitlines())) if output.exists() else []
    while len(counted := [one for one in rows if one.get("counts", True)]) < count:
        rows.append(row(len(rows)))
        with output.open("a") as file:
            print(json.dumps(rows[-1]), file=file)
    print(f"{study}: {len(counted)} of {len(rows)} data sets count")
    summary(counted)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
