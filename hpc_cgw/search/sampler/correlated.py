"""Reweight uncorrelated samples to Hellings-Downs correlations (as Hourihane et al., arXiv:2212.06276).

Each pulsar's red noise is drawn from its uncorrelated posterior, given the signal, and the sample gains the
ratio of the two likelihoods. H0's draws are made once. A source reuses the deviates of one of them, so that
the two gains cancel where it is too faint to matter.

The gains of a loud source are uneven. Most of their scatter goes when the uncorrelated samples are those of
shifted data, from which the background that the other pulsars imply in each has been taken.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from hpc_cgw.constants import Floats, Ints
from hpc_cgw.kernels.lanes import DOUBLES
from hpc_cgw.likelihood.compress import ArrayData, CompressedArray, PulsarData
from hpc_cgw.likelihood.correlations import Correlations
from hpc_cgw.likelihood.marginal import MarginalData
from hpc_cgw.likelihood.red import in_lanes
from hpc_cgw.model.spectra import mode_variances
from hpc_cgw.search.sampler.noise_draws import Remainder, draw_null_noise, pick_anchors, weigh_and_draw
from hpc_cgw.streams import stream
from hpc_cgw.weights import resample

LEFT_OUT = 0.03  # of lnL, by the fast modes whose correlations are ignored
TOLERANCE = 1e-4  # of the quadratic term
IMPLYING = 96  # samples that give a shift
PRECISE = 0.04  # error of ln of H0's gain that needs no shift
DENSE_MODELS = 3  # that calibrate the determinant


class Gains(Protocol):
    """What turns uncorrelated likelihood ratios into correlated ones."""

    variance: float  # that H0's draws give to ln of every gain
    brief_above: float  # ln B above which the peaks will be sampled again, and so need few samples
    least_share: float  # of the evidence, in a band whose ln B and limits are wanted

    def weigh(
        self, remainders: Iterable[Remainder], laws: Floats, generator: np.random.Generator
    ) -> tuple[Floats, Floats]:
        """Each pulsar's uncorrelated terms, and ln of an estimate of each signal's gain. Collective.

        `remainders` is what the signals leave in each own pulsar, and `laws` their common process.
        """


class NullSummary(NamedTuple):
    """What the correlations make of H0."""

    log_gain: float  # ln of its correlated evidence over its uncorrelated
    variance: float  # of that
    common: Floats  # its probability of each cell of the common process


class _Models(NamedTuple):
    """As `Correlations.parts` takes them."""

    pulls: list[Floats]
    red: list[Floats]
    laws: Floats

    def take(self, rows: Ints | slice) -> "_Models":
        return _Models(
            [each[rows] for each in self.pulls], [each[rows] for each in self.red], self.laws[rows]
        )

    def vectors(self) -> Iterator["_Models"]:
        return (self.take(slice(at, at + DOUBLES)) for at in range(0, len(self.laws), DOUBLES))


class CorrelatedNull:
    """H0's `draws` for one data set, with `log_gain`: ln of its correlated evidence over its uncorrelated.

    `modes` is the number of common ones. Everything here is collective.
    """

    brief_above, least_share = math.inf, 0.0

    def __init__(
        self, array: CompressedArray, data: MarginalData, modes: int, draws: int, key: tuple[int, int]
    ) -> None:
        """`key` is the seed and the realization."""
        self.array, self.data, self.correlations = array, data, Correlations(array, data.model.gather)
        self._to_pulls = [
            pulsar.grid.red_axes.T @ columns
            for pulsar, columns in zip(data.pulsars, self.correlations.columns, strict=True)
        ]
        self._generator = stream(*key, 0, "correlations")
        self._own_generators = [stream(*key, int(index), "correlated noise") for index in array.own]
        self._deviates = self.deviates(draws)
        self._cells, models = self._without_source(data, self._deviates, draws)
        some = models.take(np.linspace(0, draws - 1, DOUBLES).astype(int))
        self.modes = self.correlations.modes_needed(self.correlations.parts(*some, modes), LEFT_OUT)
        parts, lanes = self.parts(some), np.linspace(1, DOUBLES - 2, min(DENSE_MODELS, draws)).astype(int)
        exact = np.array([self.correlations.log_determinant(parts, lane) for lane in lanes])
        rough = self.correlations.rough_log_determinant(parts)[lanes]
        self._scale = float((exact @ rough + 1e-12) / (rough @ rough + 1e-12))
        self._drawn = self._gains(models)
        self.log_gain = float(np.logaddexp.reduce(self._drawn)) - math.log(draws)
        self._shares = np.exp(self._drawn - self.log_gain) / draws
        self._misfit = float(np.mean((exact - self._scale * rough) ** 2)) / 4
        self.variance = float(np.var(self._shares)) * draws + self._misfit

    def summarize(self, residuals: ArrayData) -> NullSummary:
        """H0 once more, from shifted data if the gains are uneven."""
        draws, cells, log_gain, shares = len(self._shares), self._cells, self.log_gain, self._shares
        if self.variance > PRECISE**2:
            models = self._without_source(self.data, self.deviates(IMPLYING), IMPLYING)[1]
            shifted = Shifted(self, residuals, self.implied(models), 0.0, 0.0)
            cells, models = self._without_source(shifted.data, self.deviates(draws), draws)
            gains = shifted.gains(models)
            log_gain = float(np.logaddexp.reduce(gains)) - math.log(draws)
            shares = np.exp(gains - log_gain) / draws
        chances = np.bincount(cells, shares, len(self.data.common.laws)).astype(float)
        return NullSummary(log_gain, float(np.var(shares)) * draws + self._misfit, chances)

    def weigh(
        self, remainders: Iterable[Remainder], laws: Floats, generator: np.random.Generator
    ) -> tuple[Floats, Floats]:
        """As `Gains` has it."""
        order = generator.permutation(len(laws))
        picks = resample(self._shares, len(laws), generator.random())[order]
        deviates = [each[picks] for each in self._deviates]
        terms, models = self.models(self.data, remainders, laws, deviates, generator)
        return terms, self._gains(models) - self._drawn[picks]

    def implied(self, models: _Models) -> Floats:
        """(pulsars, columns): the mean amplitudes (s) that the others imply in each."""
        each = [
            self.correlations.solve(self.parts(some), math.sqrt(TOLERANCE)) * self.deviations(some.laws)
            for some in models.vectors()
        ]
        return np.concatenate(each, axis=2)[..., : len(models.laws)].mean(axis=2)

    def deviates(self, count: int) -> list[Floats]:
        """Fresh uniform ones for `models`."""
        return [generator.random((count, 3)) for generator in self._own_generators]

    def models(
        self,
        data: MarginalData,
        remainders: Iterable[Remainder],
        laws: Floats,
        deviates: Sequence[Floats],
        generator: np.random.Generator,
    ) -> tuple[Floats, _Models]:
        """Each pulsar's terms, and a draw of each own pulsar's noise, given what signals leave of `data`."""
        cubic, linear, drawn = data.model.common.stencil(laws), data.model.common.stencil(laws, order=2), []
        key = int(generator.integers(2**62))  # one draw, however many pulsars this rank has
        for index, pulsar, remainder, own in zip(
            self.array.own, data.pulsars, remainders, deviates, strict=True
        ):
            gumbels = stream(key, 0, int(index), "choice of draws").gumbel(size=remainder.log_weights.shape)
            picked = pick_anchors(*linear, own[:, 0])
            drawn.append(weigh_and_draw(pulsar, remainder, cubic, picked, own[:, 1:], gumbels))
        pulls = [one.left @ matrix for one, matrix in zip(drawn, self._to_pulls, strict=True)]
        terms = data.model.gather(np.reshape([one.terms for one in drawn], (-1, len(laws))))
        return terms, _Models(pulls, [one.red for one in drawn], laws)

    def parts(self, models: _Models) -> Floats:
        """S and x, for one vector of models."""
        return self.correlations.parts(*models, self.modes)

    def gain(self, parts: Floats) -> Floats:
        """ln of their correlated likelihood over their uncorrelated."""
        determinant = self._scale * self.correlations.rough_log_determinant(parts)
        return self.correlations.quadratic(parts, TOLERANCE) - determinant / 2

    def deviations(self, laws: Floats) -> Floats:
        """(columns, lanes): the common process's (s), in the order of `parts`."""
        log10_A, gamma = in_lanes(laws)
        return np.sqrt(mode_variances(log10_A, gamma, self.array.catalog.span, self.modes)).T[::-1]

    def _without_source(
        self, data: MarginalData, deviates: Sequence[Floats], count: int
    ) -> tuple[Ints, _Models]:
        """Cells of the common process from H0's uncorrelated posterior, and a model in each."""
        common, marks = data.common, (np.arange(count) + self._generator.random()) / count
        cumulative = np.cumsum(np.exp(common.log_ratios))
        cells, widths = (
            np.searchsorted(cumulative, marks * cumulative[-1]),
            [e[1] - e[0] for e in common.edges],
        )
        laws = common.laws[cells] + widths * self._generator.uniform(-0.5, 0.5, (count, 2))
        linear, models = data.model.common.stencil(laws, order=2), _Models([], [], laws)
        for pulsar, own, matrix in zip(data.pulsars, deviates, self._to_pulls, strict=True):
            models.pulls.append(np.tile(pulsar.red @ matrix, (count, 1)))
            models.red.append(draw_null_noise(pulsar, pick_anchors(*linear, own[:, 0]), own[:, 1:]))
        return cells, models

    def _gains(self, models: _Models) -> Floats:
        return np.concatenate([self.gain(self.parts(some)) for some in models.vectors()])[: len(models.laws)]


