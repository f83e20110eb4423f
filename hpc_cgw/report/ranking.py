"""How a statistic's value ranks in a background, in words and as a row of a table."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from hpc_cgw.report.content import counted
from hpc_cgw.studies import background, scrambles
from hpc_cgw.studies.significance import Threshold, p_value, threshold
from hpc_cgw.studies.weighted import CAVEAT


@dataclass(frozen=True)
class Background:
    """Values to rank a statistic against, with the false-alarm probabilities that are wanted."""

    kind: str
    samples: Mapping[str, background.Sample]  # by statistic; NaN is a realization that failed
    faps: tuple[float, ...]

    @property
    def scrambled(self) -> bool:
        """Whether it is made of sky scrambles, and not of noise."""
        return self.kind == scrambles.KIND

    @property
    def weighted(self) -> bool:
        """Whether it is a tail background."""
        return self.kind == background.TAIL

    @property
    def noun(self) -> str:
        """What one value comes from."""
        return "sky scramble" if self.scrambled else f"{'weighted' if self.weighted else 'noise'} realization"

    @property
    def method(self) -> str:
        """How its p-values come about, for a caption."""
        if self.weighted:
            return (
                "Among weighted realizations, p is the summed weight of those as loud, with a 68% interval; "
                f"where too few are effective it is a bound. {CAVEAT}"
            )
        return (
            f"With k of n {self.noun}s as loud, p = (k + 1)/(n + 1); low and high bound the exact 68% "
            "interval of k/n."
        )

    def rank(self, name: str, value: float) -> str:
        """A clause that says how one statistic's value ranks."""
        chance = p_value(self.samples[name], value)
        size = counted(
            chance.total, self.noun if chance.total == len(self.samples[name]) else "noise realization"
        )
        sigma = f", {'over ' * chance.bound}{chance.sigma:.1f} sigma" if chance.sigma > 0 else ""
        if self.weighted:
            if chance.bound:
                return f"{size} give it p < {chance.value:.2g}{sigma}, if the noise is Gaussian"
            interval = f"68% interval {chance.low:.2g} to {chance.high:.2g}"
            return f"{size} give it p = {chance.value:.2g} ({interval}){sigma}, if the noise is Gaussian"
        if chance.count:
            return f"it is matched or beaten by {chance.count} of {size} (p = {chance.value:.2g}{sigma})"
        return (
            f"it is louder than every one of {size} (p = {chance.value:.2g}, the least that so many can give)"
        )

    def cells(self, name: str, value: float) -> dict[str, object]:
        """One statistic's p-value, as a row of a table."""
        chance = p_value(self.samples[name], value)
        row = {"against": f"{self.noun}s", "p-value": chance.value, "low": chance.low, "high": chance.high}
        row |= {"sigma": chance.sigma, "as loud": chance.count, "of": chance.total}
        return row | ({"effective": chance.effective} if self.weighted else {}) | {"note": chance.note}

    def levels(self, name: str) -> list[Threshold]:
        """The thresholds that one statistic's sample is large enough for, strictest first."""
        levels = (threshold(self.samples[name], fap) for fap in sorted(self.faps))
        return [level for level in levels if math.isfinite(level.value)]
