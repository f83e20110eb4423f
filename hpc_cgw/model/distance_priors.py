"""Priors on a pulsar's distance, from its catalogued mean d and standard deviation s.

    uniform    flat within d +- s
    gaussian   normal in the distance
    parallax   normal in 1 / distance, with mean 1 / d and standard deviation s / d^2
    dm         flat within d +- s, with Gaussian shoulders of standard deviation s / 4
    unknown    normal in ln distance, with d +- s as its range of two standard deviations

"parallax" and "dm" are NANOGrav's (arXiv:2301.03608). Tails end at four standard deviations, and every
prior lies between d / 100 and 10 d.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import ndtr

from hpc_cgw.constants import Floats

TAIL = 4.0  # standard deviations
NEAREST_SHARE, FARTHEST_SHARE = 0.01, 10.0  # of the mean
POINTS = 513
# A pulsar of unknown distance is taken for one of NANOGrav's 67: 64 lie from 0.3 to 5.7 kpc, about a median
# of 1.4 kpc, where this prior has 1.3.
UNKNOWN, UNKNOWN_KPC = "unknown", (3.0, 2.7)

Shape = Callable[[float], tuple[Floats, Floats]]
"""From s / d: rising distances over d, and a cumulative distribution at them, not normalised."""


def _uniform(error: float) -> tuple[Floats, Floats]:
    ratios = np.linspace(max(1 - error, NEAREST_SHARE), 1 + error, POINTS)
    return ratios, ratios


def _gaussian(error: float) -> tuple[Floats, Floats]:
    ratios = np.linspace(max(1 - TAIL * error, NEAREST_SHARE), min(1 + TAIL * error, FARTHEST_SHARE), POINTS)
    return ratios, ndtr((ratios - 1) / error)


def _parallax(error: float) -> tuple[Floats, Floats]:
    nearest = max(1 / (1 + TAIL * error), NEAREST_SHARE)
    ratios = np.geomspace(nearest, 1 / max(1 - TAIL * error, 1 / FARTHEST_SHARE), POINTS)
    return ratios, ndtr((1 - 1 / ratios) / error)


def _dispersion(error: float) -> tuple[Floats, Floats]:
    ratios = np.linspace(max(1 - 2 * error, NEAREST_SHARE), min(1 + 2 * error, FARTHEST_SHARE), POINTS)
    offsets = (ratios - 1) / error
    flat = np.clip(offsets, -1, 1)
    return ratios, flat + np.sqrt(2 * np.pi) / 4 * ndtr(4 * (offsets - flat))


def _log_normal(error: float) -> tuple[Floats, Floats]:
    near, far = np.log([max(1 - error, NEAREST_SHARE), 1 + error])
    middle, width = (near + far) / 2, (far - near) / 4
    ends = np.clip(middle + TAIL * width * np.array([-1, 1]), *np.log([NEAREST_SHARE, FARTHEST_SHARE]))
    logs = np.linspace(ends[0], ends[1], POINTS)
    return np.exp(logs), ndtr((logs - middle) / width)


SHAPES: dict[str, Shape] = {
    "uniform": _uniform,
    "gaussian": _gaussian,
    "parallax": _parallax,
    "dm": _dispersion,
    UNKNOWN: _log_normal,
}


class DistancePrior:
    """A table of distances (kpc) and the cumulative probability at each, linear between them."""

    def __init__(self, kind: str, mean_kpc: float, sigma_kpc: float) -> None:
        ratios, cumulative = SHAPES[kind](max(sigma_kpc / mean_kpc, 1e-9))
        self.kind, self.distances = kind, mean_kpc * ratios
        self.cumulative = (cumulative - cumulative[0]) / (cumulative[-1] - cumulative[0])
        widths = np.diff(self.distances)
        self._effort = np.append(0.0, np.cumsum(np.cbrt(np.diff(self.cumulative) / widths) * widths))

    def quantile(self, shares: Floats) -> Floats:
        """The distances (kpc) below which these shares of the prior lie."""
        return np.interp(shares, self.cumulative, self.distances)

    def cells(self, count: int) -> Floats:
        """The cumulative probabilities that bound `count` cells, spaced to follow a smooth function best."""
        return np.interp(np.arange(count + 1) / count * self._effort[-1], self._effort, self.cumulative)
