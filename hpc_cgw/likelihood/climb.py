"""A trust-region Newton ascent in two bounded parameters, log10_A and gamma.

Each step evaluates one stencil in one call, which is what a kernel with a noise model in each lane does best.
"""

from collections.abc import Callable

import numpy as np

from hpc_cgw.constants import Floats
from hpc_cgw.kernels.compiled import kernel

_STEPS = np.array([0.01, 0.02])
_STENCIL = np.array([(0, 0), (1, 0), (-1, 0), (0, 1), (0, -1), (1, 1), (-1, -1)]) * _STEPS
_REACH = np.array([0.5, 1.5])  # the first trust region
MOST_STEPS = 60


def climb(
    objective: Callable[[Floats], Floats], start: Floats, bounds: Floats, tolerance: float
) -> tuple[Floats, float]:
    """Return the local maximum and its value; `bounds` is (low, high). The stencil may overhang them."""
    point, values, radius = start, objective(start + _STENCIL), 1.0
    for _ in range(MOST_STEPS):
        trial = np.empty(2)
        gain, length = _propose(values, point, bounds, radius, trial)
        if not gain > tolerance:
            break
        trial_values = objective(trial + _STENCIL)
        achieved = (trial_values[0] - values[0]) / gain
        if achieved > 0:
            point, values = trial, trial_values
        radius = max(radius, 2 * length) if achieved > 0.6 else radius if achieved > 0.2 else length / 3
    return point, float(values[0])


@kernel
def _propose(
    values: Floats, point: Floats, bounds: Floats, radius: float, trial: Floats
) -> tuple[float, float]:
    """Maximise the stencil's quadratic over the trust region; return the gain and the step's length."""
    centre, (h0, h1) = values[0], (_STEPS[0], _STEPS[1])
    g0, g1 = (values[1] - values[2]) / (2 * h0), (values[3] - values[4]) / (2 * h1)
    bend0, bend1 = 2 * centre - values[1] - values[2], 2 * centre - values[3] - values[4]
    c00, c11 = bend0 / h0**2, bend1 / h1**2
    c01 = (2 * centre - values[5] - values[6] - bend0 - bend1) / (2 * h0 * h1)
    reach0, reach1 = radius * _REACH[0], radius * _REACH[1]
    low0, high0 = max(bounds[0, 0] - point[0], -reach0), min(bounds[1, 0] - point[0], reach0)
    low1, high1 = max(bounds[0, 1] - point[1], -reach1), min(bounds[1, 1] - point[1], reach1)
    determinant = c00 * c11 - c01 * c01
    inner0 = (g0 * c11 - g1 * c01) / determinant if determinant > 0 else 0.0
    inner1 = (g1 * c00 - g0 * c01) / determinant if determinant > 0 else 0.0
    gain, step0, step1 = 0.0, 0.0, 0.0
    # The maximum is the interior one, or lies on an edge or at a corner.
    for case0 in range(3):
        for case1 in range(3):
            x, y = (low0, high0, inner0)[case0], (low1, high1, inner1)[case1]
            if case0 == 2 and case1 < 2 and c00 > 0:
                x = (g0 - c01 * y) / c00
            if case1 == 2 and case0 < 2 and c11 > 0:
                y = (g1 - c01 * x) / c11
            x, y = min(max(x, low0), high0), min(max(y, low1), high1)
            value = g0 * x + g1 * y - 0.5 * (c00 * x * x + c11 * y * y) - c01 * x * y
            if value > gain:
                gain, step0, step1 = value, x, y
    trial[0] = min(max(point[0] + step0, bounds[0, 0]), bounds[1, 0])
    trial[1] = min(max(point[1] + step1, bounds[0, 1]), bounds[1, 1])
    return gain, max(abs(step0) / _REACH[0], abs(step1) / _REACH[1])
