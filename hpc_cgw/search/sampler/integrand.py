"""One data set's likelihood ratio over a prior, as the integrator takes it."""

import copy
import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, TypeVar

import numpy as np

from hpc_cgw.constants import Floats, Ints
from hpc_cgw.integrator.goal import Goal
from hpc_cgw.integrator.loop import Integral, integrate
from hpc_cgw.integrator.mixture import Mixture
from hpc_cgw.integrator.samples import Samples
from hpc_cgw.integrator.space import Chart, Proposal, Rung, Space, in_turn
from hpc_cgw.model.source import LOG_F, LOG_H
from hpc_cgw.search.monitor import Monitor, offer_state
from hpc_cgw.search.problem import Problem
from hpc_cgw.search.sampler.division import share_tables
from hpc_cgw.search.sampler.exact import Exact, Prepared
from hpc_cgw.search.sampler.guide import Guide
from hpc_cgw.search.sampler.polar_chart import PolarChart
from hpc_cgw.search.sampler.prior import LAW, Prior
from hpc_cgw.streams import stream
from hpc_cgw.weights import resample

HINT_SNR = 10.0
FEWEST_TO_RULE_OUT = 5  # pulsars; with fewer, a loud source can hide where they are all blind
UNSEEN = 0.1  # SNR, below which the tables' error is far under a per cent
IDLE_REFINEMENTS, RISE = 3, 2.0  # at most; and the rise of ln B after one, with which it is not idle
FOCUS_POINTS = 12
PEAKED = 2.0  # ln R of typical samples, above which they hold a source and not only noise
CHUNK = 2000  # fewest points of a task on the tables, beside which its overheads are small

T = TypeVar("T")
Weighting = Callable[[Floats], Floats]
"""ln of a factor on the prior, at rows of points."""


def band_of(points: Floats, bands: Floats) -> Ints:
    """The band, of those with these edges in log10_fgw, that holds each point."""
    return np.searchsorted(bands[1:-1], points[:, LOG_F])


class Integrand:
    """`size` scales the first look at the data. Everything here is collective."""

    silent: int | None = None  # a pulsar that the source is left out of, while its noise stays

    def __init__(
        self, problem: Problem, guide: Guide, prior: Prior, prepared: Prepared, realization: int, size: float
    ) -> None:
        self.problem, self.guide, self.prior, self.prepared = problem, guide, prior, prepared
        self.key = problem.analysis.search.seed, realization
        self.tasks = tasks = problem.layout.tasks
        self.shared = tasks.everyone.size > 1 and share_tables(prepared.tables, tasks, problem.array.own)
        self.ladders: dict[tuple, Ladder] = {}  # of this crew's tasks, while they are dealt
        generator = stream(*self.key, 0, "survey")
        self.survey = guide.survey(
            problem.array, prior, prepared.tables, prepared.data.common, size, generator
        )
        self.chart, self.ceiling = self.survey.chart, math.inf
        self._polar = PolarChart.both(self.chart)
        if (
            problem.array.size >= FEWEST_TO_RULE_OUT
        ):  # a far louder source than any that fits is dear to evaluate
            faintest = self.loudness(prior.draw(64, np.array([prior.low[LOG_F], prior.top]), generator)).min()
            self.ceiling = max(math.log10(80 + 15 * math.sqrt(2 * self.survey.loudest)), faintest + 1.5)

    def loudness(self, points: Floats) -> Floats:
        """log10 of the SNR that is typical of each point's strain and frequency."""
        return self.prior.sources(points)[:, LOG_H] - self.chart.typical_strain(points)

    def integrate(
        self,
        bands: Floats,
        goal: Goal,
        purpose: str,
        monitor: Monitor,
        weighting: Weighting | None = None,
        hints: Sequence[Floats] | Floats = (),
    ) -> Integral:
        """The mean of R, times any `weighting`, over the part of the prior that these edges of `bands` span.

        `hints` are points near which to look; they cannot bias it.
        """
        ladder = Ladder(self, self.prepared, bands[[0, -1]], weighting, purpose)
        shared: list[Proposal] = [self.survey.broad(bands)]
        if len(hints) and self.prior.free.any():
            shared.append(Mixture.around(self.chart, np.array(hints), HINT_SNR))
        return integrate(
            self.space(lambda points: band_of(points, bands)),
            lambda generator: [*shared, *self.survey.seeded(bands, ladder.rough, generator)],
            ladder,
            goal,
            stream(*self.key, 0, purpose),
            lambda: offer_state(monitor, self.problem.layout.realizations.group),
            self.spread,
        )

    def spread(self, tasks: Mapping[int, Callable[[], T]]) -> list[T]:
        """The integrator's `Spread` over the ranks."""
        known = self.chart, self.chart.array, self.chart.typical_strain, self.prior
        return self.tasks.spread(tasks, known) if self.shared else in_turn(tasks)

    def deal(self, integrals: Sequence[Callable[[], T]]) -> list[T]:
        """The results of independent integrals, each of which may run on one rank alone.

        They reach the pulsars only through the tables' `terms`, and through ladders that have no weighting
        and purposes of their own.
        """
        if not self.shared:
            return [one() for one in integrals]
        found = self.tasks.deal(integrals, self._answer)
        self.ladders.clear()
        return found

    def _answer(self, name: tuple, method: Callable[..., T], *arguments: Any) -> T:
        """Call a method of this rank's twin of a task's ladder."""
        if name not in self.ladders:
            twin = copy.copy(self)
            purpose, twin.silent, band, _ = name
            self.ladders[name] = Ladder(twin, self.prepared, np.array(band), None, purpose)
        if isinstance(found := method(self.ladders[name], *arguments), Ladder):
            self.ladders[found.name] = found
        return found

    def space(self, strata: Callable[[Floats], Ints]) -> Space:
        """The prior's domain, with these strata."""
        return Space(self.chart, strata, LOG_H, self._images, self._alternatives)

    def _alternatives(self, points: Floats, weights: Floats) -> list[tuple[Chart, np.ndarray]]:
        polar = [(one, one.suits(points, weights)) for one in self._polar]
        return [*self.chart.alternatives(points, weights), *polar]

    def _images(self, points: Floats) -> tuple[Floats, Ints]:
        images = np.vstack([points[:0], *self.prior.images(points)])
        rows = np.flatnonzero(self.prior.admit(images))
        return images[rows], rows % len(points)


