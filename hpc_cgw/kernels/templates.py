"""The waveform on vectors; `model.waveform` is the plain version of the same formulas.

Equation numbers are the paper's.
"""

from hpc_cgw.constants import Floats
from hpc_cgw.kernels.compiled import inlined
from hpc_cgw.kernels.lanes import Lanes, load, maximum, sqrt, where
from hpc_cgw.model.waveform import ON_PULSAR


@inlined
def chirp_phase(times: Lanes, omega: Lanes, lifetime: Lanes) -> tuple[Lanes, Lanes]:
    """Relative amplitude and GW phase (rad) by Eq. 10; `omega` (rad/s) and `lifetime` (s) at time zero."""
    q4 = sqrt(maximum((lifetime - times) * (1.0 / lifetime), 0.0))
    q2 = sqrt(q4)
    q = sqrt(q2)
    return q, 1.6 * omega * times * (1.0 + q + q2 + q * q2 + q4) / ((1.0 + q) * (1.0 + q2) * (1.0 + q4))


@inlined
def antenna_pattern(sky: Floats, at: int, position: Floats) -> tuple[Lanes, Lanes, Lanes]:
    """F+, Fx (Eq. 7) and 1 - cos(mu) (Eq. 6); `sky` has rows of cosine and sine of gwtheta, then of gwphi."""
    cos_theta, sin_theta, cos_phi, sin_phi = load(sky, (0, at), rows=4)
    in_plane = cos_phi * position[0] + sin_phi * position[1]
    along_m = sin_phi * position[0] - cos_phi * position[1]
    along_n = sin_theta * position[2] - cos_theta * in_plane
    cos_mu = sin_theta * in_plane + cos_theta * position[2]
    sin_mu2 = along_m * along_m + along_n * along_n
    gain = where(sin_mu2 > ON_PULSAR, (1.0 + cos_mu) / maximum(sin_mu2, ON_PULSAR), 0.0)
    separation = where(cos_mu > 0.0, sin_mu2 / (1.0 + abs(cos_mu)), 1.0 - cos_mu)
    return 0.5 * gain * (along_m * along_m - along_n * along_n), gain * along_m * along_n, separation
