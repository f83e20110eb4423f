"""Draw the data of one row of a study: noise on the array's own TOAs, with or without a source."""

import json
import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from hpc_cgw.constants import DEFAULT_MODES, YEAR, Floats
from hpc_cgw.data.pulsar import Pulsar
from hpc_cgw.errors import InputError
from hpc_cgw.likelihood.array import ArrayLikelihood
from hpc_cgw.likelihood.compress import ArrayData, CompressedPulsar
from hpc_cgw.likelihood.factor import snr_factors
from hpc_cgw.likelihood.noise_fit import Noise
from hpc_cgw.likelihood.noise_grid import Law
from hpc_cgw.likelihood.realizations import require_resolved
from hpc_cgw.model.source import SOURCE_SIZE, Source
from hpc_cgw.model.waveform import shift_tref
from hpc_cgw.search.problem import Problem
from hpc_cgw.simulation.injection import Injection, draw_injection, set_amplitude
from hpc_cgw.simulation.noise import RedProcess
from hpc_cgw.simulation.settings import InjectionSettings
from hpc_cgw.simulation.snr import both_snrs
from hpc_cgw.streams import OBSERVED, stream


@dataclass(frozen=True, eq=False)
class DrawnNoise:
    """The noise that realizations are drawn from, beyond the fixed noise of the pulsars."""

    noise: Noise
    gwb: tuple[float, float] | None = None  # log10_A, gamma of a Hellings-Downs GWB
    varies: Callable[[int, str], "DrawnNoise"] | None = None  # gives each its own; the above is then typical

    def of(self, realization: int, purpose: str = "noise") -> "DrawnNoise":
        """The noise of one realization. Collective."""
        return self.varies(realization, purpose) if self.varies else self

    def draw(self, likelihood: ArrayLikelihood, realization: int, purpose: str = "noise") -> ArrayData:
        """One realization; different purposes give independent ones."""
        own = self.of(realization, purpose)
        return likelihood.draw(own.noise, realization, own.gwb, purpose)

    def covariance(self, span: float) -> Noise:
        """The nearest noise that a search can hold, in which the GWB is a common process.

        Two shared processes of different slopes become the one that is louder at 1 / `span` (s).
        """
        shared = [law for law in (self.noise.common, self.gwb) if law is not None]
        if len(shared) == 2 and shared[0][1] == shared[1][1]:
            shared = [(math.log10(math.hypot(10 ** shared[0][0], 10 ** shared[1][0])), shared[0][1])]
        loudest = max(shared, key=lambda law: 2 * law[0] + law[1] * math.log10(span / YEAR), default=None)
        return Noise(self.noise.red, loudest)

    def processes(self, problem: Problem, index: int) -> list[RedProcess]:
        """The achromatic processes in one of this rank's pulsars."""
        modelled, span = problem.analysis.noise, problem.array.catalog.span
        common_modes = modelled.common_components if modelled.common_log10_A else DEFAULT_MODES
        gwb_modes = problem.likelihood.correlated_modes or DEFAULT_MODES
        laws = ((self.noise.common, common_modes), (self.gwb, gwb_modes))
        shared = [RedProcess(*law, modes, span) for law, modes in laws if law is not None]
        log10_A, gamma = self.noise.red[index]
        basis = problem.array.pulsars[problem.array.own.tolist().index(index)].basis
        return [RedProcess(log10_A, gamma, basis.components, basis.span), *shared]


def colouring(pulsar: CompressedPulsar, red: Floats, common: Law) -> Floats:
    """The matrix that turns unit deviates into one pulsar's noise, in its white coordinates."""
    return np.hstack([pulsar.noise_map[0], pulsar.red * np.sqrt(pulsar.basis.variances(red, common))])


def plan_observed_injection(
    problem: Problem, pulsars: Iterable[Pulsar], noise: DrawnNoise, settings: InjectionSettings
) -> Injection:
    """The source that is added to real data, measured on their TOAs, one pulsar at a time. Collective."""
    generator, own = stream(settings.seed, OBSERVED, 0, "injection"), problem.array.own
    injection = draw_injection(settings, problem.array.catalog, generator)
    snrs = [
        both_snrs(pulsar, noise.processes(problem, index), injection.delays(index, pulsar.toas))
        for index, pulsar in enumerate(pulsars)
        if index in own
    ]
    return _scaled(problem, injection, settings, snrs, generator)


