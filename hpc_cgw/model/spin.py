"""Timing residuals of a circular binary whose heavier hole spins, on the orbit of `inspiral`.

Each term is the circular waveform of the orbit as it then lay. With the `Rotation` (a, b) from the sky's axes
to those of L and S, and the antenna pattern F = F+ + i Fx, it is

    Re[-2 i (h / omega) (F a^4 + conj(F) b^4) exp(i Phi)],

where Phi is twice the angle of the bodies from S, about L. The amplitude is of leading order.
"""

import math
from typing import Any

import numpy as np

from hpc_cgw.constants import Floats
from hpc_cgw.model import blocks
from hpc_cgw.model.base import Waveform
from hpc_cgw.model.inspiral import FASTEST, Inspiral, Rotation
from hpc_cgw.model.source import COS_INC, COS_THETA, LOG_F, LOG_H, LOG_MC, PHASE, PHI, PSI, SOURCE_SIZE
from hpc_cgw.model.waveform import Complexes, antenna_pattern, delay

SPIN = blocks.Block(
    "spin",
    (
        blocks.Parameter("spin", "χ", "the heavier hole's dimensionless spin", (0.0, 1.0), None, None),
        blocks.MASS_RATIO,
        blocks.cosine("cos_tilt", "cos tilt", "the angle between the spin and the orbit's axis", 0.5),
        blocks.angle("spin_phase", "φₛ", 0.0),
    ),
)
CHI, MASS_RATIO, COS_TILT, SPIN_PHASE = range(SOURCE_SIZE, SOURCE_SIZE + len(SPIN.parameters))
SIDEBANDS = 1.15  # bounds the highest frequency, over that of a leading-order chirp which ends with it


def inspirals(sources: Floats) -> Inspiral:
    """Of an array of sources."""
    return Inspiral.of(*(sources[..., at] for at in (LOG_MC, LOG_F, MASS_RATIO, CHI, COS_TILT)))


def orientations(sources: Floats) -> tuple[Rotation, Complexes]:
    """At `tref`: (a, b), and (h / omega) exp(i Phi) in seconds."""
    cos_inc, psi, azimuth = (sources[..., at] for at in (COS_INC, PSI, SPIN_PHASE))
    a, b = (np.sqrt((1 + sign * cos_inc) / 2) * np.exp(0.5j * (azimuth + sign * psi)) for sign in (1, -1))
    size = 10.0 ** (sources[..., LOG_H] - sources[..., LOG_F]) / math.tau
    return Rotation(a, b), size * np.exp(1j * (sources[..., PHASE] - 2 * azimuth))


def shifted(sources: Floats, seconds: float) -> Floats:
    """The same binaries, described so much later."""
    inspiral, out = inspirals(sources[..., None, :]), np.array(sources, dtype=float)
    turned, twist = inspiral.precession(age := inspiral.age(seconds))
    a, b = (part[..., 0] for part in orientations(sources[..., None, :])[0].then(turned))
    decades, azimuth = np.log1p(age[..., 0]) / math.log(10), np.angle(a) + np.angle(b)
    out[..., LOG_H] -= 2 * decades
    out[..., LOG_F] -= 3 * decades
    out[..., PHASE] += (inspiral.phase(age) - 2 * twist)[..., 0] + 2 * (azimuth - sources[..., SPIN_PHASE])
    out[..., COS_INC] = np.clip(np.abs(a) ** 2 - np.abs(b) ** 2, -1, 1)
    out[..., PSI], out[..., SPIN_PHASE] = np.angle(a) - np.angle(b), azimuth
    return out


class Spinning(Waveform):
    """`spin_phase` runs with the orbit, from the side of its plane that is nearest the Earth."""

    name = kind = "spinning"
    blocks, key, plain_kind = (*blocks.BINARY, SPIN), "spin", "leading-order"
    END = "orbits at a third of the speed of light"
    templates = "hpc_cgw.likelihood.spin_templates:SpinTemplates"
    guide = "hpc_cgw.search.sampler.spinning:SpinGuide"

    def wave(self, sources: Floats, times: Floats, position: Floats, delays: Floats) -> Complexes:
        sources = np.broadcast_to(sources, (*np.broadcast(sources[..., 0], delays).shape, sources.shape[-1]))
        f_plus, f_cross, _ = antenna_pattern(sources[..., COS_THETA], sources[..., PHI], position[None])
        inspiral, (start, scale) = inspirals(sources[..., None, :]), orientations(sources[..., None, :])
        ages = inspiral.age(np.append(times, 0.0) - delays[..., None])
        (turned, twist), phases = inspiral.precession(ages), inspiral.phase(ages)
        a, b = start.then(turned)
        response = (f_plus + 1j * f_cross) * a**4 + (f_plus - 1j * f_cross) * b**4
        waves = -2j * scale * (1 + ages) * response * np.exp(1j * (phases - phases[..., -1:] - 2 * twist))
        return waves[..., :-1]

    def physical_pulsar_phase(self, source: Any, position: Floats, distance_kpc: float) -> float:
        inspiral = inspirals(np.array(source))
        return float(inspiral.phase(inspiral.age(-delay(source, position, distance_kpc))) / 2 % math.pi)

    def shift_tref(self, source: Any, seconds: float) -> Any:
        return self.SOURCE(*shifted(np.array(source), seconds).tolist()) if seconds else source

    def lifetime(self, sources: Floats) -> Floats:
        """Until v = 1/3; or until the merger at leading order, should that be sooner."""
        inspiral = inspirals(sources)
        return np.minimum(inspiral.time(np.minimum(inspiral.last_age, 0)), inspiral.timescale)

    def lasts(self, sources: Floats, seconds: float) -> Any:
        return self.lifetime(sources) > max(seconds, 0.0)

    def fastest(self, sources: Floats) -> tuple[Floats, Floats]:
        inspiral = inspirals(sources)
        spent = np.maximum(1 - (inspiral.speed / FASTEST) ** 8, 1e-12)
        return SIDEBANDS * inspiral.omega, inspiral.time(np.minimum(inspiral.last_age, 0)) / spent
