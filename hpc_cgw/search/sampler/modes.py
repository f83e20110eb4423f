"""The heaviest mode of a posterior, which is what a search names as its source."""

import numpy as np
from numpy.typing import NDArray

from hpc_cgw.constants import Floats
from hpc_cgw.model.source import COS_THETA, LOG_F, PHI
from hpc_cgw.weights import resample

SKY_REACH = 0.3  # rad
SKY_POINTS = 128


def in_heaviest_mode(points: Floats, shares: Floats, reach: float) -> NDArray[np.bool_]:
    """Which points lie within `reach` (Hz) of the heaviest frequency, and where the sky is then heaviest."""
    hertz = 10 ** points[:, LOG_F]
    order = np.argsort(hertz, kind="stable")
    sums = np.append(0, np.cumsum(shares[order]))
    starts, stops = (np.searchsorted(hertz[order], hertz + side) for side in (-reach, reach))
    near = np.abs(hertz - hertz[(sums[stops] - sums[starts]).argmax()]) <= reach
    heights, phis = points[near, COS_THETA], points[near, PHI]
    places = np.column_stack([*(np.sqrt(1 - heights**2) * [np.cos(phis), np.sin(phis)]), heights])
    marks = resample(shares[near] / shares[near].sum(), SKY_POINTS, 0.5)
    close = places @ places[marks].T > np.cos(SKY_REACH)
    near[near] = close[:, close[marks].sum(axis=0).argmax()]
    return near
