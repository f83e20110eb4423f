"""The upper limits of a search: in each band, over the sky in the best band, or on the chirp mass."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from hpc_cgw.constants import Floats, Ints
from hpc_cgw.integrator.samples import Samples
from hpc_cgw.model.source import COS_THETA, LOG_H, LOG_MC, PHI
from hpc_cgw.search.monitor import Monitor
from hpc_cgw.search.sampler.bounds import Aim, Bounds, Parts, upper_limits
from hpc_cgw.search.sampler.integrand import Integrand
from hpc_cgw.search.sampler.prior import Prior

SKY_PIXELS = (6, 8)  # of equal area: even in cos_gwtheta and in gwphi
PIXELS_A_TASK = 12
BAND, PIXEL = Aim(0.09, 2000, 60_000, 60, rounds=4), Aim(0.16, 80, 800, 20)
ROUGH = 0.2  # relative error, above which the user is told


class Limits(NamedTuple):
    """Those of a search, each with its error."""

    by_band: Floats  # (bands, 3): those on the strain, as `Bounds`
    sky_band: int  # the most sensitive, or -1 if the sky is not mapped
    by_pixel: Floats  # (pixels, 4): cos_gwtheta and gwphi at its centre, and the limit in that band
    chirp_mass: tuple[float, float]  # solar masses
    warnings: tuple[str, ...]

    @classmethod
    def of(
        cls, integrand: Integrand, bands: Floats, posterior: Samples, monitor: Monitor, wanted: bool
    ) -> "Limits":
        """They are NaN unless `wanted`, and where their parameter is not searched. Collective."""
        prior, none = integrand.prior, np.full((len(bands) - 1, 3), np.nan)

        def bounds(band: Floats, parts: Parts) -> Bounds:
            return upper_limits(
                integrand, posterior, band, parts, BAND if parts.number == 1 else PIXEL, monitor
            )

        if wanted and prior.box.by_distance and prior.free[LOG_MC]:
            mass = bounds(bands[[0, -1]], Parts())
            warnings = _warnings({"the chirp mass": mass}, "log10_mc")
            return cls(none, -1, np.zeros((0, 4)), (float(mass.values[0]), float(mass.errors[0])), warnings)
        if not wanted or prior.box.by_distance or not prior.free[LOG_H]:
            return cls(none, -1, np.zeros((0, 4)), (math.nan, math.nan), ())

        def in_band(k: int) -> Bounds:
            monitor.progress("limits", k, len(none) + 1)
            return bounds(bands[k : k + 2], Parts())

        names, best, pixels = (
            [f"the band from {10 ** (low + 9):.4g} nHz" for low in bands[:-1]],
            -1,
            np.zeros((0, 4)),
        )
        found = dict(zip(names, integrand.deal([partial(in_band, k) for k in range(len(none))]), strict=True))
        by_band = np.hstack(list(found.values())).T
        if prior.free[[COS_THETA, PHI]].all() and np.isfinite(by_band[:, 0]).any():
            best, (centres, parts) = int(np.nanargmin(by_band[:, 0])), _pixels(prior)
            some = [
                parts._replace(wanted=range(at, at + PIXELS_A_TASK))
                for at in range(0, parts.number, PIXELS_A_TASK)
            ]
            each = integrand.deal([partial(bounds, bands[best : best + 2], one) for one in some])
            found["the sky's pixels"] = sky = Bounds(*map(np.concatenate, zip(*each, strict=True)))
            pixels = np.column_stack([centres, sky.values, sky.errors])
        monitor.progress("limits", len(none) + 1, len(none) + 1)
        return cls(by_band, best, pixels, (math.nan, math.nan), _warnings(found, "log10_h"))


def _pixels(prior: Prior) -> tuple[Floats, Parts]:
    """Their centres, and they themselves."""
    low, widths = (
        prior.low[[COS_THETA, PHI]],
        np.array([prior.width(COS_THETA), prior.width(PHI)]) / SKY_PIXELS,
    )

    def pixel_of(cos_theta: Floats, phi: Floats) -> Ints:
        places = ((np.c_[cos_theta, phi] - low) / widths).astype(int)
        return np.ravel_multi_index(tuple(places.T), SKY_PIXELS, mode="clip")

    return low + (np.array(list(np.ndindex(*SKY_PIXELS))) + 0.5) * widths, Parts(
        math.prod(SKY_PIXELS), pixel_of
    )


def _warnings(found: dict[str, Bounds], key: str) -> tuple[str, ...]:
    absent = [name for name, one in found.items() if np.isnan(one.values).any()]
    rough = [name for name, one in found.items() if np.median(one.errors / one.values) > ROUGH]
    return (
        *[f"the data set no limit within [source] {key} for {', '.join(absent)}; raise its upper end"]
        * bool(absent),
        *[f"the limit has an error of over {ROUGH:.0%} for {', '.join(rough)}; raise [search] effort"]
        * bool(rough),
    )
