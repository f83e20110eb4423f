"""Average one pulsar's likelihood over its own red noise, on a grid of slopes and amplitudes.

In the few white coordinates b that red noise reaches, one slope's covariance is C + A^2 K, with C holding any
common process. The axes that make C the identity and K diagonal serve for every amplitude A:

    lnL = -sum_i [z_i^2 / (1 + A^2 lambda_i) + ln(1 + A^2 lambda_i)] / 2,   z = axes . b.

Slopes and amplitudes are the midpoints of cells that the sharpest possible posterior still spans. Data that
press against an edge of the prior, as a loud source makes them do under H0, get cells that shrink towards it.
"""

import math
import random
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.linalg

from hpc_cgw.constants import Floats
from hpc_cgw.kernels.lanes import SINGLES, padded
from hpc_cgw.kernels.marginal import log_sums
from hpc_cgw.kernels.red import LN100
from hpc_cgw.likelihood.compress import CompressedPulsar
from hpc_cgw.likelihood.factor import triangular_factor

SLOPE_STEP = 0.44  # for 30 modes; twice the least error that they allow
MOST_SLOPES = 24
AMPLITUDE_STEP = 1.5  # in least errors
ROWS_AT_ONCE = 256  # so that their projections stay in the processor's cache
MOST_KEPT_BYTES = 900e6  # of one rank's sheets
IGNORED = 12.0  # ln of a sum over a term that may be left out of it
STEEP = 1.2  # rise of ln posterior from one cell to the last, beyond which the midpoint rule errs by 0.06
SHRINK = 1.5  # of one cell to the next
NO_NOISE = -40.0  # log10_A

Law = tuple[float, float] | None  # log10_A and gamma of a common process
Depths = tuple[int, int, int, int]  # further cells at the flattest, steepest, quietest and loudest edge
EVEN: Depths = (0, 0, 0, 0)


class Sheet(NamedTuple):
    """The grid under one common process, in single precision, with a first axis over slopes."""

    common: Law
    axes: Floats  # (slopes, n, n)
    kept: Floats  # (slopes, n, amplitudes): 1 / (1 + A^2 lambda)
    laws: Floats  # (slopes, amplitudes, 2): log10_A, gamma
    log_weights: Floats  # (slopes, amplitudes): ln prior less half the ln determinant
    levels: Floats  # (slopes, amplitudes, a few modes): ln of all the noise over the fixed noise
    strengths: Floats  # (slopes, n): lambda, in double precision
    log_det: Floats  # ln det C

    def log_terms(self, coordinates: Floats) -> Floats:
        """(slopes, amplitudes): ln of prior times likelihood, for one vector of red coordinates."""
        squares = (self.axes @ coordinates.astype(np.float32)) ** 2
        return self.log_weights - 0.5 * (squares[:, None] @ self.kept)[:, 0]

    def log_tables(self, coordinates: Floats) -> Floats:
        """(slopes, rows, amplitudes): `log_terms` for each row of red coordinates."""
        return self.log_weights[:, None] - 0.5 * (self._squares(coordinates) @ self.kept)

    def log_mean(self, coordinates: Floats, typical: float = -math.inf) -> Floats:
        """ln of the likelihood's mean over the grid, for each row of red coordinates.

        No term exceeds its `log_weights`, so rows with values near `typical` need not sum the loudest noise.
        """
        bounds = self.log_weights.max(axis=0)
        count = padded(1 + int(np.flatnonzero(bounds >= typical - 2 * IGNORED).max(initial=0)), SINGLES)
        out = self._log_sums(coordinates, count)
        if (again := np.flatnonzero(out < bounds[count:].max(initial=-np.inf) + IGNORED)).size:
            out[again] = self._log_sums(coordinates[again], len(bounds))
        return out

    def _log_sums(self, coordinates: Floats, amplitudes: int) -> Floats:
        out = np.empty(len(coordinates))
        for start in range(0, len(out), ROWS_AT_ONCE):
            part = slice(start, start + ROWS_AT_ONCE)
            log_sums(
                self._squares(coordinates[part]) @ self.kept[:, :, :amplitudes], self.log_weights, out[part]
            )
        return out

    def _squares(self, coordinates: Floats) -> Floats:
        slopes, size, _ = self.kept.shape
        squares = coordinates.astype(np.float32) @ self.axes.reshape(-1, size).T
        return np.square(squares, out=squares).reshape(-1, slopes, size).swapaxes(0, 1)

    @property
    def shares(self) -> Floats:
        """(slopes, amplitudes): the prior's in each cell."""
        log_det = self.log_det - np.log(self.kept.astype(float)).sum(axis=1)
        return np.exp(self.log_weights + log_det / 2)

    def whitener(self, slope: int, amplitude: int) -> Floats:
        """The matrix that whitens red coordinates under one model."""
        return self.axes[slope] * np.sqrt(self.kept[slope, :, amplitude, None])


