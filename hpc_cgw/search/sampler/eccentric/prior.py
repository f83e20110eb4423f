"""The chart of eccentric sources."""

import math
from collections.abc import Callable

import numpy as np

from hpc_cgw.constants import Floats, Ints
from hpc_cgw.likelihood.compress import CompressedArray
from hpc_cgw.likelihood.tables import UNIT
from hpc_cgw.model import eccentric
from hpc_cgw.model.eccentric import ANOMALY, ECCENTRICITY, MASS_RATIO
from hpc_cgw.model.orbit import Orbit
from hpc_cgw.model.source import LOG_F, LOG_MC, PHASE, PSI
from hpc_cgw.model.waveform import Complexes
from hpc_cgw.search.sampler.chart import Chart
from hpc_cgw.search.sampler.prior import Prior


class EccentricChart(Chart):
    """The eccentricity and the mean anomaly are those of mid-span too."""

    def __init__(
        self, array: CompressedArray, prior: Prior, typical_strain: Callable[[Floats], Floats]
    ) -> None:
        super().__init__(array, prior, typical_strain)
        self._evolves = bool(prior.free[[LOG_F, ECCENTRICITY]].all())

    def factor(self, sources: Floats) -> Complexes:
        start, middle, (phase, _) = self._halfway(sources)
        return -np.cbrt(start.omega / middle.omega) * np.exp(2j * phase) / (2 * UNIT * start.omega)

    def _halfway(self, points: Floats) -> tuple[Orbit, Orbit, Floats]:
        """The orbits at `tref` and at mid-span, and by Simpson's rule what the two angles gain between."""
        start, seconds = eccentric.orbits(points), self.array.tref_to_middle
        orbits = start, start.after(seconds / 2), start.after(seconds)
        rates = np.array([[one.omega, one.omega - one.precession] for one in orbits])
        return start, orbits[2], seconds / 6 * (rates[0] + 4 * rates[1] + rates[2])

    def _to_middle(self, points: Floats) -> Floats:
        start, middle, (_, anomaly) = self._halfway(points)
        points[:, ANOMALY] += anomaly * (self.prior.periods[ANOMALY] > 0)
        if not self._evolves:
            return np.zeros(len(points))
        _place(points, middle)
        # The evolution keeps the measure d ln(f) de / |de/dt|.
        return np.log(start.rounding * start.eccentricity / (middle.rounding * middle.eccentricity))

    def _to_tref(self, points: Floats) -> tuple[Floats, Floats, Ints]:
        e, q = points[:, ECCENTRICITY], points[:, MASS_RATIO]
        rows = np.flatnonzero((e >= 0) & (e < 0.99) & (q > 0))
        if self._evolves:
            rows = rows[eccentric.orbits(points[rows]).lifetime > -1.001 * self.array.tref_to_middle]
        points, middle = points[rows], points[rows]
        if self._evolves:
            _place(points, eccentric.orbits(points).after(-self.array.tref_to_middle))
        alive = self.prior.alive(points)
        points, middle = points[alive], middle[alive]
        points[:, ANOMALY] -= self._halfway(points)[2][1] * (self.prior.periods[ANOMALY] > 0)
        return points, middle, rows[alive]

    def _unfolded(self, points: Floats) -> Floats:
        """A quarter turn of psi changes only the sign of b. Far digits choose it, as a coin would."""
        turned = self.prior.torus * np.floor(points[:, PHASE] * 1e9 % 2)
        points[:, PSI] += turned * math.pi / 2
        points[:, PHASE] += turned * math.pi
        return points

    def _narrow(self, widths: Floats, points: Floats) -> None:
        orbit, e = eccentric.orbits(points), points[:, ECCENTRICITY]
        sweep = 2 * orbit.omega * self.array.knots.half_span
        widths[:, LOG_F] *= 1 / (sweep * (1 + e) + 1)
        widths[:, LOG_MC] *= 1 / (0.4 + sweep * orbit.rounding * self.array.knots.half_span / orbit.gap)
        widths[:, ECCENTRICITY] *= 0.8
        widths[:, MASS_RATIO] *= 3
        widths[:, ANOMALY] *= (1 - e) / (e + 0.05)


def _place(points: Floats, orbit: Orbit) -> None:
    points[:, LOG_F], points[:, ECCENTRICITY] = np.log10(orbit.omega / math.pi), orbit.eccentricity
