"""Evenly spread sky positions within the search box."""

import math

import numpy as np

from hpc_cgw.constants import Floats
from hpc_cgw.model.source import COS_THETA, PHI
from hpc_cgw.search.box import Box

GOLDEN = (math.sqrt(5) - 1) / 2


def sky_count(box: Box, whole_sky: float) -> int:
    """How many points the box needs, to be as dense as `whole_sky` points on the sphere."""
    spacing = math.sqrt(4 * math.pi / whole_sky)
    heights, turns = (box.high - box.low)[[COS_THETA, PHI]]
    colatitudes = math.acos(box.low[COS_THETA]) - math.acos(box.high[COS_THETA])
    turns = min(turns, math.tau)
    return max(1, round(heights * turns / spacing**2), math.ceil(max(colatitudes, turns) / spacing))


def sky_lattice(box: Box, count: int, offsets: Floats) -> tuple[Floats, Floats]:
    """cos_gwtheta and gwphi of Fibonacci lattices, one for each row of two `offsets` in [0, 1)."""
    steps = np.arange(count)
    low, width = box.low, box.high - box.low
    heights, turns = (steps + offsets[..., :1]) / count, (steps * GOLDEN + offsets[..., 1:]) % 1
    return low[COS_THETA] + width[COS_THETA] * heights, low[PHI] + min(width[PHI], math.tau) * turns
