"""Set up the studies that repeat a search: backgrounds, scrambles, campaigns and a detection's copies."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from hpc_cgw.config.sections import Config
from hpc_cgw.model.source import Source
from hpc_cgw.pipeline import provenance
from hpc_cgw.pipeline.noise import FROM_DATA, drawn_noise, gwb_level, noise_choice, require_weighable
from hpc_cgw.pipeline.run import Run
from hpc_cgw.results.ledger import Header
from hpc_cgw.results.shard import Shard
from hpc_cgw.statistics.grid import FrequencyGrid
from hpc_cgw.statistics.noise import ABSENT_PAIR, noise_arrays
from hpc_cgw.statistics.table import statistic
from hpc_cgw.streams import stream
from hpc_cgw.studies import background, campaign, scrambles, tail, uncertainty
from hpc_cgw.studies.draws import DrawnNoise, Injector, require_injectable
from hpc_cgw.studies.runner import Compute
from hpc_cgw.studies.settings import NOISE_CHOICES


class Study(NamedTuple):
    """What `run_study` needs."""

    header: Header
    compute: Compute


class Recipe(NamedTuple):
    """How one kind of study is set up."""

    build: Callable[[Run, Shard], Study]
    rows: Callable[[Config], int]
    configure: Callable[[Config], Config] = lambda config: config


def background_study(run: Run, shard: Shard) -> Study:
    """Noise-only realizations. Collective."""
    run.inject(required=False)  # a fit to the data must see what the search saw
    noise = drawn_noise(run)
    columns = background.columns(run.analysis.search.chosen, run.analysis.source.waveform)
    header = study_header(run, background.KIND, columns, run.config.background.realizations, shard, noise)
    return Study(header, partial(background.compute_row, run.searcher, noise))


def tail_study(run: Run, shard: Shard) -> Study:
    """Weighted realizations. Collective."""
    run.inject(required=False)
    settings, noise = run.config.background, drawn_noise(run)
    require_weighable(run, noise)
    reach = min(*settings.faps, tail.LEAST_REACH)
    rows = tail.TailRows(run.searcher, noise, reach)
    columns = tail.columns(run.analysis.search.chosen, run.analysis.source.waveform)
    # Weights hold only for the sources of one window, and under one prior on the pulsars' distances.
    distances = run.analysis.evidence.distance_priors(run.array.catalog)
    revision = statistic("evidence").revision  # its sampler weighs the rows
    identity = {"tail": {"reach": reach, "distance_priors": distances, "revision": revision}}
    arrays = {"window_snr": rows.window.snrs}
    header = study_header(run, tail.KIND, columns, settings.realizations, shard, noise, identity, arrays)
    return Study(header, rows.compute_row)


def scrambles_study(run: Run, shard: Shard) -> Study:
    """The data themselves, under scrambled skies. Collective."""
    run.inject(required=False)
    settings, catalog, chosen = run.config.background, run.array.catalog, run.analysis.search.chosen
    scrambles.scramble(catalog.positions, settings.max_match, stream(0, 0, 0, "trial"))  # to be refused now
    for blind in (one.label for one in map(statistic, chosen) if not one.uses_positions):
        run.listener.warn(f"{blind} takes no account of positions, so every scramble gives it the same value")
    columns = scrambles.columns(chosen, run.analysis.source.waveform)
    identity = {"draws": {"max_match": settings.max_match} | provenance.residuals(run)}
    header = study_header(run, scrambles.KIND, columns, settings.realizations, shard, None, identity)
    return Study(header, partial(scrambles.compute_row, run.searcher, settings.max_match))


def campaign_study(run: Run, shard: Shard) -> Study:
    """Realizations of each injection. Collective."""
    settings, source, problem = run.config.campaign, run.injection_settings, run.problem
    injections = campaign.injections(settings, source)
    for injection in injections:
        require_injectable(injection, problem)
    noise = drawn_noise(run)
    if noise.covariance(run.array.catalog.span).common and run.analysis.noise.common_log10_A is None:
        run.listener.warn(
            "the search has no common process, so values under the true noise leave out the one that is "
            "drawn; set [noise] common_log10_A to include it"
        )
    columns = campaign.columns(
        run.analysis.search.chosen, problem.array.size, run.analysis.source.waveform, source.waveform
    )
    injector, grid = Injector(problem, run.array.load(), noise), FrequencyGrid(problem)
    rows = campaign.Campaign(run.searcher, injector, injections, columns, grid, settings.maximize_at_truth)
    design = {"injections": campaign.amplitudes(settings), "maximize_at_truth": settings.maximize_at_truth}
    identity = {"injection": source.model_dump(mode="json", exclude={"snr", "log10_h"}), "campaign": design}
    arrays = {"grid_frequencies": grid.frequencies}
    header = study_header(run, campaign.KIND, columns, settings.size, shard, noise, identity, arrays)
    return Study(header, rows.compute_row)


def uncertainty_config(config: Config) -> Config:
    """The configuration with the first statistic that fits a whole source alone, and with fitted noise."""
    config = config.with_one_statistic(fitting=True)
    return config.model_copy(update={"background": config.background.model_copy(update={"noise": "fit"})})


def uncertainty_study(run: Run, shard: Shard) -> Study:
    """Copies of the fitted source in the noise that was fitted with it. Collective."""
    run.inject()
    searcher, name = run.searcher, run.analysis.search.chosen[0]
    fit = searcher.run(searcher.likelihood.observed).statistics[name]
    assert isinstance(fit.source, Source)
    for warning in fit.warnings:
        run.listener.warn(f"{name}: {warning}")
    noise, total = drawn_noise(run, fit.noise), run.config.uncertainty.realizations
    arrays = {"fitted_source": fit.source, "fitted_value": fit.value}
    header = study_header(run, uncertainty.KIND, uncertainty.COLUMNS, total, shard, noise, arrays=arrays)
    return Study(header, partial(uncertainty.compute_row, searcher, noise, fit.source))


def study_header(
    run: Run,
    kind: str,
    columns: np.dtype,
    total: int,
    shard: Shard,
    noise: DrawnNoise | None,
    identity: Mapping[str, Any] | None = None,
    arrays: Mapping[str, Any] | None = None,
) -> Header:
    """The header that every study shares, with the `noise` that it draws and anything of its own."""
    catalog, whole = run.array.catalog, provenance.identity(run)
    shared = {name: getattr(catalog, name) for name in ("names", "positions", "distances_kpc", "extents")}
    if noise is not None:
        whole["draws"] = _draws_identity(run, noise)
        shared |= noise_arrays(noise.noise, "drawn_") | {"drawn_gwb": noise.gwb or ABSENT_PAIR}
    whole |= identity or {}
    return Header(kind, whole, columns, total, shard, provenance.metadata(run), shared | dict(arrays or {}))


def _draws_identity(run: Run, noise: DrawnNoise) -> dict[str, Any]:
    """Fitted values are named by their data: their last digits may differ between the nodes of a cluster."""
    choice = noise_choice(run)
    draws: dict[str, Any] = {"noise": choice if choice in NOISE_CHOICES else "file"}
    if choice not in FROM_DATA:
        draws["red"] = dict(zip(run.array.catalog.names, noise.noise.red.tolist(), strict=True))
    if choice == "true" and run.config.simulation:
        return draws | {"common": noise.noise.common, "gwb": noise.gwb}
    if choice in FROM_DATA or run.analysis.noise.common_log10_A:
        draws |= provenance.residuals(run)
    return draws | {"gwb": "common" if gwb_level(run) == "common" else noise.gwb}