class Shelf:
    """Keeps as many sheets as fit. The others are laid again when they are needed.

    It drops them at random: pulsars take turns, so the one unused for longest is the next that is needed.
    """

    def __init__(self) -> None:
        self._sheets: dict[object, Sheet] = {}
        self._bytes, self._choose = 0, random.Random(0).choice

    def get(self, key: object, lay: Callable[[], Sheet]) -> Sheet:
        """The sheet of this key."""
        if (sheet := self._sheets.get(key)) is None:
            sheet = lay()
            self._bytes += sum(part.nbytes for part in sheet[1:])
            while self._bytes > MOST_KEPT_BYTES and self._sheets:
                self._bytes -= sum(
                    part.nbytes for part in self._sheets.pop(self._choose([*self._sheets]))[1:]
                )
            self._sheets[key] = sheet
        return sheet


def allowed_amplitudes(log_terms: Floats) -> int:
    """How many of a sheet's amplitudes H0 allows. Taking a tone out never calls for louder noise."""
    return 1 + int(np.flatnonzero((log_terms > log_terms.max() - 10).any(axis=0))[-1])


def depths_for(log_terms: Floats) -> Depths:
    """The further cells that a posterior needs, given its terms on the even grid."""
    shares, depths = np.exp(np.maximum(log_terms - log_terms.max(), -40)), []
    for table, weights in ((log_terms, shares), (log_terms.T, shares.T)):
        for edge, inner in ((0, 1), (-1, -2)):
            pressed = len(table) > 2 and weights[edge].sum() > 0.2 * weights.sum()
            rise = np.diff(np.logaddexp.reduce(table[[inner, edge]], axis=1))[0] if pressed else 0.0
            depths.append(math.ceil(math.log(min(rise, 1e5) * 3, SHRINK)) - 1 if rise > STEEP else 0)
    return depths[0], depths[1], padded(depths[2], SINGLES), padded(depths[3], SINGLES)


def slope_count(gamma: Floats | tuple[float, float], components: int) -> int:
    """Of the even grid over this range, for a pulsar with so many modes."""
    count = math.ceil((gamma[1] - gamma[0]) / SLOPE_STEP * math.sqrt(max(components / 30, 0.5)))
    return min(max(count, 4), MOST_SLOPES) if gamma[1] > gamma[0] and components else 1


def _graded(edges: Floats, first: int, last: int) -> Floats:
    """Cut the two cells at each end into so many more, which shrink towards that end."""
    for more in (first, last):
        if more:
            steps = SHRINK ** -np.arange(more + 1.0, 0, -1)
            edges = np.concatenate([edges[:1], edges[0] + (edges[2] - edges[0]) * steps, edges[2:]])
        edges = edges[::-1]
    return edges


