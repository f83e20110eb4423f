"""Set up the calibration of a detection: search the data, and copy the source that fits them."""

from functools import partial

from hpc_cgw.config.sections import Config
from hpc_cgw.errors import InputError
from hpc_cgw.pipeline.noise import drawn_noise
from hpc_cgw.pipeline.run import Run
from hpc_cgw.pipeline.studies import Study, study_header
from hpc_cgw.results.shard import Shard
from hpc_cgw.search.result import Fit
from hpc_cgw.studies import uncertainty
from hpc_cgw.studies.background import GRID_STATISTICS


def uncertainty_config(config: Config) -> Config:
    """The configuration with the first statistic that fits a whole source alone, and with fitted noise."""
    fitting = [name for name in config.search.chosen if name not in GRID_STATISTICS]
    if not fitting:
        raise InputError('[search] statistics: Fp and Fe fit no whole source; add "averaged" or "glrt"')
    search = config.search.model_copy(update={"statistics": (fitting[0],)})
    background = config.background.model_copy(update={"noise": "fit"})
    return config.model_copy(update={"search": search, "background": background})


def uncertainty_study(run: Run, shard: Shard) -> Study:
    """Copies of the fitted source in the noise that was fitted with it. Collective."""
    run.inject()
    searcher, name = run.searcher, run.analysis.search.chosen[0]
    fit = searcher.run(searcher.observed).statistics[name]
    assert isinstance(fit, Fit)
    for warning in fit.warnings:
        run.listener.warn(f"{name}: {warning}")
    noise, total = drawn_noise(run, fit.noise), run.config.uncertainty.realizations
    arrays = {"fitted_source": fit.source, "fitted_value": fit.value}
    header = study_header(run, uncertainty.KIND, uncertainty.COLUMNS, total, shard, noise, arrays=arrays)
    return Study(header, partial(uncertainty.compute_row, searcher, noise, fit.source))
