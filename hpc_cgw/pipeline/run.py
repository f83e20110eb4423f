"""Everything that a command sets up before its real work: data, injection, layout and searcher."""

from hpc_cgw.calibration import ill_fitted
from hpc_cgw.config.sections import Config
from hpc_cgw.likelihood.compress import RedBasis
from hpc_cgw.likelihood.noise_fit import NullFit
from hpc_cgw.parallel import Group, make_layout
from hpc_cgw.pipeline.array import Array
from hpc_cgw.pipeline.listener import Listener
from hpc_cgw.pipeline.red_modes import unmodelled_red_noise, with_red_modes
from hpc_cgw.search.epoch import require_epoch
from hpc_cgw.search.problem import Problem
from hpc_cgw.search.settings import SourceRanges
from hpc_cgw.search.sizing import capacity, red_bases
from hpc_cgw.search.warmup import unless_cached
from hpc_cgw.simulation.dataset import plan_injection
from hpc_cgw.simulation.settings import InjectionSettings
from hpc_cgw.statistics.searcher import Searcher, compile_kernels
from hpc_cgw.statistics.table import statistic
from hpc_cgw.studies.draws import DrawnNoise, plan_observed_injection


class Run:
    """A configuration made ready on this rank. Every method and property is collective."""

    def __init__(
        self, config: Config, array: Array, world: Group, listener: Listener, realizations: int = 1
    ) -> None:
        self.config, self.world, self.listener = config, world, listener
        self.analysis = config.analysis
        if config.target and (config.target.frequency_nhz or config.target.orbital_period_years):
            require_epoch(self.analysis.source, float(array.catalog.times[0]), array.catalog.span)
        self.array = with_red_modes(array, self.analysis, world, listener)
        self._searcher: Searcher | None = None
        blind = [name for name in self.analysis.search.chosen if not statistic(name).uses_correlations]
        if blind and config.noise.correlated and "common_correlations" in config.noise.model_fields_set:
            listener.warn(
                f"[noise] common_correlations: {', '.join(blind)} cannot use them, and "
                f"{'take' if blind[1:] else 'takes'} the common process as uncorrelated"
            )
        blind = [name for name in self.analysis.search.chosen if not statistic(name).uses_waveform]
        if (waveform := self.analysis.source.waveform).key and blind:
            listener.warn(
                f"[source] {waveform.key}: {', '.join(blind)} cannot use it, and "
                f"{'search' if blind[1:] else 'searches'} for {waveform.plain_kind} sources"
            )
        blind = [name for name in self.analysis.search.chosen if not statistic(name).follows_evidence]
        if config.noise.vary and not any(config.noise.varied(one.processes) for one in array.catalog.noise):
            listener.warn(
                f"[noise] vary: no pulsar has a process of {' or '.join(config.noise.vary)}; "
                "give it in the noise dictionary, or set fit_noise in [data]"
            )
        elif config.noise.vary and blind:
            listener.warn(
                f"[noise] vary: {', '.join(blind)} cannot follow it, and {'hold' if blind[1:] else 'holds'} "
                f"those processes at their {'true values' if config.simulation else 'H0 fit'}"
            )
        self.layout = make_layout(
            world, capacity(self.analysis, array.catalog, realizations), config.parallel
        )

    @property
    def searcher(self) -> Searcher:
        """The searcher of this rank's pulsars, which are compressed on first use."""
        if self._searcher is None:
            problem = Problem.pose(
                self.array.catalog, self.array.load(), self.analysis, self.layout, self.injection_settings
            )
            if self.world.size > 1:
                if self.world.leads_node():
                    unless_cached(
                        compile_kernels,
                        self.analysis.search,
                        self.analysis.noise.correlated,
                        self.analysis.source.waveform,
                    )
                self.world.barrier()
            self._searcher = Searcher(problem)
        return self._searcher

    @property
    def problem(self) -> Problem:
        """The likelihood, its box and the layout."""
        return self.searcher.problem

    @property
    def null(self) -> NullFit:
        """The H0 fit of the data."""
        return self.searcher.likelihood.null

    @property
    def red_bases(self) -> list[RedBasis]:
        """Every pulsar's Fourier basis."""
        return red_bases(self.analysis, self.array.catalog)

    @property
    def injection_settings(self) -> InjectionSettings:
        """[injection], with the defaults that depend on the kind of data."""
        first_toa = None if self.config.simulation else float(self.array.catalog.times[0])
        return (self.config.injection or InjectionSettings()).with_defaults(first_toa)

    def cover(self, source: SourceRanges) -> None:
        """Take these ranges in place of [source]."""
        self.config = self.config.model_copy(update={"source": source})
        self.analysis, self._searcher = self.analysis.model_copy(update={"source": source}), None

    def inject(self, required: bool = True) -> None:
        """Add the source of [injection], if there is one, to the data.

        Unless it is `required`, a source whose only amplitudes are those of [campaign] is left out.
        """
        wanted = self.config.injection
        if wanted is None or wanted.silent:
            return
        if not required and self.config.campaign.size and wanted.snr is None and wanted.log10_h is None:
            return
        settings = self.injection_settings
        if self.config.simulation is not None:
            injection = plan_injection(self.config.simulation, settings)
        else:
            noise = DrawnNoise(self.null.noise)
            injection = plan_observed_injection(self.problem, self.array.load(), noise, settings)
        assert injection is not None
        self.array, self._searcher = self.array.with_source(injection, settings), None

    def warn_of_misfits(self) -> dict[str, str]:
        """Warn of the pulsars that their noise model does not fit, and return the warnings by name."""
        misfits = ill_fitted(self.array.catalog.names, self.null.chi_squared, self.null.degrees_of_freedom)
        for message in misfits.values():
            self.listener.warn(message)
        if warning := unmodelled_red_noise(self.problem, self.config):
            self.listener.warn(warning)
        return misfits
