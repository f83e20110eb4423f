"""A tail background: realizations with sources near the thresholds, and the ratios that weigh them as noise.

Sources come from the prior of `evidence`, except that their SNR lies in a window and that `aim` favours some
bands and parts of the sky. The ratio of a data set's density with such a source to its density without is the
evidence ratio B for that prior, under the very noise model that was drawn. `weighted` turns rows into
p-values. Row r is realization r.

For `evidence` a row with a source draws several such data sets, and searches the one that `rivals` lets it
choose. Its weight is divided by the factor by which that choice has raised the data's probability.
"""

import math
from typing import Any

import numpy as np

from hpc_cgw.constants import KPC, Floats
from hpc_cgw.likelihood.compress import ArrayData, PulsarData
from hpc_cgw.likelihood.fstatistics import sinusoids
from hpc_cgw.likelihood.noise_fit import Noise
from hpc_cgw.likelihood.profile import at_mid_span
from hpc_cgw.model.source import COS_THETA, LOG_F, LOG_H, PHI
from hpc_cgw.model.waveforms import CIRCULAR, Waveform
from hpc_cgw.search.monitor import Monitor
from hpc_cgw.search.problem import Problem
from hpc_cgw.search.sampler.method import Sampler
from hpc_cgw.statistics.base import source_cells, source_columns
from hpc_cgw.statistics.searcher import Searcher
from hpc_cgw.statistics.table import statistic
from hpc_cgw.streams import OBSERVED, stream
from hpc_cgw.studies import background
from hpc_cgw.studies.aim import ABSORBED_CYCLES, Aim
from hpc_cgw.studies.draws import DrawnNoise
from hpc_cgw.studies.population import living
from hpc_cgw.studies.rivals import DRAWS, Rivals, draw_rivals, share_draws

KIND = background.TAIL
LEAST_REACH = 2e-7  # the false-alarm probability that sources are loud enough for, unless a smaller is wanted
BEYOND = 3.0  # ln B of the loudest sources, typically, beyond ln(1 / reach)
TRIAL_SOURCES = 512
CANDIDATES = 12  # sources that a row chooses from
REHEARSED = 240  # trial sources, for the aim
UNCHOSEN = 0.2  # share of rows that make no choice, which bounds its harm and serves the quiet levels
NO_RATIO = -50.0  # ln B of data that no source in the window fits
FAST_TRIALS = 4.0  # power of its cycles in the span, by which a fast source must stand out from more others


def columns(statistics: tuple[str, ...], waveform: Waveform) -> np.dtype:
    """A background's, ln B with its error, ln of the choice's factor, and the injected source or NaN."""
    true = source_columns("true_", waveform)
    return background.columns(statistics, waveform, log_ratio=(), log_ratio_error=(), log_favour=(), **true)


