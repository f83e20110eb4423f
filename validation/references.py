"""The reference values of `hard_cases.py`, which it writes to `references.json`.

    python validation/references.py CASE...

No sampler here shares code with the package's, and all work in the box's own parameters.

Each value is from importance sampling, with draws from the prior and from kernels about posterior samples.
Those cannot bias it. For one source they are the package's, so a narrow peak that it misses is missed
here too. For a pair they come from nested sampling.

Three pulsars get a dense likelihood that shares no code with the package either. Larger arrays get the
package's tables, corrected by its exact likelihood.
"""

import json
import math
import sys
from pathlib import Path
from types import SimpleNamespace

import cases
import numpy as np
from dense_evidence import DenseEvidence
from scipy.special import logsumexp
from threadpoolctl import threadpool_limits

from hpc_cgw.model.source import PHI
from hpc_cgw.search.monitor import Monitor
from hpc_cgw.search.sampler.method import Sampler
from hpc_cgw.search.sampler.pair.fit import PairLadder
from hpc_cgw.search.sampler.pair.space import join, swapped

# Samples, distances and phases.
SIZES = {
    "three, noise": (4000, 4, 16),
    "three, SNR 6": (12000, 4, 32),
    "three, SNR 30": (700, 12, 128),
    "three, known distance": (800, 6, 64),
    "three, chirping": (500, 32, 96),
    "three, SNR 1000": (60, 300, 2048),
}
FREEDOM = 6  # of a kernel, which is Student's t


