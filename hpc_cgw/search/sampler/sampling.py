"""One data set's evidence ratio, and samples of the posterior."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from hpc_cgw.constants import Floats
from hpc_cgw.integrator.samples import Samples
from hpc_cgw.search.monitor import Monitor
from hpc_cgw.search.sampler.bands import Band, by_band
from hpc_cgw.search.sampler.bank_error import bank_variances
from hpc_cgw.search.sampler.exact import Exact, Prepared
from hpc_cgw.search.sampler.goals import band_goal, row_goal, search_goal
from hpc_cgw.search.sampler.integrand import Integrand, Weighting
from hpc_cgw.search.sampler.limits import Limits
from hpc_cgw.search.sampler.prior import LAW

if TYPE_CHECKING:
    from hpc_cgw.search.sampler.method import Sampler

STANDS_OUT = math.log(10)  # ln B above which a source is worth describing
LOUD = 3.0  # size of ln R at which a source leaves other noise than H0 sees


class Sampling:
    """`samples` sum to B, and `error` is that of ln B. Construction is collective."""

    def __init__(
        self,
        sampler: "Sampler",
        prepared: Prepared,
        realization: int,
        monitor: Monitor,
        whole: bool,
        hints: Sequence[Floats] = (),
        weighting: Weighting | None = None,
    ) -> None:
        self.sampler, self.prepared, self.prior, self.bands = sampler, prepared, sampler.prior, sampler.bands
        self.whole, self._monitor, problem, guide = whole, monitor, sampler.problem, sampler.guide
        sizes = (effort := problem.analysis.search.effort), guide.effort, len(self.bands)
        goal = search_goal(*sizes, problem.analysis.evidence.samples) if whole else row_goal(*sizes)
        monitor.progress("evidence", 0, 1)
        self.integrand = Integrand(
            problem, guide, self.prior, prepared, realization, effort * (3 if whole else 1)
        )
        typical = prepared.data.common.laws[prepared.data.common.log_ratios.argmax()]
        points = [np.append(self.prior.box.sources(source), typical) for source in hints]
        self.integral = self.integrand.integrate(
            self.bands, goal, "evidence", monitor, weighting, hints=points
        )
        monitor.progress("evidence", 1, 1)
        self.samples, self.error = self.integral.samples, self.integral.error
        self.exact: Exact = self.integral.ladder.exact_ratio
        if prepared.gains is not None:  # H0's draws count as far as the sources draw other noise
            ratios = self.samples.values - prepared.data.common.log_ratio(self.samples.points[:, LAW])
            loud = float(self.samples.shares @ np.minimum(np.abs(np.nan_to_num(ratios)) / LOUD, 1))
            self.error = math.sqrt(self.error**2 + loud**2 * prepared.gains.variance)
        self.bank_variances = bank_variances(self.exact, [self.samples])[0]
        self.error = math.sqrt(self.error**2 + self.bank_variances.sum())
        if whole or guide.aliased:
            self.exact.prefer_bulk(self.samples, 0.5 / problem.array.catalog.span)

    @cached_property
    def by_band(self) -> list[Band]:
        """Valid until the sampler prepares other data. Collective."""
        goal = band_goal(self.sampler.problem.analysis.search.effort) if self.whole else None
        return by_band(self.integrand, self.integral, self.bands, goal, self._monitor)

    @cached_property
    def limits(self) -> Limits:
        """Likewise."""
        wanted = self.whole and self.sampler.problem.analysis.evidence.limits
        samples = Samples.join(*(one.samples for one in self.by_band))
        return Limits.of(self.integrand, self.bands, samples, self._monitor, wanted)
