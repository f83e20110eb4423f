"""Thresholds, p-values and detection fractions from Monte Carlo samples, with exact binomial intervals.

NaN stands for a realization that failed. It is never dropped, since failures may favour loud data: it counts
against a detection, as louder than anything in a background and as missed among injections.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import astuple, dataclass

import numpy as np
from numpy.typing import ArrayLike

from hpc_cgw.errors import InputError

ONE_SIGMA = math.erf(1 / math.sqrt(2))  # the paper's 68% intervals


@dataclass(frozen=True)
class Threshold:
    """A statistic strictly above `value` is a detection. An end that the sample cannot bound is infinite."""

    fap: float
    value: float  # inf where the background cannot support this false-alarm probability
    low: float
    high: float
    above: int  # realizations above the threshold
    total: int
    failed: int
    note: str  # a plain statement of any limitation, or ""


@dataclass(frozen=True)
class Fraction:
    """`count` of `total`, with the Clopper-Pearson interval of the underlying probability."""

    value: float
    low: float
    high: float
    count: int
    total: int
    failed: int
    note: str  # a plain statement of any limitation, or ""


@dataclass(frozen=True)
class Chance(Fraction):
    """A p-value. Its sigmas are the Gaussian deviates with the same one-sided tails."""

    effective: float  # realizations at least as loud; fewer than `count` if their weights differ
    bound: bool  # whether `value` is only an upper bound, and `sigma` a lower one
    sigma: float
    sigma_low: float
    sigma_high: float

    @classmethod
    def of(cls, fraction: Fraction, effective: float, bound: bool) -> "Chance":
        """With the sigmas worked out."""
        sigmas = map(sigma_of, (fraction.value, fraction.high, fraction.low))
        return cls(*astuple(fraction), effective, bound, *sigmas)  # type: ignore[call-arg]


class Ranking(ABC):
    """A background that is more than a list of values. `threshold` and `p_value` take either."""

    @abstractmethod
    def threshold(self, fap: float) -> Threshold:
        """The value that noise exceeds with this probability."""

    @abstractmethod
    def p_value(self, observed: float) -> Chance:
        """The probability that noise is at least as loud."""


def threshold(background: ArrayLike | Ranking, fap: float) -> Threshold:
    """Return the value that floor(fap * n) of n noise realizations exceed: the 4th largest of 50 at 0.06.

    This solves Eq. 31 of arXiv:2606.07330.
    The interval is a pair of order statistics. The number of realizations above the true quantile is
    binomial, so the pair holds it with at least 68% confidence, whatever the distribution.
    """
    from scipy.special import bdtr

    if not 1e-300 < fap < 1:
        raise InputError(
            f"the false-alarm probability is {fap:g}; give a number between 0 and 1, such as 0.06 for 6%"
        )
    if isinstance(background, Ranking):
        return background.threshold(fap)
    values, failed = _sample(background, math.inf)
    total = len(values)
    above = min(math.floor(fap * total * (1 + 1e-12)), total - 1)  # 0.29 * 100 is 28.999...
    loudest = np.concatenate([[math.inf], np.sort(values)[::-1], [-math.inf]])  # [k] is the kth largest
    tail = (1 - ONE_SIGMA) / 2
    fewest, most = np.searchsorted(bdtr(np.arange(total + 1), total, fap), [tail, 1 - tail])
    value = float(loudest[above + 1]) if above else math.inf
    low, high = float(loudest[most + 1]), float(loudest[fewest])

    notes = [_failures(failed, total, "louder than any other")]
    if not above:
        notes.append(
            f"A background of {total} realizations is too small for a false-alarm probability of {fap:g}: "
            f"that needs at least {math.ceil(1 / fap - 1e-9)}, and about {math.ceil(10 / fap - 1e-9)} for a "
            "stable threshold."
        )
    elif value == math.inf:
        notes.append(f"Too many failed to set a threshold at a false-alarm probability of {fap:g}.")
    elif high == math.inf:
        notes.append(f"A background of {total} realizations is too small to bound this threshold from above.")
    return Threshold(fap, value, low, high, above, total, failed, " ".join(filter(None, notes)))


def p_value(background: ArrayLike | Ranking, observed: float) -> Chance:
    """Return (k + 1) / (n + 1), where k of n noise realizations are at least as loud as `observed`."""
    if math.isnan(observed):
        raise ValueError("the observed statistic is NaN, which has no p-value")
    if isinstance(background, Ranking):
        return background.p_value(observed)
    values, failed = _sample(background, math.inf)
    count, total = int((values >= observed).sum()), len(values)
    notes = [_failures(failed, total, "louder than the data")]
    if count == 0:
        notes.append(
            f"No realization is as loud as the data: 1/{total + 1} is the smallest p-value that this "
            'background can give. [background] kind = "tail" reaches farther.'
        )
    low, high = binomial_interval(count, total)
    note = " ".join(filter(None, notes))
    fraction = Fraction((count + 1) / (total + 1), low, high, count, total, failed, note)
    return Chance.of(fraction, effective=count, bound=not count)


def detection_fraction(values: ArrayLike, level: float) -> Fraction:
    """Return the fraction of injections strictly above the threshold `level`, which is taken as exact."""
    sample, failed = _sample(values, -math.inf)
    count, total = int((sample > level).sum()), len(sample)
    low, high = binomial_interval(count, total)
    return Fraction(count / total, low, high, count, total, failed, _failures(failed, total, "missed"))


def sigma_of(probability: float) -> float:
    """The Gaussian deviate that is exceeded with this probability: 5 for 2.87e-7."""
    from scipy.special import ndtri

    return float(-ndtri(probability))


def binomial_interval(count: int, total: int, confidence: float = ONE_SIGMA) -> tuple[float, float]:
    """Return the exact (Clopper-Pearson) central interval for a probability seen `count` times in `total`."""
    from scipy.special import betaincinv

    tail = (1 - confidence) / 2
    low = betaincinv(count, total - count + 1, tail) if count > 0 else 0.0
    high = betaincinv(count + 1, total - count, 1 - tail) if count < total else 1.0
    return float(low), float(high)


def _sample(values: ArrayLike, failure: float) -> tuple[np.ndarray, int]:
    sample = np.asarray(values, dtype=float)
    if sample.ndim != 1:
        raise ValueError(f"expected one value for each realization, not an array of shape {sample.shape}")
    if sample.size == 0:
        raise InputError("there are no finished realizations to rank against; run the study first")
    failed = np.isnan(sample)
    return np.where(failed, failure, sample), int(failed.sum())


def _failures(failed: int, total: int, meaning: str) -> str:
    return f"{failed} of {total} realizations failed, and count as {meaning}." if failed else ""
