"""Speed on one core, in units of E: one enterprise likelihood call on the same data, timed in the same run.

    python benchmarks/speed.py [--profile] [--only WORD]

Needs the `enterprise` extra and an otherwise idle machine. Exits with 1 if a target is missed.
"""

import argparse
import cProfile
import logging
import pstats
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from arrays import random_particles, searcher_for, simulated
from peer import parameters, simulated_pta

from hpc_cgw.likelihood.batch import BatchLikelihood
from hpc_cgw.likelihood.compress import NO_COMMON
from hpc_cgw.likelihood.noise_fit import Noise
from hpc_cgw.likelihood.ratio import Likelihood
from hpc_cgw.model.source import Source
from hpc_cgw.model.waveforms import WAVEFORMS
from hpc_cgw.search.settings import SearchSettings
from hpc_cgw.statistics.searcher import compile_kernels

GWB = -14.7
CORRELATED = {"common_log10_A": GWB, "common_correlations": "hellings-downs"}
ALL_SKY = {
    "eccentricity": [0, 0.8],
    "log10_fgw": [-9, np.log10(3e-8)],
    "cos_gwtheta": [-1, 1],
    "gwphi": [0, 2 * np.pi],
}
TARGETED = ALL_SKY | {"cos_gwtheta": 0.12, "gwphi": 3.2, "log10_fgw": [-8.03, -7.97]}
ORBITS = {"cos_inc": [-1, 1], "log10_mc": [8, 10], "mass_ratio": [0.1, 1]} | dict.fromkeys(
    ("phase0", "psi", "mean_anomaly"), (0, 2 * np.pi)
)
BATCH = 40  # the paper's swarm


def seconds(task, *arguments):
    start = time.perf_counter()
    task(*arguments)
    return time.perf_counter() - start


class Enterprise:
    """Times enterprise's likelihood with every parameter changed."""

    def __init__(self, pulsars, searcher):
        with tempfile.TemporaryDirectory() as folder:
            self.pta = simulated_pta(pulsars, Path(folder), searcher.tref)
        self.searcher, self.generator = searcher, np.random.default_rng(0)
        self.calls(3)

    def calls(self, count):
        names, times = self.searcher.array.catalog.names, []
        for source, per_pulsar in zip(*random_particles(self.searcher, self.generator, count), strict=True):
            values = parameters(names, source, per_pulsar, self.generator.uniform(0, np.pi, len(names)))
            times.append(seconds(self.pta.get_lnlikelihood, values))
        return times

    def relative(self, task, repeats):
        """Mean seconds of `task(k)`, and the same in E, which is timed between the repeats."""
        ours, theirs = [], self.calls(5)
        for repeat in range(repeats):
            ours.append(task(repeat))
            theirs += self.calls(5)
        return np.mean(ours), np.mean(ours) / np.median(theirs)


def full_evaluation(searcher):
    """A task that times one batch drawn over the whole box, per particle."""
    likelihood, generator = BatchLikelihood(searcher.array), np.random.default_rng(1)

    def task(_):
        batches = [random_particles(searcher, generator, BATCH) for _ in range(5)]
        common = np.tile(NO_COMMON, (BATCH, 1))
        return np.mean([seconds(likelihood, searcher.observed, *batch, common) for batch in batches]) / BATCH

    task(0)
    return task


def public_ratio(searcher, size):
    """A task that times `log_ratio` on batches drawn over the whole box, per source."""
    likelihood, generator = (
        Likelihood(searcher.likelihood, searcher.problem.box.high),
        np.random.default_rng(2),
    )

    def one_batch():
        sources, own = random_particles(searcher, generator, size)
        source, phases = (
            dict(zip(Source._fields, sources.T, strict=True)),
            generator.uniform(0, np.pi, own.shape[:2]),
        )
        return seconds(likelihood.log_ratio, source, own[..., 0], phases, own[..., 1:]) / size

    one_batch()
    return lambda _: np.mean([one_batch() for _ in range(5)])


def whole_search(statistics, **noise):
    """A task that times compression, tables, H0 and search on fresh data, every other with a source."""

    def task(seed):
        pulsars = simulated(
            {"snr": 20} if seed % 2 else None,
            dataset="B",
            noise_seed=seed,
            gwb_log10_A=GWB if noise else None,
        )
        start = time.perf_counter()
        searcher = searcher_for(pulsars, search={"statistics": statistics}, noise=noise)
        found = searcher.run(searcher.observed).statistics
        assert noise or "evidence" not in found or found["evidence"].effective_samples >= 2000
        return time.perf_counter() - start

    task(0)
    return task


