"""Weighted samples of one source, and what follows from them."""

import functools
import math
from dataclasses import dataclass

import numpy as np

from hpc_cgw.constants import Floats
from hpc_cgw.model.source import COS_THETA, PHI, log10_distances
from hpc_cgw.model.waveforms import AnySource, waveform_of
from hpc_cgw.search.sampler.prior import LAW
from hpc_cgw.search.sampler.sampling import Sampling
from hpc_cgw.statistics.base import Values
from hpc_cgw.statistics.sky_map import SkyMap
from hpc_cgw.weights import quantiles

CREDIBILITY = 0.9  # of intervals and of the sky region
COMMON = ("common_log10_A", "common_gamma")


@dataclass(frozen=True, eq=False)
class SourceSamples:
    """The posterior of one source."""

    source: AnySource  # the most probable sample
    samples: Floats  # (n, parameters), with each angle between zero and its period
    common_samples: Floats  # (n, 2): log10_A and gamma of the common process; NaN without one
    weights: Floats  # they sum to 1

    @property
    def effective_samples(self) -> float:
        """Kish's: 1 / sum of the squared weights."""
        return float(1 / (self.weights @ self.weights))

    @property
    def parameters(self) -> dict[str, Floats]:
        """The samples by name, with `log10_dist` (Mpc) and any common process."""
        named = dict(zip(self.source._fields, self.samples.T, strict=True))
        named["log10_dist"] = log10_distances(self.samples)
        if np.isfinite(self.common_samples).any():
            named |= dict(zip(COMMON, self.common_samples.T, strict=True))
        return named

    @functools.cached_property
    def sky_map(self) -> SkyMap | None:
        """None unless both coordinates are free."""
        sky = self.samples[:, COS_THETA], self.samples[:, PHI]
        return SkyMap(*sky, self.weights) if all(np.ptp(column) > 0 for column in sky) else None

    def unwrapped(self, name: str) -> Floats:
        """One parameter's samples; an angle's are moved by whole periods to lie about their mean."""
        values = self.parameters[name]
        if name == "phase0":  # each quarter turn of psi takes half a turn of the phase with it
            values = values + 2 * (self.parameters["psi"] - self.unwrapped("psi"))
        if not (period := waveform_of(self.source).PERIODS.get(name)):
            return values
        turn = np.angle(self.weights @ np.exp(1j * math.tau * values / period)) % math.tau
        centre = turn * period / math.tau
        return values - period * np.rint((values - centre) / period)

    def intervals(self) -> Values:
        """As the JSON has them."""
        return {
            "effective_samples": self.effective_samples,
            "posterior": {name: interval(self.unwrapped(name), self.weights) for name in self.parameters},
            "sky_area_deg2": self.sky_map and self.sky_map.area_deg2(CREDIBILITY),
        }


def best_source(sampling: Sampling) -> AnySource:
    """The source that a sampling names."""
    prior, best = sampling.prior, sampling.exact.best
    assert best is not None
    return prior.waveform.SOURCE(*prior.sources(best.point[None])[0]).folded()


def as_samples(sampling: Sampling, points: Floats) -> tuple[Floats, Floats]:
    """The `samples` and `common_samples` of the sampler's points."""
    laws = points[:, LAW] + (0.0 if sampling.sampler.model.common.present else np.nan)
    return sampling.prior.waveform.folded(sampling.prior.sources(points)), laws


def interval(values: Floats, weights: Floats) -> dict[str, float]:
    """The median, and the ends of the central share `CREDIBILITY`."""
    ends = quantiles(values, weights, np.array([0.5, (1 - CREDIBILITY) / 2, (1 + CREDIBILITY) / 2]))
    return dict(zip(("median", "low", "high"), ends.tolist(), strict=True))
