"""Set up the searches of [target] catalog, on one compression that covers them all."""

import math
from dataclasses import replace
from functools import partial

from hpc_cgw.config.candidates import Candidates, read_candidates
from hpc_cgw.config.sections import Config
from hpc_cgw.constants import DAY
from hpc_cgw.errors import InputError
from hpc_cgw.pipeline import provenance
from hpc_cgw.pipeline.listener import Listener
from hpc_cgw.pipeline.noise import drawn_noise
from hpc_cgw.pipeline.run import Run
from hpc_cgw.pipeline.studies import Recipe, Study, study_header
from hpc_cgw.results.shard import Shard
from hpc_cgw.search.epoch import earlier, needs_epoch, require_epoch
from hpc_cgw.search.sampler.method import Sampler
from hpc_cgw.search.settings import SourceRanges
from hpc_cgw.studies import catalog

# In place of the usual defaults: only a value and a limit are kept, and noise is searched for every target.
DEFAULTS = {"evidence": {"samples": 200}, "background": {"realizations": 20}}


def catalog_recipe(config: Config, listener: Listener) -> Recipe:
    """Read the table, and warn of its bad rows."""
    assert config.candidates is not None and config.target is not None
    table = read_candidates(config.candidates)
    for text in (*table.notes, *table.skipped):
        listener.warn(text)
    shared = config.target.narrow(config.source)
    undated = shared.model_copy(update={"tref": None})  # a row's own epoch takes the place of [source]'s
    boxes = [one.target.narrow(shared if one.target.epoch_mjd is None else undated) for one in table.rows]
    return Recipe(
        partial(_study, table, boxes),
        lambda covering: len(boxes) + covering.background.realizations,
        partial(_covering, boxes),
    )


def _covering(boxes: list[SourceRanges], config: Config) -> Config:
    if config.search.method != "scan" or "evidence" not in config.search.chosen or config.search.sources > 1:
        raise InputError(
            '[target] catalog is searched for one source, with "evidence"; remove other [search] keys'
        )
    ends = [end for box in boxes for end in box.log10_fgw]
    epochs = [box.tref for box in boxes if box.tref is not None]
    tref = min(epochs) if len(epochs) == len(boxes) else None
    source = config.source.model_copy(update={"log10_fgw": (min(ends), max(ends)), "tref": tref})
    update = {"target": None, "source": source}
    for name, keys in DEFAULTS.items():
        section = getattr(config, name)
        update[name] = section.model_copy(update=keys | section.model_dump(exclude_unset=True))
    return config.model_copy(update=update).with_statistics("evidence")


def _study(table: Candidates, boxes: list[SourceRanges], run: Run, shard: Shard) -> Study:
    if run.config.background.kind != "noise":
        raise InputError("[target] catalog is ranked in plain noise; remove [background] kind")
    first, span = float(run.array.catalog.times[0]), run.array.catalog.span
    searched = [
        _allowing_for_epoch(row.name, box, first, span) for row, box in zip(table.rows, boxes, strict=True)
    ]
    run.cover(_at_earliest(run.analysis.source, searched, first))
    run.inject(required=False)
    run.warn_of_misfits()
    sampler, noise = run.searcher.method(Sampler), drawn_noise(run)
    kept, targets, skipped = [], [], list(table.skipped)
    for index, (row, box) in enumerate(zip(table.rows, searched, strict=True)):
        try:
            targets.append(sampler.moved(sampler.problem.at(_tref(box, first))).narrowed(box))
            kept.append(index)
        except InputError:
            skipped.append(f"{row.name}: every source merges before the last TOA; lower [source] log10_mc")
            run.listener.warn(skipped[-1])
    rows, stated = [table.rows[index] for index in kept], [boxes[index] for index in kept]
    undated = [needs_epoch(box, span) for box in stated]
    arrays = {
        "targets": [row.name for row in rows],
        "ra_deg": [row.target.ra for row in rows],
        "dec_deg": [row.target.dec for row in rows],
        "distance_mpc": [row.target.distance_mpc and row.target.distance_mpc[0] for row in rows],
        "log10_fgw": [box.log10_fgw for box in stated],
        "epoch_mjd": [math.nan if box.tref is None else box.tref / DAY for box in stated],
        "needs_epoch": undated,
        "heaviest": list(map(catalog.heaviest, targets)),
    }
    if any(undated):
        run.listener.warn(
            f"{sum(undated)} targets may change in frequency during the data, and have no epoch. Each is "
            "searched for any epoch within the data, and gets no limit until it has an epoch_mjd"
        )
    # To ten digits, as computers may round a distance or a logarithm differently.
    known = []
    for row, target in zip(rows, targets, strict=True):
        box, place = target.problem.analysis.source, row.target
        numbers = (place.ra, place.dec, *(place.distance_mpc or ())[:1], *box.log10_fgw, box.tref)
        known.append([row.name, *(f"{value:.10g}" for value in numbers if value is not None)])
    identity = provenance.residuals(run) | {"targets": known}
    total = len(rows) + run.config.background.realizations
    columns = catalog.columns(len(rows), run.analysis.source.waveform)
    header = study_header(run, catalog.KIND, columns, total, shard, noise, identity, arrays)
    header = replace(header, metadata={**header.metadata, "skipped": skipped})
    return Study(header, catalog.CatalogRows(sampler, targets, undated, noise).compute_row)


def _allowing_for_epoch(name: str, box: SourceRanges, first_toa: float, span: float) -> SourceRanges:
    """If the epoch is unknown and matters, take every frequency at the first TOA that leads to the row's."""
    if needs_epoch(box, span):
        low, high = box.log10_fgw
        return box.model_copy(update={"log10_fgw": (earlier(box, low, span), high)})
    try:
        require_epoch(box, first_toa, span)
    except InputError as error:
        raise InputError(f"{error}, for {name}") from None
    return box


def _at_earliest(ranges: SourceRanges, boxes: list[SourceRanges], first_toa: float) -> SourceRanges:
    """Ranges that hold every target's sources, as they were at the earliest of their epochs."""
    start = min(_tref(box, first_toa) for box in boxes)
    low = min(earlier(box, box.log10_fgw[0], _tref(box, first_toa) - start) for box in boxes)
    tref = None if start == first_toa else start
    return ranges.model_copy(update={"log10_fgw": (low, ranges.log10_fgw[1]), "tref": tref})


def _tref(box: SourceRanges, first_toa: float) -> float:
    return first_toa if box.tref is None else box.tref
