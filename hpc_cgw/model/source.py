"""The eight parameters of a circular binary, as in `enterprise_extensions.deterministic.cw_delay`."""

import math
from typing import NamedTuple

from hpc_cgw.constants import MPC, SOLAR_MASS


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
        mass = 10.0**self.log10_mc * SOLAR_MASS
        return 2 * mass ** (5 / 3) * (math.pi * 10.0**self.log10_fgw) ** (2 / 3) / 10.0**self.log10_h / MPC

    def folded(self) -> "Source":
        """The same waveform with psi in [0, pi/2) and the other angles in [0, 2 pi)."""
        quarter_turns = math.floor(self.psi / (math.pi / 2))
        return self._replace(
            gwphi=_wrap(self.gwphi, math.tau),
            psi=min(max(self.psi - quarter_turns * math.pi / 2, 0.0), math.nextafter(math.pi / 2, 0)),
            phase0=_wrap(self.phase0 + quarter_turns * math.pi, math.tau),
        )


def _wrap(angle: float, period: float) -> float:
    # A tiny negative angle rounds up to the period itself.
    return angle % period % period


# Columns of an array of sources.
COS_THETA, PHI, LOG_H, COS_INC, PHASE, PSI, LOG_MC, LOG_F = range(8)
