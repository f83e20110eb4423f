"""How fast this core is, beside the one whose seconds the costs are given in."""

import time

import numpy as np

REFERENCE_SECONDS = 0.01  # of one round


def slowness(rounds: int = 4) -> float:
    """This core's time over the reference's, for a mix of products, factorisations and short loops."""
    generator = np.random.default_rng(0)
    large, small, values = (generator.random(shape) for shape in ((200, 200), (60, 60), 2000))
    small, times = small @ small.T + np.eye(len(small)), []
    for _ in range(rounds):
        start = time.process_time()
        for _ in range(8):
            np.dot(large, large)
        for _ in range(100):
            np.linalg.cholesky(small)
        for _ in range(120):
            np.exp(values).sum(), np.sort(values[:200]), np.cos(values[:500])
        times.append(time.process_time() - start)
    return float(np.median(times)) / REFERENCE_SECONDS
