"""A Gaussian from the curvature of ln R about the best point so far.

Weights that rest on a few points say little of a peak's shape, but every value does. So a quadratic is fitted
to the values, and followed as far as it can be trusted: a Newton step that needs no derivative.
"""

import numpy as np

from hpc_cgw.constants import Floats
from hpc_cgw.integrator.mixture import Mixture
from hpc_cgw.integrator.space import Chart, Cloud

POINTS_A_COEFFICIENT = 4
STRIDE = 3.0  # the longest step, in standard deviations of the points that are fitted


def newton_step(chart: Chart, cloud: Cloud, values: Floats) -> list[Mixture]:
    """One Gaussian, or none if too few points have these values of ln R."""
    (coordinates, log_prior), size = cloud.placed(chart), len(chart.periods)
    pairs = np.triu_indices(size)
    count = POINTS_A_COEFFICIENT * (1 + size + len(pairs[0]))
    if not size or len(values) < 2 * count:
        return []
    rows = np.argsort(-(heights := values + log_prior), kind="stable")[: 2 * count]
    offsets, heights = coordinates[:, rows].T - coordinates[:, rows[0]], heights[rows] - heights[rows[0]]
    offsets -= chart.periods * np.rint(offsets / np.where(chart.periods > 0, chart.periods, np.inf))
    near = np.arange(len(rows))
    for _ in range(2):  # the half that is nearest the best, in their own scatter, leaves out other peaks
        root = np.linalg.cholesky(_ridged(np.cov(offsets[near].T)))
        white = np.linalg.solve(root, offsets.T).T
        near = np.argsort((white**2).sum(axis=1), kind="stable")[: int(1.4 * count)]
    white, heights = white[near], heights[near]
    design = np.column_stack([np.ones(len(near)), white, white[:, pairs[0]] * white[:, pairs[1]]])
    weights = 1 / (1 + (heights / np.median(heights - 1)) ** 2)
    fit = np.linalg.solve(_ridged(design.T * weights @ design), design.T * weights @ heights)
    upper = np.zeros((size, size))
    upper[pairs] = fit[1 + size :]
    curvatures, axes = np.linalg.eigh(-upper - upper.T)
    slopes, curvatures = fit[1 : 1 + size] @ axes, np.abs(curvatures) + 0.5
    damping = 0.0
    while np.linalg.norm(step := slopes / (curvatures + damping)) > STRIDE:
        damping = 1.5 * damping + 0.1 * curvatures.min()
    # What the quadratic leaves unexplained, and a step that was cut short, both call for a wider look.
    doubt = 1.2 + np.average((design @ fit - heights) ** 2, weights=weights) ** 0.5
    spread = root @ axes * np.sqrt(np.minimum(doubt / curvatures, 2.0))
    move = root @ axes @ step
    covariance = _ridged(spread @ spread.T + np.outer(move, move) / 4)
    return [Mixture(chart, np.ones(1), (coordinates[:, rows[0]] + move)[None], covariance[None])]


def _ridged(matrix: Floats) -> Floats:
    matrix = np.atleast_2d(matrix)
    return matrix + np.diag(1e-10 * matrix.diagonal() + 1e-30)
