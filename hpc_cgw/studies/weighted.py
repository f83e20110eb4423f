"""P-values and thresholds from realizations that were drawn with sources in them, and weighted back to noise.

With n0 realizations of noise alone and n1 with a source, one whose data have the evidence ratio B for those
sources weighs w = 1 / (n0 + n1 B) (Veach and Guibas's balance heuristic), divided by any factor by which a
choice among draws has favoured it. For any statistic S, the summed weight of the realizations with S >= s is
an unbiased estimate of P(S >= s | noise).

Where S and B disagree, most of that sum belongs to realizations too rare to have been drawn, and a typical
estimate is too small. Single realizations then carry much of it, at that level or at a quieter one. Such a
level is given only a bound.

The tail of a Bayes factor falls about as exp(-S). There the estimate is the mean of exp(d) P(S >= s + d) over
a range of d about zero, which many more realizations carry. Any other slope only makes it larger.
"""

import functools
import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hpc_cgw.constants import Floats
from hpc_cgw.studies import significance
from hpc_cgw.studies.significance import ONE_SIGMA, Chance, Fraction, Ranking, Threshold

FEWEST_EFFECTIVE = 8.0  # realizations at least as loud, for a number
CLIFF = 3.0  # with fewer at some level, no louder one gets a number, even if S follows B
BOUND_CONFIDENCE = 0.95  # of the interval whose upper end is a bound
BULK, WIDEST = 1.0, 3.0  # ln B where the tail begins, and the largest d
LOUDEST = 150.0  # ln B whose powers still fit in a float
FAR = 1e-7  # beyond this, louder sources help more than further realizations
CAVEAT = "A far tail is only as true as the noise model: it holds Gaussian noise, and no glitch or outlier."


class Curve(NamedTuple):
    """The tail at each realization's value, loudest first."""

    values: Floats
    chances: Floats  # P(S >= value)
    variances: Floats
    effective: Floats  # Kish's effective number of the realizations at least as loud
    sound: NDArray[np.bool_]  # whether the chance may be stated

    def interval(self, confidence: float = ONE_SIGMA, at: int | slice = slice(None)) -> tuple[Floats, Floats]:
        """The exact interval of a Poisson count that has the same relative variance."""
        from scipy.special import gammaincinv

        tail, scale = (1 - confidence) / 2, self.variances[at] / self.chances[at]
        counts = self.chances[at] / scale
        low, high = scale * gammaincinv(counts, tail), scale * gammaincinv(counts + 1, 1 - tail)
        return np.minimum(low, 1), np.minimum(high, 1)


