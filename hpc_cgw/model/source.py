"""A binary's parameters; a circular one's are those of `enterprise_extensions.deterministic.cw_delay`."""

import math
from typing import NamedTuple

import numpy as np

from hpc_cgw.constants import MPC, SOLAR_MASS, Floats

SOURCE_SIZE = 8  # parameters that every waveform begins with, in this order
COS_THETA, PHI, LOG_H, COS_INC, PHASE, PSI, LOG_MC, LOG_F = range(SOURCE_SIZE)


class Source(NamedTuple):
    """Angles in radians, chirp mass in solar masses, GW frequency in Hz and GW phase at `tref`."""

    cos_gwtheta: float
    gwphi: float
    log10_h: float
    cos_inc: float
    phase0: float
    psi: float
    log10_mc: float
    log10_fgw: float

    @property
    def time_to_merger(self) -> float:
        """Seconds from `tref` to coalescence."""
        mass = 10.0**self.log10_mc * SOLAR_MASS
        return 5 / 256 * mass ** (-5 / 3) * (math.pi * 10.0**self.log10_fgw) ** (-8 / 3)

    @property
    def luminosity_distance_mpc(self) -> float:
        """The distance at which this binary has strain 10^log10_h."""
        return distance_mpc(self.log10_h, self.log10_mc, self.log10_fgw)

    def folded(self) -> "Source":
        """The same waveform with psi in [0, pi/2) and the other angles in [0, 2 pi)."""
        return Source(*folded(np.array(self)).tolist())


def folded(sources: Floats) -> Floats:
    """`Source.folded`, for an array of sources."""
    out, quarter_turns = np.array(sources, dtype=float), np.floor(sources[..., PSI] / (math.pi / 2))
    out[..., PSI] = np.clip(out[..., PSI] - quarter_turns * math.pi / 2, 0.0, math.nextafter(math.pi / 2, 0))
    out[..., PHASE] += quarter_turns * math.pi
    out[..., [PHI, PHASE]] = out[..., [PHI, PHASE]] % math.tau % math.tau  # a tiny negative angle rounds up
    return out


def distance_mpc(log10_h: float, log10_mc: float, log10_fgw: float) -> float:
    """The luminosity distance D from h = 2 M^(5/3) (pi f)^(2/3) / D."""
    mass = 10.0**log10_mc * SOLAR_MASS
    return 2 * mass ** (5 / 3) * (math.pi * 10.0**log10_fgw) ** (2 / 3) / 10.0**log10_h / MPC


def log10_distances(sources: Floats) -> Floats:
    """log10 of each source's `distance_mpc`; and its log10_h, where that column holds the former."""
    at_unit_values = math.log10(distance_mpc(0.0, 0.0, 0.0))
    return at_unit_values + 5 / 3 * sources[..., LOG_MC] + 2 / 3 * sources[..., LOG_F] - sources[..., LOG_H]


def fold(sources: Floats, centre: Floats, quarter_turns: Floats | None = None) -> Floats:
    """The same waveforms, with the angles nearest `centre`'s: (psi - pi/2, phase0 + pi) changes nothing.

    `quarter_turns` are taken off psi in place of the nearest number of them.
    """
    folded = np.array(sources, dtype=float)
    if quarter_turns is None:
        quarter_turns = np.rint((folded[..., PSI] - centre[PSI]) / (math.pi / 2))
    folded[..., PSI] -= quarter_turns * math.pi / 2
    folded[..., PHASE] += quarter_turns * math.pi
    for angle in (PHI, PHASE):
        folded[..., angle] -= math.tau * np.rint((folded[..., angle] - centre[angle]) / math.tau)
    return folded


def offsets(found: Floats, true: Floats) -> Floats:
    """Found less true sources, with the equivalent angles that are nearest the truth."""
    return fold(found - true, np.zeros(SOURCE_SIZE))
