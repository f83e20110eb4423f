"""How large a search is, worked out from the catalogue alone."""

import itertools
import math
from typing import NamedTuple

import numpy as np

from hpc_cgw.constants import DEFAULT_MODES, YEAR, Floats
from hpc_cgw.data.catalog import Catalog
from hpc_cgw.errors import InputError
from hpc_cgw.kernels.lanes import DOUBLES
from hpc_cgw.likelihood.compress import RedBasis
from hpc_cgw.likelihood.knots import Knots
from hpc_cgw.likelihood.settings import NoiseSettings
from hpc_cgw.model.ranges import Ranges
from hpc_cgw.model.source import LOG_F, LOG_MC
from hpc_cgw.model.waveform import time_to_merger
from hpc_cgw.parallel import Capacity
from hpc_cgw.search.box import Box
from hpc_cgw.search.settings import Analysis
from hpc_cgw.simulation.settings import InjectionSettings

MOST_KNOTS = 6000
MOST_RAISED_MODES = 400  # a fit's cost grows as their cube
FARTHEST_TREF = 300 * YEAR


class Dimensions(NamedTuple):
    """What fixes the size of the compressed problem."""

    tref: float  # s, on the scale of the TOAs
    box: Box
    knots: Knots
    bases: list[RedBasis]


def dimension(analysis: Analysis, catalog: Catalog, injection: InjectionSettings | None = None) -> Dimensions:
    """Lay out the domain, the knots and the red bases. The knots also hold an injection's harmonics."""
    first, last = float(catalog.times[0]), float(catalog.times[-1])
    tref = first if analysis.source.tref is None else analysis.source.tref
    if abs(tref - first) > FARTHEST_TREF or (0 < tref < 1e5 and first > 1e9):
        raise InputError(
            f"[source] tref = {tref:g} is far from the TOAs, {first:.0f} to {last:.0f} s; "
            "give it in seconds on their scale (an MJD times 86400), or leave it out"
        )
    box = Box(analysis.source, last - tref)
    omega, lifetime = math.tau * 10 ** box.high[LOG_F], time_to_merger(box.high[LOG_MC], box.high[LOG_F])
    key = f"[source] log10_fgw up to {box.high[LOG_F]:g}"
    for section, ranges in (("source", analysis.source), ("injection", injection)):
        if ranges is not None and (waveform := ranges.waveform).further:
            top, left = _fastest(ranges)
            # An injection has a tref of its own. The lifetime gives the frequency at any other.
            lead = tref - (tref if ranges.tref is None else ranges.tref)
            top, left = top * max(1 - lead / max(left, last - tref + lead), 1e-3) ** -0.375, left - lead
            if top > omega:
                most = getattr(ranges, waveform.key)[1]
                key = f"[{section}] {waveform.key} up to {most:g}, at its highest log10_fgw,"
            omega, lifetime = max(omega, top), min(lifetime, left)
    knots = Knots(catalog.times, omega, tref, lifetime, math.tau * DEFAULT_MODES / catalog.span)
    if len(knots.fine) > MOST_KNOTS:
        raise InputError(
            f"{key} needs {len(knots.fine)} samples a template on "
            f"this {catalog.span / YEAR:.0f}-year array, and the limit is {MOST_KNOTS}; lower its upper end"
        )
    return Dimensions(tref, box, knots, red_bases(analysis, catalog))


def _fastest(ranges: Ranges) -> tuple[float, float]:
    """`Waveform.fastest` of the heaviest, highest source, at the worst ends of its further ranges."""
    corners = itertools.product(*ranges.bounds(ranges.waveform.further).T)
    omegas, lifetimes = ranges.waveform.fastest(np.array([(*ranges.bounds()[1], *one) for one in corners]))
    return float(omegas.max()), float(lifetimes.min())


def asked_modes(settings: NoiseSettings, catalog: Catalog) -> list[int]:
    """Each pulsar's count of red-noise modes, as [noise] or its dictionary gives it."""
    if unknown := sorted(set(settings.no_red_noise) - set(catalog.names)):
        raise InputError(
            f"[noise] no_red_noise names {', '.join(unknown)}, not among the pulsars; "
            f"give names such as {catalog.names[0]}"
        )
    return [
        0
        if name in settings.no_red_noise
        else settings.red_components or model.red_components or DEFAULT_MODES
        for name, model in zip(catalog.names, catalog.noise, strict=True)
    ]


def red_bases(analysis: Analysis, catalog: Catalog) -> list[RedBasis]:
    """Each pulsar's one Fourier basis, for its own red noise and the common process.

    A common process moves the modes to the array's span, where a shorter pulsar needs more of them to keep
    its highest frequency. With `red_span = "array"` the count is meant on that span. No pulsar gets fewer
    than the catalogue says that its noise needs.
    """
    settings, bases = analysis.noise, []
    common = 0 if settings.common_log10_A is None else settings.common_components
    spans, needs = np.ptp(catalog.extents, axis=1).tolist(), catalog.red_modes or [0] * len(catalog.names)
    for modes, own, needed in zip(asked_modes(settings, catalog), spans, needs, strict=True):
        span = catalog.span if common or settings.red_span == "array" else own
        if settings.red_span is None:
            modes = max(modes, min(math.ceil(modes * span / own - 1e-9), MOST_RAISED_MODES))
        bases.append(RedBasis(max(modes, needed), span, common))
    return bases


def pulsar_costs(catalog: Catalog, bases: list[RedBasis]) -> Floats:
    """Relative work for each pulsar: its Cholesky factorisations, its templates, and a little for set-up."""
    return 0.5 + 0.5 * (np.array([basis.size for basis in bases]) / 60) ** 3 + catalog.toa_counts / 20_000


def capacity(analysis: Analysis, catalog: Catalog, realizations: int = 1) -> Capacity:
    """How many groups each level can keep busy.

    Every stage of a scan divides by pulsar, set-up included, so its ranks go there first.
    """
    if analysis.search.method == "scan":
        return Capacity(realizations, 1, 1, len(catalog.names))
    vectors = math.ceil(analysis.swarm.particles / DOUBLES)
    return Capacity(realizations, analysis.swarm.runs, vectors, len(catalog.names))
