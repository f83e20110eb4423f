"""The likelihood of one array (arXiv:2606.07330, Eqs. 19 to 24): evaluate it, fit H0, draw and inject."""

import copy
import functools
import math
from dataclasses import replace

import numpy as np

from hpc_cgw.constants import Floats
from hpc_cgw.errors import NumericalError
from hpc_cgw.likelihood import realizations
from hpc_cgw.likelihood.compress import ArrayData, CompressedArray, PulsarData
from hpc_cgw.likelihood.marginal import MarginalData, MarginalLikelihood
from hpc_cgw.likelihood.noise_bank import VariedGrid
from hpc_cgw.likelihood.noise_fit import Gather, Noise, NoiseFitter, NullFit
from hpc_cgw.likelihood.noise_grid import NoiseGrid, Shelf, most_kept_bytes
from hpc_cgw.likelihood.plain import PlainPulsar
from hpc_cgw.likelihood.red import null_log_likelihood
from hpc_cgw.likelihood.settings import NoiseSettings
from hpc_cgw.model.waveforms import AnySource, waveform_of
from hpc_cgw.streams import OBSERVED, stream

ABSOLUTE_TOLERANCE = 0.02
RELATIVE_TOLERANCE = 1e-6


class ArrayLikelihood:
    """Holds this rank's pulsars. What returns a value for every pulsar is collective, through `gather`."""

    def __init__(
        self,
        array: CompressedArray,
        observed: ArrayData,
        settings: NoiseSettings,
        gather: Gather,
        seed: int,
        highest_hz: float,
        effort: float = 1.0,
    ) -> None:
        """`highest_hz` is the top of the band that is searched. `effort` scales any banks of noise models."""
        self.array, self.observed, self.gather, self.seed = array, observed, gather, seed
        self.fitter = NoiseFitter(array, settings, gather)
        self.correlated_modes = settings.common_components if settings.correlated else 0
        # The most that any pulsar has. Every rank knows it, as it may hold none of those pulsars.
        self.varied_processes = max(len(settings.varied(noise.processes)) for noise in array.catalog.noise)
        self._observed_null: NullFit | None = None
        self._highest_hz, self._effort, self._free_slope = highest_hz, effort, settings.free_slope

    def noise_grids(self, highest_hz: float, known: Noise | None = None) -> list[NoiseGrid]:
        """Each own pulsar's, for signals up to this frequency; with `known`, of that one model.

        They are dear to lay, so the estimate of H0 and a search of the whole band share theirs.
        """
        is_shared = known is None and highest_hz == self._highest_hz
        return self._shared_grids if is_shared else self._new_grids(highest_hz, known)

    @functools.cached_property
    def _shared_grids(self) -> list[NoiseGrid]:
        return self._new_grids(self._highest_hz, None)

    def _new_grids(self, highest_hz: float, known: Noise | None) -> list[NoiseGrid]:
        shelf, grids = Shelf(most_kept_bytes(len(self.array.own), self._free_slope)), list[NoiseGrid]()
        banked = sum(pulsar.gram.size for pulsar in self.array.pulsars if pulsar.varied)
        for index, pulsar in zip(self.array.own.tolist(), self.array.pulsars, strict=True):
            bounds = self.fitter.bounds if known is None else np.array([known.red[index]] * 2)
            mode = math.ceil(highest_hz * pulsar.basis.span) + 1
            if pulsar.varied and known is None:
                key = self.seed, OBSERVED, index, "noise bank"
                grids.append(VariedGrid(pulsar, bounds, mode, pulsar.gram.size / banked, self._effort, key))
            else:
                grids.append(NoiseGrid(pulsar, bounds, mode, shelf))
        return grids

    @functools.cached_property
    def _marginal(self) -> MarginalLikelihood:
        return MarginalLikelihood(self, None, self._highest_hz)

    @property
    def null(self) -> NullFit:
        """The H0 fit of the observed data, which is made once."""
        if self._observed_null is None:
            self._observed_null = self._fit_null(self.observed)
        return self._observed_null

    def fit_null(self, data: ArrayData) -> NullFit:
        """The one estimate of H0's noise; see `NullFit`."""
        return self.null if data is self.observed else self._fit_null(data)

    def moved(self, positions: Floats) -> "ArrayLikelihood":
        """The same data with the pulsars at other unit vectors (pulsars, 3), of which H0 knows nothing."""
        other = copy.copy(self)
        other.array = replace(self.array, catalog=replace(self.array.catalog, positions=positions))
        other._observed_null = self.null
        return other

    def plain(self, data: ArrayData, noise: Noise) -> list[PlainPulsar]:
        """The plain likelihood of each own pulsar."""
        triples = zip(self.array.own, data, self.fitter.variances(noise), strict=True)
        return [PlainPulsar(self.array, int(index), residuals, phi) for index, residuals, phi in triples]

    def draw(
        self, noise: Noise, realization: int, gwb: tuple[float, float] | None = None, purpose: str = "noise"
    ) -> ArrayData:
        """A noise realization, with that of `draw_gwb` in it."""
        data = realizations.draw(self.array, noise, self.seed, realization, purpose)
        pairs = zip(data, self.draw_gwb(gwb, realization, purpose), strict=True)
        return [PulsarData(one.pulsar, one.values + waves, one.leftover) for one, waves in pairs]

    def draw_gwb(self, gwb: tuple[float, float] | None, realization: int, purpose: str) -> list[Floats]:
        """A Hellings-Downs GWB (log10_A, gamma), or zeros, in each own pulsar's white coordinates.

        A likelihood that has the correlations gives it the modes of its own common process.
        """
        if gwb is None:
            return [np.zeros(len(pulsar.red)) for pulsar in self.array.pulsars]
        generator = stream(self.seed, realization, 0, f"{purpose}/background")
        return realizations.draw_gwb(self.array, gwb, self.correlated_modes, generator)

    def inject(
        self, data: ArrayData, source: AnySource, distances_kpc: Floats | None, p_phases: Floats | None
    ) -> ArrayData:
        """New data with the signal added, or without distances its Earth term alone.

        Without `p_phases` (rad), each is the one that its distance gives.
        """
        realizations.require_resolved(array := self.array, source)
        times, injected, waveform = array.knots.fine + array.tref_to_middle, [], waveform_of(source)
        for index, residuals in zip(array.own, data, strict=True):
            position, phase = array.catalog.positions[index], None if p_phases is None else p_phases[index]
            if distances_kpc is None:
                delays = waveform.earth_term(source, times, position)
            else:
                delays = waveform.signal(source, times, position, float(distances_kpc[index]), phase)
            values = residuals.values + residuals.pulsar.templates @ delays
            injected.append(PulsarData(residuals.pulsar, values, residuals.leftover))
        return injected

    def snr(self, source: AnySource, noise: Noise, distances_kpc: Floats, p_phases: Floats | None) -> Floats:
        """Each pulsar's optimal SNR, with the timing model marginalised."""
        realizations.require_resolved(self.array, source)
        own = [
            np.linalg.norm(plain.signal(source, distances_kpc[i], None if p_phases is None else p_phases[i]))
            for i, plain in zip(self.array.own, self.plain(self.observed, noise), strict=True)
        ]
        return self.gather(np.array(own))

    def _common_process(self, data: ArrayData) -> tuple[float, float] | None:
        """H0's posterior median of the slope, and of log10_A at that slope.

        A joint maximum would lose the process, since each pulsar's own two parameters can mimic it.
        """
        if (bounds := self.fitter.common_bounds) is None:
            return None
        if (bounds[0] == bounds[1]).all():
            return float(bounds[0, 0]), float(bounds[0, 1])
        posterior = MarginalData(self._marginal, data).common
        amplitudes, slopes = posterior.edges
        chances = np.exp(posterior.log_ratios).reshape(len(amplitudes) - 1, -1)
        gamma = _median(slopes, chances.sum(axis=0))
        centres = (slopes[1:] + slopes[:-1]) / 2
        return _median(amplitudes, np.array([np.interp(gamma, centres, row) for row in chances])), gamma

    def _fit_null(self, data: ArrayData) -> NullFit:
        objectives = [functools.partial(null_log_likelihood, residuals) for residuals in data]
        fit = self.fitter.anew(objectives, self._common_process(data))
        rows = []
        for one, own in zip(self.plain(data, fit.noise), data, strict=True):
            chi_squared = one.residuals @ one.residuals + own.leftover
            rows.append((one.log_likelihood(), chi_squared, own.pulsar.degrees_of_freedom))
        terms, chi_squared, degrees_of_freedom = self.gather(np.array(rows).reshape(-1, 3)).T.copy()
        require_agreement("the H0 likelihood", fit.value, float(terms.sum()))
        return NullFit(fit.noise, terms, chi_squared, degrees_of_freedom)


def _median(edges: Floats, weights: Floats) -> float:
    """Of a histogram."""
    cumulative = np.append(0.0, np.cumsum(weights))
    return float(np.interp(cumulative[-1] / 2, cumulative, edges))


def require_agreement(what: str, fast: float, plain: float) -> None:
    """Raise NumericalError unless two routes give the same log-likelihood."""
    if not abs(fast - plain) <= ABSOLUTE_TOLERANCE + RELATIVE_TOLERANCE * abs(plain):
        raise NumericalError(
            f"{what} is {fast:.4f} by the search's kernels but {plain:.4f} when recomputed, so neither "
            "is reported. This is a bug: please report it with the configuration. "
            "Lowering the range of [source] log10_h may avoid it"
        )
