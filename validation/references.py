"""The reference values of `hard_cases.py` on three pulsars, by brute force.

    python validation/references.py [CASE...]

Brute force is importance sampling, in the box's own parameters, of a dense likelihood that shares no code
with the package. Its proposal mixes the prior with kernels about posterior samples; that cannot bias it.
"""

import sys

import cases
import numpy as np
from dense_evidence import DenseEvidence
from scipy.special import logsumexp
from scipy.stats import multivariate_t
from threadpoolctl import threadpool_limits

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


def main():
    for name in sys.argv[1:] or SIZES:
        (count, distances, phases), (injection, source) = SIZES[name], cases.THREE[name]
        pulsars, searcher = cases.three_pulsars(injection), cases.three(injection, source)[0]
        posterior = searcher.run(searcher.observed).statistics["evidence"]
        finer = (400, 200) if posterior.value > 100 else (200, 60) if posterior.value > 8 else None
        dense = DenseEvidence(pulsars, searcher, None, (12, 4), distances, phases, finer)
        exact, error = brute_force(dense, searcher.problem.box, posterior, count, np.random.default_rng(0))
        print(f"{name}: {exact:.2f} +- {error:.2f}", flush=True)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
