"""The log-likelihood ratio as a plain function of named parameters, for a sampler of the user's own."""

from collections.abc import Mapping
from contextlib import suppress

import numpy as np
from numpy.typing import ArrayLike

from hpc_cgw.constants import KPC, Floats
from hpc_cgw.errors import InputError
from hpc_cgw.kernels.lanes import DOUBLES
from hpc_cgw.likelihood.array import ArrayLikelihood
from hpc_cgw.likelihood.batch import BatchLikelihood
from hpc_cgw.likelihood.compress import NO_COMMON
from hpc_cgw.likelihood.correlations import Correlations
from hpc_cgw.likelihood.realizations import require_resolved
from hpc_cgw.likelihood.red import red_whitener
from hpc_cgw.likelihood.signals import templates_of
from hpc_cgw.model import waveform as circular
from hpc_cgw.model.source import COS_THETA, LOG_F, LOG_H, LOG_MC, PHI, log10_distances
from hpc_cgw.model.waveforms import CIRCULAR, WAVEFORMS, Waveform
from hpc_cgw.section import AMPLITUDE_LIMITS

BLOCK = 256  # sources in one call of the kernel, so that memory is flat in the size of a batch


class Likelihood:
    """One array's likelihood. `names` orders the pulsars, and sources are given at `tref` (s)."""

    def __init__(self, likelihood: ArrayLikelihood, fastest: Floats) -> None:
        """`likelihood` holds every pulsar. `fastest` is the upper corner of the box that it was made for."""
        self._array, self._data, self._fastest = likelihood.array, likelihood.observed, fastest
        self.names, self.tref = self._array.catalog.names, self._array.tref
        self._batch, bounds = BatchLikelihood(self._array), likelihood.fitter.common_bounds
        self._common = np.array(NO_COMMON) if bounds is None else bounds[0]
        self._modes = likelihood.correlated_modes
        self._correlations = Correlations(self._array, likelihood.gather) if self._modes else None

    def log_ratio(
        self,
        source: Mapping[str, ArrayLike],
        distances_kpc: ArrayLike,
        p_phases: ArrayLike,
        red: ArrayLike,
        p_anomalies: ArrayLike | None = None,
    ) -> float | Floats:
        """ln L with the signal less ln L without it, (r, s) - (s, s)/2: Eq. 21 of arXiv:2606.07330.

        `source` maps the names of [source] to numbers. Each pulsar has a distance, the orbital phase (rad)
        of its pulsar term, and a row of `red`: log10_A and gamma. A leading axis on any of them makes a
        batch. A source that merges before the last TOA gives -inf. An eccentric source's pulsar terms lead
        the Earth term's mean anomaly by `p_anomalies` (rad), or else by what the distances give.
        """
        waveform, sources = _sources(source)
        pulsars = self._pulsars(distances_kpc, p_phases, red, p_anomalies)
        try:
            shape = np.broadcast_shapes(sources.shape[:-1], pulsars.shape[:-2])
        except ValueError:
            raise InputError(
                "log_ratio: the source and the pulsars' values have batches of different lengths"
            ) from None
        sources = np.broadcast_to(sources, (*shape, sources.shape[-1])).reshape(-1, sources.shape[-1])
        pulsars = np.broadcast_to(pulsars, (*shape, *pulsars.shape[-2:])).reshape(-1, *pulsars.shape[-2:])
        alive = waveform.lasts(sources, self._array.catalog.times[-1] - self.tref)
        unsure = (sources[:, [LOG_MC, LOG_F]] > self._fastest[[LOG_MC, LOG_F]]).any(axis=1)
        for beyond in sources[alive & (unsure | bool(waveform.further))]:
            require_resolved(self._array, waveform.SOURCE(*beyond), "source")
        values, living = np.full(len(sources), -np.inf), np.flatnonzero(alive)
        for start in range(0, len(living), BLOCK):
            rows = living[start : start + BLOCK]
            values[rows] = self._values(waveform, sources[rows], pulsars[rows])
        return values.reshape(shape) if shape else float(values[0])

    def _pulsars(
        self, distances_kpc: ArrayLike, p_phases: ArrayLike, red: ArrayLike, p_anomalies: ArrayLike | None
    ) -> Floats:
        """(..., pulsars, 4 or 5): distance, log10_A, gamma, phase and any anomaly."""
        count = len(self.names)
        distances = _numbers("distances_kpc", distances_kpc, (count,))
        phases, laws = _numbers("p_phases", p_phases, (count,)), _numbers("red", red, (count, 2))
        if (distances <= 0).any():
            raise InputError("log_ratio: distances_kpc must be positive")
        if (laws[..., 0] > AMPLITUDE_LIMITS[1]).any():
            raise InputError(f"log_ratio: a row of red is {AMPLITUDE_LIMITS[2]}, and then gamma")
        anomalies = [] if p_anomalies is None else [_numbers("p_anomalies", p_anomalies, (count,))]
        return _stacked([distances, laws[..., 0], laws[..., 1], phases, *anomalies])

    def _values(self, waveform: Waveform, sources: Floats, pulsars: Floats) -> Floats:
        delays = self._delays(waveform, sources, pulsars) if waveform.further or self._correlations else []
        values = self._of_delays(delays, pulsars) if waveform.further else self._circular(sources, pulsars)
        if self._correlations is not None:
            values += self._correlated_gain(self._correlations, delays, pulsars)
        return values

    def _circular(self, sources: Floats, pulsars: Floats) -> Floats:
        array, (omega, lifetime) = self._array, (part[:, None] for part in circular.evolution(sources))
        pattern = circular.antenna_pattern(sources[:, COS_THETA], sources[:, PHI], array.catalog.positions)
        delayed, seconds = lifetime + pulsars[..., 0] * KPC * pattern[2], array.tref_to_middle
        # The kernel takes the Earth term's GW phase less each pulsar term's, at mid-span.
        gained = circular.chirp_phase(seconds, omega * (delayed / lifetime) ** -0.375, delayed)[1]
        angles = circular.chirp_phase(seconds, omega, lifetime)[1] - gained - 2 * pulsars[..., 3]
        common = np.tile(self._common, (len(sources), 1))
        return self._batch(self._data, sources, pulsars[..., :3], common, angles).sum(axis=1)

    def _of_delays(self, delays: list[Floats], pulsars: Floats) -> Floats:
        values = np.zeros(len(pulsars))
        for data, own, laws in zip(self._data, delays, pulsars[..., 1:3].swapaxes(0, 1), strict=True):
            pulsar, white = data.pulsar, own @ data.pulsar.templates.T
            values += np.einsum("ij,ij->i", data.values - white / 2, white)
            lefts = data.red - white @ pulsar.red
            distinct, which = np.unique(laws, axis=0, return_inverse=True)
            for k, law in enumerate(distinct):
                whitener = red_whitener(pulsar, pulsar.basis.variances(law, tuple(self._common)))[0]
                rows, without = which.ravel() == k, np.sum((whitener @ data.red) ** 2)
                values[rows] += (np.sum((lefts[rows] @ whitener.T) ** 2, axis=1) - without) / 2
        return values

    def _delays(self, waveform: Waveform, sources: Floats, pulsars: Floats) -> list[Floats]:
        """Each pulsar's residuals (s), of shape (sources, fine knots)."""
        array, templates, delays = self._array, templates_of(waveform), list[Floats]()
        signals = templates.signals(array, sources, True)
        level = int(signals.levels.max())
        for rows, own in zip(signals.rows, pulsars.swapaxes(0, 1), strict=True):
            draws = templates.draws(array, sources, rows, own[:, 0], own[:, 3:])
            values = templates.delays(array.knots, level, rows, draws[:, None])
            delays.append(values @ array.knots.to_fine(level).T)
        return delays

    def _correlated_gain(self, correlations: Correlations, delays: list[Floats], pulsars: Floats) -> Floats:
        """The determinant is the same with the signal and without it, so only the quadratic terms count."""
        without, left = [], []
        for data, columns, own in zip(self._data, correlations.columns, delays, strict=True):
            without.append(np.tile(data.values @ columns, (len(pulsars), 1)))
            left.append(without[-1] - own @ (data.pulsar.templates.T @ columns))
        red, common, gains = pulsars[..., 1:3].swapaxes(0, 1), self._common[None], []
        for rows in (slice(at, at + DOUBLES) for at in range(0, len(pulsars), DOUBLES)):
            parts = (
                correlations.parts([each[rows] for each in pulls], list(red[:, rows]), common, self._modes)
                for pulls in (left, without)
            )
            gains.append(np.subtract(*(correlations.solve(each, 1e-10)[1] for each in parts)))
        return np.concatenate(gains)[: len(pulsars)]