def importance_draws(prior, cloud, count, share, generator):
    """Points, of which this `share` is from the prior; and ln of the weight of each, were R one."""
    low, widths = prior.low[prior.free], (prior.high - prior.low)[prior.free]
    units, size = (cloud[:, prior.free] - low) / widths, len(widths)
    centres, roots = [], []
    for k, centre in enumerate(units[:200]):
        scatter = np.diag(units.var(axis=0))
        for _ in range(3):  # neighbours in their own scatter lie along a ridge
            gaps = np.sum((units - centre) @ np.linalg.inv(scatter) * (units - centre), axis=1)
            near = units[np.argsort(gaps)[: len(units) // (10 if k % 4 == 0 else 40)]]
            scatter = np.cov(near.T) + 1e-6 * np.diag(units.var(axis=0))
        centres.append(near.mean(axis=0))
        roots.append(1.2 * np.linalg.cholesky(scatter))
    drawn = [generator.random((round(share * count), size))]
    each = round((1 - share) * count / len(roots))
    for centre, root in zip(centres, roots, strict=True):
        spreads = np.sqrt(FREEDOM / generator.chisquare(FREEDOM, (each, 1)))
        drawn.append(centre + spreads * generator.standard_normal((each, size)) @ root.T)
    points = np.tile(prior.low, (sum(map(len, drawn)), 1))
    points[:, prior.free] = low + widths * (units := np.vstack(drawn))
    inside = ((units >= 0) & (units <= 1)).all(axis=1)
    inside[inside] = prior.alive(points[inside])
    densities = np.full(inside.sum(), 1.0 * len(drawn[0]))
    height = math.lgamma((FREEDOM + size) / 2) - math.lgamma(FREEDOM / 2) - size / 2 * np.log(FREEDOM * np.pi)
    for centre, root in zip(centres, roots, strict=True):
        white = (units[inside] - centre) @ np.linalg.inv(root).T
        falls = (1 + np.einsum("ij,ij->i", white, white) / FREEDOM) ** (-(FREEDOM + size) / 2)
        densities += each * np.exp(height) / root.diagonal().prod() * falls
    living = prior.alive(generator.uniform(prior.low, prior.high, (200_000, len(prior.low)))).mean()
    return points[inside], -np.log(densities * living)


def total(log_weights):
    """ln of their sum, and its error."""
    shares = np.exp(log_weights - logsumexp(log_weights))
    return logsumexp(log_weights), np.sqrt(shares @ shares)


def resampled(log_weights, count, generator):
    return generator.choice(len(log_weights), count, p=np.exp(log_weights - logsumexp(log_weights)))


def by_tables(prior, ladder, cloud, share, generator):
    for count in (300_000, 600_000):  # the second round's kernels also follow the first's own samples
        points, log_weights = importance_draws(prior, cloud, count, share, generator)
        log_weights += (values := ladder.rough(points))
        rows = resampled(log_weights, 8000, generator)
        generator.shuffle(cloud := np.vstack([cloud[::2], points[rows[::2]]]))
    rough, gain = total(log_weights), total(ladder.exact(points[rows]) - values[rows] - np.log(len(rows)))
    return rough[0] + gain[0], np.hypot(rough[1], gain[1])


def one_source(name, found, generator):
    cloud = found.samples.points[resampled(found.samples.log_weights, 8000, generator)]
    share, prior, ladder = 0.1 if found.samples.log_total > 3 else 0.6, found.prior, found.integral.ladder
    if name in SIZES:
        (count, distances, phases), (injection, source) = SIZES[name], cases.THREE[name]
        finer = (400, 200) if (value := found.samples.log_total) > 100 else (200, 60) if value > 8 else None
        pulsars, searcher = cases.three_pulsars(injection), cases.three(injection, source)[0]
        dense = DenseEvidence(pulsars, searcher, None, (12, 4), distances, phases, finer)
        points, log_weights = importance_draws(prior, cloud, count, share, generator)
        return total(log_weights + [dense.log_ratio(source) for source in prior.sources(points)])
    return by_tables(prior, ladder, cloud, share, generator)


def nested_samples(prior, log_ratios, generator, live=1000, steps=120):
    """Each round drops the worse half of the live points, and refills by chains above that floor."""
    low, high, periods = prior.low, prior.high, prior.periods
    values = log_ratios(points := generator.uniform(low, high, (50 * live, len(low))))
    points, values = (each[np.isfinite(values)][:live] for each in (points, values))
    dead = []
    while not dead or logsumexp(values) - len(dead) * np.log(2) > logsumexp([each[1] for each in dead]) - 5:
        worse, better = np.split(np.argsort(values), 2)
        dead.append((points[worse], values[worse] - len(dead) * np.log(2)))
        floor, fixed, moving, own = values[worse].max(), points[better], points[better], values[better]
        for _ in range(steps):
            moves = generator.permutation(fixed) - generator.permutation(fixed)
            moves *= generator.random(moves.shape) < generator.choice([0.1, 0.3, 1], (len(fixed), 1))
            tried = moving + moves * 0.03 ** generator.random((len(fixed), 1))
            tried = np.where(periods > 0, low + (tried - low) % np.maximum(periods, 1e-9), tried)
            rows = np.flatnonzero(((tried >= low) & (tried <= high)).all(axis=1) & moves.any(axis=1))
            taken = (new := log_ratios(tried[rows])) > floor
            moving[rows[taken]], own[rows[taken]] = tried[rows[taken]], new[taken]
        points[worse], values[worse] = moving, own
    points, log_weights = map(np.concatenate, zip(*dead, strict=True))
    return points[resampled(log_weights, 8000, generator)]


def two_sources(found, generator):
    """Twice the integral over the pairs whose first source has the lower gwphi. None of them may merge."""
    ladder = PairLadder(found, generator.spawn(found.sampler.problem.array.size + 1))
    names = "low", "high", "free", "periods"
    prior = SimpleNamespace(**{name: join(*[getattr(found.prior, name)[None]] * 2)[0] for name in names})
    prior.alive = lambda pairs: np.ones(len(pairs), dtype=bool)

    def in_order(pairs):
        return pairs[:, PHI] < swapped(pairs)[:, PHI]

    def rough(pairs):
        values = np.full(len(pairs), -np.inf)
        values[rows] = ladder.rough(pairs[rows := in_order(pairs)])
        return values

    cloud = nested_samples(prior, ladder.rough, generator)
    cloud = np.where(in_order(cloud)[:, None], cloud, swapped(cloud))
    value, error = by_tables(prior, SimpleNamespace(rough=rough, exact=ladder.exact), cloud, 0.02, generator)
    return value + np.log(2) - found.samples.log_total, np.hypot(error, found.error)


def reference(name):
    searcher, data = cases.CASES[name]()
    found, generator = searcher.method(Sampler).sample(data, 99, Monitor(), True), np.random.default_rng(0)
    return two_sources(found, generator) if name in cases.PAIRS else one_source(name, found, generator)


def main():
    path = Path(__file__).with_name("references.json")
    for name in sys.argv[1:]:
        value, error = reference(name)
        print(f"{name}: {value:.2f} +- {error:.2f}", flush=True)
        path.write_text(
            json.dumps(json.loads(path.read_text()) | {name: [round(value, 2), round(error, 2)]}) + "\n"
        )


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
