"""One data set's approximate likelihood of eccentric sources, as `guide.Steering`."""

import math
from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from hpc_cgw.constants import Floats, Ints
from hpc_cgw.kernels import harmonics, orbit
from hpc_cgw.likelihood.compress import CompressedArray
from hpc_cgw.likelihood.marginal import MarginalData, MarginalPulsar
from hpc_cgw.likelihood.signals import Signals, curve_table
from hpc_cgw.likelihood.tables import UNIT
from hpc_cgw.model.distance_priors import DistancePrior
from hpc_cgw.model.eccentric import ECCENTRICITY
from hpc_cgw.model.source import LOG_F
from hpc_cgw.search.sampler.eccentric.basis import ECCENTRICITIES, Basis, harmonic_table, row_of
from hpc_cgw.search.sampler.guide import Join, Lead
from hpc_cgw.search.sampler.noise_models import Anchors, choose_models, leftover_attention
from hpc_cgw.search.sampler.steps import Distances

MODELS = 10  # of each pulsar's noise
TAKEN = (2, 4, 8, 16, 32)  # first parts of the basis, whose residuals a signal might explain
FINE = (1.5, 4.0)  # of the grids from which pulsar terms are drawn: for any source, and for a loud one
TYPICAL = 0.25  # power of H0's weights that gives the noise which a source is likely to leave
FITTING = 0.6  # likewise, for fits that take no account of a model's weight
AT_ONCE = 512  # sources, for the processor's cache


class _Noise(NamedTuple):
    """One pulsar's models."""

    tables: harmonics.Tables
    weights: Floats  # (basis, models), as those tables make them
    log_weights: Floats  # (cells of the common process, models)

    @classmethod
    def of(
        cls, basis: Basis, pulsar: MarginalPulsar, whiteners: Floats, log_weights: Floats, typical: int
    ) -> "_Noise":
        exact, chances = basis.weights(whiteners), np.exp(TYPICAL * log_weights[typical])
        usual, sizes = (chances @ exact / chances.sum()).astype(np.float32), np.diff(basis.ends)
        shares = np.ascontiguousarray(
            np.add.reduceat(exact / usual, basis.ends[:-1], axis=1) / sizes, np.float32
        )
        weights, residuals = (shares.repeat(sizes, axis=1) * usual).T.copy(), pulsar.values @ basis.axes
        # A model counts where a signal leaves little, so its weight is made right for no residuals at all.
        beyond = pulsar.red - basis.red @ residuals
        whole, rest = (np.sum((whiteners @ each) ** 2, axis=1) - each @ each for each in (pulsar.red, beyond))
        log_weights = log_weights + (whole - rest - residuals**2 @ (weights.astype(float) - 1)) / 2
        log_weights -= np.logaddexp.reduce(log_weights, axis=1, keepdims=True)
        tables = basis.waves, basis.reaches, basis.norms(usual), usual, basis.ends, shares
        return cls(tables, weights, log_weights.astype(np.float32))


