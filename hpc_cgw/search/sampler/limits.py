"""Bayesian upper limits, each from an integral of its own.

A limit's prior is flat in the strain itself, as published limits have it, while the box is flat in its
logarithm. Where the distance is given in place of the strain, the limit is on the chirp mass, likewise.
A limit is set by the rare loud sources that the data allow, so its integral is adapted to R h^2.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hpc_cgw.constants import Floats, Ints
from hpc_cgw.integrator.estimates import Estimate, Groups, shares_within
from hpc_cgw.integrator.samples import Samples
from hpc_cgw.model.source import COS_THETA, LOG_F, LOG_H, LOG_MC, PHI
from hpc_cgw.search.monitor import Monitor
from hpc_cgw.search.sampler.goals import limit_goal
from hpc_cgw.search.sampler.integrand import Integrand
from hpc_cgw.search.sampler.prior import Prior
from hpc_cgw.weights import quantiles, resample

CREDIBILITY = 0.95
SKY_PIXELS = (6, 8)  # of equal area: even in cos_gwtheta and in gwphi
ERROR = 0.04  # relative, of a search's limits
AT_EDGE = 0.1  # dex below the prior's end, within which that sets a limit, and not the data
HINTS = 8  # samples of a peak
LN10 = math.log(10)


class Bounds(NamedTuple):
    """Limits, one for each part of the prior. They are NaN where the prior's end sets them."""

    values: Floats
    errors: Floats
    converged: bool


def upper_limits(
    integrand: Integrand,
    band: Floats,
    monitor: Monitor,
    parts: Groups,
    error: float = ERROR,
    credibility: float = CREDIBILITY,
    hints: Floats | tuple[()] = (),
) -> Bounds:
    """In each of the `parts` of a `band` of log10_fgw, to a relative `error` at unit effort. Collective."""
    prior, effort = integrand.prior, integrand.problem.analysis.search.effort
    column, top = LOG_H, prior.high[LOG_H]
    if prior.box.by_distance:
        column, top = LOG_MC, min(prior.high[LOG_MC], (prior.box.merger_limit - 8 * band[0]) / 5)
    trial = prior.draw(256, band, np.random.default_rng(0))
    reach = trial[:, column] - integrand.loudness(trial) * (
        0.6 if column == LOG_MC else 1
    )  # where the SNR is 1
    quantile = _Quantile(
        column, float(np.clip(np.median(reach), prior.low[column], top - 0.5)), credibility, parts
    )

    def miss(found: Estimate) -> float:
        return float(np.mean((quantile.of(found)[1] * math.sqrt(effort) / error) ** 4) ** 0.25)

    goal = limit_goal(effort, integrand.guide.effort, miss, parts.number)
    purpose = f"{parts.number} limits from {band[0]:.6f} to {band[1]:.6f}"
    found = integrand.integrate(band, goal, purpose, monitor, quantile.weighting, parts.of, hints)
    logs, errors = quantile.of(found.estimate)
    limits = np.where(logs < top - AT_EDGE, 10**logs, np.nan)
    return Bounds(limits, limits * errors, found.shortfall < 4)


class _Quantile(NamedTuple):
    """Of one column x in each part, under a prior flat in 10^x, from samples of one flat in 100^x."""

    column: int
    unit: float  # the x at which the weighting is 1
    credibility: float
    parts: Groups

    def weighting(self, points: Floats) -> Floats:
        return 2 * LN10 * (points[:, self.column] - self.unit)

    def of(self, found: Estimate) -> tuple[Floats, Floats]:
        """Each part's quantile, and the relative error of 10 to that."""
        samples, groups = found.samples, self.parts.of(found.samples.points)
        at = self._inverse(samples, groups)
        logs = at(np.full(self.parts.number, self.credibility))

        def influence(samples: Samples, groups: Ints) -> Floats:
            flat, shares = self._flat(samples, groups), shares_within(samples.log_weights, groups)
            above = samples.points[:, self.column] > logs[groups]
            return flat / (shares + 1e-300) * (above - self.parts.sums(groups, flat * above)[groups])

        # The error of the share above the limit moves the limit by the slope of the quantiles about it.
        shifts, room = found.errors(self.parts._replace(influence=influence)), 1 - self.credibility
        slopes = (at(self.credibility + 0.6 * room + 0 * logs) - at(self.credibility - room + 0 * logs)) / 1.8
        few = 1 / np.maximum(
            self.parts.sums(groups, 1.0 * (samples.points[:, self.column] > logs[groups])), 1
        )
        return logs, np.nan_to_num(LN10 * slopes * np.hypot(shifts / room, few) + (few > 0.2), nan=1.0)

    def _flat(self, samples: Samples, groups: Ints) -> Floats:
        return shares_within(samples.log_weights - self.weighting(samples.points) / 2, groups)

    def _inverse(self, samples: Samples, groups: Ints) -> Callable[[Floats], Floats]:
        """From a share in each part to its quantile; NaN for a part without samples."""
        values, flat = samples.points[:, self.column], self._flat(samples, groups)
        order = np.argsort(groups, kind="stable")
        members = np.split(order, np.searchsorted(groups[order], np.arange(1, self.parts.number)))
        return lambda shares: np.array(
            [
                quantiles(values[rows], flat[rows], share) if len(rows) else np.nan
                for rows, share in zip(members, shares, strict=True)
            ]
        )