class Shifted:
    """The gains of samples from `data`, the residuals less the `implied` amplitudes. Collective."""

    brief_above, least_share = math.inf, 1e-4  # a shift suits only the peaks

    def __init__(
        self, null: CorrelatedNull, residuals: ArrayData, implied: Floats, log_gain: float, variance: float
    ) -> None:
        """`log_gain` is H0's, which theirs are divided by, and `variance` is that of `log_gain`."""
        self._null, self._implied, self.variance = null, implied, variance
        columns, count = null.correlations.columns, implied.shape[1]
        shifts = [each[:, -count:] @ implied[k] for each, k in zip(columns, null.array.own, strict=True)]
        self._pulls = [shift @ each for shift, each in zip(shifts, columns, strict=True)]
        shifted = [PulsarData(r.pulsar, r.values - shift) for r, shift in zip(residuals, shifts, strict=True)]
        self.data = MarginalData(null.data.model, shifted)
        self._offset = self.data.common.log_evidence - null.data.common.log_evidence - log_gain

    def weigh(
        self, remainders: Iterable[Remainder], laws: Floats, generator: np.random.Generator
    ) -> tuple[Floats, Floats]:
        """As `Gains` has it."""
        terms, models = self._null.models(
            self.data, remainders, laws, self._null.deviates(len(laws)), generator
        )
        return terms, self.gains(models)

    def gains(self, models: _Models) -> Floats:
        """ln of the gains of models that were drawn on the shifted data."""
        null, gains = self._null, []
        models = models._replace(
            pulls=[own + shift for own, shift in zip(models.pulls, self._pulls, strict=True)]
        )
        for some in models.vectors():
            parts, y = null.parts(some), self._implied[..., None] / null.deviations(some.laws)
            gains.append(null.gain(parts) - null.correlations.shift_gain(parts, np.ascontiguousarray(y)))
        return np.concatenate(gains)[: len(models.laws)] + self._offset
