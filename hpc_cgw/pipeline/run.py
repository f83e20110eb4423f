"""Everything that a command sets up before its real work: data, injection, layout and searcher."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property

from hpc_cgw.calibration import convention_warnings, diagnose, ill_fitted
from hpc_cgw.config.sections import Config
from hpc_cgw.errors import InputError
from hpc_cgw.likelihood.factor import factorise_at_once, factorise_by_panel
from hpc_cgw.parallel import Group, make_layout
from hpc_cgw.pipeline.array import Array, map_pulsars
from hpc_cgw.pipeline.listener import Listener
from hpc_cgw.search.engine import Searcher, capacity
from hpc_cgw.search.result import NullFit
from hpc_cgw.simulation.dataset import plan_injection
from hpc_cgw.simulation.injection import Injection
from hpc_cgw.simulation.settings import InjectionSettings
from hpc_cgw.studies.draws import DrawnNoise, plan_observed_injection


class Run:
    """A configuration made ready on this rank. Every method and cached property is collective."""

    def __init__(
        self, config: Config, array: Array, world: Group, listener: Listener, realizations: int = 1
    ) -> None:
        self.config, self.array, self.world, self.listener = config, array, world, listener
        self.analysis = config.analysis
        self.layout = make_layout(
            world, capacity(self.analysis, array.catalog, realizations), config.parallel
        )

    @cached_property
    def searcher(self) -> Searcher:
        """This rank's pulsars, compressed."""
        return Searcher(self.array.catalog, self.array.load(), self.analysis, self.layout)

    @cached_property
    def null(self) -> NullFit:
        """The H0 fit of the data."""
        return self.searcher.fit_null(self.searcher.observed)

    @property
    def injection_settings(self) -> InjectionSettings:
        """[injection], with the defaults that depend on the kind of data."""
        first_toa = None if self.config.simulation else float(self.array.catalog.times[0])
        return (self.config.injection or InjectionSettings()).with_defaults(first_toa)

    def inject(self, required: bool = True) -> None:
        """Add the source of [injection], if there is one, to the data.

        Unless it is `required`, a source whose only amplitudes are those of [campaign] is left out.
        """
        wanted = self.config.injection
        if wanted is None or wanted.silent:
            return
        if not required and self.config.campaign.size and wanted.snr is None and wanted.log10_h is None:
            return
        self.array = self.array.with_source(self._plan_injection())
        for stale in ("searcher", "null"):
            vars(self).pop(stale, None)

    def judge_noise(self) -> dict[str, str]:
        """Warn of misread conventions and of pulsars that their model does not fit; return the latter."""
        if (options := self.array.reading) is not None:
            evidence = map_pulsars(
                lambda pulsar: diagnose(pulsar, options),
                self.array,
                self.world,
                self.listener,
                "checking noise",
            )
            for warning in convention_warnings(evidence, options):
                self.listener.warn(warning)
        return self.warn_of_misfits()

    def warn_of_misfits(self) -> dict[str, str]:
        """The quick half of `judge_noise`."""
        misfits = ill_fitted(self.array.catalog.names, self.null.chi_squared, self.null.degrees_of_freedom)
        for message in misfits.values():
            self.listener.warn(message)
        return misfits

    def _plan_injection(self) -> Injection:
        settings = self.injection_settings
        if self.config.simulation is not None:
            injection = plan_injection(self.config.simulation, settings)
            assert injection is not None
            return injection
        factorise = factorise_by_panel if settings.snr is None else factorise_at_once
        searcher = Searcher(self.array.catalog, self.array.load(), self.analysis, self.layout, factorise)
        noise = DrawnNoise(searcher.fit_null(searcher.observed).noise)
        return plan_observed_injection(searcher, self.array.load(), noise, settings)


@contextmanager
def naming(origin: object) -> Iterator[None]:
    """Put the configuration file's name before messages that name only a section of it."""
    try:
        yield
    except InputError as error:
        if str(error).startswith("["):
            raise InputError(f"{origin}: {error}") from None
        raise
