"""Average one pulsar's likelihood over its own red noise, on a grid of slopes and amplitudes.

In the few white coordinates b that red noise reaches, one slope's covariance is C + A^2 K, with C holding any
common process. The axes that make C the identity and K diagonal serve for every amplitude A:

    lnL = -sum_i [z_i^2 / (1 + A^2 lambda_i) + ln(1 + A^2 lambda_i)] / 2,   z = axes . b.

Slopes and amplitudes are the midpoints of cells that the sharpest possible posterior still spans. Data that
press against an edge of the prior, as a loud source makes them do under H0, get cells that shrink towards it.
Data that say little of the slope, as those of most real pulsars do, need only a few of Gauss's nodes in it.
"""

import math
import random
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.linalg
from numpy.polynomial import legendre

from hpc_cgw.constants import Floats
from hpc_cgw.kernels.lanes import SINGLES, padded
from hpc_cgw.kernels.marginal import kept_shares, log_sums
from hpc_cgw.kernels.red import LN100
from hpc_cgw.likelihood.compress import CompressedPulsar, PulsarData
from hpc_cgw.likelihood.factor import triangular_factor

SLOPE_STEP = 0.44  # for 30 modes; twice the least error that they allow
MOST_SLOPES = 24
AMPLITUDE_STEP = 1.5  # in least errors
ROWS_AT_ONCE = 256  # so that their projections stay in the processor's cache
KEPT_BYTES = (900e6, 12e6)  # of one rank's sheets, at most: so many, or so many for each of its pulsars
UNIT = -14.0  # log10 of the amplitude that lambda is stated for, which keeps it within single precision
IGNORED = 12.0  # ln of a sum over a term that may be left out of it
STEEP = 1.2  # rise of lnL from one cell to the last, beyond which the midpoint rule errs by 0.06
SHRINK = 1.5  # of one cell to the next
NO_NOISE = -40.0  # log10_A
NONE = np.array([-200.0, 0.0])  # the law of no noise at all
_NODES, _WEIGHTS = legendre.leggauss(6)
RIPPLE = 0.15  # of the slope's posterior: the last two of its Legendre series on those nodes, over the first
SHARP = 2.0  # that posterior's peak over its prior
_TO_RIPPLES = legendre.legvander(_NODES, 5)[:, 4:] * [9, 11]

Law = tuple[float, float] | None  # log10_A and gamma of a common process
Depths = tuple[int, int, int, int]  # further cells at the flattest, steepest, quietest and loudest edge
EVEN: Depths = (0, 0, 0, 0)
FEW: Depths = (-1, -1, 0, 0)  # Gauss's nodes, in place of the even slopes


class Sheet(NamedTuple):
    """The grid under one common process, in single precision, with a first axis over slopes."""

    common: Law
    axes: Floats  # (slopes, n, n)
    strengths: Floats  # (slopes, n): lambda
    powers: Floats  # (slopes, amplitudes): A^2
    laws: Floats  # (slopes, amplitudes, 2): log10_A, gamma
    log_weights: Floats  # (slopes, amplitudes): ln prior less half the ln determinant
    levels: Floats  # (slopes, amplitudes, a few modes): ln of all the noise over the fixed noise
    shares: Floats  # (slopes, amplitudes): the prior's in each cell
    log_det: Floats  # ln det C

    def kept(self, amplitudes: int | None = None) -> Floats:
        """(slopes, n, the first few amplitudes): 1 / (1 + A^2 lambda). It would double a sheet's memory."""
        return _kept(self.strengths, self.powers[:, :amplitudes])

    def log_terms(self, coordinates: Floats) -> Floats:
        """(slopes, amplitudes): ln of prior times likelihood, for one vector of red coordinates."""
        return self.log_tables(coordinates[None])[:, 0]

    def log_tables(self, coordinates: Floats) -> Floats:
        """(slopes, rows, amplitudes): `log_terms` for each row of red coordinates."""
        return self.log_weights[:, None] - 0.5 * self.chi_squared(coordinates, self.kept())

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
        out, kept = np.empty(len(coordinates)), self.kept(amplitudes)
        for start in range(0, len(out), ROWS_AT_ONCE):
            part = slice(start, start + ROWS_AT_ONCE)
            log_sums(self.chi_squared(coordinates[part], kept), self.log_weights, out[part])
        return out

    def project(self, coordinates: Floats) -> Floats:
        """(slopes, rows, any): z, for each row of red coordinates."""
        slopes, size, _ = self.axes.shape
        along = coordinates.astype(np.float32) @ self.axes.reshape(-1, size).T
        return along.reshape(-1, slopes, size).swapaxes(0, 1)

    def weigh(self, products: Floats, kept: Floats) -> Floats:
        """(..., slopes, rows, amplitudes): inner products under each model, from products of two z."""
        return products @ kept

    def chi_squared(self, coordinates: Floats, kept: Floats) -> Floats:
        """The same, of each row of red coordinates with itself."""
        along = self.project(coordinates)
        return self.weigh(np.square(along, out=along), kept)

    def whitener(self, slope: int, amplitude: int) -> Floats:
        """The matrix that whitens red coordinates under one model."""
        return self.axes[slope] / np.sqrt(1 + self.strengths[slope, :, None] * self.powers[slope, amplitude])


