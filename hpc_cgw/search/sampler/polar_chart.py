"""Charts for peaks near a pole of the sky, where gwphi and psi turn a source about the same axis."""

import math

import numpy as np

from hpc_cgw.constants import Floats, Ints
from hpc_cgw.integrator.space import Placed
from hpc_cgw.model.source import COS_THETA, LOG_F, PHI, PSI
from hpc_cgw.search.sampler.chart import Chart

CAP = 0.75  # cos_gwtheta, beyond which a point is near a pole
LEAST_WEIGHT = 0.2  # of the points in a cap, for it to get a chart


class PolarChart:
    """The usual chart, with the sky in Lambert's projection and psi from an axis that gwphi does not turn.

    Both changes keep areas. `pole` is the sign of cos_gwtheta there.
    """

    def __init__(self, usual: Chart, pole: int) -> None:
        self._usual, self._pole, first = usual, pole, int(usual.prior.free[LOG_F])
        self._sky, self.periods = slice(first, first + 2), usual.periods.copy()
        self.periods[self._sky] = 0

    @classmethod
    def both(cls, usual: Chart) -> list["PolarChart"]:
        """None unless a source may turn freely about the poles."""
        prior = usual.prior
        return (
            [cls(usual, 1), cls(usual, -1)]
            if prior.torus and prior.periods[PHI] and prior.free[COS_THETA]
            else []
        )

    def suits(self, points: Floats, weights: Floats) -> np.ndarray:
        """Whether each point is to be fitted in it."""
        near = self._pole * points[:, COS_THETA] > CAP
        return near & (weights @ near >= LEAST_WEIGHT * weights.sum())

    def coordinates(self, points: Floats) -> Placed:
        turned = points.copy()
        turned[:, PSI] += self._pole * points[:, PHI]
        coordinates, log_prior = self._usual.coordinates(turned)
        plane = np.sqrt(2 - 2 * self._pole * points[:, COS_THETA]) * np.exp(1j * points[:, PHI])
        coordinates[self._sky] = plane.real, plane.imag
        return coordinates, log_prior

    def locate(self, coordinates: Floats) -> tuple[Floats, Ints]:
        usual, (x, y) = coordinates.copy(), coordinates[self._sky]
        usual[self._sky] = self._pole * (1 - (x**2 + y**2) / 2), np.arctan2(y, x) % math.tau
        points, rows = self._usual.locate(usual)
        points[:, PSI] -= self._pole * points[:, PHI]
        inside = self._usual.prior.admit(points)
        return points[inside], rows[inside]

    def widths(self, points: Floats, snr: Floats) -> Floats:
        widths = self._usual.widths(points, snr)
        widths[:, self._sky] = np.minimum(1.5 / snr, 0.5)[:, None]
        return widths
