"""The evidence ratio, and samples of the posterior, in up to five stages.

1. Broad draws over the whole prior, on the tables.
2. Mixtures fitted to the peaks, and fresh draws from them, on the tables.
3. The exact likelihood at a weighted choice of those draws, after `vet`. Only it gives the value.
4. If the tables have misled, stages 1 to 3 again on tables that suit the sources found; and if those mislead
   too, stage 2 on the exact likelihood.
5. If the common process is correlated, stage 3 again with the correlations.
"""

import math
from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from hpc_cgw.constants import Floats, Ints
from hpc_cgw.likelihood.marginal import MarginalData
from hpc_cgw.model.source import COS_THETA, LOG_F, LOG_H, PHI
from hpc_cgw.search.monitor import Monitor, offer_state
from hpc_cgw.search.sampler.adapt import FAINT, Plan, adapt, band_of, fit_mixture
from hpc_cgw.search.sampler.broad import COUNTS, LIMIT_COUNTS, QUIET_COUNTS, SET
from hpc_cgw.search.sampler.correlated import Gains, NullSummary
from hpc_cgw.search.sampler.guide import Focusing, Steering
from hpc_cgw.search.sampler.limits import Limits
from hpc_cgw.search.sampler.mixture import Mixture
from hpc_cgw.search.sampler.plans import Plans
from hpc_cgw.search.sampler.pool import Pool, Samples
from hpc_cgw.search.sampler.prior import LAW
from hpc_cgw.search.sampler.seeds import sprout
from hpc_cgw.search.sampler.vet import Checker, corrections, vetted
from hpc_cgw.search.sampler.weigh import Exact, Weighed
from hpc_cgw.streams import stream
from hpc_cgw.weights import resample

if TYPE_CHECKING:
    from hpc_cgw.search.sampler.method import Sampler

STANDS_OUT = math.log(10)  # ln B above which a source is worth describing
LOUD = 4.0  # size of ln B beyond which only its peaks matter
TRIAL_PICKS, MOST_PICKS = 48, 600  # exact evaluations for the value alone
FORESEEN_PICKS = 2.5  # for each effective sample wanted, at the first try
BAND_PICKS = 32
FAINT_PICKS = 24  # correlations may rule out a peak, and leave only the sources that are too faint to see
CROWDING = 0.6  # share of the weight in peaks, above which few picks are left for the faint sources
BRIEF_PICKS = 128  # for a peak that will be sampled again
HINT_SNR, HINT_DRAWS = 10.0, 500
SKY_DRAWS = 16_000
FEW = 30  # effective samples, with which a peak may still be far from its top
FALSE_PEAK = 8.0  # ln of a peak's weight on the tables over its exact one
MOST_FOCUSINGS, FOCUS_POINTS = 2, 6
PROGRESS, TABLE_ERROR = 2.0, 0.03  # changes of ln B that matter: in itself, and as a share of a large one
LOUD_DRAWS = 3  # of each pulsar's distance and phase, in stage 4
FEWEST_TO_RULE_OUT = 5  # pulsars; with fewer, a loud source can hide where they are all blind


class Prepared(NamedTuple):
    """One data set, ready for any range of sources."""

    data: MarginalData
    tables: Steering
    gains: Gains | None  # None unless the common process is correlated


