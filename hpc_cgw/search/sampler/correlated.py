"""Reweight uncorrelated samples to Hellings-Downs correlations (as Hourihane et al., arXiv:2212.06276).

Each pulsar's red noise is drawn from its uncorrelated posterior, given the signal, and the sample gains the
ratio of the two likelihoods. Those gains are nearly even for samples of shifted data, from which the
background that the other pulsars imply in each has been taken: to first order in the signal, the
shifted data's uncorrelated likelihood is the correlated one. So the tables are made of shifted data too.
The uncorrelated model keeps only the share of the process that the shift leaves, or its noise would be too
quiet for a shift that is exact to first order, and the excess would pass for pulsar terms.
"""

import copy
import functools
import math
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from hpc_cgw.constants import Floats, Ints
from hpc_cgw.kernels.lanes import DOUBLES
from hpc_cgw.likelihood.common_prior import HOPELESS, CommonPosterior
from hpc_cgw.likelihood.compress import CompressedArray, PulsarData
from hpc_cgw.likelihood.correlations import Correlations
from hpc_cgw.likelihood.marginal import MarginalData
from hpc_cgw.likelihood.noise_bank import MODEL, Bank
from hpc_cgw.likelihood.noise_grid import NO_NOISE
from hpc_cgw.likelihood.red import in_lanes
from hpc_cgw.model.spectra import mode_variances
from hpc_cgw.search.sampler.noise_draws import (
    Remainder,
    draw_noise,
    draw_null_noise,
    pick_anchors,
    weigh_and_draw,
)
from hpc_cgw.streams import stream
from hpc_cgw.weights import resample

LEFT_OUT = 0.03  # of lnL, by the fast modes whose correlations are ignored
TOLERANCE = 0.02  # that bounds the error of the quadratic term, which is mostly ten times less


class Models(NamedTuple):
    """Draws of all noise, as `Correlations.parts` takes them."""

    pulls: list[Floats]
    red: list[Floats]
    laws: Floats

    def take(self, rows: Ints | slice) -> "Models":
        return Models([each[rows] for each in self.pulls], [each[rows] for each in self.red], self.laws[rows])

    def vectors(self) -> Iterator["Models"]:
        return (self.take(slice(at, at + DOUBLES)) for at in range(0, len(self.laws), DOUBLES))


