"""Give real pulsars the red-noise modes that they need, since noise beyond the last passes for a source.

Modes that span the band may not be enough: a source at its top chirps beyond it.
"""

import functools
import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hpc_cgw.calibration import white_red_modes
from hpc_cgw.config.sections import Config
from hpc_cgw.constants import Floats
from hpc_cgw.data.catalog import Catalog
from hpc_cgw.data.names import listing
from hpc_cgw.data.pulsar import Pulsar
from hpc_cgw.likelihood.compress import CompressedArray, CompressedPulsar, PulsarData, RedBasis
from hpc_cgw.likelihood.knots import Knots
from hpc_cgw.likelihood.noise_fit import NoiseFitter
from hpc_cgw.likelihood.red import null_log_likelihood
from hpc_cgw.likelihood.settings import NoiseSettings
from hpc_cgw.model.source import LOG_F
from hpc_cgw.parallel import Group
from hpc_cgw.pipeline.array import Array, map_pulsars
from hpc_cgw.pipeline.listener import Listener
from hpc_cgw.search.problem import Problem
from hpc_cgw.search.settings import Analysis
from hpc_cgw.search.sizing import MOST_RAISED_MODES, dimension

DECISIVE = 3.0  # in H0's lnL: odds of 20, between models with the same two parameters
NEGLIGIBLE = 0.1  # fitted red over fixed noise power, in a mode that may be left out
MATTERS = 0.5  # the same in the highest mode, for a warning; white noise alone seldom gives it


class _Fit(NamedTuple):
    """One pulsar's likeliest power law on some modes."""

    log_likelihood: float
    needed: int  # the last mode in which it is not negligible


def with_red_modes(array: Array, analysis: Analysis, world: Group, listener: Listener) -> Array:
    """The array with the counts that its noise needs, unless it is simulated or [noise] has one. Collective.

    It comes before any injection, so that every command gives the same data the same modes.
    """
    catalog = array.catalog
    if array.reading is None or analysis.noise.red_components is not None or catalog.red_modes:
        return array
    bases = dict(zip(catalog.names, dimension(analysis, catalog).bases, strict=True))

    def count(pulsar: Pulsar) -> int:
        return _needed_modes(pulsar, bases[pulsar.name], catalog, analysis)

    counts = map_pulsars(count, array, world, listener, "counting red modes")
    return replace(array, catalog=replace(catalog, red_modes=tuple(counts)))


def _needed_modes(pulsar: Pulsar, asked: RedBasis, catalog: Catalog, analysis: Analysis) -> int:
    """The power law goes on through the band unless the data deny it, and an octave on if they demand it."""
    cycles = math.ceil(10 ** analysis.source.log10_fgw[1] * asked.span)
    band, beyond = min(cycles, MOST_RAISED_MODES), min(2 * cycles, MOST_RAISED_MODES)
    if not 0 < asked.components < beyond:
        return asked.components
    residuals, columns = white_red_modes(pulsar, asked.span, RedBasis(beyond, asked.span).size // 2)

    def fit(modes: int) -> _Fit:
        return _fit(residuals, columns, RedBasis(modes, asked.span), catalog, analysis.noise)

    best = fit(asked.components)
    if band > asked.components and (wider := fit(band)).log_likelihood > best.log_likelihood - DECISIVE:
        best = wider
    if (
        band <= best.needed < beyond
        and (wider := fit(beyond)).log_likelihood > best.log_likelihood + DECISIVE
    ):
        best = wider
    return best.needed


def _fit(
    residuals: Floats, modes: Floats, basis: RedBasis, catalog: Catalog, settings: NoiseSettings
) -> _Fit:
    times = catalog.times[[0, -1]]
    knots = Knots(times, 0.0, times[0], math.inf, 0.0)  # no template is needed
    data = PulsarData(CompressedPulsar(modes[:, : basis.size], basis, knots, 0), residuals)
    alone = CompressedArray(catalog, knots, times[0], np.array([0]), [data.pulsar])
    objective = functools.partial(null_log_likelihood, data)
    fit = NoiseFitter(alone, settings, lambda rows: rows).anew([objective], None)
    felt = np.flatnonzero(_powers(data.pulsar, fit.noise.red[0]) > NEGLIGIBLE)
    return _Fit(fit.value, int(felt.max(initial=-1)) + 1)


def _powers(pulsar: CompressedPulsar, red: Floats) -> Floats:
    """Red over fixed noise power in each of the pulsar's own modes."""
    powers = pulsar.basis.variances(red) * pulsar.gram.diagonal()
    return powers.reshape(-1, 2).mean(axis=1)[: pulsar.basis.components]


def unmodelled_red_noise(problem: Problem, config: Config) -> str | None:
    """A warning, if a pulsar's modes end within the band while its noise still matters. Collective."""
    array, red, rows = problem.array, problem.likelihood.null.noise.red, []
    for index, pulsar in zip(array.own, array.pulsars, strict=True):
        basis, power = pulsar.basis, _powers(pulsar, red[index])[-1:].sum()  # 0 without modes
        rows.append((power, basis.components / basis.span, basis.span))
    power, highest, span = problem.likelihood.gather(np.array(rows).reshape(-1, 3)).T
    own_span, reach = np.ptp(array.catalog.extents, axis=1), 10 ** problem.box.high[LOG_F]
    exposed = (power > MATTERS) & (reach > highest + 0.5 / own_span)
    if config.simulation:  # whose noise is known to end
        exposed &= config.simulation.red_components / own_span > highest + 0.5 / own_span
    if array.catalog.red_modes:  # whose noise was seen to end, unless the modes ran out
        exposed &= np.array(array.catalog.red_modes) >= MOST_RAISED_MODES
    if not exposed.any():
        return None
    counted_on = span if config.noise.red_span == "array" else own_span
    names = listing([array.catalog.names[index] for index in np.flatnonzero(exposed)])
    return (
        f"{names}: red noise still matters at the highest mode, from {1e9 * highest[exposed].min():.3g} nHz, "
        f"but the band reaches {1e9 * reach:.3g} nHz, where it can pass for a source; set [noise] "
        f"red_components to {math.ceil(reach * counted_on[exposed].max())} or more, or lower the upper end "
        "of [source] log10_fgw"
    )
