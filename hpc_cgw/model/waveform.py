"""Timing residuals of a circular binary that evolves by quadrupole radiation, with Earth and pulsar terms.

Valid until the merger. The residual is Re[c (pulsar chirp - Earth chirp)], with one complex amplitude c
for each pulsar. Equation numbers are those of arXiv:2606.07330: this is its Eqs. 4 to 15.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hpc_cgw.constants import KPC, SOLAR_MASS, Floats
from hpc_cgw.model.source import COS_INC, COS_THETA, LOG_F, LOG_H, LOG_MC, PHASE, PHI, PSI, Source

Complexes = NDArray[np.complex128]

ON_PULSAR = 1e-20  # squared angle (rad^2) within which the response has no direction, and is zero


def time_to_merger(log10_mc: Any, log10_fgw: Any) -> Any:
    """Seconds left to binaries of these chirp masses (solar masses) and GW frequencies (Hz)."""
    return 5 / 256 * (10.0**log10_mc * SOLAR_MASS) ** (-5 / 3) * (np.pi * 10.0**log10_fgw) ** (-8 / 3)


def chirp_phase(times: Any, omega: Any, lifetime: Any) -> tuple[Any, Any]:
    """Relative amplitude and GW phase (rad) at `times` (s): Eq. 10.

    At time zero the angular GW frequency is `omega` (rad/s) and `lifetime` (s) is left. This form has
    no cancellation for slow chirps.
    """
    q4 = np.sqrt(1 - times / lifetime)
    q2 = np.sqrt(q4)
    q = np.sqrt(q2)
    return q, 1.6 * omega * times * (1 + q + q2 + q * q2 + q4) / ((1 + q) * (1 + q2) * (1 + q4))


def chirp(times: Any, omega: Any, lifetime: Any) -> Complexes:
    """The complex chirp, equal to 1 at time zero; arguments as for `chirp_phase`."""
    amplitude, phase = chirp_phase(times, omega, lifetime)
    return amplitude * np.exp(1j * phase)


def delayed_chirp(times: Any, omega: Any, lifetime: Any, delay: Any) -> Complexes:
    """The chirp as it was `delay` seconds earlier, with its phase set to zero at time zero."""
    growth = (1 + delay / lifetime) ** 0.125
    return growth * chirp(times, omega / growth**3, lifetime + delay)


def antenna_pattern(cos_gwtheta: Any, gwphi: Any, positions: Floats) -> tuple[Floats, Floats, Floats]:
    """F+, Fx (Eq. 7) and 1 - cos(mu), each (*sky, pulsars), for unit vectors `positions` (pulsars, 3)."""
    cos_theta = np.asarray(cos_gwtheta, dtype=float)[..., None]
    sin_theta = np.sqrt((1 - cos_theta) * (1 + cos_theta))
    cos_phi, sin_phi = np.cos(gwphi)[..., None], np.sin(gwphi)[..., None]
    x, y, z = positions.T
    in_plane = cos_phi * x + sin_phi * y
    along_m = sin_phi * x - cos_phi * y
    along_n = sin_theta * z - cos_theta * in_plane
    cos_mu = sin_theta * in_plane + cos_theta * z
    # Dividing by sin^2(mu) rather than by 1 - cos(mu) keeps every digit beside a pulsar.
    sin_mu2 = along_m**2 + along_n**2
    gain = np.where(sin_mu2 > ON_PULSAR, (1 + cos_mu) / np.maximum(sin_mu2, ON_PULSAR), 0.0)
    separation = np.where(cos_mu > 0, sin_mu2 / (1 + np.abs(cos_mu)), 1 - cos_mu)
    return 0.5 * gain * (along_m**2 - along_n**2), gain * along_m * along_n, separation


def polarisation_amplitudes(sources: Floats) -> tuple[Complexes, Complexes]:
    """Complex plus and cross residual amplitudes (s) at `tref` of an array of sources: Eqs. 8 and 9."""
    cos_inc, psi = sources[..., COS_INC], sources[..., PSI]
    scale = 10.0 ** (sources[..., LOG_H] - sources[..., LOG_F]) / math.tau * np.exp(1j * sources[..., PHASE])
    plus, cross = 1 + cos_inc**2, 2 * cos_inc
    cos_psi, sin_psi = np.cos(2 * psi), np.sin(2 * psi)
    return scale * (cross * sin_psi - 1j * plus * cos_psi), scale * (cross * cos_psi + 1j * plus * sin_psi)


def orientation(plus: Complexes, cross: Complexes, log10_fgw: Floats) -> tuple[Floats, ...]:
    """Invert `polarisation_amplitudes`: return log10_h, cos_inc, phase0 and psi."""
    right, left = cross + 1j * plus, 1j * plus - cross
    root_right, root_left = np.sqrt(np.abs(right)), np.sqrt(np.abs(left))
    total = np.maximum(root_right + root_left, 1e-30)
    return (
        np.log10(math.tau * total**2 / 4) + log10_fgw,
        (root_right - root_left) / total,
        (np.angle(right) + np.angle(left)) / 2,
        (np.angle(right) - np.angle(left)) / 4,
    )


def pulsar_amplitudes(sources: Floats, positions: Floats) -> tuple[Complexes, Floats]:
    """Each pulsar's complex amplitude (s) at `tref` and its 1 - cos(mu), both of shape (..., pulsars)."""
    f_plus, f_cross, separation = antenna_pattern(sources[..., COS_THETA], sources[..., PHI], positions)
    plus, cross = polarisation_amplitudes(sources)
    return f_plus * plus[..., None] + f_cross * cross[..., None], separation


