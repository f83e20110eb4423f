"""A circular orbit whose heavier body spins: its decay and precession to second post-Newtonian order.

With G = c = 1, total mass M, mass ratio q, eta = q / (1 + q)^2, the heavier body's share of the mass
x = 1 / (1 + q), its spin chi, the cosine k of the spin's tilt, and the orbital frequency w = v^3 / M
(Kidder 1995; Poisson 1998 for a black hole's quadrupole),

    dt/dv = 5 M / (32 eta v^9) P,    P = 1 + a2 v^2 + a3 v^3 + a4 v^4,
    a2 = 743/336 + 11/4 eta,         a3 = (113 x^2 + 75 eta) chi k / 12 - 4 pi,
    a4 = 3058673/1016064 + 5429/1008 eta + 617/144 eta^2 + x^2 chi^2 (233 - 719 k^2) / 96.

The tilt is constant, so the unit vectors L and S of the two angular momenta turn as one rigid body, with
the angular velocity (Apostolatos et al. 1994; Racine 2008)

    w eta v^2 (2 + 3/2 q - 3/2 chi k v) (L + S chi v / q).

That is integrated as it stands, so it also holds where the total angular momentum passes near zero. An
orbit's *age* is y = v(tref) / v - 1, which is positive in the past.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from hpc_cgw.constants import SOLAR_MASS, Floats
from hpc_cgw.model.waveform import Complexes, time_to_merger

FASTEST = 1 / 3  # v at r = 9 M: just outside the last stable orbit, whatever the spin
AGE_STEP, MOST_STEPS = 0.02, 1000  # of the integration
GAUSS = 0.5 - math.sqrt(3) / 6  # the first of a step's two points


class Rotation(NamedTuple):
    """By an angle t about a unit vector n: a = cos(t/2) + i n_z sin(t/2), and b = (n_y + i n_x) sin(t/2)."""

    a: Complexes
    b: Complexes

    def then(self, other: "Rotation") -> "Rotation":
        """Followed by another, about axes that have turned with this one."""
        a, b = self
        return Rotation(a * other.a - b.conj() * other.b, b * other.a + a.conj() * other.b)


class Inspiral(NamedTuple):
    """Orbits at `tref`. The fields broadcast together, and with any ages or times."""

    speed: Floats  # v
    omega: Floats  # rad/s: the angular GW frequency
    timescale: Floats  # s: the time to merger at leading order
    second: Floats  # a2 v^2
    third: Floats  # a3 v^3
    fourth: Floats  # a4 v^4
    orbit_torque: Floats  # rad that the spin turns about L for a unit of age, at P = 1
    own_torque: Floats  # what its quadrupole takes from that
    along: Floats  # the spin's angular momentum over the orbit's: its part along L
    across: Floats  # and across it

    @classmethod
    def of(cls, log10_mc: Any, log10_fgw: Any, q: Any, spin: Any, cos_tilt: Any) -> "Inspiral":
        """From the chirp mass (solar masses) and the GW frequency (Hz)."""
        eta, share, aligned = q / (1 + q) ** 2, 1 / (1 + q) ** 2, spin * cos_tilt
        omega, timescale = math.tau * 10.0**log10_fgw, time_to_merger(log10_mc, log10_fgw)
        v = np.cbrt(10.0**log10_mc * SOLAR_MASS / eta**0.6 * omega / 2)
        a2, a3 = 743 / 336 + 11 / 4 * eta, (113 * share + 75 * eta) * aligned / 12 - 4 * math.pi
        a4 = 3058673 / 1016064 + 5429 / 1008 * eta + 617 / 144 * eta**2
        a4 = a4 + share * (233 * spin**2 - 719 * aligned**2) / 96
        turn = 4 * timescale * omega * eta * v**2
        torques = turn * (2 + 1.5 * q), turn * 1.5 * aligned * v
        shares = aligned * v / q, spin * np.sqrt((1 - cos_tilt) * (1 + cos_tilt)) * v / q
        return cls(v, omega, timescale, a2 * v**2, a3 * v**3, a4 * v**4, *torques, *shares)

    @property
    def last_age(self) -> Floats:
        """That at which the expansion ends."""
        return self.speed / FASTEST - 1

    def time(self, age: Any) -> Floats:
        """Seconds after `tref`."""
        return -self.timescale * self._integral(8, age)

    def phase(self, age: Any) -> Floats:
        """What twice the orbital phase (rad) has gained since `tref`."""
        return -1.6 * self.omega * self.timescale * self._integral(5, age)

    def age(self, times: Any) -> Floats:
        """The inverse of `time`, by Newton's method. Later times than the last age's count as that."""
        wanted = np.maximum(-times / self.timescale, self._integral(8, self.last_age))
        age = np.maximum(np.maximum(1 + wanted / self._series(1.0), 0) ** 0.125 - 1, self.last_age)
        for _ in range(40):
            step = (self._integral(8, age) - wanted) / (8 * (1 + age) ** 7 * self._series(1 + age))
            if np.all(np.abs(step) <= 1e-9 * np.abs(age := age - step)):
                break
        return age

    def precession(self, ages: Floats) -> tuple[Rotation, Floats]:
        """How L and S have turned since `tref`, and the part of that (rad) which was about L itself.

        The axes turn with them: z is L, and S lies towards x. The fields' last axis must have length one.
        """
        steps = np.clip(ages / AGE_STEP, -MOST_STEPS, MOST_STEPS).astype(int)
        least, most = int(steps.min(initial=0)), int(steps.max(initial=0))
        later, earlier = self._marched(-AGE_STEP, -least), self._marched(AGE_STEP, most)
        a, b, twist = (
            np.take_along_axis(np.concatenate([one[..., :0:-1], other], axis=-1), steps - least, axis=-1)
            for one, other in zip(later, earlier, strict=True)
        )
        rest, its_twist = self._step(steps * AGE_STEP, ages)
        return Rotation(a, b).then(rest), twist + its_twist

    def _marched(self, step: float, count: int) -> tuple[Any, Any, Any]:
        """`precession` after 0 to `count` whole steps."""
        ends = step * np.arange(count + 1)
        (a, b), twists = self._step(np.append(0, ends[:-1]), ends)
        for lag in 2 ** np.arange(count.bit_length()):  # all running products at once
            before, after = Rotation(a[..., :-lag], b[..., :-lag]), Rotation(a[..., lag:], b[..., lag:])
            a[..., lag:], b[..., lag:] = before.then(after)
        return a, b, np.cumsum(twists, axis=-1)

    def _step(self, start: Floats, end: Floats) -> tuple[Rotation, Floats]:
        """A turn about the mean axis, and to first order the axis's drift. So it may hold many cycles."""
        width = end - start
        (x1, z1), (x2, z2) = (self._rates(start + share * width) for share in (GAUSS, 1 - GAUSS))
        x, z = width * (x1 + x2) / 2, width * (z1 + z2) / 2
        half = np.hypot(x, z) / 2
        sinc, cosine = np.sinc(half / math.pi), np.cos(half)
        averaged = np.where(half > 1e-3, 3 * (sinc - cosine) / np.maximum(half, 1e-3) ** 2, 1.0)
        drift = math.sqrt(3) / 24 * width**2 * (z1 * x2 - x1 * z2) * averaged
        norm = 1 / np.sqrt(1 + drift**2)
        parts: Any = cosine + 0.5j * z * sinc, drift + 0.5j * x * sinc
        return Rotation(norm * parts[0], norm * parts[1]), z

    def _rates(self, age: Floats) -> tuple[Floats, Floats]:
        """The x and z components of the turn (rad) for a unit of age."""
        size = 1 + age
        rate = (self.own_torque - self.orbit_torque * size) * self._series(size)
        return rate * self.across, rate * (size + self.along)

    def _series(self, size: Any) -> Floats:
        return 1 + (self.second + (self.third + self.fourth / size) / size) / size**2

    def _integral(self, power: int, age: Any) -> Floats:
        """Of P d(1 + age)^power, from age zero, with no cancellation for a small age."""
        log_size = np.log1p(age)
        terms = (0, 1.0), (2, self.second), (3, self.third), (4, self.fourth)
        total: Any = sum(a * power / (power - n) * np.expm1((power - n) * log_size) for n, a in terms)
        return total
