"""Noise realizations, made directly in the compressed coordinates.

They have the distribution of TOAs drawn one by one and then compressed, at a cost that does not grow with the
number of TOAs.
"""

import math

import numpy as np

from hpc_cgw.constants import DEFAULT_MODES, Floats
from hpc_cgw.errors import InputError
from hpc_cgw.likelihood.compress import ArrayData, CompressedArray, PulsarData
from hpc_cgw.likelihood.correlations import shared_columns
from hpc_cgw.likelihood.noise_fit import Noise
from hpc_cgw.model.spectra import fourier_basis, hellings_downs, mode_variances
from hpc_cgw.model.waveforms import AnySource, waveform_of
from hpc_cgw.streams import stream


def draw(array: CompressedArray, noise: Noise, seed: int, realization: int, purpose: str) -> ArrayData:
    """Fixed, varied, red and uncorrelated common noise."""
    shared: Floats = np.zeros((len(array.knots.fine), array.size))
    if noise.common is not None and not any(pulsar.basis.common_components for pulsar in array.pulsars):
        shared = _array_process(array, noise.common, stream(seed, realization, 0, f"{purpose}/common"))
    data = []
    for index, pulsar in zip(array.own, array.pulsars, strict=True):
        generator = stream(seed, realization, int(index), purpose)
        amplitudes = np.sqrt(pulsar.basis.variances(noise.red[index], noise.common))
        red = pulsar.red @ (amplitudes * generator.standard_normal(len(amplitudes)))
        to_white, rank = pulsar.noise_map
        white: Floats = to_white @ generator.standard_normal(to_white.shape[1])
        if pulsar.varied and noise.varied is not None:
            white = pulsar.varied.colour(white, noise.varied[index], generator)
        leftover = generator.chisquare(unseen) if (unseen := pulsar.degrees_of_freedom - rank) > 0 else 0.0
        common = pulsar.templates @ shared[:, index].copy() if shared.any() else 0.0
        data.append(PulsarData(pulsar, white + red + common, leftover))
    return data


def draw_gwb(
    array: CompressedArray, gwb: tuple[float, float], modes: int, generator: np.random.Generator
) -> list[Floats]:
    """A Hellings-Downs GWB (log10_A, gamma) in each own pulsar's white coordinates.

    It lies on the first `modes` of a basis that has the array's span; with 0, on modes of its own.
    """
    mixing = np.linalg.cholesky(hellings_downs(array.catalog.positions))
    if not modes:
        delays = _array_process(array, gwb, generator) @ mixing.T
        return [one.templates @ delays[:, i].copy() for i, one in zip(array.own, array.pulsars, strict=True)]
    deviates = generator.standard_normal((array.size, 2 * modes))
    amplitudes = mixing @ deviates * np.sqrt(mode_variances(*gwb, array.catalog.span, modes))
    pairs = zip(array.own, shared_columns(array), strict=True)
    return [columns[:, : 2 * modes] @ amplitudes[index] for index, columns in pairs]


def _array_process(
    array: CompressedArray, spectrum: tuple[float, float], generator: np.random.Generator
) -> Floats:
    """Independent draws (s) on the array's span, of shape (fine knots, pulsars)."""
    span = array.catalog.span
    deviations = np.sqrt(mode_variances(*spectrum, span, DEFAULT_MODES))
    basis = fourier_basis(array.knots.fine, span, DEFAULT_MODES) * deviations
    return basis @ generator.standard_normal((2 * DEFAULT_MODES, array.size))


def require_resolved(array: CompressedArray, source: AnySource, role: str = "injected source") -> None:
    """Refuse a source that the compression cannot hold."""
    waveform, parameters = waveform_of(source), np.array(source)
    if not waveform.lasts(parameters, array.tref_to_middle + array.knots.half_span):
        raise InputError(f"the {role} {waveform.END} before the last TOA; lower its log10_mc or log10_fgw")
    omega, lifetime = waveform.fastest(parameters)
    omega, lifetime = omega * (1 - array.tref_to_middle / lifetime) ** -0.375, lifetime - array.tref_to_middle
    if not array.knots.resolves(float(omega), float(lifetime)):
        raise InputError(
            f"the {role} reaches {omega / math.tau * 1e9:.0f} nHz at mid-span, above the "
            "band that is searched; raise the upper ends of [source] log10_fgw and log10_mc"
            f"{waveform.key and ' or ' + waveform.key} to include it"
        )
