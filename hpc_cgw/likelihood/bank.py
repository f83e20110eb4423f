"""A bank of chirps that stands in, to a few per cent, for every Earth and pulsar term of a search.

Over the span, a chirp's phase is a constant, a slope and a bend. `sweep` is that slope, as the phase (rad)
gained in half the span; `span_share` is half the span over the lifetime at mid-span. Templates lie on a grid
in sweep (their `step`) and bend (their `family`), with mean phase zero. Family 0 holds plain sinusoids, which
pulsar terms are unless their delay is only a few spans.
"""

import functools
from typing import Any, NamedTuple

import numpy as np

from hpc_cgw.constants import Floats, Ints
from hpc_cgw.kernels.tables import EXTRA_STEPS, EXTRA_SWEEP, SWEEP_STEP
from hpc_cgw.model.waveform import chirp_phase

BEND_STEP = 1.3  # rad: a mismatch of at most 8 %
OVERLAP_SWEEP = 8.0  # rad: Earth and pulsar terms farther apart count as orthogonal


class Shape(NamedTuple):
    """Legendre coefficients of a chirp's phase, in units of its mid-span frequency times half the span."""

    mean: Floats
    slope: Floats
    bend: Floats


@functools.cache
def shapes() -> tuple[Floats, Shape]:
    """An even grid of `span_share`, and the shape on it."""
    span_share = np.linspace(1e-9, 1, 400)
    points, weights = np.polynomial.legendre.leggauss(40)
    phases = chirp_phase(points, 1.0, 1 / span_share[:, None])[1]
    legendre = np.polynomial.legendre.legvander(points, 2) * weights[:, None] * [0.5, 1.5, 2.5]
    return span_share, Shape(*(phases @ legendre).T.copy())


def shape(span_share: Floats) -> Shape:
    """The phase's shape; a `span_share` above 1 counts as 1."""
    grid, table = shapes()
    return Shape(*(np.interp(span_share, grid, column) for column in table))


def step_of(sweep: Any) -> Any:
    """The position on the grid, not rounded."""
    return sweep / SWEEP_STEP + EXTRA_STEPS * sweep / (sweep + EXTRA_SWEEP)


def sweep_of(step: Any) -> Any:
    """The inverse of `step_of`."""
    half = (SWEEP_STEP * (step - EXTRA_STEPS) - EXTRA_SWEEP) / 2
    return half + np.sqrt(half**2 + SWEEP_STEP * EXTRA_SWEEP * step)


def overlap_width(step: Any) -> Any:
    """How many templates, from this one down, it is not orthogonal to."""
    return step - np.ceil(step_of(np.maximum(sweep_of(step) - OVERLAP_SWEEP, 0))).astype(int) + 1


class Bank:
    """The templates, family by family, each family a run of consecutive steps."""

    def __init__(self, steps: Floats, families: Floats) -> None:
        """Cover Earth terms at these grid positions (not rounded), and their pulsar terms."""
        count = int(np.rint(families.max())) + 1
        self._lowest, self._highest = np.empty(count, dtype=int), np.empty(count, dtype=int)
        for family in range(count):
            away = np.abs(families - family)
            near = steps[away <= max(away.min(), 1.0)]
            self._lowest[family], self._highest[family] = max(near.min() - 3, 1), near.max() + 4
        first = self._lowest - overlap_width(self._lowest) + 1
        first[0], self._highest[0] = 0, self._highest.max()
        sizes = self._highest - first + 1
        self._origins = np.cumsum(sizes) - sizes - first
        family_of = np.repeat(np.arange(count), sizes)
        self.steps: Ints = np.arange(sizes.sum()) - self._origins[family_of]
        self.sinusoids = int(sizes[0])
        self.widths: Ints = np.where(self.steps >= self._lowest[family_of], overlap_width(self.steps), 0)
        self._bends = family_of * BEND_STEP

    def sample(self, points: Floats, part: slice | Ints = slice(None)) -> Floats:
        """Some templates at times in half spans after mid-span, as (2, templates, points).

        The first axis holds cosines, then negative sines, so that c . pair = Re(c chirp).
        """
        sweeps, span_share = self._described(part)
        mean, slope, _ = shape(span_share)
        amplitude, phase = chirp_phase(points, 1.0, (1 + 1e-9) / span_share[:, None])
        phase = (phase - mean[:, None]) * (sweeps / slope)[:, None]
        return np.stack([amplitude * np.cos(phase), -amplitude * np.sin(phase)])

    def tracks(self, points: Floats, part: slice) -> tuple[Floats, Floats]:
        """(templates, points): the sweep of a sinusoid of each one's frequency there, and its power."""
        sweeps, span_share = self._described(part)
        amplitude = chirp_phase(points, 1.0, (1 + 1e-9) / span_share[:, None])[0]
        return (sweeps / shape(span_share).slope)[:, None] / amplitude**3, amplitude**2

    def _described(self, part: slice | Ints) -> tuple[Floats, Floats]:
        (grid, table), sweeps = shapes(), sweep_of(self.steps[part])
        return sweeps, np.interp(self._bends[part] / np.maximum(sweeps, 1e-9), table.bend / table.slope, grid)

    def nearest(self, steps: Floats, families: Floats) -> Ints:
        """The index of the nearest template that can serve as an Earth term."""
        family = np.minimum(np.rint(families).astype(int), len(self._origins) - 1)
        step = np.clip(np.rint(steps).astype(int), self._lowest[family], self._highest[family])
        return self._origins[family] + step
