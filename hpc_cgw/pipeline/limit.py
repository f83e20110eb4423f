"""Set up an upper limit of either kind."""

import math
from functools import partial

import numpy as np

from hpc_cgw.config.sections import Config
from hpc_cgw.errors import InputError
from hpc_cgw.pipeline import provenance
from hpc_cgw.pipeline.noise import drawn_noise
from hpc_cgw.pipeline.run import Run
from hpc_cgw.pipeline.studies import Study, study_header
from hpc_cgw.results.shard import Shard
from hpc_cgw.search.sampler.method import Sampler
from hpc_cgw.search.sampler.prior import WHOLE
from hpc_cgw.studies import bayesian_limit, limit


def limit_config(config: Config) -> Config:
    """The configuration with its first statistic alone, since that one sets the limit."""
    if config.limit.kind == "frequentist":
        return config.with_one_statistic()
    source = config.analysis.source
    if source.log10_h[0] == source.log10_h[1]:
        raise InputError("[source] log10_h is the prior of a Bayesian limit; give it a range")
    if config.limit.nside and (np.ptp(source.cos_gwtheta) < 2 or np.ptp(source.gwphi) < math.tau - WHOLE):
        raise InputError(
            "[limit] nside maps the whole sky; remove it, or the position in [source] or [target]"
        )
    return config.with_statistics("evidence")


def limit_rows(config: Config) -> int:
    """Their number."""
    settings, source = config.limit, config.analysis.source
    if settings.kind == "frequentist":
        return limit.size(settings, source)
    return len(limit.frequency_bands(settings, source)) * bayesian_limit.rows_a_bin(settings.nside)


def limit_study(run: Run, shard: Shard) -> Study:
    """That of the configured kind. Collective."""
    run.inject(required=False)
    if run.analysis.source.log10_dist is not None:
        run.listener.warn("a limit is on every strain, so the source's distance is left out of its search")
    return _frequentist(run, shard) if run.config.limit.kind == "frequentist" else _bayesian(run, shard)


def _bayesian(run: Run, shard: Shard) -> Study:
    settings, source, sampler = run.config.limit, run.analysis.source, run.searcher.method(Sampler)
    run.warn_of_misfits()
    bands, bins = limit.frequency_bands(settings, source), []
    for band in bands:
        try:
            bins.append(sampler.narrowed(source.model_copy(update={"log10_fgw": band, "log10_dist": None})))
        except InputError:
            raise InputError(
                f"[limit]: from {10 ** (band[0] + 9):.4g} nHz up, hardly a source lasts until the last TOA; "
                "lower [source] log10_mc, or the upper end of log10_fgw"
            ) from None
    design = settings.model_dump(include={"kind", "nside", "confidence"})
    identity = provenance.residuals(run) | {"limit": design | {"log10_fgw": np.round(bands, 12).tolist()}}
    total = limit_rows(run.config)
    header = study_header(run, limit.KIND, bayesian_limit.COLUMNS, total, shard, None, identity)
    return Study(header, bayesian_limit.BayesianRows(sampler, bins, settings).compute_row)


def _frequentist(run: Run, shard: Shard) -> Study:
    """Search the data in each bin, and place the injections."""
    settings, source, problem = run.config.limit, run.analysis.source, run.problem
    bins, noise = limit.lay_bins(settings, problem), drawn_noise(run)
    rows = limit.Limit(problem, bins, noise)
    observed, scales = np.zeros((2, len(bins)))
    for index in range(len(bins)):
        run.listener.progress("searching the data", index, len(bins))
        observed[index] = rows.statistic(index, problem.likelihood.observed)
        scales[index] = rows.scale(index, observed[index])
    bands = np.round([one.searched.log10_fgw for one in bins], 12).tolist()
    design = {"log10_fgw": bands, "log10_mc": limit.chirp_masses(settings, source)}
    identity = provenance.residuals(run) | {"limit": design}
    arrays, total = {"observed": observed, "log10_h_scale": scales}, limit.size(settings, source)
    header = study_header(run, limit.KIND, limit.COLUMNS, total, shard, noise, identity, arrays)
    return Study(header, partial(rows.compute_row, scales))