def _kept(strengths: Floats, powers: Floats) -> Floats:
    out = np.empty((*strengths.shape, powers.shape[1]), np.float32)
    kept_shares(strengths, np.ascontiguousarray(powers), out)
    return out


def most_kept_bytes(pulsars: int, free_slope: bool) -> float:
    """Of the sheets of a rank that has so many.

    A common process of free slope needs ten times as many, and nearly every batch of sources meets them all.
    """
    return max(KEPT_BYTES[0], pulsars * KEPT_BYTES[1]) * (10 if free_slope else 1)


class Shelf:
    """Keeps as many sheets as fit. The others are laid again when they are needed.

    It drops them at random: pulsars take turns, so the one unused for longest is the next that is needed.
    """

    def __init__(self, most_bytes: float = KEPT_BYTES[0]) -> None:
        self._sheets: dict[object, Sheet] = {}
        self._bytes, self._most, self._choose = 0, most_bytes, random.Random(0).choice

    def get(self, key: object, lay: Callable[[], Sheet]) -> Sheet:
        """The sheet of this key."""
        if (sheet := self._sheets.get(key)) is None:
            sheet = lay()
            self._bytes += sum(part.nbytes for part in sheet[1:])
            while self._bytes > self._most and self._sheets:
                dropped = self._sheets.pop(self._choose([*self._sheets]))
                self._bytes -= sum(part.nbytes for part in dropped[1:])
            self._sheets[key] = sheet
        return sheet


def allowed_amplitudes(log_terms: Floats) -> int:
    """How many of a sheet's amplitudes H0 allows. Taking a tone out never calls for louder noise."""
    return 1 + int(np.flatnonzero((log_terms > log_terms.max() - 10).any(axis=0))[-1])


class Fit(NamedTuple):
    """One pulsar's posterior under H0, on the sheet that resolves it."""

    depths: Depths
    log_posterior: Floats  # (slopes, amplitudes)
    log_evidence: float
    sharp: bool  # whether it is plain that `FEW` slopes would not do

    @classmethod
    def on(cls, sheet: Sheet, coordinates: Floats, depths: Depths) -> tuple["Fit", Depths]:
        """For these red coordinates, on the sheet of these `depths`; and the depths that they call for."""
        terms = sheet.log_terms(coordinates)
        weights = np.exp(np.maximum(terms - (peak := terms.max()), -40))
        by_slope = weights.sum(axis=1, dtype=float)
        value, by_slope = float(peak) + math.log(by_slope.sum()), by_slope / by_slope.sum()
        sharp = (by_slope / sheet.shares.sum(axis=1)).max() > SHARP
        fit = cls(depths, terms - np.float32(value), value, sharp)
        quiet, loud = _further(terms.T, sheet.shares.T, weights.sum(axis=0))
        if depths == FEW:
            return fit, EVEN if quiet or loud or np.abs(by_slope @ _TO_RIPPLES).sum() > RIPPLE else FEW
        flat, steep = _further(terms, sheet.shares, by_slope)
        return fit, (flat, steep, padded(quiet, SINGLES), padded(loud, SINGLES))


