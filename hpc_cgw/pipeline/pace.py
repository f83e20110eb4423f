"""How fast this core is, beside the one whose seconds the costs are given in."""

import timeit

import numpy as np

REFERENCE_SECONDS = 104e-6
REPEATS = 200


def slowness() -> float:
    """This core's time over the reference's, for a matrix product, a factorisation and some short loops.

    Each takes microseconds, so its fastest repeat is undisturbed even on a busy login node.
    """
    generator = np.random.default_rng(0)
    large, small, values = (generator.random(shape) for shape in ((100, 100), (60, 60), 2000))
    small = small @ small.T + np.eye(len(small))
    tasks = (
        lambda: np.dot(large, large),
        lambda: np.linalg.cholesky(small),
        lambda: (np.exp(values).sum(), np.sort(values[:200]), np.cos(values[:500])),
    )
    return sum(min(timeit.repeat(task, repeat=REPEATS, number=1)) for task in tasks) / REFERENCE_SECONDS