def evolution(sources: Floats) -> tuple[Floats, Floats]:
    """Angular GW frequency (rad/s) and time to merger (s) at `tref` of an array of sources."""
    return math.tau * 10.0 ** sources[..., LOG_F], time_to_merger(sources[..., LOG_MC], sources[..., LOG_F])


def shift_tref(source: Source, seconds: float) -> Source:
    """The same binary, described at a reference time `seconds` later. Exact, up to the merger."""
    omega = math.tau * 10.0**source.log10_fgw
    amplitude, phase = chirp_phase(seconds, omega, source.time_to_merger)
    # The residual's amplitude q goes as f^(-1/3), and the strain as f^(2/3).
    return source._replace(
        log10_h=source.log10_h - 2 * math.log10(amplitude),
        log10_fgw=source.log10_fgw - 3 * math.log10(amplitude),
        phase0=float(source.phase0 + phase) % math.tau,
    )


def delay(source: Any, position: Floats, distance_kpc: float) -> Floats:
    """Seconds by which a pulsar term lags the Earth term."""
    separation = antenna_pattern(source[COS_THETA], source[PHI], position[None])[2][0]
    return np.asarray(distance_kpc * KPC * separation)


def physical_pulsar_phase(source: Source, position: Floats, distance_kpc: float) -> float:
    """The orbital phase offset of the pulsar term, in [0, pi), that the distance itself implies."""
    _, phase = chirp_phase(-delay(source, position, distance_kpc), *evolution(np.array(source)))
    return float(phase / 2 % math.pi)


def signal(
    source: Source, times: Floats, position: Floats, distance_kpc: float, p_phase: float | None = None
) -> Floats:
    """Timing residuals (s) of one pulsar at `times`, in seconds after `tref`: Eq. 15.

    `p_phase` is the pulsar term's orbital phase offset (rad); None takes the one that the distance gives.
    """
    if p_phase is None:
        p_phase = physical_pulsar_phase(source, position, distance_kpc)
    parameters = np.array(source)
    amplitude, separation = pulsar_amplitudes(parameters, position[None])
    omega, lifetime = evolution(parameters)
    pulsar_term = delayed_chirp(times, omega, lifetime, distance_kpc * KPC * separation[0])
    return (amplitude[0] * (np.exp(2j * p_phase) * pulsar_term - chirp(times, omega, lifetime))).real