class NoiseGrid:
    """One pulsar's sheets. `bounds` is (low, high) of log10_A and gamma, where the prior is uniform."""

    def __init__(self, pulsar: CompressedPulsar, bounds: Floats, highest_mode: int, shelf: Shelf) -> None:
        """`highest_mode` is the last that a signal meets."""
        self.pulsar, self._shelf = pulsar, shelf
        self.red_axes, self._red = np.linalg.qr(pulsar.red)  # white coordinates times the first give b
        self.bounds = bounds if pulsar.basis.components else np.array([[NO_NOISE, 0.0]] * 2)
        count = slope_count(self.bounds[:, 1], pulsar.basis.components)
        self._slope_edges = np.linspace(0, 1, count + 1)  # as shares of the range
        modes = np.unique(np.rint(np.geomspace(1, min(highest_mode, len(pulsar.gram) // 2), 7)).astype(int))
        self._columns = 2 * np.append(1, modes) - 1  # the first mode stands for all that is slower, too

    def sheet(self, common: Law, depths: Depths = EVEN) -> Sheet:
        """The grid under a common process, or none."""
        return self._shelf.get((self, common, depths), lambda: self._lay(common, depths))

    def _lay(self, common: Law, depths: Depths) -> Sheet:
        edges = _graded(self._slope_edges, *depths[:2])
        slopes = self.bounds[0, 1] + np.ptp(self.bounds[:, 1]) * (edges[1:] + edges[:-1]) / 2
        shapes = np.array([self.pulsar.basis.variances(np.array([0.0, slope])) for slope in slopes])
        shared = self.pulsar.basis.variances(np.array([-200.0, 0.0]), common)
        if any(depths[2:]):  # the axes serve every amplitude
            like = self.sheet(common, (depths[0], depths[1], 0, 0))
            axes, strengths, common_log_det = like.axes, like.strengths, like.log_det
        else:
            axes, strengths, common_log_det = self._diagonalise(shared, shapes)
        amplitudes, shares = self._amplitudes(strengths, depths)
        squares = np.exp(LN100 * amplitudes)
        variance = 1 + strengths[:, :, None] * squares[:, None]
        log_det = np.log(variance).sum(axis=1) + common_log_det
        variances = squares[:, :, None] * shapes[:, None, self._columns] + shared[self._columns]
        gram = self.pulsar.gram.diagonal()
        parts = (
            axes,
            np.maximum(1 / variance, 1e-25),
            np.stack(np.broadcast_arrays(amplitudes, slopes[:, None]), axis=-1),
            np.log(shares * np.diff(edges)[:, None]) - log_det / 2,
            np.log1p(variances * (gram[self._columns] + gram[self._columns - 1]) / 2),
        )
        singles = (np.ascontiguousarray(part, dtype=np.float32) for part in parts)
        return Sheet._make((common, *singles, strengths, common_log_det))

    def _diagonalise(self, shared: Floats, shapes: Floats) -> tuple[Floats, Floats, Floats]:
        """Each slope's axes and lambda, and ln det C, from the variances of the common process and slopes."""
        size = len(self._red)
        lower = triangular_factor(np.vstack([(self._red * np.sqrt(shared)).T, np.eye(size)])).T
        inverse = scipy.linalg.solve_triangular(lower, np.eye(size), lower=True, check_finite=False)
        roots = (inverse @ self._red) * np.sqrt(shapes)[:, None]
        strengths, vectors = np.linalg.eigh(roots @ roots.swapaxes(1, 2))
        strengths = np.maximum(strengths, 1e-25 * np.maximum(strengths[:, -1:], 1e-30))
        return vectors.swapaxes(1, 2) @ inverse, strengths, 2 * np.log(np.abs(lower.diagonal())).sum()

    def _amplitudes(self, strengths: Floats, depths: Depths) -> tuple[Floats, Floats]:
        """Each slope's log10_A and their prior shares: close where the Fisher information is large."""
        low, high = self.bounds[:, 0]
        if high == low:
            return np.full((len(strengths), SINGLES), low), np.full((len(strengths), SINGLES), 1 / SINGLES)
        trial = np.linspace(low, high, 61)
        loudness = np.exp(LN100 * trial)[:, None] * strengths[:, None]
        felt = loudness / (1 + loudness)
        information = 2 * math.log(10) ** 2 * (felt**2).sum(axis=2)
        # The second term follows the noise as it first appears, where it tells nothing yet.
        density = np.sqrt(information / AMPLITUDE_STEP**2 + 16 * np.sqrt(felt.max(axis=2)) + 0.02)
        arcs = np.cumsum(np.hstack([0 * density[:, :1], (density[:, 1:] + density[:, :-1]) / 2]), axis=1)
        count = padded(math.ceil(arcs[:, -1].max() * (trial[1] - trial[0])), SINGLES)
        edges = _graded(np.linspace(0, 1, count + 1), *depths[2:])
        places = np.interp(np.arange(2 * len(edges) - 1) / 2, np.arange(len(edges)), edges)
        marks = np.array([np.interp(places * arc[-1], arc, trial) for arc in arcs])
        return marks[:, 1::2], np.diff(marks[:, ::2]) / (high - low)
