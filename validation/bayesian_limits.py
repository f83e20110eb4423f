"""Bayesian limits against brute force, over seeds, and against the sources that are really there.

    python validation/bayesian_limits.py brute CONFIG RESULTS.json      # needs log10_mc = 7; no common noise
    python validation/bayesian_limits.py seeds CONFIG RESULTS.json
    python validation/bayesian_limits.py coverage CONFIG RESULTS.json   # needs [simulation]

The limits are those of a search's bands, or of [limit]'s bins if its kind is "bayesian".
Each study goes on from what RESULTS.json holds.
"""

import argparse
import itertools
import json
import sys
import time
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from dense_limit import SteadyPulsar, brute_limit

from hpc_cgw.config.load import load_config
from hpc_cgw.likelihood.noise_fit import Noise
from hpc_cgw.model.source import LOG_H, Source
from hpc_cgw.parallel import limit_threads, world
from hpc_cgw.pipeline.array import open_array
from hpc_cgw.pipeline.listener import Listener
from hpc_cgw.pipeline.run import Run
from hpc_cgw.search.monitor import Monitor
from hpc_cgw.search.sampler.bounds import Parts, upper_limits
from hpc_cgw.search.sampler.limits import BAND
from hpc_cgw.search.sampler.method import Sampler
from hpc_cgw.search.sampler.sampling import STANDS_OUT
from hpc_cgw.studies.bayesian_limit import SKY
from hpc_cgw.studies.draws import DrawnNoise
from hpc_cgw.studies.limit import frequency_bands
from hpc_cgw.studies.significance import binomial_interval


def bands_of(run, sampler):
    """Their ranges of log10_fgw, and the aim of each one's limit."""
    if run.config.limit.kind == "bayesian":
        return frequency_bands(run.config.limit, run.analysis.source), SKY
    return list(itertools.pairwise(sampler.bands.tolist())), BAND


def limit(run, sampler, prepared, seed, index):
    """In one band: the limit, its error, its seconds of CPU, and ln B."""
    start, (bands, aim) = time.process_time(), bands_of(run, sampler)
    narrow = sampler.narrowed(run.analysis.source.model_copy(update={"log10_fgw": bands[index]}))
    found = narrow.sample(prepared, seed, Monitor(), whole=False)
    bounds = upper_limits(found.integrand, found.samples, np.array(bands[index]), Parts(), aim, Monitor())
    return [bounds.values[0], bounds.errors[0], time.process_time() - start, found.samples.log_total]


def seeds(run, sampler, arguments, kept, brute=None):
    bands = bands_of(run, sampler)[0]
    chosen = arguments.bands or range(len(bands))
    prepared = sampler.prepare(run.problem.likelihood.observed, 0, True)
    rows = [
        [kept(f"seed {seed}, band {k}", limit, run, sampler, prepared, seed, k) for k in chosen]
        for seed in range(arguments.trials)
    ]
    values, errors, seconds, _ = np.transpose(rows)
    scatter, stated = np.log(values).std(axis=1, ddof=1), np.sqrt(np.mean((errors / values) ** 2, axis=1))
    for at, k in enumerate(chosen):
        print(
            f"from {10 ** (bands[k][0] + 9):5.2f} nHz: {values[at].mean():.3g}, scatter {scatter[at]:.3f}, "
            f"stated {stated[at]:.3f}, {seconds[at].mean():.2f} s"
            + ("; brute force {:.3g} +- {:.1g}".format(*brute(bands[k])) if brute else ""),
            flush=True,
        )
    print(
        f"rms of all: scatter {np.sqrt(np.mean(scatter**2)):.3f}, stated {np.sqrt(np.mean(stated**2)):.3f}, "
        f"their ratio {np.sqrt(np.mean((scatter / stated) ** 2)):.2f}; "
        f"{seconds.mean(axis=1).sum():.0f} s a seed"
    )


def brute(run, sampler, arguments, kept):
    noise = run.analysis.noise
    dense = [SteadyPulsar(one, noise.red_components, noise.log10_A, noise.gamma) for one in run.array.load()]

    def expected(band):
        return brute_limit(dense, band, (-16, -12), 8, 100_000)[:2]

    seeds(run, sampler, arguments, kept, lambda band: kept(f"brute force {band}", expected, band))


def coverage(run, sampler, arguments, kept):
    """Sources, distances and noise are all drawn from the priors, in the first band.

    Trials go on until so many have a limit. A posterior is right given its data, so the share under the limit
    stays 95% in any choice of trials that looks at the data alone, and not at the truth.
    """
    likelihood, prior, noise = run.problem.likelihood, sampler.prior, run.analysis.noise

    def trial(number):
        generator = np.random.default_rng(number)
        point = prior.draw(1, np.array(bands_of(run, sampler)[0][0]), generator)
        point[0, LOG_H] = np.log10(generator.uniform(*10 ** prior.box.bounds(LOG_H)))
        red = generator.uniform(*np.array([noise.log10_A, noise.gamma]).T, (run.problem.array.size, 2))
        distances = np.array([one.quantile(generator.random(1))[0] for one in sampler.model.distances])
        data = DrawnNoise(Noise(red, None)).draw(likelihood, number)
        data = likelihood.inject(data, Source(*prior.sources(point)[0]), distances, None)
        return [10 ** point[0, LOG_H], *limit(run, sampler, data, number, 0)]

    rows, numbers = [], itertools.count()
    while len(rows) < arguments.trials:
        if np.isfinite((row := kept(f"trial {(number := next(numbers))}", trial, number))[1]):
            rows.append(row)
    truths, found, *_, log_evidence = np.transpose(rows)
    print(f"{len(rows)} of {next(numbers)} trials have a limit")
    for name, some in (("all", found > 0), ("no source favoured", log_evidence < STANDS_OUT)):
        under, count = int(np.sum((truths < found)[some])), int(some.sum())
        low, high = binomial_interval(under, count, 0.95)
        print(f"{name}: {under} of {count} lie under their limit [{low:.3f}, {high:.3f}]")


def main():
    studies = {"brute": brute, "seeds": seeds, "coverage": coverage}
    options = argparse.ArgumentParser(description=__doc__)
    options.add_argument("study", choices=studies)
    options.add_argument("config", type=Path)
    options.add_argument("results", type=Path)
    options.add_argument("--trials", type=int, default=6)
    options.add_argument("--bands", type=int, nargs="+")
    options.add_argument("--set", action="append", default=[], metavar="SECTION.KEY=VALUE")
    arguments = options.parse_args()
    results = json.loads(arguments.results.read_text()) if arguments.results.exists() else {}

    def kept(key, compute, *given):
        if key not in results:
            results[key] = compute(*given)
            arguments.results.write_text(json.dumps(results))
        return results[key]

    config = load_config(arguments.config, arguments.set).with_statistics("evidence")
    run = Run(config, open_array(config, world(), Listener()), world(), Listener())
    studies[arguments.study](run, run.searcher.method(Sampler), arguments, kept)


if __name__ == "__main__":
    limit_threads()
    main()