def _further(log_terms: Floats, shares: Floats, weights: Floats) -> list[int]:
    """The cells to add at both ends of the first axis, along which the posterior has these `weights`."""
    depths = []
    for ends in ([1, 0], [-2, -1]):
        rise = 0.0
        if len(weights) > 2 and weights[ends[1]] > 0.2 * weights.sum():
            inner, edge = np.logaddexp.reduce(log_terms[ends], axis=1) - np.log(shares[ends].sum(axis=1))
            rise = edge - inner
        depths.append(math.ceil(math.log(min(rise, 1e5) * 3, SHRINK)) - 1 if rise > STEEP else 0)
    return depths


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


def diagonalise(columns: Floats, shared: Floats, shapes: Floats) -> tuple[Floats, Floats, Floats]:
    """Each slope's axes and lambda, and ln det C, from the variances of the common process and slopes."""
    slow = min(int(np.flatnonzero(shared).max(initial=0)) + 1, len(columns))  # C is 1 beyond these
    lower = triangular_factor(np.vstack([(columns[:slow] * np.sqrt(shared)).T[shared > 0], np.eye(slow)])).T
    inverse = scipy.linalg.solve_triangular(lower, np.eye(slow), lower=True, check_finite=False)
    red = np.vstack([inverse @ columns[:slow], columns[slow:]])
    axes = np.empty((len(shapes), len(red), len(red)), np.float32)
    strengths = np.empty((len(shapes), len(red)))
    for k, shape in enumerate(shapes):
        roots = red * np.sqrt(shape)
        strengths[k], vectors = np.linalg.eigh(roots @ roots.T, "U")
        axes[k, :, :slow], axes[k, :, slow:] = vectors[:slow].T @ inverse, vectors[slow:].T
    strengths = np.maximum(strengths, 1e-25 * np.maximum(strengths[:, -1:], 1e-10))
    return axes, strengths.astype(np.float32), 2 * np.log(np.abs(lower.diagonal())).sum()