def eccentric_search(box):
    """A task that times a whole search of fresh data, of which two in three have a source from the box."""

    def task(seed):
        injection = ORBITS | box | {"snr": 15, "snr_definition": "post-fit", "seed": seed}
        pulsars = simulated(injection if seed % 3 else None, dataset="B", noise_seed=seed)
        start = time.perf_counter()
        searcher = searcher_for(pulsars, source=box, search={"statistics": ["evidence"]})
        found = searcher.run(searcher.observed).statistics["evidence"]
        taken = time.perf_counter() - start
        print(f"  {taken:.1f} s: ln B = {found.value:.2f}, ESS {found.effective_samples:.0f}")
        return taken

    compile_kernels(SearchSettings(statistics=["evidence"]), waveform=WAVEFORMS["eccentric"])
    return task


def background_realization(pulsars, *statistics, source=None, **settings):
    """A task that times drawing and searching one noise realization."""
    searcher = searcher_for(pulsars, source=source or {}, search={"statistics": statistics}, noise=settings)
    noise, gwb = (
        Noise(np.array([pulsar.noise.red for pulsar in pulsars])),
        (GWB, 13 / 3) if settings else None,
    )

    def task(realization):
        return seconds(lambda: searcher.findings(searcher.draw(noise, realization, gwb), realization))

    task(1000)
    return task


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--profile", action="store_true", help="also profile a background realization")
    parser.add_argument("--only", default="", help="time only the cases whose names hold this word")
    arguments = parser.parse_args()
    logging.disable(logging.WARNING)
    pulsars = simulated(dataset="B")
    searcher = searcher_for(pulsars)
    peer, missed, row = Enterprise(pulsars, searcher), False, partial(background_realization, pulsars)
    matrix = np.ones((500, 500))
    peak = 2 * 500**3 / min(seconds(np.dot, matrix, matrix) for _ in range(30))
    print(f"E = {1e3 * np.median(peer.calls(30)):.1f} ms; BLAS multiplies at {peak / 1e9:.0f} Gflop/s")
    for name, prepare, repeats, target in (
        ("full evaluation", partial(full_evaluation, searcher), 10, 1 / 60),
        *(
            (f"log_ratio, in batches of {n}", partial(public_ratio, searcher, n), 10, 1 / 100)
            for n in (BATCH, 256)
        ),
        ("background realization, evidence", partial(row, "evidence"), 30, 8),
        ("background realization, evidence and robust", partial(row, "evidence", "robust"), 12, 30),
        ("background realization, averaged", partial(row, "averaged"), 12, 60),
        ("whole search, evidence", partial(whole_search, ["evidence"]), 6, 150),
        ("background realization, correlated", partial(row, "evidence", **CORRELATED), 8, 300),
        ("whole search, correlated", partial(whole_search, ["evidence"], **CORRELATED), 4, 300),
        ("whole search, averaged", partial(whole_search, ["averaged"]), 4, 200),
        ("whole search, the default", partial(whole_search, ["evidence", "averaged", "glrt"]), 4, 600),
        ("background realization, eccentric, targeted", partial(row, "evidence", source=TARGETED), 6, 1000),
        ("whole search, eccentric, targeted", partial(eccentric_search, TARGETED), 6, 1000),
        ("background realization, eccentric, all-sky", partial(row, "evidence", source=ALL_SKY), 4, 5000),
        ("whole search, eccentric, all-sky", partial(eccentric_search, ALL_SKY), 3, 5000),
    ):
        if arguments.only in name:
            taken, ratio = peer.relative(prepare(), repeats)
            shown = [f"E/{1 / value:.0f}" if value < 1 else f"{value:.4g} E" for value in (ratio, target)]
            print(f"{name}: {taken:.3g} s = {shown[0]} (target {shown[1]})", flush=True)
            missed |= ratio > target
    if arguments.only:
        return int(missed)
    tasks = {size: full_evaluation(searcher_for(simulated(pulsars=size))) for size in (30, 100, 300)}
    costs = np.median([[task(0) / size for size, task in tasks.items()] for _ in range(5)], axis=0)
    for size, cost in zip(tasks, costs, strict=True):
        print(f"full evaluation, {size} pulsars: {1e6 * cost:.1f} us a pulsar")
    if arguments.profile:
        realization = row("evidence")
        with cProfile.Profile() as profiler:
            for number in range(10):
                realization(number)
        pstats.Stats(profiler).sort_stats("cumulative").print_stats("hpc_cgw", 45)
    return int(missed or costs[-1] > 1.25 * costs[0])


if __name__ == "__main__":
    with threadpool_limits(1):
        sys.exit(main())
