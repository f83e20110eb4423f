"""What one search finds. Every per-pulsar array follows the order of `SearchResult.names`."""

from dataclasses import dataclass, field

from hpc_cgw.constants import Floats
from hpc_cgw.model.source import Source


@dataclass(frozen=True, eq=False)
class Noise:
    """The fitted noise parameters of one hypothesis."""

    red: Floats  # (pulsars, 2): log10_A, gamma
    common: tuple[float, float] | None = None  # log10_A, gamma


@dataclass(frozen=True, eq=False)
class NullFit:
    """The maximum under H0."""

    noise: Noise
    log_likelihood: Floats  # per pulsar, relative to a model without red noise
    chi_squared: Floats  # per pulsar, r C^-1 r
    degrees_of_freedom: Floats  # per pulsar, TOAs less timing parameters


@dataclass(frozen=True)
class Candidate:
    """One local maximum of a statistic."""

    value: float
    source: Source


@dataclass(frozen=True, eq=False)
class Fit:
    """The maximum of `glrt` or `averaged`."""

    value: float
    source: Source
    noise: Noise
    terms: Floats  # each pulsar's share of `value`
    distance_kpc: Floats  # the most likely, also for `averaged`
    p_phase: Floats  # orbital phase in [0, pi), rad; likewise
    snr: Floats  # of the fitted signal, timing model marginalised
    history: Floats  # (runs or candidates, steps): best value so far
    spectrum: Floats  # (n, 2): frequency in Hz, best value found near it; the swarm leaves it empty
    candidates: tuple[Candidate, ...]  # distinct, best first
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class GridFit:
    """Fp or Fe on the 1/T frequency grid, under one fixed covariance."""

    value: float  # the largest on the grid
    frequency: float  # Hz, where it lies
    spectrum: Floats  # (n, 2): frequency in Hz, value
    sky: tuple[float, float] | None = None  # cos_gwtheta, gwphi; Fe only


@dataclass(frozen=True, eq=False)
class SearchResult:
    """All statistics of one data set, in the order asked for."""

    names: tuple[str, ...]
    tref: float  # s, on the scale of the TOAs
    null: NullFit
    statistics: dict[str, Fit | GridFit] = field(default_factory=dict)