class Correlator:
    """What all shifts of one data set share. `modes` is the number of common ones. It is collective."""

    def __init__(
        self, array: CompressedArray, plain: MarginalData, modes: int, draws: int, key: tuple[int, int]
    ) -> None:
        """H0 gets so many `draws` of its noise. `key` is the seed and the realization."""
        self.array, self.plain, self.draws = array, plain, draws
        grids = [pulsar.grid for pulsar in plain.pulsars]
        correlations = Correlations(array, plain.model.gather, 1.0, grids)
        self._columns = [grid.red_axes.T @ own for grid, own in zip(grids, correlations.columns, strict=True)]
        self.generator = stream(*key, 0, "correlations")
        self._own_generators = [stream(*key, int(index), "correlated noise") for index in array.own]
        self.few = min(DOUBLES * math.ceil(draws / 8 / DOUBLES), draws)  # for a shift, or a smooth gain
        self.first = self.without_source(plain, self.laws(plain.common, self.few), self.deviates(self.few))
        some = self.first.take(np.linspace(0, self.few - 1, DOUBLES).astype(int))
        share = round(correlations.unexplained(correlations.parts(*some, modes)), 1)  # few values, few sheets
        self.model = plain.model.dimmed(share)
        self.correlations = correlations = Correlations(array, plain.model.gather, share, grids)
        self.modes = correlations.modes_needed(self._parts(some, modes), LEFT_OUT)
        parts = self._parts(some, self.modes)
        lanes = np.linspace(DOUBLES - 2, 1, min(math.ceil(self.few / DOUBLES / 2), 3)).astype(int)
        exact = np.array([correlations.log_determinant(parts, lane) for lane in lanes])
        diagonal, rest = correlations.rough_log_determinant(parts)[:, lanes]
        self._scale = float(((exact - diagonal) @ rest + 1e-12) / (rest @ rest + 1e-12))
        self.misfit = float(np.mean((exact - diagonal - self._scale * rest) ** 2)) / 4

    def null(self) -> "Shifted":
        """The shift that H0 implies. With many draws, it is found once more from the first shift's."""
        shifted = Shifted(self, self.implied(self.first))
        if self.few > DOUBLES:
            laws = self.laws(shifted.data.common, self.few)
            shifted = Shifted(
                self, self.implied(self.without_source(shifted.data, laws, self.deviates(self.few)))
            )
        return shifted

    def too_faint(self, anchor: int) -> bool:
        """Whether the data reject this anchor and the next louder ones so firmly that no gain can matter."""
        known = self.plain.common.at_anchors
        return max(known.get(anchor + k, math.inf) for k in range(5)) < max(known.values()) - 2 * HOPELESS

    def deviates(self, count: int) -> list[Floats]:
        """Fresh uniform ones for each own pulsar: its anchor's, its slope's and its amplitude's."""
        return [generator.random((count, 3)) for generator in self._own_generators]

    def laws(self, common: CommonPosterior, count: int) -> Floats:
        """Draws of the common process, evenly through its posterior."""
        shares = np.exp(common.log_ratios) / len(common.laws)
        laws, widths = (
            common.laws[resample(shares, count, self.generator.random())],
            [e[1] - e[0] for e in common.edges],
        )
        return laws + widths * self.generator.uniform(-0.5, 0.5, (count, 2))

    def without_source(self, data: MarginalData, laws: Floats, deviates: Sequence[Floats]) -> Models:
        """Each own pulsar's noise from its posterior under H0, on shifted `data`."""
        linear = data.model.common.stencil(laws, order=2)
        red = [
            draw_null_noise(pulsar, pick_anchors(*linear, own[:, 0]), own[:, 1:])
            for pulsar, own in zip(data.pulsars, deviates, strict=True)
        ]
        return self.models(data, [pulsar.red for pulsar in data.pulsars], red, laws)

    def models(self, data: MarginalData, lefts: Sequence[Floats], red: list[Floats], laws: Floats) -> Models:
        """With this noise, for the plain data less signals that leave `lefts` of the shifted `data`."""
        pulls = []
        for pulsar, plain, left, own, columns in zip(
            data.pulsars, self.plain.pulsars, lefts, red, self._columns, strict=True
        ):
            rows = np.broadcast_to(left + plain.red - pulsar.red, (len(laws), len(plain.red)))
            if isinstance(pulsar.grid, Bank):
                rows = pulsar.grid.duals(rows, own[:, MODEL].astype(int))
            pulls.append(rows @ columns[: rows.shape[1]])
        return Models(pulls, red, laws)

    def with_source(
        self,
        data: MarginalData,
        remainders: Iterable[Remainder],
        laws: Floats,
        deviates: Sequence[Floats],
        generator: np.random.Generator,
    ) -> tuple[Floats, Models, list[Floats]]:
        """Each pulsar's terms, the same draws given what signals leave of shifted `data`, and those lefts."""
        cubic, linear, drawn = data.model.common.stencil(laws), data.model.common.stencil(laws, order=2), []
        key = int(generator.integers(2**62))  # one draw, however many pulsars this rank has
        for index, pulsar, remainder, own in zip(
            self.array.own, data.pulsars, remainders, deviates, strict=True
        ):
            gumbels = stream(key, 0, int(index), "choice of draws").gumbel(size=remainder.log_weights.shape)
            drawn.append(
                weigh_and_draw(
                    pulsar, remainder, cubic, pick_anchors(*linear, own[:, 0]), own[:, 1:], gumbels
                )
            )
        terms = data.model.gather(np.reshape([one.terms for one in drawn], (-1, len(laws))))
        lefts = [one.left for one in drawn]
        return terms, self.models(data, lefts, [one.red for one in drawn], laws), lefts

    def implied(self, models: Models) -> Floats:
        """(pulsars, columns): the mean amplitudes (s) that the others imply in each."""
        each = [
            self.correlations.solve(self._parts(some, self.modes), TOLERANCE)[0] * self._deviations(some.laws)
            for some in models.vectors()
        ]
        return np.concatenate(each, axis=2)[..., : len(models.laws)].mean(axis=2)

    def gains(self, models: Models, implied: Floats) -> Floats:
        """ln of their correlated likelihood, over their uncorrelated one for the data less `implied`."""
        gains = [
            self._gain(self._parts(some, self.modes), self._shift(implied, some.laws))
            for some in models.vectors()
        ]
        return np.concatenate(gains)[: len(models.laws)]

    def swapped_gains(self, models: Models, others: Models, implied: Floats) -> Floats:
        """(1 + pulsars, models): `gains`, then those with each pulsar's part taken from the `others`."""
        columns = []
        for some, spare in zip(models.vectors(), others.vectors(), strict=True):
            parts, swaps = (self._parts(each, self.modes) for each in (some, spare))
            gains = [self._gain(parts, shift := self._shift(implied, some.laws))]
            for index, swap in enumerate(swaps):
                kept, parts[index] = parts[index].copy(), swap
                gains.append(self._gain(parts, shift))
                parts[index] = kept
            columns.append(np.array(gains))
        return np.hstack(columns)[:, : len(models.laws)]

    def reseeded(self, key: tuple[int, int], purpose: str) -> "Correlator":
        """The same, with random numbers of its own."""
        other = copy.copy(self)
        other.generator = stream(*key, 0, f"{purpose}, correlations")
        other._own_generators = [
            stream(*key, int(at), f"{purpose}, correlated noise") for at in self.array.own
        ]
        return other

    def _shift(self, implied: Floats, laws: Floats) -> Floats:
        return np.ascontiguousarray(implied[..., None] / self._deviations(laws))

    def _gain(self, parts: Floats, shift: Floats) -> Floats:
        correlations = self.correlations
        determinant = np.array([1, self._scale]) @ correlations.rough_log_determinant(parts)
        return correlations.solve(parts, TOLERANCE, shift)[1] - determinant / 2

    def _parts(self, some: Models, modes: int) -> Floats:
        return self.correlations.parts(some.pulls, some.red, some.laws + self.model.common.dimming, modes)

    def _deviations(self, laws: Floats) -> Floats:
        """(columns, lanes): the common process's (s), in the order of `Correlations.parts`."""
        log10_A, gamma = in_lanes(laws + self.model.common.dimming)
        return np.sqrt(mode_variances(log10_A, gamma, self.array.catalog.span, self.modes)).T[::-1]