class HarmonicTables:
    """Its construction is collective."""

    deviates = 4

    def __init__(
        self,
        bases: Sequence[Basis],
        distances: Sequence[tuple[Floats, Floats, Floats]],
        array: CompressedArray,
        data: MarginalData,
        lefts: Sequence[Floats] | None = None,
    ) -> None:
        """`distances` are each own pulsar's `distance_tables`; there are none for the Earth term alone."""
        self._bases, self._array, self._data, anchors = bases, array, data, Anchors(data.common)
        self._shared = curve_table(), harmonic_table(), array.knots.half_span
        self._distances, self._typical = distances, anchors.typical
        self._residuals, self._noise, self._fine = [], [], FINE[lefts is not None]
        for k, (basis, pulsar) in enumerate(zip(bases, data.pulsars, strict=True)):
            self._residuals.append((residuals := pulsar.values @ basis.axes).astype(np.float32))
            taken = [
                share * basis.red[:, :count] @ residuals[:count] for count in TAKEN for share in (0.5, 1)
            ]
            attend = partial(
                leftover_attention, pulsar, pulsar.red - np.array(taken) if lefts is None else lefts[k]
            )
            whiteners, pools = choose_models(pulsar, attend, anchors.likely, MODELS)
            self._noise.append(
                _Noise.of(basis, pulsar, whiteners, anchors.by_cell(pools.log_weights()), anchors.typical)
            )
        self._norms = data.model.gather(np.array([one.tables[2] for one in self._noise], dtype=float)).sum(
            axis=0
        )

    def unit_strain(self, points: Floats) -> Floats:
        """log10 of the strain that has an SNR near 1, at each point's frequency and eccentricity."""
        at = np.clip(np.rint(points[:, ECCENTRICITY] * (len(ECCENTRICITIES) - 1)), 0, len(ECCENTRICITIES) - 1)
        sweeps = np.outer(math.pi * 10 ** points[:, LOG_F] * self._array.knots.half_span, np.arange(1.0, 21))
        norms = self._norms[np.minimum(row_of(sweeps), len(self._norms) - 1).astype(int)]
        squares = harmonic_table()[at.astype(int), 0, -1 - harmonics.LOWEST :][:, :20] ** 2
        return (
            points[:, LOG_F]
            + math.log10(math.tau * UNIT)
            - np.log10((squares * norms).sum(axis=1) + 1e-30) / 2
        )

    def terms(self, sources: Floats, laws: Floats) -> Floats:
        signals, cells = self._data.model.signals(self._array, sources), self._data.common.cells(laws)
        own = np.empty((len(self._bases), len(sources)))
        for k, chosen, arguments in self._less_earth_terms(signals, cells, self._noise):
            if self._distances:
                harmonics.log_ratios(*arguments, *self._distances[k][:2], out := np.empty(len(chosen)))
            own[k, chosen] = out if self._distances else np.logaddexp.reduce(arguments[2], axis=1)
        return self._data.model.gather(own)

    def share(self, join: Join) -> bool:
        """No: their sums outweigh all else, and divide well by pulsar."""
        return False

    def focused(self, data: MarginalData, lead: Lead) -> "HarmonicTables":
        return HarmonicTables(self._bases, self._distances, self._array, data, lead.lefts)

    def draw(self, sources: Floats, laws: Floats, uniforms: Sequence[Floats]) -> Sequence[Floats]:
        signals = self._data.model.signals(self._array, sources)
        return self._draw(signals, self._data.common.cells(laws), self._noise, self._fine, uniforms)

    def products(self, sources: Floats) -> Floats:
        """As `EarthFit` takes them, for what c multiplies. Collective."""
        signals, own = (
            self._data.model.signals(self._array, sources),
            np.empty((len(self._bases), 5, len(sources)), np.float32),
        )
        for level, chosen, terms in self._earth_terms(signals):
            both = np.concatenate([terms[:, 0], -terms[:, 1]])
            for out, basis, noise, residuals in zip(
                own, self._bases, self._noise, self._residuals, strict=True
            ):
                x, y = np.split(both @ basis.projection(level), 2)
                chances = np.exp(FITTING * noise.log_weights[self._typical])
                pairs = (x, residuals), (y, residuals), (x, x), (x, y), (y, y)
                out[:, chosen] = np.array([a * b for a, b in pairs]) @ (
                    noise.weights @ chances / chances.sum()
                )
        return self._data.model.gather(own)

    def _draw(
        self, signals: Signals, cells: Ints, noise: Sequence[_Noise], fine: float, uniforms: Sequence[Floats]
    ) -> Sequence[Floats]:
        draws = [np.ones((*each.shape[:2], 4)) for each in uniforms]
        for k, chosen, arguments in self._less_earth_terms(signals, cells, noise) if self._distances else ():
            (bounds, rules, prior), out = self._distances[k], draws[k][chosen]
            harmonics.draw_pulsar_terms(*arguments, bounds, rules, fine, prior, uniforms[k][chosen], out)
            draws[k][chosen] = out
        return draws

    def _earth_terms(self, signals: Signals) -> Iterator[tuple[int, Ints, Floats]]:
        """A level, some of the sources that need it, and `orbit.earth_terms` of those."""
        knots = self._array.knots
        for level in np.unique(signals.levels).tolist() if len(signals.rows) else ():
            rows = np.flatnonzero(signals.levels == level)
            for chosen in np.array_split(rows, math.ceil(len(rows) / AT_ONCE)):
                terms = np.empty((len(chosen), 3, knots.counts[level]))
                orbit.earth_terms(
                    knots.at(level), knots.half_span, signals.rows[0, chosen], self._shared[0], terms
                )
                yield level, chosen, terms.astype(np.float32)

    def _less_earth_terms(
        self, signals: Signals, cells: Ints, noise: Sequence[_Noise]
    ) -> Iterator[tuple[int, Ints, tuple]]:
        """An own pulsar, some of the sources, and the first arguments of its kernels for those."""
        for level, chosen, terms in self._earth_terms(signals):
            values = np.empty(terms[:, 0].shape, np.float32)
            for k, (basis, own, residuals) in enumerate(
                zip(self._bases, noise, self._residuals, strict=True)
            ):
                rows = signals.rows[k, chosen]
                rows[:, orbit.REAL : orbit.LAG] /= UNIT
                orbit.weigh_terms(terms, rows, values)
                lefts = (earth := values @ basis.projection(level)) + residuals
                bases = own.log_weights[cells[chosen]] - 0.5 * (earth * (lefts + residuals)) @ own.weights
                yield k, chosen, (rows, lefts, bases, self._shared, own.tables)


def distance_tables(prior: DistancePrior) -> tuple[Floats, Floats, Floats]:
    """The bounds, rules and table of a prior, as `kernels.harmonics` takes them."""
    rules, _, table = Distances.of(prior)
    return prior.quantile(np.array([0.01, 0.5, 0.99])), rules, table