class Ladder:
    """The tables, and the exact likelihood, which `exact_ratio` gives without the weighting."""

    def __init__(
        self,
        integrand: Integrand,
        prepared: Prepared,
        band: Floats,
        weighting: Weighting | None,
        purpose: str,
        refinements: int = 0,
    ) -> None:
        self._integrand, self.prepared, self._band, self._weighting = integrand, prepared, band, weighting
        self._purpose, self._refinements, array = purpose, refinements, integrand.problem.array
        generators = [
            stream(*integrand.key, index, f"{purpose}, pulsar terms {refinements}")
            for index in itertools.chain(array.own.tolist(), [-1])
        ]
        self.exact_ratio = Exact(array, integrand.prior, prepared, generators, integrand.guide.draws)
        self.exact_ratio.silent = integrand.silent
        self._idle, self._reached = 0, -math.inf  # a loud source's shift takes many refinements to settle
        self._lead: tuple[dict[int, float], Floats] | None = None  # as `_follow` finds it
        self.name = purpose, integrand.silent, tuple(band.tolist()), refinements

    def rough(self, points: Floats) -> Floats:
        """In chunks that depend on nothing but the number of points, as the rounding may on a chunk."""
        count, values = 1 << max(len(points) // CHUNK, 1).bit_length() - 1, np.empty(len(points))
        tasks = {k: partial(self._weighted, points[k::count], self._on_tables) for k in range(count)}
        for k, some in enumerate(self._integrand.spread(tasks) if count > 1 else in_turn(tasks)):
            values[k::count] = some
        return values

    def exact(self, points: Floats) -> Floats:
        return self._weighted(points, partial(self._together, Ladder._exactly))

    def refined(self, samples: Samples) -> "Ladder | None":
        """With tables that suit these sources, any shift that they imply, and steadier values."""
        return self._together(Ladder._refined, samples)

    def _together(self, method: Callable[..., T], *arguments: Any) -> T:
        """Call a collective method, from a task too."""
        if not self._integrand.tasks.alone:
            return method(self, *arguments)
        self._integrand.ladders[self.name] = self
        return self._integrand.tasks.ask(self.name, method, *arguments)

    def _refined(self, samples: Samples) -> "Ladder | None":
        old, (plain, tables, gains) = self.exact_ratio, self.prepared
        idle = self._idle + (samples.log_total < self._reached + RISE or not self._refinements)
        if idle > IDLE_REFINEMENTS or old.best is None:
            return None
        rows = resample(samples.shares, FOCUS_POINTS, 0.5)
        lead, null = old.lead(points := samples.points[rows]), self._integrand.prepared.data.common
        ratios = samples.values[rows] - self._factors(points) - null.log_ratio(points[:, LAW])
        if gains is not None and np.median(ratios) > PEAKED:
            many = samples.points[resample(samples.shares, gains.implying, 0.5)]
            if not self._refinements:  # other ladders start from the same gains
                gains = gains.reseeded(self._integrand.key, self._purpose)
            gains, before = gains.under(old.remainders(many), many[:, LAW]), gains
            moves = [
                new.red - one.red for new, one in zip(gains.data.pulsars, before.data.pulsars, strict=True)
            ]
            lead = lead._replace(lefts=[left + move for left, move in zip(lead.lefts, moves, strict=True)])
        prepared = Prepared(plain, tables.focused(plain if gains is None else gains.data, lead), gains)
        if (integrand := self._integrand).shared:
            share_tables(prepared.tables, integrand.tasks, integrand.problem.array.own, capped=False)
        finer = Ladder(
            self._integrand, prepared, self._band, self._weighting, self._purpose, self._refinements + 1
        )
        finer._idle, finer._reached = idle, max(samples.log_total, self._reached)
        if len(prepared.data.common.laws) > 1 or gains is not None:
            finer._follow(old.best.point)
        return finer

    def _follow(self, lead: Floats) -> None:
        """Find how one source's factors vary with the common process: exactly, and in the tables' cells.

        Each pulsar's tables follow that only coarsely, and for a loud source all of them err alike. Nor do
        they know what a correlated background takes up of the source.
        """
        points = np.tile(lead, (len(laws := self.prepared.data.common.laws), 1))
        points[:, LAW] = laws
        taken = 0.0 if self.prepared.gains is None else self.prepared.gains.taken
        exact = {anchor: value - taken for anchor, value in self.exact_ratio.at_anchors(lead).items()}
        self._lead = exact, self._terms(points).sum(axis=0)

    def _factors(self, points: Floats) -> Floats:
        return np.zeros(len(points)) if self._weighting is None else self._weighting(points)

    def _weighted(self, points: Floats, log_ratios: Rung) -> Floats:
        integrand, hertz = self._integrand, points[:, LOG_F]
        inside = (
            (hertz >= self._band[0])
            & (hertz <= self._band[1])
            & (integrand.loudness(points) < integrand.ceiling)
        )
        values = np.where(inside, self._factors(points), -np.inf)
        rows = np.flatnonzero(np.isfinite(values))
        if len(rows := rows[np.argsort(hertz[rows], kind="stable")]):  # neighbours share table entries
            values[rows] += log_ratios(points[rows])
        return np.nan_to_num(values, nan=-np.inf, posinf=-np.inf, neginf=-np.inf)

    def _terms(self, points: Floats) -> Floats:
        terms = self.prepared.tables.terms(self._integrand.prior.sources(points), points[:, LAW]).astype(
            float
        )
        if self._integrand.silent is not None:
            terms[self._integrand.silent] = 0
        return terms

    def _product(self, points: Floats) -> Floats:
        """ln of all pulsars' factors, less the lead's error as far as a source is as loud."""
        values, common = self._terms(points).sum(axis=0), self.prepared.data.common
        if self._lead is None:
            return values
        exact = np.nan_to_num(common.interpolate(points[:, LAW], self._lead[0].__getitem__), neginf=0)
        rough = self._lead[1][common.cells(points[:, LAW])]
        return values + np.clip(values / np.maximum(rough, 1), 0, 2) * (exact - rough)

    def _on_tables(self, points: Floats) -> Floats:
        self._integrand.tasks.attend()
        return self._product(points) + self.prepared.data.common.log_ratio(points[:, LAW])

    def _exactly(self, points: Floats) -> Floats:
        """Most samples of noise are too faint to be seen, and the tables' values serve for them."""
        values, seen = np.zeros(len(points)), self._integrand.loudness(points) > math.log10(UNSEEN)
        if len(faint := np.flatnonzero(~seen)):
            terms, null = self._terms(points[faint]), self._integrand.prepared.data.common
            values[faint] = terms.sum(axis=0) + null.log_ratio(points[faint, LAW])
            seen[faint] = ~(np.linalg.norm(terms, axis=0) < UNSEEN)
        seen[values.argmax()] |= self.exact_ratio.best is None
        if self._refinements and self.exact_ratio.best is None:
            self.exact_ratio.steady(points[:: math.ceil(len(points) / FOCUS_POINTS)])
        if seen.any():
            values[seen] = self.exact_ratio(points[seen])
        return values
