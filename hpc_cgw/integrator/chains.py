"""Short chains that climb from the best draws so far.

A narrow peak weighs little until it is climbed, so weights lead away from it. Chains compete with nothing,
and each moves a few coordinates at a time, by strides of many lengths. They only suggest where to draw.
"""

import numpy as np

from hpc_cgw.constants import Floats
from hpc_cgw.integrator.space import Chart, Rung, peak_snr

TRIALS = 4  # moves of each chain in a step, of which it takes the best
MOVED = 3.0  # coordinates, in a typical move
STRIDES = (0.3, 6.0)  # in widths of a peak
COLDNESS = 2.0  # power of R that a chain follows
RISE = 1.0  # of the highest ln R, for which they go on


def climb(
    chart: Chart, rung: Rung, points: Floats, values: Floats, patience: int, generator: np.random.Generator
) -> tuple[Floats, Floats, int]:
    """Where the chains end, after so many steps without a rise; ln R there; and the evaluations made."""
    points, values, size = points.copy(), values.copy(), len(chart.periods)
    coordinates, mark, calm, made = chart.coordinates(points)[0], values.max(), 0, 0
    while calm < patience:
        widths = chart.widths(points, peak_snr(values)).repeat(TRIALS, axis=0)
        moves = (
            widths * generator.standard_normal(widths.shape) * (generator.random(widths.shape) < MOVED / size)
        )
        moves *= STRIDES[0] * (STRIDES[1] / STRIDES[0]) ** generator.random((len(moves), 1))
        tried, rows = chart.locate(moved := coordinates.repeat(TRIALS, axis=1) + moves.T)
        found = np.full(len(moves), -np.inf)
        found[rows] = rung(tried) if len(rows) else 0.0
        best = TRIALS * np.arange(len(points)) + found.reshape(-1, TRIALS).argmax(axis=1)
        taken = COLDNESS * (found[best] - values) > -generator.exponential(size=len(best))
        best = best[taken]
        points[taken], values[taken] = tried[np.searchsorted(rows, best)], found[best]
        coordinates[:, taken], made = moved[:, best], made + len(moves)
        mark, calm = (values.max(), 0) if values.max() > mark + RISE else (mark, calm + 1)
    return points, values, made
