"""Timing residuals of an eccentric binary, with Earth and pulsar terms, on the orbit of `orbit`.

A residual is the first derivative of the quadrupole moment. With the eccentric and true anomalies u and v,
the periastron's angle g, and a = (w / w at tref)^(-1/3), each term is

    Re[c a (sqrt(1 - e^2) - i e sin u) exp(2 i (v + g))] + b a e sin u,

where c is the circular binary's amplitude and b the pulsar's response to the changing separation. For e = 0
this is `waveform`. It holds for e up to 0.9 at tref, and until the last stable orbit. Post-Newtonian terms
other than the periastron's advance are left out.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from hpc_cgw.constants import KPC, Floats
from hpc_cgw.model import blocks, waveform
from hpc_cgw.model.base import Waveform
from hpc_cgw.model.orbit import ROUND, Orbit, eccentric_anomaly
from hpc_cgw.model.source import COS_INC, COS_THETA, LOG_F, LOG_H, LOG_MC, PHI, PSI, SOURCE_SIZE
from hpc_cgw.model.waveform import Complexes

E_FOLDS = 6.0  # by which harmonics fall before they are left out: 1e-3 of the residual remains

ORBIT = blocks.Block(
    "orbit",
    (
        blocks.Parameter(
            "eccentricity",
            "e",
            "an eccentricity at tref for which the waveform holds",
            limits=(0.0, 0.9),
            searched=(0.0, 0.0),
            injected=0.0,
        ),
        blocks.MASS_RATIO,
        blocks.angle("mean_anomaly", "l₀", 0.0),
    ),
)
ECCENTRICITY, MASS_RATIO, ANOMALY = range(SOURCE_SIZE, SOURCE_SIZE + len(ORBIT.parameters))


def orbits(sources: Floats) -> Orbit:
    """At `tref`, of an array of sources."""
    return Orbit.of(*(sources[..., at] for at in (LOG_MC, LOG_F, ECCENTRICITY, MASS_RATIO)))


def harmonics(eccentricity: Any, e_folds: float = E_FOLDS) -> Any:
    """The multiple of the orbital frequency at which the residual's harmonics have fallen so far."""
    e = np.maximum(eccentricity, ROUND)
    root = np.sqrt(1 - e**2)
    return 2 + e_folds / (np.log((1 + root) / e) - root)


def shift_tref(source: Any, seconds: float) -> Any:
    """The same binary, described at a reference time `seconds` later."""
    if not seconds:
        return source
    orbit = orbits(np.array(source))
    later, (phase, anomaly) = orbit.after(seconds), orbit.angles(seconds)
    decades = math.log10(later.omega / orbit.omega)
    return source._replace(
        log10_h=source.log10_h + 2 / 3 * decades,
        log10_fgw=source.log10_fgw + decades,
        phase0=float(source.phase0 + 2 * phase) % math.tau,
        eccentricity=float(later.eccentricity) * (source.eccentricity > 0),
        mean_anomaly=float(source.mean_anomaly + anomaly) % math.tau,
    )


def pulsar_amplitudes(sources: Floats, positions: Floats) -> tuple[Complexes, Floats, Floats]:
    """Each pulsar's c and b (s) at `tref`, and its 1 - cos(mu), all of shape (..., pulsars)."""
    sky = sources[..., COS_THETA], sources[..., PHI]
    f_plus, f_cross, separation = waveform.antenna_pattern(*sky, positions)
    plus, cross = waveform.polarisation_amplitudes(sources)
    size = 10.0 ** (sources[..., LOG_H] - sources[..., LOG_F]) / math.tau * (1 - sources[..., COS_INC] ** 2)
    cos_psi, sin_psi = ((size * wave(2 * sources[..., PSI]))[..., None] for wave in (np.cos, np.sin))
    c = f_plus * plus[..., None] + f_cross * cross[..., None]
    return c, f_cross * sin_psi - f_plus * cos_psi, separation


def quadrupole(orbit: Orbit, phase: Any, mean_anomaly: Any) -> tuple[Complexes, Floats]:
    """What c a and b a multiply, at these values (rad) of the orbital phase and the mean anomaly."""
    e, root = orbit.eccentricity, np.sqrt(orbit.gap)
    u = eccentric_anomaly(mean_anomaly, e)
    true_anomaly = 2 * np.arctan2((1 + e) * np.sin(u / 2), root * np.cos(u / 2))
    return (root - 1j * e * np.sin(u)) * np.exp(2j * (true_anomaly + phase - mean_anomaly)), e * np.sin(u)


def physical_offsets(source: Any, position: Floats, distance_kpc: float) -> Floats:
    """The pulsar term's orbital phase and mean anomaly (rad) at `tref`, less the Earth term's."""
    return np.array(orbits(np.array(source)).angles(-waveform.delay(source, position, distance_kpc)))


def signal(source: Any, times: Floats, position: Floats, distance_kpc: float, p_phase: Any = None) -> Floats:
    """Timing residuals (s) of one pulsar at `times`, in seconds after `tref`.

    `p_phase` is the first of `physical_offsets`, or both; the distance gives those that are left out.
    """
    offsets = physical_offsets(source, position, distance_kpc)
    if p_phase is not None:
        offsets[: np.size(p_phase)] = p_phase
    return _term(source, times, position, distance_kpc, *offsets) + earth_term(source, times, position)


def earth_term(source: Any, times: Floats, position: Floats) -> Floats:
    """`signal` without its pulsar term."""
    return -_term(source, times, position, 0.0, 0.0, 0.0)


def _term(
    source: Any, times: Floats, position: Floats, distance_kpc: float, phase: float, anomaly: float
) -> Floats:
    (c,), (b,), (separation,) = pulsar_amplitudes(parameters := np.array(source), position[None])
    orbit = (earth := orbits(parameters)).after(-distance_kpc * KPC * separation)
    along, gains = orbit.after(times), orbit.angles(times)
    turning, breathing = quadrupole(along, phase + gains[0], source.mean_anomaly + anomaly + gains[1])
    return np.cbrt(earth.omega / along.omega) * ((c * turning).real + b * breathing)


class Eccentric(Waveform):
    """The GW frequency and phase are twice the mean orbital ones."""

    name = kind = "eccentric"
    blocks, key, END = (*blocks.BINARY, ORBIT), "eccentricity", "reaches its last stable orbit"
    turn = math.pi  # a quarter turn would change the sign of b
    offsets = math.pi, math.tau  # the second is of the mean anomaly
    templates = "hpc_cgw.likelihood.signals:EccentricTemplates"
    guide = "hpc_cgw.search.sampler.eccentric.guide:EccentricGuide"
    signal, earth_term, shift_tref = staticmethod(signal), staticmethod(earth_term), staticmethod(shift_tref)

    def selected(self, ranges: Mapping[str, Any]) -> bool:
        return ranges.get(self.key, (0, 0))[1] > 0

    def physical_pulsar_phase(self, source: Any, position: Floats, distance_kpc: float) -> float:
        return float(physical_offsets(source, position, distance_kpc)[0] % math.pi)

    def lifetime(self, sources: Floats) -> Floats:
        return orbits(sources).lifetime

    def lasts(self, sources: Floats, seconds: float) -> Any:
        return orbits(sources).stable_for(seconds)

    def fastest(self, sources: Floats) -> tuple[Floats, Floats]:
        orbit = orbits(sources)
        return orbit.omega * harmonics(sources[..., ECCENTRICITY]), orbit.lifetime
