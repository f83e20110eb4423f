"""A few of one pulsar's noise models, that stand for them all."""

import numpy as np

from hpc_cgw.constants import Floats, Ints
from hpc_cgw.kernels.compiled import inlined, kernel
from hpc_cgw.kernels.lanes import DOUBLES, Lanes, lane, load, minimum, splat, store, where


@inlined
def _gaps(points: Floats, at: int, centre: Floats) -> Lanes:
    square = splat(0.0)
    for j in range(len(centre)):
        offset = load(points, (j, at)) - centre[j]
        square += offset * offset
    return square


@kernel
def representatives(rows: Floats, weights: Floats, chosen: Ints) -> None:
    """Choose the rows nearest the centres of a weighted k-means, which begins from rows far apart."""
    count, (total, size) = len(chosen), rows.shape
    points = np.zeros((size, total + DOUBLES))
    for i in range(total):
        for j in range(size):
            points[j, i] = rows[i, j]
    gaps, centres = np.full(total + DOUBLES, 1e30), np.empty((count, size))
    for k in range(count):
        most = -1.0
        for i in range(total):
            if weights[i] * gaps[i] > most:
                most, chosen[k] = weights[i] * gaps[i], i
        for j in range(size):
            centres[k, j] = rows[chosen[k], j]
        for at in range(0, total, DOUBLES):
            store(gaps, at, minimum(_gaps(points, at, centres[k]), load(gaps, at)))
    for _ in range(3):
        sums, least = np.zeros((count, size + 1)), np.full(count, 1e30)
        for at in range(0, total, DOUBLES):
            owners, nearest = splat(0.0), splat(1e30)
            for k in range(count):
                gap = _gaps(points, at, centres[k])
                owners, nearest = where(gap < nearest, k, owners), minimum(gap, nearest)
            for i in range(at, min(at + DOUBLES, total)):
                k = int(lane(owners, i - at))
                sums[k, size] += weights[i]
                for j in range(size):
                    sums[k, j] += weights[i] * rows[i, j]
                if lane(nearest, i - at) < least[k]:
                    least[k], chosen[k] = lane(nearest, i - at), i
        for k in range(count):
            for j in range(size if sums[k, size] else 0):
                centres[k, j] = sums[k, j] / sums[k, size]
