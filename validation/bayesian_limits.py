"""Bayesian limits against brute force, over seeds, and against the sources that are really there.

    python validation/bayesian_limits.py brute CONFIG RESULTS.json      # needs log10_mc = 7; no common noise
    python validation/bayesian_limits.py seeds CONFIG RESULTS.json
    python validation/bayesian_limits.py coverage CONFIG RESULTS.json   # needs [simulation]

The limits are those of a search's bands. Each study goes on from what RESULTS.json holds.
"""

import argparse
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
from hpc_cgw.studies.draws import DrawnNoise
from hpc_cgw.studies.significance import binomial_interval


def limits(sampler, data, seed, bands):
    """For each band: the limit, its error and its seconds of CPU."""
    found, rows = sampler.sample(data, seed, Monitor(), whole=False), []
    for k in bands:
        start = time.process_time()
        bounds = upper_limits(
            found.integrand, found.samples, sampler.bands[k : k + 2], Parts(), BAND, Monitor()
        )
        rows.append([bounds.values[0], bounds.errors[0], time.process_time() - start])
    return rows


def seeds(run, sampler, arguments, kept, brute=None):
    bands = arguments.bands or range(len(sampler.bands) - 1)
    prepared = sampler.prepare(run.problem.likelihood.observed, 0, True)
    for count in range(1, arguments.trials + 1):
        rows = np.array([kept(f"{n} {bands}", limits, sampler, prepared, n, bands) for n in range(count)])
        print(f"{count} seeds", flush=True)
        for k, (values, errors, seconds) in (
            zip(bands, rows.transpose(1, 2, 0), strict=True) if count > 1 else ()
        ):
            print(
                f"from {10 ** (sampler.bands[k] + 9):5.2f} nHz: {values.mean():.3g}, scatter "
                f"{np.log(values).std(ddof=1):.3f}, stated {np.sqrt(np.mean((errors / values) ** 2)):.3f}, "
                f"{seconds.mean():.2f} s",
                "; brute force {:.3g} +- {:.1g}".format(*brute(k))
                if brute and count == arguments.trials
                else "",
                flush=True,
            )


def brute(run, sampler, arguments, kept):
    noise = run.analysis.noise
    dense = [SteadyPulsar(one, noise.red_components, noise.log10_A, noise.gamma) for one in run.array.load()]

    def limit(k):
        return brute_limit(dense, sampler.bands[k : k + 2], (-16, -12), 8, 100_000)[:2]

    seeds(run, sampler, arguments, kept, lambda k: kept(f"brute force {k}", limit, k))


def coverage(run, sampler, arguments, kept):
    """Sources, distances and noise are all drawn from the priors, in the first band."""
    likelihood, prior, noise = run.problem.likelihood, sampler.prior, run.analysis.noise

    def trial(number):
        generator = np.random.default_rng(number)
        point = prior.draw(1, sampler.bands[:2], generator)
        point[0, LOG_H] = np.log10(generator.uniform(*10 ** prior.box.bounds(LOG_H)))
        red = generator.uniform(*np.array([noise.log10_A, noise.gamma]).T, (run.problem.array.size, 2))
        distances = np.array([one.quantile(generator.random(1))[0] for one in sampler.model.distances])
        data = DrawnNoise(Noise(red, None)).draw(likelihood, number)
        data = likelihood.inject(data, Source(*prior.sources(point)[0]), distances, None)
        return [10 ** point[0, LOG_H], limits(sampler, data, number, [0])[0][0]]

    for count in range(20, arguments.trials + 1, 20):
        truths, found = np.array([kept(f"trial {number}", trial, number) for number in range(count)]).T
        under, given = ~(truths > found), np.isfinite(found)
        low, high = binomial_interval(int(under.sum()), count, 0.95)
        print(
            f"{under.sum()} of {count} are not excluded [{low:.3f}, {high:.3f}]; "
            f"{under[given].sum()} of the {given.sum()} that have a limit",
            flush=True,
        )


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
