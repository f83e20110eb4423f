"""The prior of the common process, and the few of its spectra at which pulsars are evaluated.

Each pulsar's lnL is smooth in the common process, however sharp their sum is. It is computed at anchors and
interpolated by cubics. Anchors are evenly spaced in the slope, and in asinh(A / onset), where the onset is
the amplitude at which the process begins to show; anchor 0 of each slope is no process at all.
"""

import copy
import math
from collections.abc import Callable

import numpy as np

from hpc_cgw.constants import YEAR, Floats, Ints
from hpc_cgw.likelihood.noise_grid import Law

ONSET_POWER = 0.3  # of the process in the most sensitive pulsar, in units of its fixed noise in one mode
STEP = 0.35  # in asinh(A / onset)
SLOPE_STEP = 0.5
PIVOT_MODE = 3  # anchors of different slopes agree in power here, amid the modes that measure it
HOPELESS = 30.0  # lnL below H0's best, beyond which a louder process has no weight under either hypothesis
UNLIKELY = 0.03  # square root of an anchor's posterior under H0, over the best one's
_COLUMNS = 1000  # an anchor's number is its slope's index times this, plus its amplitude's


class CommonPrior:
    """Uniform within `bounds`, (low, high) of log10_A and gamma; None is no common process."""

    def __init__(self, bounds: Floats | None, onset: Callable[[float], float], span: float) -> None:
        """`onset` gives log10 of the amplitude at which a process of some slope has unit power.

        `span` (s) is that of its modes.
        """
        self.present = bounds is not None
        self.low: Floats = np.zeros(2) if bounds is None else bounds[0]
        self.high: Floats = np.zeros(2) if bounds is None else bounds[1]
        self.free = self.high > self.low
        ends = self.low[1], self.high[1]
        count = max(math.ceil((ends[1] - ends[0]) / SLOPE_STEP) + 1, 4) if self.free[1] else 1
        self._slopes = np.linspace(*ends, count)
        tilts = self._slopes * math.log10(PIVOT_MODE * YEAR / span) / 2
        least = min(onset(ends[0]) - tilts[0], onset(ends[1]) - tilts[-1])
        self._onsets = tilts + least + math.log10(ONSET_POWER) / 2
        self.dimming = np.zeros(2)  # added to a law, for the process that the pulsars are evaluated with

    def dimmed(self, share: float) -> "CommonPrior":
        """The same prior, for pulsars that see only this share of the process's power."""
        other = copy.copy(self)
        other.dimming = np.array([math.log10(share) / 2, 0.0])
        return other

    def law(self, anchor: int) -> Law:
        """log10_A and gamma of an anchor."""
        if not self.free.any():
            return (float(self.low[0] + self.dimming[0]), float(self.low[1])) if self.present else None
        row, column = divmod(anchor, _COLUMNS)
        if column == 0:
            return None
        return float(self._onsets[row] + math.log10(math.sinh(column * STEP))), float(self._slopes[row])

    def has_quieter(self, anchor: int) -> bool:
        """Whether the prior needs the next anchor below this one, too."""
        row, column = divmod(anchor, _COLUMNS)
        lowest = math.asinh(10 ** (self.low[0] + self.dimming[0] - self._onsets[row])) / STEP
        return column > max(int(lowest) - 1, 0)

    def places(self, laws: Floats) -> tuple[Floats, Floats]:
        """Where rows of log10_A and gamma lie among the anchors: by slope, and by amplitude."""
        rows = np.interp(laws[:, 1], self._slopes, np.arange(len(self._slopes)))
        onsets = np.interp(laws[:, 1], self._slopes, self._onsets)
        return rows, np.arcsinh(10 ** (laws[:, 0] + self.dimming[0] - onsets)) / STEP

    def stencil(self, laws: Floats, order: int = 4) -> tuple[Ints, Floats]:
        """The anchors and weights (laws, any) that interpolate to each row, with `order` points an axis."""
        if not self.free.any():
            return np.zeros((len(laws), 1), dtype=int), np.ones((len(laws), 1))
        rows, columns = self.places(laws)
        across = min(order, len(self._slopes))
        first_row = np.clip(rows.astype(int) - (across - 1) // 2, 0, len(self._slopes) - across)
        first_column = columns.astype(int) - (order - 1) // 2
        anchors = (first_row[:, None, None] + np.arange(across)[:, None]) * _COLUMNS
        anchors = anchors + np.abs(first_column[:, None, None] + np.arange(order))  # lnL is even in A
        by_slope, by_amplitude = _lagrange(rows - first_row, across), _lagrange(columns - first_column, order)
        weights = by_slope[:, :, None] * by_amplitude[:, None]
        anchors[anchors % _COLUMNS == 0] = 0
        return anchors.reshape(len(laws), -1), weights.reshape(len(laws), -1)

    def nearest(self, law: Floats) -> int:
        """The anchor nearest to one log10_A and gamma."""
        anchors, weights = self.stencil(law[None], order=2)
        return int(anchors[0, weights.argmax()])

    def closest(self, anchors: Ints, among: list[int]) -> Ints:
        """For each anchor, the index of the one `among` some that is most like it."""
        rows, columns = np.divmod(anchors[..., None], _COLUMNS)
        their_rows, their_columns = np.divmod(among, _COLUMNS)
        gaps = np.abs(columns - their_columns) + 0.7 * np.abs(rows - their_rows) * (columns > 0)
        return gaps.argmin(axis=-1)

    def lattice(self) -> tuple[Floats, Floats]:
        """The edges of cells that resolve any posterior: in log10_A, and in gamma."""
        counts = np.ceil((self.high - self.low) / [0.04 if self.free[1] else 0.02, 0.125]).astype(int)
        counts = np.maximum(counts, np.where(self.free, 8, 1))
        amplitudes, slopes = (np.linspace(self.low[at], self.high[at], counts[at] + 1) for at in range(2))
        return amplitudes, slopes


class CommonPosterior:
    """What H0 makes of the common process. `log_evidence` gives the whole array's at an anchor."""

    def __init__(
        self, prior: CommonPrior, log_evidence: Callable[[int], float], like: "CommonPosterior | None" = None
    ) -> None:
        """It looks at least as far as the peak of one that it is `like`: a fall before that may be a dip."""
        self.prior, self.edges = prior, prior.lattice()
        amplitudes, slopes = ((edges[1:] + edges[:-1]) / 2 for edges in self.edges)
        self.laws = np.stack(np.meshgrid(amplitudes, slopes, indexing="ij"), axis=-1).reshape(-1, 2)
        self.at_anchors: dict[int, float] = {}
        anchors, _ = prior.stencil(self.laws)
        rings, values = prior.places(self.laws)[1].astype(int), np.full(len(self.laws), -np.inf)
        rows = np.arange(len(self.laws)) % len(slopes)
        open_rows, peaks = np.ones(len(slopes), dtype=bool), np.zeros(len(slopes), dtype=int)
        if like is not None:
            peaks = like.log_ratios.reshape(len(amplitudes), -1).argmax(axis=0)
        for ring in np.unique(rings):  # outwards in amplitude, each slope until it is hopeless
            if (cells := np.flatnonzero((rings == ring) & open_rows[rows])).size:
                for anchor in np.unique(anchors[cells]).tolist():
                    if anchor not in self.at_anchors:
                        self.at_anchors[anchor] = log_evidence(anchor)
                values[cells] = self.interpolate(self.laws[cells])
                # Only a slope's loudest cell so far tells: a steep rise also leaves cells far below the best.
                table, loudest = values.reshape(len(amplitudes), -1), np.zeros(len(slopes), dtype=int)
                np.maximum.at(loudest, rows[cells], cells)
                ends = values[loudest[reached := np.unique(rows[cells])]]
                fallen = (ends < table.max(axis=0)[reached] - 1) & (ends < values.max() - HOPELESS)
                open_rows[reached[fallen & (loudest[reached] // len(slopes) >= peaks[reached])]] = False
        self.log_evidence = float(values.max() + np.log(np.mean(np.exp(values - values.max()))))
        self.log_ratios: Floats = values - self.log_evidence  # posterior over prior, in each cell

    def interpolate(self, laws: Floats, of: Callable[[int], float] | None = None) -> Floats:
        """H0's ln evidence, or another function `of` the anchors, at these laws; -inf if hopeless."""
        anchors, weights = self.prior.stencil(laws)
        table = np.full(max(anchors.max(), *self.at_anchors) + 1, np.nan)
        table[list(self.at_anchors)] = list(map(of or self.at_anchors.get, self.at_anchors))
        return np.nan_to_num((table[anchors] * weights).sum(axis=1), nan=-np.inf)

    def likely_anchors(self, most: int) -> dict[int, float]:
        """A few anchors, with weights, over H0's posterior and the weaker process that a source implies."""
        anchors, shares = self.prior.stencil(self.laws, order=2)
        masses = np.bincount(anchors.ravel(), (np.exp(self.log_ratios)[:, None] * shares).ravel())
        weights = np.sqrt(np.maximum(masses, 0) / masses.max())
        for anchor in sorted(self.at_anchors, reverse=True):
            if anchor < len(weights) and weights[anchor] >= UNLIKELY and anchor:
                weaker = quieter(anchor)
                weights[weaker] = max(weights[weaker], 0.5 * weights[anchor], UNLIKELY)
        known = [a for a in sorted(self.at_anchors) if a < len(weights) and weights[a] >= UNLIKELY]
        if len(known) > most:  # evenly through the weight, and so close together where that is
            cumulative = np.cumsum(np.sqrt(weights[known]))
            marks = np.searchsorted(cumulative, np.linspace(0, 0.99, most) * cumulative[-1])
            known = [known[k] for k in np.unique(marks)]
        return {anchor: float(weights[anchor]) for anchor in known}

    def log_ratio(self, laws: Floats) -> Floats:
        """ln of H0's posterior over the prior, at rows of log10_A and gamma."""
        if len(self.laws) == 1:
            return np.zeros(len(laws))
        possible = np.isfinite(self.log_ratios[self.cells(laws)])
        return np.where(possible, self.interpolate(laws) - self.log_evidence, -np.inf)

    def cells(self, laws: Floats) -> Ints:
        """The cell of each row of log10_A and gamma."""
        if len(self.laws) == 1:
            return np.zeros(len(laws), dtype=int)
        amplitude, slope = (
            np.searchsorted(edges[1:-1], column) for edges, column in zip(self.edges, laws.T, strict=True)
        )
        return amplitude * (len(self.edges[1]) - 1) + slope


def quieter(anchor: int) -> int:
    """The next anchor below one, at its slope."""
    return (anchor - 1) * (anchor % _COLUMNS > 1)


def _lagrange(x: Floats, count: int) -> Floats:
    """(len(x), count): the weights of values at 0, 1, ..."""
    weights = np.ones((len(x), count))
    for k in range(count):
        for other in set(range(count)) - {k}:
            weights[:, k] *= (x - other) / (k - other)
    return weights