class Shifted:
    """`data` are the residuals less the `implied` amplitudes. It is collective.

    `data.common` is the correlated posterior of the common process under H0: the mean gain at each anchor is
    part of it. A source reuses the deviates of one of H0's draws, so that most of the gains' scatter cancels.
    A shift that suits a source is given the `null` one instead, fresh deviates, and a few such
    `signals` in each own pulsar's red coordinates.
    """

    def __init__(
        self,
        correlator: Correlator,
        implied: Floats,
        null: "Shifted | None" = None,
        signals: Sequence[Floats] = (),
    ) -> None:
        self._correlator, self._implied, self._null, self.implying = correlator, implied, null, correlator.few
        plain, columns, own = correlator.plain, correlator.correlations.columns, correlator.array.own
        residuals = [
            PulsarData(one.pulsar, one.values - modes[:, -implied.shape[1] :] @ implied[index])
            for one, modes, index in zip(plain.residuals, columns, own, strict=True)
        ]
        self.data, self._smooth = (
            MarginalData(correlator.model, residuals, plain.residuals),
            correlator.deviates(correlator.few),
        )
        self.mean_gain = functools.cache(self._mean_gain if null is None else self._gain_beside)
        self._signals = signals
        self.data.common = CommonPosterior(correlator.model.common, self.log_evidence_at, plain.common)

    @functools.cached_property
    def _draws(self) -> tuple[list[Floats], Floats]:
        """The deviates of H0's draws, and ln of their gains over the mean one."""
        correlator = self._correlator
        laws, deviates = (
            correlator.laws(self.data.common, correlator.draws),
            correlator.deviates(correlator.draws),
        )
        gains = correlator.gains(correlator.without_source(self.data, laws, deviates), self._implied)
        return deviates, gains - self.data.common.interpolate(laws, self.mean_gain)

    @property
    def log_evidence(self) -> float:
        """ln of H0's, on the scale of `CommonPosterior.log_evidence`."""
        excess = self._draws[1]
        return self.data.common.log_evidence + float(np.logaddexp.reduce(excess)) - math.log(len(excess))

    @property
    def taken(self) -> float:
        """By how much the uncorrelated ln R on these data overrates the signals that the shift suits."""
        return 0.0 if self._null is None else self._null.log_evidence - self.data.common.log_evidence

    @property
    def variance(self) -> float:
        """Of `log_evidence`."""
        weights = np.exp(self._draws[1] - self._draws[1].max())
        return float(weights.var() / weights.mean() ** 2 / len(weights)) + self._correlator.misfit

    def weigh(
        self, remainders: Iterable[Remainder], laws: Floats, generator: np.random.Generator
    ) -> tuple[Floats, Floats]:
        """Each pulsar's uncorrelated terms, and what an estimate of the correlated ln R adds to them.

        `remainders` is what the signals leave in each own pulsar, and `laws` their common process.
        """
        correlator, common = self._correlator, self.data.common
        if self._null is None:
            pool, excess = self._draws
            shares = np.exp(excess - np.logaddexp.reduce(excess))
            picks = generator.permutation(resample(shares, len(laws), generator.random()))
            deviates, offsets = [each[picks] for each in pool], excess[picks] + common.log_evidence
        else:
            deviates, offsets = correlator.deviates(len(laws)), np.array(self._null.log_evidence)
        terms, models, _ = correlator.with_source(self.data, remainders, laws, deviates, generator)
        used = set(common.prior.stencil(laws)[0].flat)  # a source may revive anchors that H0 skipped
        nulls = common.interpolate(laws, lambda at: self.data.log_null(at) if at in used else 0.0)
        return terms, nulls + correlator.gains(models, self._implied) - offsets

    def under(self, remainders: Iterable[Remainder], laws: Floats) -> "Shifted":
        """The shift that is implied once these signals are taken out, with the mean gain that they leave."""
        correlator, rows = self._correlator, np.linspace(0, len(laws) - 1, DOUBLES).astype(int)
        deviates = correlator.deviates(len(laws))
        _, models, lefts = correlator.with_source(self.data, remainders, laws, deviates, correlator.generator)
        signals = [one.red - left[rows] for one, left in zip(self.data.pulsars, lefts, strict=True)]
        return Shifted(correlator, correlator.implied(models), self._null or self, signals)

    def log_evidence_at(self, anchor: int) -> float:
        """That of `data.common`."""
        return self._log_null(anchor) + self.mean_gain(anchor)

    def reseeded(self, key: tuple[int, int], purpose: str) -> "Shifted":
        """The same, with random numbers of its own."""
        other = copy.copy(self)
        other._correlator = self._correlator.reseeded(key, purpose)
        return other

    def gains_without(
        self, lefts: Sequence[Floats], red: list[Floats], laws: Floats, deviates: Sequence[Floats]
    ) -> tuple[Floats, Floats]:
        """ln of the gains over the mean one, and (pulsars, signals) those with each pulsar's signal left out.

        Each own pulsar has what the signals leave in it, and the noise that was drawn by these `deviates`.
        """
        correlator, mean = self._correlator, self.data.common.interpolate(laws, self.mean_gain)
        quiet = correlator.without_source(self.data, laws, deviates)
        gains = (
            correlator.swapped_gains(correlator.models(self.data, lefts, red, laws), quiet, self._implied)
            - mean
        )
        return gains[0], gains[1:]

    def _log_null(self, anchor: int) -> float:
        """Signals may call for a process that is too faint for H0."""
        skipped = self._null is None and self._correlator.too_faint(anchor)
        return (self._correlator.plain if skipped else self.data).log_null(anchor)

    def _mean_gain(self, anchor: int) -> float:
        correlator, count = self._correlator, self._correlator.few
        if correlator.too_faint(anchor):
            return 0.0
        if (law := self.data.model.common.law(anchor)) is None:
            return correlator.plain.log_null(anchor) - self.data.log_null(anchor)
        anchors = np.full(count, anchor)
        red = [
            draw_null_noise(one, anchors, own[:, 1:])
            for one, own in zip(self.data.pulsars, self._smooth, strict=True)
        ]
        laws = np.tile(law - correlator.model.common.dimming, (count, 1))
        models = correlator.models(self.data, [one.red for one in self.data.pulsars], red, laws)
        gains = correlator.gains(models, self._implied)
        return float(np.logaddexp.reduce(gains)) - math.log(count)

    def _gain_beside(self, anchor: int) -> float:
        """The mean of ln of the gain with the signals out, which errs low where the shift does not suit.

        That holds only for noise that is drawn at this anchor.
        """
        correlator, prior, anchors = self._correlator, self.data.model.common, np.full(DOUBLES, anchor)
        lefts = [one.red - signals for one, signals in zip(self.data.pulsars, self._signals, strict=True)]
        red = [
            draw_noise(one, left, anchors, np.resize(own[:, 1:], (DOUBLES, 2)))[1]
            for one, left, own in zip(self.data.pulsars, lefts, self._smooth, strict=True)
        ]
        laws = np.tile((prior.law(anchor) or (NO_NOISE, 0.0)) - prior.dimming, (DOUBLES, 1))
        return float(correlator.gains(correlator.models(self.data, lefts, red, laws), self._implied).mean())
