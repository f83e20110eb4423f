"""Set up a background, scrambles or a campaign, and hand it to the runner."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from hpc_cgw.config.sections import Config
from hpc_cgw.pipeline import provenance
from hpc_cgw.pipeline.listener import Listener
from hpc_cgw.pipeline.noise import FROM_DATA, drawn_noise, gwb_level, noise_choice, require_weighable
from hpc_cgw.pipeline.run import Run
from hpc_cgw.results.ledger import Header, Ledger
from hpc_cgw.results.shard import Shard
from hpc_cgw.statistics.grid import FrequencyGrid
from hpc_cgw.statistics.noise import ABSENT_PAIR, noise_arrays, read_pair
from hpc_cgw.statistics.table import statistic
from hpc_cgw.streams import stream
from hpc_cgw.studies import (
    background,
    bayesian_limit,
    campaign,
    catalog,
    detections,
    limit,
    limit_curve,
    scrambles,
    tail,
    uncertainty,
)
from hpc_cgw.studies.draws import DrawnNoise, Injector, require_injectable
from hpc_cgw.studies.runner import Compute
from hpc_cgw.studies.settings import NOISE_CHOICES


def _summarize_limit(ledger: Ledger, faps: tuple[float, ...] = ()) -> dict[str, Any]:
    bayesian = bayesian_limit.is_bayesian(ledger.header)
    return bayesian_limit.summarize(ledger) if bayesian else limit_curve.summarize(ledger, faps)


SUMMARIES: dict[str, Callable[..., dict[str, Any]]] = {
    background.KIND: background.summarize,
    campaign.KIND: detections.summarize,
    limit.KIND: _summarize_limit,
    uncertainty.KIND: uncertainty.summarize,
    scrambles.KIND: background.summarize,
    catalog.KIND: catalog.summarize,
    tail.KIND: background.summarize,
}


@dataclass(frozen=True)
class Study:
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
    columns = np.dtype(background.columns(run.analysis.search.chosen, run.analysis.source.waveform))
    header = study_header(run, background.KIND, columns, run.config.background.realizations, shard, noise)
    return Study(header, partial(background.compute_row, run.searcher, noise))


def tail_study(run: Run, shard: Shard) -> Study:
    """Weighted realizations. Collective."""
    run.inject(required=False)
    settings, noise = run.config.background, drawn_noise(run)
    require_weighable(run, noise)
    reach = min(*settings.faps, tail.LEAST_REACH)
    rows, columns = (
        tail.TailRows(run.searcher, noise, reach),
        tail.columns(run.analysis.search.chosen, run.analysis.source.waveform),
    )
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
    draws = {"max_match": settings.max_match, "residual_checksums": provenance.residual_checksums(run)}
    header = Header(
        scrambles.KIND,
        provenance.identity(run) | {"draws": draws},
        scrambles.columns(chosen, run.analysis.source.waveform),
        settings.realizations,
        shard,
        provenance.metadata(run),
        array_facts(run),
    )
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
    identity = {
        "injection": source.model_dump(mode="json", exclude={"snr", "log10_h"}),
        "campaign": {
            "injections": campaign.amplitudes(settings),
            "maximize_at_truth": settings.maximize_at_truth,
        },
    }
    header = study_header(
        run,
        campaign.KIND,
        columns,
        settings.size,
        shard,
        noise,
        identity,
        {"grid_frequencies": grid.frequencies},
    )
    return Study(header, rows.compute_row)


def study_header(
    run: Run,
    kind: str,
    columns: np.dtype,
    total: int,
    shard: Shard,
    noise: DrawnNoise,
    identity: Mapping[str, Any] | None = None,
    arrays: Mapping[str, Any] | None = None,
) -> Header:
    """The header that every study shares, with any `identity` and `arrays` of its own added."""
    shared = array_facts(run) | noise_arrays(noise.noise, "drawn_") | {"drawn_gwb": noise.gwb or ABSENT_PAIR}
    whole = provenance.identity(run) | {"draws": _draws_identity(run, noise), **(identity or {})}
    return Header(kind, whole, columns, total, shard, provenance.metadata(run), shared | dict(arrays or {}))


def warn_of_failures(failures: Mapping[Any, str], total: int, listener: Listener) -> None:
    """Say that rows failed, if any did; `failures` holds their messages by row."""
    for row, message in list(failures.items())[:1]:
        listener.warn(
            f"{len(failures)} of {total} realizations failed, and count against a detection; "
            f"running the study again retries them. The first is row {row}: {message}"
        )


def summarize_study(ledger: Ledger) -> dict[str, Any]:
    """The summary of any kind of study, at the probabilities and confidence of its configuration."""
    header, options = ledger.header, {"background": ledger.background} if ledger.background else {}
    faps = tuple(header.metadata["config"]["background"]["faps"])
    return {
        "kind": header.kind,
        "output": str(ledger.path),
        "shard": str(header.shard),
        "total": len(header.numbers),
        "done": int(ledger.done.sum()),
        "failures": {str(row): message for row, message in ledger.failures.items()},
        **_drawn(header),
        **SUMMARIES[header.kind](ledger, faps, **options),
    }


def _drawn(header: Header) -> dict[str, Any]:
    """The process that the pulsars of a study's realizations share. Scrambles draw nothing."""
    if "drawn_gwb" not in header.arrays:
        return {}
    gwb, common = (read_pair(header.arrays[name]) for name in ("drawn_gwb", "drawn_common"))
    log10_A, gamma = gwb or common or (None, None)
    correlations = "hellings-downs" if gwb else "none"
    drawn: dict[str, Any] = {
        "common_log10_A": log10_A,
        "common_gamma": gamma,
        "common_correlations": correlations,
    }
    if gwb and common:
        drawn["uncorrelated"] = {"log10_A": common[0], "gamma": common[1]}
    if header.identity["draws"]["noise"] == "posterior":
        drawn["from_posterior"] = True
    return {"drawn": drawn}


def array_facts(run: Run) -> dict[str, Any]:
    """What every study keeps of the pulsars."""
    return {
        name: getattr(run.array.catalog, name) for name in ("names", "positions", "distances_kpc", "extents")
    }


def _draws_identity(run: Run, noise: DrawnNoise) -> dict[str, Any]:
    """Fitted values are named by their data: their last digits may differ between the nodes of a cluster."""
    choice = noise_choice(run)
    draws: dict[str, Any] = {"noise": choice if choice in NOISE_CHOICES else "file"}
    if choice not in FROM_DATA:
        draws["red"] = dict(zip(run.array.catalog.names, noise.noise.red.tolist(), strict=True))
    if choice == "true" and run.config.simulation:
        return draws | {"common": noise.noise.common, "gwb": noise.gwb}
    if choice in FROM_DATA or run.analysis.noise.common_log10_A:
        draws["residual_checksums"] = provenance.residual_checksums(run)
    return draws | {"gwb": "common" if gwb_level(run) == "common" else noise.gwb}
