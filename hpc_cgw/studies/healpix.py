"""HEALPix pixels in ring order (Gorski et al., arXiv:astro-ph/0409513), for millions of bare positions."""

import math

import numpy as np

from hpc_cgw.constants import Floats, Ints


def pixel_of(nside: int, cos_theta: Floats, phi: Floats) -> Ints:
    """The pixel that holds each position."""
    quarters, height = phi * (2 / math.pi) % 4, np.abs(cos_theta)
    # Pixels are bounded by two families of lines, one rising and one falling with phi.
    rising, falling = (np.floor(nside * (0.5 + quarters + sign * 0.75 * cos_theta)) for sign in (-1, 1))
    ring = nside + rising - falling
    along = (rising + falling + 1 - nside + ring % 2) // 2 % (4 * nside)
    belt = 2 * nside * (nside - 1) + 4 * nside * ring + along
    reach, within = nside * np.sqrt(3 * (1 - height)), quarters % 1
    ring = np.floor(within * reach) + np.floor((1 - within) * reach) + 1
    first = np.where(cos_theta > 0, 2 * ring * (ring - 1), 12 * nside**2 - 2 * ring * (ring + 1))
    return np.where(height > 2 / 3, first + np.floor(quarters * ring) % (4 * ring), belt).astype(int)


def centres(nside: int) -> tuple[Floats, Floats]:
    """cos(theta) and phi (rad) of every pixel's centre."""
    rings = np.arange(1, 4 * nside)
    from_pole = np.minimum(rings, 4 * nside - rings)
    counts, polar = 4 * np.minimum(from_pole, nside), from_pole < nside
    heights = np.where(polar, 1 - from_pole**2 / (3 * nside**2), (4 - 2 * from_pole / nside) / 3)
    shifts = np.where(polar | ((rings - nside) % 2 == 0), 0.5, 0.0)
    phis = [math.tau * (np.arange(n) + shift) / n for n, shift in zip(counts, shifts, strict=True)]
    return np.repeat(heights * np.sign(2 * nside - rings), counts), np.concatenate(phis)