class Window:
    """Strains at which sources have SNRs within `snrs`, or higher if they are fast, uniform in the square.

    That spreads ln B evenly. The SNR is a rough one: it decides the cost of a tail, and never its value.
    Construction is collective.
    """

    def __init__(self, problem: Problem, noise: Noise, reach: float) -> None:
        """`reach` is the smallest false-alarm probability that is wanted."""
        self._array, self._pulsar_term = problem.array, problem.analysis.evidence.pulsar_term
        array, box, span = problem.array, problem.box, problem.array.catalog.span
        highest = max(10 ** box.high[LOG_F], 4 / span)
        self._frequencies = np.append(np.geomspace(0.02, 2, 24), np.arange(2.25, highest * span + 0.3, 0.25))
        self._frequencies /= span
        waves = sinusoids(array.knots.fine, self._frequencies)
        norms = [
            (plain.template(waves) ** 2).sum(axis=0).reshape(-1, 2).mean(axis=1)
            for plain in problem.likelihood.plain(problem.likelihood.observed, noise)
        ]
        self._log_norms = np.log(problem.likelihood.gather(np.reshape(norms, (-1, len(waves.T) // 2))) + 1e-9)
        earth, pulsars = self._squares(trial := living(box, TRIAL_SOURCES, stream(0, 0, 0, "tail window")))
        self._band = float(np.ptp(10 ** box.bounds(LOG_F)))
        totals = earth + pulsars.sum(axis=1)
        widths = box.high - box.low
        skies = min(array.size, 20) * widths[COS_THETA] * widths[PHI] / (2 * math.tau)
        trials = (1 + 2 * span * self._band) * (1 + skies) * 3 ** box.free[2:6].sum()
        self._log_trials = math.log(trials)
        ends = max(math.log(trials) - 1, 1), math.log(trials / reach) + BEYOND
        self.snrs = [_snr_for(end, earth / totals, pulsars / totals[:, None]) for end in ends]
        self._faintest, self._top_ratio = self.snrs[0] / self.snrs[1], ends[1]
        low, high = np.quantile(self._loudest(trial), [0.03, 0.97])
        least, most = CIRCULAR.parameters["log10_h"].limits
        high = float(np.clip(high + 0.05, least + 1.5, most))
        self.log10_h = float(np.clip(low + math.log10(self._faintest), least, high - 1.05)), high

    def place(self, source: Floats, uniform: float) -> float:
        """log10 of the strain at this quantile of a source's window."""
        square = self._faintest**2 + uniform * (1 - self._faintest**2)
        return float(self._tops(source[None])[0]) + math.log10(square) / 2

    def density(self, sources: Floats) -> Floats:
        """The density of `place` at the sources' strains, over that of a prior uniform in `log10_h`."""
        squares = 100 ** (sources[:, LOG_H] - self._tops(sources))
        scale = math.log(100) * (self.log10_h[1] - self.log10_h[0]) / (1 - self._faintest**2)
        return np.where((squares >= self._faintest**2) & (squares <= 1), scale * squares, 0.0)

    def log_trials(self, sources: Floats) -> Floats:
        """Roughly, by how much ln of each source's own likelihood ratio exceeds ln B."""
        return self._log_trials + self._fast_trials(sources)

    def _fast_trials(self, sources: Floats) -> Floats:
        cycles = self._array.catalog.span * np.minimum(10 ** sources[:, LOG_F], self._band)
        return FAST_TRIALS * np.log(np.maximum(cycles / ABSORBED_CYCLES, 1))

    def _tops(self, sources: Floats) -> Floats:
        return np.clip(self._loudest(sources), self.log10_h[0] - math.log10(self._faintest), self.log10_h[1])

    def _loudest(self, sources: Floats) -> Floats:
        earth, pulsars = self._squares(sources)
        more = 1 + self._fast_trials(sources) / self._top_ratio
        return math.log10(self.snrs[1]) + np.log10(more / (earth + pulsars.sum(axis=1))) / 2

    def _squares(self, sources: Floats) -> tuple[Floats, Floats]:
        """Squared SNRs at unit strain: the Earth term's (sources), and pulsar terms' (sources, pulsars)."""
        unit = sources.copy()
        unit[:, LOG_H] = 0.0
        middle = at_mid_span(self._array, unit)
        delays = KPC * self._array.catalog.distances_kpc[:, 0] * middle.separations
        growth, powers = (1 + delays / middle.lifetime[:, None]) ** 0.125, np.abs(middle.amplitudes) ** 2
        hertz = middle.omega[:, None] / math.tau * np.ones_like(growth)
        pulsars = self._pulsar_term * powers * growth**2 * self._norms(hertz / growth**3)
        return (powers * self._norms(hertz)).sum(axis=1) + 1e-100, pulsars

    def _norms(self, hertz: Floats) -> Floats:
        grid, pairs = np.log(self._frequencies), zip(np.log(hertz).T, self._log_norms, strict=True)
        return np.exp([np.interp(own, grid, table) for own, table in pairs]).T


def _snr_for(log_ratio: float, earth: Floats, pulsars: Floats) -> float:
    """The SNR at which sources with these shares of its square typically have so large a ln ratio."""
    from scipy.optimize import brentq

    def shortfall(square: float) -> float:
        terms = square * pulsars  # an unknown phase costs a faint pulsar term all that it would add
        gains = square * earth / 2 + (terms / 2 - np.log1p(terms) / 2).sum(axis=1)
        return float(np.median(gains)) - log_ratio

    return math.sqrt(brentq(shortfall, 0.0, 1e5))


class TailRows:
    """Computes rows. Its methods, and its construction, are collective over the ranks of one search."""

    def __init__(self, searcher: Searcher, noise: DrawnNoise, reach: float) -> None:
        self._searcher, self._noise, problem = searcher, noise, searcher.problem
        self._span, analysis = problem.array.catalog.span, problem.analysis
        self.window = Window(problem, noise.covariance(self._span), reach)
        ranges = analysis.source.model_copy(update={"log10_h": self.window.log10_h, "log10_dist": None})
        self._problem, self._farthest = problem.narrowed(ranges), -math.log(reach)
        self._waveform, leading = ranges.waveform, statistic(analysis.search.chosen[0])
        self.chooses = leading.follows_evidence and not ranges.waveform.further
        self.sampler = sampler = self._weigher(noise)
        self.aim = Aim(sampler.prior, sampler.bands, self._span, self.chooses)
        self._draws = np.full(problem.array.size, DRAWS // 2)
        if self.chooses:
            self._rehearse()
        self._distances = problem.distances

    def compute_row(self, number: int, monitor: Monitor) -> dict[str, Any]:
        """Draw, weigh and search one realization."""
        likelihood, noise = self._searcher.likelihood, self._noise.of(number)
        sampler = self._weigher(noise) if self._noise.varies else self.sampler
        data = noise.draw(likelihood, number)
        source, log_favour = np.full(len(self._waveform.parameters), np.nan), 0.0
        if injected := bool(background.is_injected(number)):
            data, source, log_favour = self.choose(data, number, noise, sampler)
        findings = self._searcher.findings(data, number, monitor)
        # A peak that is missed here gives its realization far too much weight.
        found = [one.source for one in findings.values() if type(one.source) is self._waveform.SOURCE]
        hints = [np.array(one) for one in found] + [source] * injected
        # Streams of its own: were its errors the search's, they would not average out.
        sampling = sampler.sample(data, OBSERVED - 1 - number, monitor, False, hints, self._log_densities)
        log_ratio, error = max(sampling.samples.log_total, NO_RATIO), sampling.error
        weighing = {"log_ratio": log_ratio, "log_ratio_error": error, "log_favour": log_favour}
        return background.peaks(findings) | weighing | source_cells("true_", self._waveform.SOURCE(*source))

    def choose(
        self, data: ArrayData, number: int, noise: DrawnNoise, sampler: Sampler
    ) -> tuple[ArrayData, Floats, float]:
        """This noise with a source, or a rival; the source; and ln of the choice's factor."""
        generator = stream(self._searcher.likelihood.seed, number, 0, "tail source")
        if not self.chooses:
            return *self.inject(data, generator), 0.0
        data, source = self.inject(data, generator) if generator.random() < UNCHOSEN else (data, None)
        return self._compete(data, source, number, noise, sampler)

    def inject(self, data: ArrayData, generator: np.random.Generator) -> tuple[ArrayData, Floats]:
        """The data with a source drawn and added, and that source."""
        source = self._source(generator)
        distances = np.array([prior.quantile(generator.random(1))[0] for prior in self._distances])
        offsets = [generator.uniform(0, period, len(distances)) for period in self._waveform.offsets]
        phases = np.column_stack(offsets)
        terms = distances if self._problem.analysis.evidence.pulsar_term else None
        return self._searcher.likelihood.inject(data, self._waveform.SOURCE(*source), terms, phases), source

    def _source(self, generator: np.random.Generator) -> Floats:
        source = self.aim.draw(generator)
        source[LOG_H] = self.window.place(source, generator.random())
        return source

    def _compete(
        self, data: ArrayData, source: Floats | None, number: int, noise: DrawnNoise, sampler: Sampler
    ) -> tuple[ArrayData, Floats, float]:
        """Choose among rivals. Given a source, keep the data, with the factor of choosing them."""
        generator, kept = stream(self._searcher.likelihood.seed, number, 0, "tail choice"), source is not None
        sources = np.array([self._source(generator) for _ in range(CANDIDATES)])
        sources[0] = sources[0] if source is None else source
        rivals = self._rivals(sources, number, noise, sampler, data if kept else None)
        logs = rivals.log_promises(self.window.log_trials(sources), self._farthest)
        logs -= np.log(np.maximum(self._densities(sources), 1e-3))  # the search's prior is flat
        logs -= np.logaddexp.reduce(logs) - math.log(CANDIDATES)
        weights = np.exp(logs)
        chosen = 0 if kept else int(generator.choice(CANDIDATES, p=weights / weights.sum()))
        favour = (logs + rivals.log_factors)[chosen]
        factor = float(np.logaddexp(math.log(UNCHOSEN), math.log(1 - UNCHOSEN) + favour))
        pairs = zip(data, rivals.values, strict=True)
        data = [PulsarData(one.pulsar, own[chosen], one.leftover) for one, own in pairs]
        return data, sources[chosen], factor

    def _rivals(
        self, sources: Floats, number: int, noise: DrawnNoise, sampler: Sampler, first: ArrayData | None
    ) -> Rivals:
        # The search's model takes the typical common process, so that its grid is laid only once.
        typical, own = self._noise.covariance(self._span), noise.covariance(self._span)
        models = (self._searcher.method(Sampler).model, typical.common), (sampler.model, own.common)
        return draw_rivals(self._searcher.likelihood, noise, models, sources, number, self._draws, first)

    def _rehearse(self) -> None:
        """Learn from trial sources which parts of the sky, and which pulsars, make the false alarms."""
        generator = stream(self._searcher.likelihood.seed, OBSERVED, 0, "tail rehearsal")
        sources = np.array([self._source(generator) for _ in range(REHEARSED)])
        rivals = self._rivals(sources, OBSERVED, self._noise, self.sampler, None)
        logs = rivals.log_quotients
        self.aim.favour(sources, promises := np.exp(logs - logs.max()))
        self._draws = share_draws(rivals.unevenness @ promises)

    def _densities(self, sources: Floats) -> Floats:
        """Of the injections' prior, over the uniform one."""
        return self.window.density(sources) * self.aim.density(sources)

    def _weigher(self, noise: DrawnNoise) -> Sampler:
        return Sampler(self._problem, noise.covariance(self._span), correlated=noise.gwb is not None)

    def _log_densities(self, points: Floats) -> Floats:
        densities = self._densities(self.sampler.prior.sources(points))
        return np.log(densities, out=np.full(len(points), -np.inf), where=densities > 0)
