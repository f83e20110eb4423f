"""Intervals and sky regions that hold a given share of a sample of errors.

Both take the order statistic that one more error of the same distribution exceeds no more often than stated.
An error that is NaN counts as infinite.
"""

import math
from dataclasses import dataclass

import numpy as np

from hpc_cgw.constants import Floats
from hpc_cgw.model.source import COS_THETA, PHI
from hpc_cgw.statistics.sky_map import SQUARE_DEGREES, unit_vectors

ANTIPODE = 2.0  # its radius in the equal-area projection
ROUND_SAMPLES = 3  # pseudo-errors that pull the shape of a small sample towards a circle
BOUNDARY_POINTS = 360


def bound(sizes: Floats, confidence: float) -> float:
    """The size that holds one more error with at least this confidence; inf if the sample is too small."""
    ordered = np.append(np.sort(np.where(np.isnan(sizes), np.inf, sizes)), np.inf)
    return float(ordered[math.ceil(confidence * len(ordered) - 1e-9) - 1])


def project(sources: Floats, centres: Floats) -> Floats:
    """(..., 2): east and north of `centres` in Lambert's projection, where areas are solid angles (sr)."""
    outward, east, north = _axes(centres)
    direction = _axes(sources)[0]
    bearing = np.arctan2((direction * east).sum(axis=-1), (direction * north).sum(axis=-1))
    chord = np.linalg.norm(direction - outward, axis=-1)
    return np.stack([chord * np.sin(bearing), chord * np.cos(bearing)], axis=-1)


@dataclass(frozen=True, eq=False)
class SkyRegion:
    """An ellipse in the equal-area projection about a source."""

    centre: Floats  # a source
    shape: Floats  # (2, 2), of unit determinant
    radius: float  # of the circle with the same area

    @classmethod
    def holding(cls, centre: Floats, errors: Floats, confidence: float) -> "SkyRegion":
        """The region for projected `errors` (n, 2)."""
        lengths = np.linalg.norm(errors, axis=1)
        if not (lengths > 0).any():
            return cls(centre, np.eye(2), bound(lengths, confidence))
        # Far outliers set the size, if there are enough of them, but must not set the shape.
        longest = np.quantile(lengths[lengths > 0], 0.8)
        tamed = np.nan_to_num(errors * (longest / np.maximum(lengths, longest))[:, None])
        each = tamed[:, :, None] * tamed[:, None, :]
        total = each.sum(axis=0) + ROUND_SAMPLES * (tamed**2).mean() * np.eye(2)
        # Each error is judged by the shape of the others, as a new one will be.
        return cls(centre, _unit(total), bound(_size(errors, _unit(total - each)), confidence))

    def holds(self, source: Floats) -> bool:
        """Whether the source's position is inside."""
        return bool(_size(project(source, self.centre), self.shape) <= self.radius)

    @property
    def area_deg2(self) -> float:
        """The solid angle, in square degrees."""
        return float(math.pi * np.mean(self._rim(20 * BOUNDARY_POINTS)[1] ** 2) * SQUARE_DEGREES)

    @property
    def axes_deg(self) -> tuple[float, float, float]:
        """The major and minor semi-axes, and the major one's angle east of north."""
        squares, vectors = np.linalg.eigh(self.shape)
        minor, major = np.degrees(_arc(np.minimum(self.radius * np.sqrt(squares), ANTIPODE))).tolist()
        return major, minor, math.degrees(math.atan2(*vectors[:, 1])) % 180

    def boundary(self) -> tuple[Floats, Floats]:
        """Right ascensions and declinations (degrees) around the edge."""
        (bearings, chords), (outward, *plane) = self._rim(BOUNDARY_POINTS), _axes(self.centre)
        arcs = _arc(chords)[:, None]
        x, y, z = (np.cos(arcs) * outward + np.sin(arcs) * (bearings @ np.array(plane))).T
        return np.degrees(np.arctan2(y, x)) % 360, np.degrees(np.arctan2(z, np.hypot(x, y)))

    def _rim(self, count: int) -> tuple[Floats, Floats]:
        angles = np.linspace(0, math.tau, count, endpoint=False)
        bearings = np.column_stack([np.sin(angles), np.cos(angles)])
        return bearings, np.minimum(self.radius / _size(bearings, self.shape), ANTIPODE)


def _axes(sources: Floats) -> tuple[Floats, Floats, Floats]:
    """Unit vectors towards each source, and east and north of it."""
    phi = sources[..., PHI]
    outward = unit_vectors(sources[..., COS_THETA], phi)
    east = np.stack([-np.sin(phi), np.cos(phi), np.zeros_like(phi)], axis=-1)
    return outward, east, np.cross(outward, east)


def _arc(chords: Floats) -> Floats:
    return 2 * np.arcsin(chords / 2)


def _unit(shapes: Floats) -> Floats:
    return shapes / np.sqrt(np.linalg.det(shapes))[..., None, None]


def _size(errors: Floats, shapes: Floats) -> Floats:
    return np.sqrt(np.einsum("...i,...ij,...j", errors, np.linalg.inv(shapes), errors))
