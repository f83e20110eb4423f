"""The reference values of `hard_cases.py`, which it writes to `references.json`.

    python validation/references.py CASE...

Three pulsars get brute force: importance sampling, in the box's own parameters, of a dense likelihood that
shares no code with the package. Its proposal mixes the prior with kernels about posterior samples, which
cannot bias it. Larger arrays get the package's likelihood under annealing, which a search does not use.
"""

import json
import sys
from pathlib import Path

import cases
import numpy as np
from dense_evidence import DenseEvidence
from scipy.special import logsumexp
from scipy.stats import multivariate_t
from threadpoolctl import threadpool_limits

from hpc_cgw.integrator.annealing import Annealing
from hpc_cgw.integrator.goal import Goal
from hpc_cgw.integrator.loop import integrate
from hpc_cgw.search.monitor import Monitor
from hpc_cgw.search.sampler.integrand import band_of
from hpc_cgw.search.sampler.method import Sampler

# Samples, distances and phases.
SIZES = {
    "three, noise": (4000, 4, 16),
    "three, SNR 6": (12000, 4, 32),
    "three, SNR 30": (700, 12, 128),
    "three, known distance": (800, 6, 64),
    "three, chirping": (500, 32, 96),
    "three, SNR 1000": (60, 300, 2048),
}


def brute_force(dense, box, posterior, count, generator):
    """ln B and its error. The box must hold no source that merges, and each waveform once."""
    free, widths = box.free, (box.high - box.low)[box.free]
    points = box.sources(posterior.samples)[:, free]
    picks = generator.choice(len(points), 3000, p=posterior.weights)
    cloud, scale = points[picks], points[picks].std(axis=0)
    kernels = []
    for centre in cloud[:150]:
        near = cloud[np.argsort((((cloud - centre) / scale) ** 2).sum(axis=1))[:300]]
        kernels.append(multivariate_t(near.mean(axis=0), np.cov(near.T), df=5, allow_singular=True))
    drawn = np.vstack(
        [kernels[k].rvs(random_state=generator) for k in generator.integers(len(kernels), size=count)]
    )
    share = 0.1 if posterior.value > 3 else 0.6
    flat = generator.random(count) < share
    drawn[flat] = generator.uniform(box.low[free], box.high[free], (flat.sum(), len(widths)))
    drawn = drawn[((drawn >= box.low[free]) & (drawn <= box.high[free])).all(axis=1)]
    proposal = (
        share + (1 - share) * np.mean([kernel.pdf(drawn) for kernel in kernels], axis=0) * widths.prod()
    )
    whole = np.tile(box.low, (len(drawn), 1))
    whole[:, free] = drawn
    assert box.alive(whole).all()
    log_weights = np.array([dense.log_ratio(source) for source in box.sources(whole)]) - np.log(proposal)
    shares = np.exp(log_weights - logsumexp(log_weights))
    return logsumexp(log_weights) - np.log(count), np.sqrt(shares @ shares - 1 / count)


def dense_value(name):
    (count, distances, phases), (injection, source) = SIZES[name], cases.THREE[name]
    pulsars, searcher = cases.three_pulsars(injection), cases.three(injection, source)[0]
    posterior = searcher.run(searcher.observed).statistics["evidence"]
    finer = (400, 200) if posterior.value > 100 else (200, 60) if posterior.value > 8 else None
    dense = DenseEvidence(pulsars, searcher, None, (12, 4), distances, phases, finer)
    return brute_force(dense, searcher.problem.box, posterior, count, np.random.default_rng(0))


def annealed_value(name):
    """From the first, broad draws. It takes the tables of a row of a study, and none of its mixtures."""
    searcher, data = cases.CASES[name]()
    row = searcher.method(Sampler).sample(
        searcher.method(Sampler).prepare(data, 99, True), 99, Monitor(), False
    )
    broad, space = (
        row.integrand.survey.broad(row.bands),
        row.integrand.space(lambda at: band_of(at, row.bands)),
    )
    goal = Goal(lambda found: found.errors()[0] / 0.15, 100, 8, 30_000, 300, (1.5e6, 4000))
    found = integrate(
        space, lambda _: [broad], row.integral.ladder, goal, np.random.default_rng(0), drawing=Annealing
    )
    return found.samples.log_total, found.error


def main():
    path = Path(__file__).with_name("references.json")
    for name in sys.argv[1:]:
        value, error = (dense_value if name in SIZES else annealed_value)(name)
        print(f"{name}: {value:.2f} +- {error:.2f}", flush=True)
        path.write_text(
            json.dumps(json.loads(path.read_text()) | {name: [round(value, 2), round(error, 2)]}) + "\n"
        )


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