@dataclass(frozen=True, eq=False)
class Tail(Ranking):
    """One statistic's weighted realizations. A failed one is the loudest, with the greatest weight."""

    values: Floats
    log_ratios: Floats  # ln B
    injected: NDArray[np.bool_]
    follows: bool  # whether it is ln of a Bayes factor like B. If not, every quieter level must be sound too
    log_favours: Floats | float = 0.0

    @classmethod
    def from_array(cls, rows: Floats, follows: bool) -> "Tail":
        """The inverse of `to_array`."""
        return cls(rows[:, 0], rows[:, 1], rows[:, 2] > 0, follows, *rows.T[3:])

    def to_array(self) -> Floats:
        """Rows of the value, ln B, 1 if a source was injected, and ln of the choice's factor."""
        columns = self.values, self.log_ratios, self.injected, self.log_favours
        return np.column_stack(np.broadcast_arrays(*columns))

    def __len__(self) -> int:
        return len(self.values)

    @property
    def counted(self) -> Floats:
        """The values on noise alone."""
        return self.values[~self.injected]

    @functools.cached_property
    def weights(self) -> Floats:
        """Each realization's. Their sum estimates 1."""
        ratios = np.exp(np.minimum(np.nan_to_num(self.log_ratios, nan=-np.inf), 2 * LOUDEST))
        density = max(len(self.counted), 1e-9) + self.injected.sum() * ratios
        return np.exp(-np.nan_to_num(self.log_favours)) / density

    @functools.cached_property
    def curve(self) -> Curve:
        """The whole tail."""
        values = np.where(np.isnan(self.values), np.inf, self.values)
        order = np.argsort(-values, kind="stable")
        weights, squares = self.weights[order], np.cumsum(self.weights[order] ** 2)
        chances, variances = np.cumsum(weights), squares.copy()
        for kind in (self.injected, ~self.injected):  # the count of each kind is fixed
            variances -= np.cumsum(weights * kind[order]) ** 2 / max(kind.sum(), 1)
        if (far := self._pooled(values[order])).any():
            chances[far], squares[far] = _pool(values[order], weights, values[order][far])
            variances[far] = squares[far]
        variances, effective = np.maximum(variances, 1e-6 * squares), chances**2 / squares
        rising = np.maximum.accumulate(chances)
        chances, variances = rising, variances * (rising / chances) ** 2
        # Sources are not aimed at the bulk of a Bayes factor, so a gap there says nothing of its tail.
        telling = np.where(self.follows & (values[order] <= BULK + 0.1), np.inf, effective)
        on_the_way = np.minimum.accumulate(telling[::-1])[::-1]
        sound = effective >= FEWEST_EFFECTIVE
        sound &= on_the_way >= (CLIFF if self.follows else FEWEST_EFFECTIVE)
        # Weights that do not sum to 1 are not those of these realizations.
        sound &= len(self.counted) > 0 and abs(chances[-1] - 1) < 0.1 + 4 * math.sqrt(variances[-1])
        return Curve(values[order], np.minimum(chances, 1), variances, effective, sound)

    def p_value(self, observed: float) -> Chance:
        curve, total, failed = self.curve, len(self), int(np.isnan(self.values).sum())
        count = int((curve.values >= observed).sum())
        # A pooled chance is that of its own value, so the next quieter one is on the safe side.
        at = count - 1 + (0 < count < total and bool(self._pooled(curve.values[count - 1])))
        effective = float(curve.effective[at]) if count else 0.0
        if count and curve.sound[at]:
            low, high = map(float, curve.interval(at=at))
            value, note = float(curve.chances[at]), self._failures()
            return Chance.of(Fraction(value, low, high, count, total, failed, note), effective, bound=False)
        # No level has a greater chance than a quieter one.
        quieter = np.flatnonzero(curve.sound & (curve.values < observed))
        bound = float(curve.interval(BOUND_CONFIDENCE, quieter[0])[1]) if len(quieter) else 1.0
        if len(self.counted):
            plain = significance.p_value(self.counted, observed)
            if not len(quieter) or plain.count >= FEWEST_EFFECTIVE:
                note = f"Only the {plain.total} realizations of noise alone rank this. {self._remedy(1.0)}"
                return replace(plain, note=note)
            bound = min(bound, significance.binomial_interval(plain.count, plain.total, BOUND_CONFIDENCE)[1])
        note = f"Too few effective realizations are as loud, so this is an upper bound. {self._remedy(bound)}"
        return Chance.of(Fraction(bound, 0.0, bound, count, total, failed, note), effective, bound=True)

    def threshold(self, fap: float) -> Threshold:
        curve, total, failed = self.curve, len(self), int(np.isnan(self.values).sum())
        levels = np.append(curve.values[1:], -math.inf)  # what each realization is the last to exceed
        levels = np.where(self._pooled(curve.values), curve.values, levels)
        within = np.flatnonzero(curve.chances <= fap)
        if not len(sound := within[curve.sound[within]]):
            reach = float(curve.chances[curve.sound].min(initial=1.0))
            note = f"Too few effective realizations lie beyond a false-alarm probability of {reach:.2g}."
            note += f" {self._remedy(reach)}"
            return Threshold(fap, math.inf, -math.inf, math.inf, 0, total, failed, note)
        (lows, highs), last, note = curve.interval(), int(sound[-1]), self._failures()
        low = levels[last:][lows[last:] > fap].max(initial=-math.inf)
        high = levels[: last + 1][highs[: last + 1] <= fap].min(initial=math.inf)
        if last != within[-1]:
            note = f"The threshold at {fap:g} is an upper bound. {self._remedy(1.0)}"
        return Threshold(fap, float(levels[last]), float(low), float(high), last + 1, total, failed, note)

    def _pooled(self, values: Floats) -> NDArray[np.bool_]:
        return np.asarray(self.follows & (values > BULK + 0.1) & (values < LOUDEST))

    def _remedy(self, reached: float) -> str:
        if failures := self._failures():
            return f"{failures} Run `background` again to retry them."
        if reached < FAR:
            return (
                "To reach farther, add realizations, or start anew with a smaller value in [background] faps."
            )
        return f"Run `background` again with [background] realizations = {max(4 * len(self), 1000)}."

    def _failures(self) -> str:
        failed = int(np.isnan(self.values).sum())
        return f"{failed} of {len(self)} realizations failed, and count as the loudest noise." * (failed > 0)


def _pool(values: Floats, weights: Floats, levels: Floats) -> tuple[Floats, Floats]:
    """The sums of the realizations' contributions at each level, and of their squares. `values` fall.

    With x = S - s and d up to D in size, one contributes w (exp(min(x, D)) - exp(-D)) / (2 D), if positive.
    """
    widths = np.minimum((levels - BULK) / 2, WIDEST)
    above, last = (np.searchsorted(-values, -levels + sign * widths) for sign in (-1, 1))
    ratios = np.where(values < LOUDEST + WIDEST, np.exp(np.minimum(values, LOUDEST + WIDEST)), 0.0)

    def total(terms: Floats, power: int) -> Floats:
        """The sum of `terms` times exp(power min(x, D)), over x > -D."""
        plain, scaled = (np.append(0, np.cumsum(each)) for each in (terms, terms * ratios**power))
        within = scaled[last] - scaled[above]
        return np.exp(power * widths) * plain[above] + np.exp(-power * levels) * within

    floor, squares = np.exp(-widths), weights**2
    first = total(weights, 1) - floor * total(weights, 0)
    second = total(squares, 2) - 2 * floor * total(squares, 1) + floor**2 * total(squares, 0)
    return np.maximum(first, 1e-140) / (2 * widths), np.maximum(second, 1e-280) / (2 * widths) ** 2
