"""A binary's parameters; a circular one's are those of `enterprise_extensions.deterministic.cw_delay`."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from hpc_cgw.constants import MPC, SOLAR_MASS, Floats

SOURCE_SIZE = 8  # parameters that every waveform begins with, in this order
COS_THETA, PHI, LOG_H, COS_INC, PHASE, PSI, LOG_MC, LOG_F = range(SOURCE_SIZE)
Periods = Mapping[int, float]  # rad, of each column that is an angle
PERIODS: Periods = {PHI: math.tau, PHASE: math.tau, PSI: math.pi / 2}  # of a circular binary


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


def distance_mpc(log10_h: float, log10_mc: float, log10_fgw: float) -> float:
    """The luminosity distance D from h = 2 M^(5/3) (pi f)^(2/3) / D."""
    mass = 10.0**log10_mc * SOLAR_MASS
    return 2 * mass ** (5 / 3) * (math.pi * 10.0**log10_fgw) ** (2 / 3) / 10.0**log10_h / MPC


def log10_distances(sources: Floats) -> Floats:
    """log10 of each source's `distance_mpc`; and its log10_h, where that column holds the former."""
    at_unit_values = math.log10(distance_mpc(0.0, 0.0, 0.0))
    return at_unit_values + 5 / 3 * sources[..., LOG_MC] + 2 / 3 * sources[..., LOG_F] - sources[..., LOG_H]


def folded(sources: Floats, periods: Periods = PERIODS) -> Floats:
    """The same waveforms, with the angles between zero and their periods."""
    out = _turned(sources, np.floor(sources[..., PSI] / periods[PSI]), periods[PSI])
    out[..., PSI] = np.clip(out[..., PSI], 0.0, math.nextafter(periods[PSI], 0))
    for angle, period in periods.items():
        out[..., angle] = out[..., angle] % period % period  # a tiny negative angle rounds up
    return out


def fold(sources: Floats, centre: Floats, turns: Floats | None = None, periods: Periods = PERIODS) -> Floats:
    """The same waveforms, with the angles nearest `centre`'s; or with so many `turns` taken off psi."""
    if turns is None:
        turns = np.rint((sources[..., PSI] - centre[PSI]) / periods[PSI])
    out = _turned(sources, turns, periods[PSI])
    for angle in periods.keys() - {PSI}:
        out[..., angle] -= periods[angle] * np.rint((out[..., angle] - centre[angle]) / periods[angle])
    return out


def _turned(sources: Floats, turns: Floats, turn: float) -> Floats:
    """Taking a `turn` (rad) off psi changes nothing if the phase gains twice as much."""
    out = np.array(sources, dtype=float)
    out[..., PSI] -= turns * turn
    out[..., PHASE] += turns * (2 * turn % math.tau)
    return out


def offsets(found: Floats, true: Floats) -> Floats:
    """Found less true sources, with the equivalent angles that are nearest the truth."""
    return fold(found - true, np.zeros(SOURCE_SIZE))
