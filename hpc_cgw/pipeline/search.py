"""One search of the data, from set-up to its record."""

import time
from dataclasses import replace
from pathlib import Path

from hpc_cgw.model.whitening import dip_delays
from hpc_cgw.parallel import deferred_stop
from hpc_cgw.pipeline import provenance
from hpc_cgw.pipeline.outputs import require_new
from hpc_cgw.pipeline.run import Run
from hpc_cgw.results.search_file import SearchRecord, Timing, write_search
from hpc_cgw.search.monitor import Monitor
from hpc_cgw.statistics.dominance import dominance_warning, dominant_pulsar
from hpc_cgw.studies.background import Sample, stored
from hpc_cgw.studies.resume import resumable_search


def search(
    run: Run, output: Path | None = None, background: Path | None = None, overwrite: bool = False
) -> SearchRecord:
    """Search the data. With an `output`, a swarm keeps a checkpoint beside it. Collective.

    Only rank 0's record holds the pulsars' timing data.
    """
    run.inject()
    kind, values = provenance.matching_background(background, run) if background else (None, {})
    notes = {"ill_fitted": run.warn_of_misfits(), "background_kind": kind}
    identity = provenance.identity(run) | provenance.residuals(run)
    if output is None:
        return _search(run, Monitor(), identity, values, notes)
    with resumable_search(output, identity, run.world, overwrite, run.listener.progress) as monitor:
        run.world.on_leader(lambda: require_new(output, overwrite))  # another job may have just finished it
        record = _search(run, monitor, identity, values, notes)
        with deferred_stop():  # a finished search is kept
            run.world.barrier()
            run.world.on_leader(lambda: write_search(output, record))
    return record


def _search(
    run: Run, monitor: Monitor, identity: dict, background: dict[str, Sample], notes: dict
) -> SearchRecord:
    start = time.perf_counter()
    result = run.searcher.run(run.problem.likelihood.observed, monitor=monitor)
    seconds = time.perf_counter() - start
    for name, fit in result.statistics.items():
        if dominant := dominant_pulsar(result.names, fit.terms):
            run.listener.warn(dominance_warning(name, *dominant))
        for warning in fit.warnings:
            run.listener.warn(f"{name}: {warning}")
    pulsars, bases = run.array.load() if run.world.rank == 0 else (), run.red_bases
    if run.world.rank == 0:
        shown = {
            name: fit.in_data(result.tref, zip(run.array.load(), bases, strict=True))
            for name, fit in result.statistics.items()
        }
        result = replace(result, statistics=shown)
    return SearchRecord(
        result=result,
        positions=run.array.catalog.positions,
        distances_kpc=run.array.catalog.distances_kpc,
        timing=tuple(Timing(p.toas, p.residuals - dip_delays(p), p.errors, p.radio_mhz) for p in pulsars),
        identity=identity,
        metadata=provenance.metadata(run) | {"seconds": seconds, **notes},
        injection=run.array.injection and run.array.injection.at(result.tref),
        **stored(background),
    )