class Injector:
    """Makes data sets with sources in them. Its methods are collective over the ranks of one search.

    SNRs are measured at the knots, so neither its memory nor a draw's cost grows with the TOAs.
    """

    def __init__(self, problem: Problem, pulsars: Iterable[Pulsar], noise: DrawnNoise) -> None:
        self._problem, self._noise, self._factors = problem, noise, {}
        for index, pulsar in enumerate(pulsars):
            if index in problem.array.own:
                red = np.hstack([process.basis(pulsar.toas) for process in noise.processes(problem, index)])
                self._factors[index] = snr_factors(pulsar, problem.array.knots, red)

    def choose(self, settings: InjectionSettings, generator: np.random.Generator) -> Injection:
        """Draw a source of the amplitude asked for, with its SNRs, at the search's reference time."""
        array = self._problem.array
        injection, snrs = draw_injection(settings, array.catalog, generator), []
        for index, factors in self._factors.items():
            delays = injection.delays(index, array.knots.fine + array.knots.middle)
            snrs.append([float(np.linalg.norm(factor @ delays)) for factor in factors])
        return _scaled(self._problem, injection, settings, snrs, generator)

    def covariance(self, settings: InjectionSettings, realization: int) -> Noise:
        """The noise that `draw` draws, as nearly as the search can hold it."""
        own = self._noise.of(realization, f"noise under {_purpose(settings)}")
        return own.covariance(self._problem.array.catalog.span)

    def draw(self, settings: InjectionSettings, realization: int) -> tuple[ArrayData, Injection | None]:
        """Fresh noise plus a source, which is None for `snr = 0`.

        Both depend only on the search's seed, the realization and `settings`.
        """
        problem, purpose = self._problem, _purpose(settings)
        data = self._noise.draw(problem.likelihood, realization, f"noise under {purpose}")
        if settings.silent:
            return data, None
        truth = self.choose(settings, stream(problem.analysis.search.seed, realization, 0, purpose))
        return problem.likelihood.inject(data, truth.source, truth.distance_kpc, None), truth


def require_injectable(settings: InjectionSettings, problem: Problem) -> None:
    """Refuse now, not in the middle of a study, sources that merge or that are too fast for the search."""
    if settings.silent:
        return
    draw_injection(settings, problem.array.catalog, stream(0, 0, 0, "trial"))
    box = problem.analysis.source
    beyond = settings.log10_mc[1] > box.log10_mc[1] or settings.log10_fgw[1] > box.log10_fgw[1]
    if beyond and not settings.waveform.further:  # the knots were laid for any other
        highest = {"log10_mc": settings.log10_mc[1], "log10_fgw": settings.log10_fgw[1]}
        fastest = Source(*np.zeros(SOURCE_SIZE))._replace(**highest)
        if fastest.time_to_merger <= problem.array.catalog.times[-1] - (settings.tref or 0):
            raise InputError(
                "[injection] log10_mc and log10_fgw reach beyond the search's ranges and up to the merger; "
                "lower them, or widen [source]"
            )
        require_resolved(problem.array, shift_tref(fastest, problem.array.tref - (settings.tref or 0)))


def _scaled(
    problem: Problem,
    injection: Injection,
    settings: InjectionSettings,
    own_snrs: list[list[float]],
    generator: np.random.Generator,
) -> Injection:
    paper, post_fit = problem.likelihood.gather(np.reshape(own_snrs, (-1, 2))).T.copy()
    return set_amplitude(injection, settings, paper, post_fit, generator).at(problem.array.tref)


def _purpose(settings: InjectionSettings) -> str:
    if settings.silent:
        return "no source"
    # Defaults are left out, so that a key added one day changes no draw.
    return "source " + json.dumps(settings.model_dump(exclude_defaults=True), sort_keys=True)
