"""Coordinates in which the posterior's peaks are nearly Gaussian.

The chart takes frequency and phase at mid-span. Where orientation and strain are all free, it replaces them
by the two circular amplitudes, A (1 +- cos i)^2 exp(i (phase +- 2 psi)), each shrunk to the fourth root of
its size: in those the prior is smooth, even face-on.
"""

import math
from collections.abc import Callable

import numpy as np

from hpc_cgw.constants import Floats, Ints
from hpc_cgw.likelihood.compress import CompressedArray
from hpc_cgw.likelihood.tables import UNIT
from hpc_cgw.model.source import COS_INC, COS_THETA, LOG_F, LOG_H, LOG_MC, PHASE, PHI, PSI, SOURCE_SIZE
from hpc_cgw.model.waveform import Complexes, time_to_merger
from hpc_cgw.search.sampler.prior import LAW, SOURCE, Prior
from hpc_cgw.search.scan.grid import chirps

_FIRST = [LOG_F, COS_THETA, PHI, LOG_MC]

Placed = tuple[Floats, Floats]  # points' coordinates in a chart, and ln of the prior's density there


class Chart:
    """Coordinates are (free parameters, any), frequency first.

    `typical_strain` gives log10 of the strain at which each point's source has an SNR of about 1.
    """

    def __init__(
        self, array: CompressedArray, prior: Prior, typical_strain: Callable[[Floats], Floats]
    ) -> None:
        self.array, self.prior, self.typical_strain = array, prior, typical_strain
        order = np.array([*_FIRST, *(at for at in range(len(prior.low)) if at not in _FIRST)])
        self._columns = order[prior.free[order]]
        periods = prior.periods.copy()
        periods[[PHASE, PSI]] = 0 if prior.circular else (periods[PHASE], math.tau * prior.torus)
        self.periods = periods[self._columns]
        widths = (prior.high - prior.low)[prior.free]
        self._log_density = -np.log(widths).sum() - math.log(prior.share(prior.box.bounds(LOG_F)))

    def circular(self, points: Floats) -> tuple[Complexes, Complexes, Floats]:
        """The right and left amplitudes that the tables see, and A, in their units."""
        sources = self.prior.sources(points)
        factor = self.factor(sources) * 10 ** sources[:, LOG_H]
        right, left = (
            factor
            * (1 + sign * sources[:, COS_INC]) ** 2
            * np.exp(1j * (sources[:, PHASE] + 2 * sign * sources[:, PSI]))
            for sign in (1, -1)
        )
        return right, left, np.abs(factor)

    def factor(self, sources: Floats) -> Complexes:
        """What takes a strain at `tref` to an amplitude in the tables."""
        advance = chirps(self.array, sources[:, LOG_MC], sources[:, LOG_F]).advance
        return -advance / (math.tau * UNIT * 10 ** sources[:, LOG_F])

    def orient(self, points: Floats, right: Complexes, left: Complexes) -> None:
        """Give the points, in place, the strain and orientation of these circular amplitudes."""
        factor = self.factor(points)
        right, left = right / factor, left / factor
        roots = np.sqrt(np.abs(right)), np.sqrt(np.abs(left))
        points[:, LOG_H] = 2 * np.log10((roots[0] + roots[1]) / 2)
        points[:, COS_INC] = (roots[0] - roots[1]) / (roots[0] + roots[1])
        points[:, PHASE], points[:, PSI] = _from_torus(np.angle(right), np.angle(left))
        points[:, SOURCE] = self.prior.sources(points)

    def coordinates(self, points: Floats) -> Placed:
        """Where the points lie, and ln of the prior's density there."""
        prior, placed, log_density = self.prior, points.copy(), np.full(len(points), self._log_density)
        log_density += self._to_middle(placed)
        if prior.circular:
            log_density += self._place_amplitudes(points, placed)
        elif prior.periods[PHASE]:
            placed[:, PHASE] += np.angle(self.factor(points))
            if prior.torus:
                placed[:, [PHASE, PSI]] = placed[:, [PHASE, PSI]] @ np.array([[1, 1], [2, -2]])
                log_density -= math.log(2)
        return np.ascontiguousarray(placed.T[self._columns]), log_density

    def points(self, coordinates: Floats) -> Floats:
        """The inverse of `coordinates`, for those that lie in the prior."""
        return self.locate(coordinates)[0]

    def locate(self, coordinates: Floats) -> tuple[Floats, Ints]:
        """Those points, and which of the coordinates they come from."""
        prior, points = self.prior, np.tile(self.prior.low, (coordinates.shape[1], 1))
        points[:, self._columns] = coordinates.T
        rows = np.flatnonzero((np.abs(points[:, LOG_MC] - 8) < 8) & (np.abs(points[:, LOG_F] + 8) < 8))
        points, middle, alive = self._to_tref(points[rows])
        if prior.circular:
            self._restore_amplitudes(points, middle)
        elif prior.periods[PHASE]:
            if prior.torus:
                points[:, PHASE], points[:, PSI] = _from_torus(points[:, PHASE], points[:, PSI])
            points[:, PHASE] -= np.angle(self.factor(points))
        inside = prior.admit(self._unfolded(points))
        return points[inside], rows[alive][inside]

    def widths(self, points: Floats, snr: Floats) -> Floats:
        """(points, coordinates): roughly the widths of a peak of this SNR at each point."""
        widths = np.outer(1 / snr, np.ones(len(self.prior.low)))
        widths[:, [COS_THETA, PHI, LOG_H, COS_INC, PHASE, PSI]] *= [1.2, 2.0, 0.7, 1.5, 2.5, 2.5]
        self._narrow(widths, points)
        widths[:, LAW] = 0.3, 1.0
        widths = np.minimum(widths, 0.3 * (self.prior.high - self.prior.low))
        if self.prior.circular:
            widths[:, LOG_H : PSI + 1] = self._amplitude_widths(snr)
        return widths[:, self._columns]

    def alternatives(self, points: Floats, weights: Floats) -> list[tuple["Chart", np.ndarray]]:
        """Other charts that may suit much of this weight better, each with its points. Collective."""
        return []

    def _place_amplitudes(self, points: Floats, placed: Floats) -> Floats:
        """Replace the strain and orientation of `placed`. Return ln of what that does to a density."""
        *amplitudes, size = self.circular(points)
        unit = self._unit(placed)
        for at, amplitude in zip((LOG_H, PHASE), amplitudes, strict=True):
            root = amplitude / unit * (np.abs(amplitude) / unit + 1e-300) ** -0.75
            placed[:, at], placed[:, at + 1] = root.real, root.imag
        return -np.log(size / unit * math.log(10) / 2)

    def _restore_amplitudes(self, points: Floats, middle: Floats) -> None:
        """The inverse, in place; `middle` holds the points at mid-span."""
        roots = (points[:, at] + 1j * points[:, at + 1] for at in (LOG_H, PHASE))
        self.orient(points, *(self._unit(middle) * root * np.abs(root) ** 3 for root in roots))

    def _amplitude_widths(self, snr: Floats) -> Floats:
        return np.outer(snr**-0.5, np.ones(4))

    def _narrow(self, widths: Floats, points: Floats) -> None:
        """Scale the widths of the orbit's own parameters, in place."""
        chirp = chirps(self.array, points[:, LOG_MC], points[:, LOG_F])
        widths[:, LOG_F] *= 1 / (chirp.sweep + 1)
        widths[:, LOG_MC] *= 1 / (0.4 + 2 * chirp.family)
        widths[:, SOURCE_SIZE : SOURCE.stop] = np.inf  # nothing is known of further parameters

    def _to_middle(self, points: Floats) -> Floats:
        """Move the orbits to mid-span, in place. Return ln of what that does to a density."""
        left = 1 - self.array.tref_to_middle / time_to_merger(points[:, LOG_MC], points[:, LOG_F])
        points[:, LOG_F] -= 0.375 * np.log10(left)
        return np.log(left) * self.prior.free[LOG_F]

    def _to_tref(self, points: Floats) -> tuple[Floats, Floats, Ints]:
        """The inverse, for those that then outlive the data; the same points at mid-span; and their rows."""
        middle = points.copy()
        if self.prior.free[LOG_F]:
            before = 1 + self.array.tref_to_middle / time_to_merger(points[:, LOG_MC], points[:, LOG_F])
            points[:, LOG_F] -= 0.375 * np.log10(np.maximum(before, 1e-100))
        alive = self.prior.alive(points)
        points, middle = points[alive], middle[alive]
        if not self.prior.free[LOG_F]:
            self._to_middle(middle)
        return points, middle, np.flatnonzero(alive)

    def _unfolded(self, points: Floats) -> Floats:
        """Choose, in place, among different sources that have the same coordinates."""
        return points

    def _unit(self, middle: Floats) -> Floats:
        return 10 ** (self.typical_strain(middle) - middle[:, LOG_F]) / (math.tau * UNIT)


def _from_torus(right: Floats, left: Floats) -> tuple[Floats, Floats]:
    """phase0 and psi, from phase0 + 2 psi and phase0 - 2 psi."""
    return (right + left) / 2, (right - left) / 4
