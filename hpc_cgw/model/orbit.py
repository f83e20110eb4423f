"""A Keplerian orbit that shrinks and circularises by quadrupole radiation, while its periastron advances.

With chirp mass M, eccentricity e and the orbit's mean angular frequency w (Peters 1964; G = c = 1),

    dw/dt = (96/5) M^(5/3) w^(11/3) (1 + 73/24 e^2 + 37/96 e^4) / (1 - e^2)^(7/2)
    de/dt = -(304/15) M^(5/3) w^(8/3) e (1 + 121/304 e^2) / (1 - e^2)^(5/2).

The mean anomaly l lags behind the orbital phase, to second post-Newtonian order. With total mass m, symmetric
mass ratio eta and y = (m w)^(2/3) / (1 - e^2),

    dl/dt = w [1 - 3 y - y^2 (18 - 28 eta + (51 - 26 eta) e^2) / 4].

All orbits follow one curve of shape against the time left, which is tabulated once. The *shape* of an orbit
is ln(e / sqrt(1 - e^2)), and its *clock* is ln of the time left, less a constant of that orbit.
"""

import functools
import math
from typing import Any, NamedTuple

import numpy as np

from hpc_cgw.constants import SOLAR_MASS, Floats
from hpc_cgw.model.waveform import time_to_merger

ROUND = 1e-9  # an eccentricity that stands for zero
BETA, BETA_POWER = 121 / 304, 1305 / 2299
FIRST_CLOCK, CLOCK_STEP = -72.0, 1 / 32  # of the table, which ends at a shape of about 28
_CLOCKS = FIRST_CLOCK + CLOCK_STEP * np.arange(3201)
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(24)
_SHORT_RULE = np.polynomial.legendre.leggauss(6)  # for a clock that changes by under 0.3


def log_pace(shape: Any) -> Any:
    """ln of the orbital frequency along the curve, less a constant of each orbit."""
    log_gap = -np.logaddexp(0, 2 * shape)  # ln(1 - e^2)
    return 1.5 * log_gap - 18 / 19 * (shape + log_gap / 2) - BETA_POWER * np.log1p(-BETA * np.expm1(log_gap))


@functools.cache
def curve() -> tuple[Any, Any]:
    """Cubic splines of the clock against the shape, and of the shape against evenly spaced clocks."""
    from scipy.interpolate import CubicSpline

    shapes = np.linspace(-32, 32, 8193)
    inside = shapes[:-1, None] + (_NODES + 1) / 256
    gaps = 1 / (1 + np.exp(2 * inside))
    rates = 48 / 19 * np.exp(-8 / 3 * log_pace(inside)) * gaps**3.5 / (1 + BETA * (1 - gaps))
    clocks = np.log(np.cumsum(np.append(math.exp(-8 / 3 * log_pace(shapes[0])), rates @ _WEIGHTS / 256)))
    return CubicSpline(shapes, clocks), CubicSpline(_CLOCKS, CubicSpline(clocks, shapes)(_CLOCKS))


class Orbit(NamedTuple):
    """Orbits at one time each; the fields broadcast together."""

    omega: Floats  # rad/s: half the angular GW frequency
    shape: Floats
    clock: Floats
    lifetime: Floats  # s
    mass: Floats  # s, of both bodies
    eta: Floats

    @classmethod
    def of(cls, log10_mc: Any, log10_fgw: Any, eccentricity: Any, mass_ratio: Any) -> "Orbit":
        """From the chirp mass (solar masses) and twice the orbital frequency (Hz)."""
        e, eta = np.maximum(eccentricity, ROUND), mass_ratio / (1 + mass_ratio) ** 2
        shape = np.log(e) - np.log1p(-e * e) / 2
        clock = curve()[0](shape)
        lifetime = time_to_merger(log10_mc, log10_fgw) * np.exp(clock + 8 / 3 * log_pace(shape))
        mass = 10.0**log10_mc * SOLAR_MASS / eta**0.6
        return cls(np.pi * 10.0**log10_fgw, shape, clock, lifetime, mass, eta)

    @property
    def eccentricity(self) -> Floats:
        """e."""
        return 1 / np.sqrt(1 + np.exp(-2 * self.shape))

    @property
    def gap(self) -> Floats:
        """1 - e^2, with all its digits."""
        return 1 / (1 + np.exp(2 * self.shape))

    @property
    def compactness(self) -> Floats:
        """y: the total mass over the semi-latus rectum."""
        return (self.mass * self.omega) ** (2 / 3) / self.gap

    @property
    def precession(self) -> Floats:
        """The periastron's angular speed (rad/s)."""
        y, eta = self.compactness, self.eta
        return self.omega * y * (3 + y * (18 - 28 * eta + (51 - 26 * eta) * (1 - self.gap)) / 4)

    @property
    def rounding(self) -> Floats:
        """-d ln(e) / dt, in 1/s."""
        chirp = self.mass ** (5 / 3) * self.eta * self.omega ** (8 / 3)
        return 304 / 15 * chirp * (1 + BETA * (1 - self.gap)) / self.gap**2.5

    def after(self, seconds: Any) -> "Orbit":
        """The orbits so much later, or earlier; they must not merge meanwhile."""
        clock, shape_at = self.clock + np.log1p(-seconds / self.lifetime), curve()[1]
        shape = self.shape + (shape_at(np.clip(clock, *_CLOCKS[[0, -1]])) - shape_at(self.clock))
        omega = self.omega * np.exp(log_pace(shape) - log_pace(self.shape))
        return self._replace(omega=omega, shape=shape, clock=clock, lifetime=self.lifetime - seconds)

    def angles(self, seconds: Any) -> tuple[Floats, Floats]:
        """What the orbital phase and the mean anomaly (rad) gain in that time, by Gauss's rule."""
        whole, orbit = np.log1p(-seconds / self.lifetime), Orbit(*(np.asarray(x)[..., None] for x in self))
        nodes, weights = _SHORT_RULE if np.all(np.abs(whole) < 0.3) else (_NODES, _WEIGHTS)
        along = orbit.after(-orbit.lifetime * np.expm1(whole[..., None] * (nodes + 1) / 2))
        phase, advance = (
            -whole / 2 * ((x * along.lifetime) @ weights) for x in (along.omega, along.precession)
        )
        return phase, phase - advance

    def stable_for(self, seconds: float) -> Any:
        """Whether each stays outside a test body's last stable orbit, p = (6 + 2 e) m, for so long."""
        later = self.after(np.minimum(max(seconds, 0.0), 0.999999 * self.lifetime))
        return (self.lifetime > seconds) & (later.compactness * (6 + 2 * later.eccentricity) < 1)


def eccentric_anomaly(mean_anomaly: Any, e: Any) -> Floats:
    """u in [-pi, pi], where u - e sin u is the mean anomaly. Newton's steps fall monotonically from pi."""
    wrapped = np.remainder(mean_anomaly + math.pi, math.tau) - math.pi
    target = np.abs(wrapped)
    u = np.minimum(target + e, math.pi)
    for _ in range(60):
        u = u - (step := (u - e * np.sin(u) - target) / np.maximum(1 - e * np.cos(u), 1e-15))
        if np.all(np.abs(step) < 1e-10):
            break
    return np.copysign(u, wrapped)