class Sampling:
    """One run of the stages, and what it found: `samples`, the `error` of their ln B, and `band_errors`.

    With correlations, `uncorrelated` is ln B and its error without them.
    """

    samples: Samples
    error: float
    null: NullSummary | None = None  # for a posterior with correlations

    def __init__(
        self,
        sampler: "Sampler",
        prepared: Prepared,
        realization: int,
        monitor: Monitor,
        whole: bool,
        hints: Sequence[Floats] = (),
    ) -> None:
        self.prior, self.bands, self.whole = sampler.prior, sampler.bands, whole
        self.sampler, self._problem, self._monitor, self._stage = sampler, sampler.problem, monitor, 0
        self.data, self.tables, self.gains = prepared
        self._steering, self._correlated, self._realization = self.tables, False, realization
        array, analysis, guide = self._problem.array, self._problem.analysis, sampler.guide
        effort, anywhere = analysis.search.effort, bool(self.prior.free[[COS_THETA, PHI]].any())
        self._wanted, self._budget = analysis.evidence.samples * whole, guide.budget
        self._plans = Plans(guide.budget, effort, anywhere, self._wanted)
        self._generator = stream(analysis.search.seed, realization, 0, "sampler")
        look = effort * (3 if whole else 1)
        self._survey = guide.survey(array, self.prior, self.tables, self.data.common, look, self._generator)
        self.chart = self._survey.chart
        self._ceiling = self._loudest_possible(self._survey.loudest)
        pool = self._glimpse(look, hints)
        self._tick(1)
        plan = self._plans.on_tables(self.gains is not None and pool.samples.log_total > LOUD)
        self.exact = self._exact("pulsar terms")
        pool, misled = self._explore(pool, plan)
        for _ in range(0 if sampler.known else MOST_FOCUSINGS):
            if not isinstance(self.tables, Focusing) or not (misled or self._overrated()):
                break
            before = self.samples.log_total
            pool, misled = self._explore(self._focus(self.tables, look, plan), plan)
            if abs(self.samples.log_total - before) < PROGRESS + TABLE_ERROR * abs(before):
                break
        if misled:
            self._follow(self.rough if self._overrated() else pool.samples, plan)
        self._tick(4)
        self.uncorrelated = self.samples.log_total, self.error
        if self.gains is not None:
            self._correlate(self.gains, plan, misled)
            self._tick(5)
        if guide.aliased:
            self.exact.prefer_bulk(self.samples, 0.5 / array.catalog.span)

    def _glimpse(self, look: float, hints: Sequence[Floats] = ()) -> Pool:
        """Stage 1; `look` scales its draws."""
        chart, seeds, generator = self.chart, self._survey.seeds, self._generator
        self._broad, size = self._survey.broad(self.bands, COUNTS), look * (1000 + 400 * len(self.bands))
        pool = Pool(chart, self._rough).with_draws(self._broad, math.ceil(size / SET), generator)
        if len(seeds) and (near := sprout(chart, seeds, self._rough, look, generator)):
            pool = pool.with_draws(near, len(seeds), generator)
        if len(hints) and self.prior.free.any():
            typical = np.tile(self.data.common.laws[self.data.common.log_ratios.argmax()], (len(hints), 1))
            near = Mixture.around(
                chart, np.hstack([self.prior.box.sources(np.array(hints)), typical]), HINT_SNR
            )
            pool = pool.with_draws(near, HINT_DRAWS * len(hints), generator)
        return pool

    def _explore(self, pool: Pool, plan: Plan) -> tuple[Pool, bool]:
        """Stages 2 and 3. Return all the draws, and whether the tables have misled."""
        bands, broad, generator, survey = self.bands, self._broad, self._generator, self._survey
        check = Checker(partial(self._exact, "checking") if self._budget.checked else None)
        if self.whole and pool.samples.log_total < 1:
            broad = survey.broad(bands, QUIET_COUNTS)
        estimate, pool = adapt(pool, broad, bands, plan, generator, self._tick, check)
        self._persisted = self._still_climbing(estimate.samples)
        if self._persisted:
            estimate, pool = adapt(
                pool, broad, bands, self._plans.persisting(plan), generator, self._tick, check
            )
        self.limits = Limits(self.prior, bands, estimate.samples) if self.whole else None
        if (
            self.limits
            and (band := self.limits.sky_band) is not None
            and self._needed(estimate.samples)[band]
        ):
            closer = survey.broad(bands[band : band + 2], LIMIT_COUNTS)
            estimate = estimate.with_draws(closer, math.ceil(SKY_DRAWS * self._plans.effort / SET), generator)
        self._tick(2)
        # With the tables' weights, which `exact` can weigh for any purpose.
        self.rough, self._unvetted = self._vetted(estimate.samples), estimate.samples.log_total
        misled = self._weigh(plan)
        self._tick(3)
        return pool, misled

    def _still_climbing(self, rough: Samples) -> bool:
        """Whether a row has few samples of a true peak. The tables find more far faster than stage 4 can."""
        if self.whole or not self._budget.persistence or abs(rough.log_total) < LOUD or rough.effective > FEW:
            return False
        everything: list[Ints] = [np.arange(len(rough.values))]
        return bool(corrections(rough, rough.shares, everything, self._exact("vetting"))[0] > -FALSE_PEAK)

    def _overrated(self) -> bool:
        """Whether false peaks may have drawn the mixtures away from the true ones."""
        value = self.samples.log_total
        return self._unvetted > value + LOUD + TABLE_ERROR * abs(value)

    def _focus(self, tables: Focusing, look: float, plan: Plan) -> Pool:
        """Stage 1 again, on tables that suit the sources found so far, and with draws near those."""
        points = self.samples.points[resample(self.samples.shares, FOCUS_POINTS, 0.5)]
        self._steering = self.exact.tables = tables.focused(self.exact.likely_leftovers(points))
        pool = self._glimpse(look)
        near = fit_mixture(self.chart, self.rough, FAINT, self.bands, plan, self._generator)[0]
        return pool if near is None else pool.with_draws(near, plan.draws, self._generator)

    def _tick(self, stage: int | None = None) -> None:
        self._stage = max(self._stage, stage or 0)
        self._monitor.progress("evidence", self._stage, 4 if self.gains is None else 5)
        offer_state(self._monitor, self._problem.layout.realizations.group)

    def _rough(self, points: Floats) -> Floats:
        sources, values = self.prior.sources(points), np.full(len(points), -np.inf)
        rows = np.flatnonzero(self.loudness(sources) < self._ceiling)
        if len(
            rows := rows[np.argsort(points[rows, LOG_F], kind="stable")]
        ):  # neighbours share table entries
            laws = points[rows, LAW]
            values[rows] = self._steering.log_ratios(sources[rows], laws) + self.data.common.log_ratio(laws)
        return values

    def _exact(self, purpose: str) -> Exact:
        array, seed = self._problem.array, self._problem.analysis.search.seed
        generators = [stream(seed, self._realization, int(index), purpose) for index in array.own]
        return Exact(array, self.prior, self.data, self._steering, generators, self._budget.draws)

    def _vetted(self, rough: Samples) -> Samples:
        """A posterior needs each band right. A row needs their sum, which only crowding peaks can spoil."""
        if (limits := self.limits) is None and rough.shares @ (rough.values > FAINT) < CROWDING:
            return rough
        exact = self._exact("vetting")
        if limits is None:
            return vetted(
                rough, lambda samples: samples.shares, np.zeros(len(rough.values), dtype=int), exact
            )
        bands = band_of(rough.points, self.bands)
        return vetted(rough, lambda samples: limits.chances(samples, BAND_PICKS)[0], bands, exact)

    def _weigh(self, plan: Plan, may_follow: bool = True) -> bool:
        """Stage 3. Return whether it shows that the tables have misled."""
        weighed, misled = self._weighed(self.rough, plan, may_follow)
        self.samples, self.error = weighed.samples, math.sqrt(weighed.variance())
        self.band_errors = np.sqrt(weighed.band_variances(self.bands))
        return misled

    def _weighed(self, rough: Samples, plan: Plan, may_follow: bool) -> tuple[Weighed, bool]:
        order: Ints = np.lexsort((rough.points[:, LOG_H], band_of(rough.points, self.bands)))
        others: Floats = np.zeros(1)
        if self._correlated and (faint := rough.values < FAINT).any():
            others = np.zeros(len(faint))
            others[faint] = FAINT_PICKS * rough.take(faint).shares

        def weigh(count: float, earlier: Weighed | None = None) -> Weighed:
            chances = np.maximum(count * rough.shares, others)
            return self.exact.weigh(rough, chances, order, self._generator, earlier)

        count = TRIAL_PICKS * math.sqrt(self._problem.analysis.search.effort)
        weighed = weigh(count)
        scatter, value = weighed.scatter() * count, weighed.samples.log_total
        gap = abs(value - rough.log_total)
        starved = rough.effective < FEW and (gap > PROGRESS or not self._persisted)
        doubtful = scatter > self._budget.most_scatter[self.whole] or gap > 10 or starved
        misled = may_follow and doubtful and abs(value) > LOUD
        needed = 0.0 if misled else min(scatter / (0.7 * plan.tolerance(rough)) ** 2, MOST_PICKS)
        if self.limits is None or (self.gains is not None and not self._correlated):
            return weigh(max(needed, 2 * count)) if needed > count else weighed, misled
        chances, order = self.limits.chances(rough, BAND_PICKS)
        others = np.maximum(others, chances)
        if misled:
            return weigh(count), True
        count, shares, wanted = max(needed, self._wanted), rough.shares, 1.08 * self._wanted
        if self._correlated and self.gains:  # these cost more, and may be too uneven for any number to do
            others, brief = (
                others * self._needed(rough)[band_of(rough.points, self.bands)],
                self.gains.brief_above,
            )
            if value > brief and (weighed := weigh(BRIEF_PICKS)).samples.log_total > brief:
                return weighed, False
            return weigh(count), False
        while count < FORESEEN_PICKS * self._wanted:
            squares = shares @ (shares / np.clip(np.maximum(count * shares, others), 1e-300, 1))
            if squares * (1 + 1.3 * min(scatter, 10)) * wanted <= 1:
                break
            count *= 1.1
        reachable = min(self._wanted, 0.6 * rough.effective)
        weighed = weigh(count)
        while weighed.samples.effective < reachable and count < self._budget.last_picks * self._wanted:
            count *= 1.25
            weighed = weigh(count, weighed)
        return weighed, False

    def _follow(self, seen: Samples, first: Plan) -> None:
        """Stage 4, from where these samples are."""
        plan = self._plans.following(first)
        self.exact.follow(LOUD_DRAWS)
        if (
            mixture := fit_mixture(self.chart, seen, -math.inf, self.bands, plan, self._generator)[0]
        ) is None:
            self._weigh(first, may_follow=False)  # no parameter is free, but distances and phases gain
            return
        pool = Pool(self.chart, self.exact).with_draws(mixture, plan.draws, self._generator)
        self.adopt(adapt(pool, None, self.bands, plan, self._generator, self._tick)[0].samples)

    def adopt(self, samples: Samples, band_errors: Floats | None = None) -> None:
        """Take better samples of the peaks, in each band where they hold much of the evidence."""
        band = band_of(samples.points, self.bands)
        taken = np.flatnonzero(np.bincount(band, samples.shares) > 0.01)
        for each in taken:
            own = math.sqrt(samples.take(band == each).variance)
            self.band_errors[each] = own if band_errors is None else band_errors[each]
        others = self.samples.take(~np.isin(band_of(self.samples.points, self.bands), taken))
        self.samples = Samples.join(samples.take(np.isin(band, taken)), others)
        shares = np.bincount(
            band_of(self.samples.points, self.bands), self.samples.shares, len(self.band_errors)
        )
        self.error = float(np.linalg.norm(shares * self.band_errors))

    def _correlate(self, gains: Gains, plan: Plan, followed: bool) -> None:
        """Stage 5."""
        self.rough, self._correlated = self.samples if followed else self.rough, True
        self.exact.correlate(gains, self._generator)
        self._weigh(plan, may_follow=False)
        self.allow_for(gains)

    def _needed(self, samples: Samples) -> np.ndarray:
        """Whether each band's ln B and limits are: on shifted data, only those of the peaks."""
        shares = np.bincount(band_of(samples.points, self.bands), samples.shares, len(self.bands) - 1)
        return shares >= (self.gains.least_share if self.gains else 0.0)

    def allow_for(self, gains: Gains) -> None:
        """H0's draws add to the error as far as the sources are loud enough to draw other noise."""
        loud = float(self.samples.shares @ np.minimum(np.abs(self.samples.values) / (2 * FAINT), 1))
        self.error = math.sqrt(self.error**2 + 2 * loud**2 * gains.variance)

    def loudness(self, sources: Floats) -> Floats:
        """log10 of the SNR that is typical of each source's strain and frequency."""
        return sources[:, LOG_H] - self.chart.typical_strain(sources)

    def _loudest_possible(self, earth_statistic: float) -> float:
        """log10 of the typical SNR above which a source is ruled out unseen, since it is dear to evaluate."""
        if self._problem.array.size < FEWEST_TO_RULE_OUT:
            return math.inf
        some = self.prior.sources(self.prior.draw(64, self.bands[[0, -1]], self._generator))
        return max(
            math.log10(80 + 15 * math.sqrt(2 * earth_statistic)), float(self.loudness(some).min()) + 1.5
        )