def _sources(source: Mapping[str, ArrayLike]) -> tuple[Waveform, Floats]:
    if not isinstance(source, Mapping):
        raise InputError("log_ratio: give the source as a dictionary, such as fit.source._asdict()")
    waveform = next((one for one in WAVEFORMS.values() if one.key in source), CIRCULAR)
    names = [
        "log10_dist" if name == "log10_h" and name not in source and "log10_dist" in source else name
        for name in waveform.parameters
    ]
    if odd := sorted(set(names) ^ set(source)):
        raise InputError(f"log_ratio: the source needs exactly {', '.join(names)}; check {', '.join(odd)}")
    sources = _stacked([_numbers(name, source[name], ()) for name in names])
    if "log10_dist" in names:
        sources[..., LOG_H] = log10_distances(sources)
    for column, one in zip(sources.T, waveform.parameters.values(), strict=True):
        least, most = one.limits  # any angle, strain, mass or frequency has a waveform
        bounded = one.name.startswith("cos_") or (one.name in waveform.further and not one.period)
        if bounded and ((column < least) | (column > most)).any():
            raise InputError(f"log_ratio: {one.name} must lie in [{least:g}, {most:g}]")
    return waveform, sources


def _numbers(name: str, given: ArrayLike, shape: tuple[int, ...]) -> Floats:
    with suppress(TypeError, ValueError):
        values = np.asarray(given, dtype=float)
        if values.shape[values.ndim - len(shape) :] == shape and np.isfinite(values).all():
            return values
    raise InputError(f"log_ratio: {name} must be finite numbers of shape {shape}, or a batch of those")


def _stacked(columns: list[Floats]) -> Floats:
    try:
        return np.stack(np.broadcast_arrays(*columns), axis=-1)
    except ValueError:
        raise InputError("log_ratio: the arguments have batches of different lengths") from None