class NoiseGrid:
    """One pulsar's sheets. `bounds` is (low, high) of log10_A and gamma, where the prior is uniform."""

    law_size = 2  # numbers in a row of a sheet's `laws`

    def __init__(self, pulsar: CompressedPulsar, bounds: Floats, highest_mode: int, shelf: Shelf) -> None:
        """`highest_mode` is the last that a signal meets."""
        self.pulsar, self._shelf = pulsar, shelf
        self.red_axes, self._red = np.linalg.qr(pulsar.red)  # white coordinates times the first give b
        self.bounds = bounds if pulsar.basis.components else np.array([[NO_NOISE, 0.0]] * 2)
        count = slope_count(self.bounds[:, 1], pulsar.basis.components)
        self._slope_edges = np.linspace(0, 1, count + 1)  # as shares of the range
        modes = np.unique(np.rint(np.geomspace(1, min(highest_mode, len(pulsar.gram) // 2), 7)).astype(int))
        self._columns = 2 * np.append(1, modes) - 1  # the first mode stands for all that is slower, too
        self._weights = self._by_mode(pulsar.gram.diagonal()) / 2

    def sheet(self, common: Law, depths: Depths = EVEN) -> Sheet:
        """The grid under a common process, or none."""
        return self._shelf.get((self, common, depths), lambda: self._lay(common, depths))

    def fit(self, common: Law, coordinates: Floats, sharp: bool) -> Fit:
        """H0's posterior, given red coordinates. If it is likely to be `sharp`, `FEW` slopes get no try."""
        depths = EVEN if sharp or len(self._slope_edges) <= 2 * len(_NODES) else FEW
        while True:
            fit, needed = Fit.on(self.sheet(common, depths), coordinates, depths)
            if needed == depths or depths not in (FEW, EVEN):
                return fit
            depths = needed

    def suited(self, data: PulsarData) -> "NoiseGrid":
        """The grid for these residuals. Only a `noise_bank` depends on them."""
        return self

    def see(self, coordinates: Floats) -> Floats:
        """Red coordinates, in the form in which the sheets take them fastest."""
        return coordinates

    def _by_mode(self, powers: Floats) -> Floats:
        """The sum over sine and cosine, for the few modes of a sheet's `levels`."""
        return powers[..., self._columns] + powers[..., self._columns - 1]

    def _slopes(self, depths: Depths) -> tuple[Floats, Floats]:
        """And their shares of the prior."""
        if depths == FEW:
            places, widths = (_NODES + 1) / 2, _WEIGHTS / 2
        else:
            edges = _graded(self._slope_edges, *depths[:2])
            places, widths = (edges[1:] + edges[:-1]) / 2, np.diff(edges)
        return self.bounds[0, 1] + np.ptp(self.bounds[:, 1]) * places, widths

    def _lay(self, common: Law, depths: Depths) -> Sheet:
        slopes, widths = self._slopes(depths)
        shapes = np.array([self.pulsar.basis.variances(np.array([UNIT, slope])) for slope in slopes])
        shared = self.pulsar.basis.variances(NONE, common)
        if any(depths[2:]):  # the axes serve every amplitude
            like = self.sheet(common, (depths[0], depths[1], 0, 0))
            axes, strengths, common_log_det = like.axes, like.strengths, like.log_det
        else:
            axes, strengths, common_log_det = self._diagonalise(shared, shapes)
        amplitudes, shares = self._amplitudes(strengths, depths)
        powers, shares = np.exp(LN100 * (amplitudes - UNIT)), shares * widths[:, None]
        variances = powers[:, :, None] * shapes[:, None, self._columns] + shared[self._columns]
        kept = _kept(strengths, powers.astype(np.float32))
        parts = (
            axes,
            strengths,
            powers,
            np.stack(np.broadcast_arrays(amplitudes, slopes[:, None]), axis=-1),
            np.log(shares) + (np.log(kept, out=kept).sum(axis=1, dtype=float) - common_log_det) / 2,
            np.log1p(variances * self._weights),
        )
        singles = (np.ascontiguousarray(part, dtype=np.float32) for part in parts)
        return Sheet._make((common, *singles, shares, common_log_det))

    def _diagonalise(self, shared: Floats, shapes: Floats) -> tuple[Floats, Floats, Floats]:
        return diagonalise(self._red, shared, shapes)

    def _amplitudes(self, strengths: Floats, depths: Depths) -> tuple[Floats, Floats]:
        """Each slope's log10_A and their prior shares: close where the Fisher information is large."""
        low, high = self.bounds[:, 0]
        if high == low:
            return np.full((len(strengths), SINGLES), low), np.full((len(strengths), SINGLES), 1 / SINGLES)
        trial = np.linspace(low, high, 64)
        powers = np.exp(LN100 * (trial - UNIT)).astype(np.float32)
        felt = 1 - _kept(strengths, np.tile(powers, (len(strengths), 1)))
        information = 2 * math.log(10) ** 2 * np.einsum("sna,sna->sa", felt, felt).astype(float)
        # The second term follows the noise as it first appears, where it tells nothing yet.
        density = np.sqrt(information / AMPLITUDE_STEP**2 + 16 * np.sqrt(felt[:, -1]) + 0.02)
        arcs = np.cumsum(np.hstack([0 * density[:, :1], (density[:, 1:] + density[:, :-1]) / 2]), axis=1)
        count = padded(math.ceil(arcs[:, -1].max() * (trial[1] - trial[0])), SINGLES)
        edges = _graded(np.linspace(0, 1, count + 1), *depths[2:])
        places = np.interp(np.arange(2 * len(edges) - 1) / 2, np.arange(len(edges)), edges)
        marks = np.array([np.interp(places * arc[-1], arc, trial) for arc in arcs])
        return marks[:, 1::2], np.diff(marks[:, ::2]) / (high - low)