class Limits(NamedTuple):
    """Those of a search, each with its error."""

    by_band: Floats  # (bands, 2): on the strain
    sky_band: int  # the most sensitive, or -1 if the sky is not mapped
    by_pixel: Floats  # (pixels, 4): cos_gwtheta and gwphi at its centre, and the limit in that band
    chirp_mass: tuple[float, float]  # solar masses
    warnings: tuple[str, ...]

    @classmethod
    def of(
        cls, integrand: Integrand, bands: Floats, posterior: Samples, monitor: Monitor, wanted: bool
    ) -> "Limits":
        """They are NaN unless `wanted`, and where their parameter is not searched. Collective."""
        prior, none = integrand.prior, np.full((len(bands) - 1, 2), np.nan)
        loud = posterior.take(posterior.values > 3)

        def bounds(band: Floats, parts: Groups) -> Bounds:
            own = loud.take((loud.points[:, LOG_F] >= band[0]) & (loud.points[:, LOG_F] <= band[1]))
            hints = own.points[resample(own.shares, HINTS, 0.5)] if own.log_total > 0 else ()
            return upper_limits(
                integrand, band, monitor, parts, ERROR * (1 + (parts.number > 1)), hints=hints
            )

        if wanted and prior.box.by_distance and prior.free[LOG_MC]:
            mass = bounds(bands[[0, -1]], Groups())
            warnings = _warnings({"the chirp mass": mass}, "log10_mc")
            return cls(none, -1, np.zeros((0, 4)), (float(mass.values[0]), float(mass.errors[0])), warnings)
        if not wanted or prior.box.by_distance or not prior.free[LOG_H]:
            return cls(none, -1, np.zeros((0, 4)), (math.nan, math.nan), ())
        found, best, pixels = dict[str, Bounds](), -1, np.zeros((0, 4))
        for k in range(len(none)):
            monitor.progress("limits", k, len(none) + 1)
            found[f"the band from {10 ** (bands[k] + 9):.4g} nHz"] = bounds(bands[k : k + 2], Groups())
        by_band = np.array([[one.values[0], one.errors[0]] for one in found.values()])
        if prior.free[[COS_THETA, PHI]].all() and np.isfinite(by_band).any():
            best, (centres, parts) = int(np.nanargmin(by_band[:, 0])), _pixels(prior)
            found["the sky's pixels"] = sky = bounds(bands[best : best + 2], parts)
            pixels = np.column_stack([centres, sky.values, sky.errors])
        monitor.progress("limits", len(none) + 1, len(none) + 1)
        return cls(by_band, best, pixels, (math.nan, math.nan), _warnings(found, "log10_h"))


def _pixels(prior: Prior) -> tuple[Floats, Groups]:
    """Their centres, and they themselves."""
    low, widths = (
        prior.low[[COS_THETA, PHI]],
        np.array([prior.width(COS_THETA), prior.width(PHI)]) / SKY_PIXELS,
    )

    def pixel_of(points: Floats) -> Ints:
        places = ((points[:, [COS_THETA, PHI]] - low) / widths).astype(int)
        return np.ravel_multi_index(tuple(places.T), SKY_PIXELS, mode="clip")

    return low + (np.array(list(np.ndindex(*SKY_PIXELS))) + 0.5) * widths, Groups(
        math.prod(SKY_PIXELS), pixel_of
    )


def _warnings(found: dict[str, Bounds], key: str) -> tuple[str, ...]:
    absent = [name for name, one in found.items() if np.isnan(one.values).any()]
    rough = [name for name, one in found.items() if not one.converged and name not in absent]
    return (
        *[f"the data set no limit within [source] {key} for {', '.join(absent)}; raise its upper end"]
        * bool(absent),
        *[f"the limit is not converged for {', '.join(rough)}; raise [search] effort"] * bool(rough),
    )
