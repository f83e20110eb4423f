"""Set up the searches of [target] catalog, on one compression that covers them all."""

from dataclasses import replace
from functools import partial

from hpc_cgw.config.candidates import Candidates, read_candidates
from hpc_cgw.config.sections import Config
from hpc_cgw.errors import InputError
from hpc_cgw.pipeline import provenance
from hpc_cgw.pipeline.listener import Listener
from hpc_cgw.pipeline.noise import drawn_noise
from hpc_cgw.pipeline.run import Run
from hpc_cgw.pipeline.studies import Recipe, Study, study_header
from hpc_cgw.results.shard import Shard
from hpc_cgw.search.sampler.method import Sampler
from hpc_cgw.search.settings import SourceRanges
from hpc_cgw.studies import catalog

# In place of the usual defaults: only a value and a limit are kept, and noise is searched for every target.
DEFAULTS = {"evidence": {"samples": 200}, "background": {"realizations": 20}}


def catalog_recipe(config: Config, listener: Listener) -> Recipe:
    """Read the table, and warn of its bad rows."""
    assert config.candidates is not None
    table = read_candidates(config.candidates)
    for text in (*table.notes, *table.skipped):
        listener.warn(text)
    boxes = [one.target.narrow(config.source) for one in table.rows]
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
    update = {
        "target": None,
        "source": config.source.model_copy(update={"log10_fgw": (min(ends), max(ends))}),
    }
    for name, keys in DEFAULTS.items():
        section = getattr(config, name)
        update[name] = section.model_copy(update=keys | section.model_dump(exclude_unset=True))
    return config.model_copy(update=update).with_statistics("evidence")


def _study(table: Candidates, boxes: list[SourceRanges], run: Run, shard: Shard) -> Study:
    if run.config.background.kind != "noise":
        raise InputError("[target] catalog is ranked in plain noise; remove [background] kind")
    run.inject(required=False)
    run.warn_of_misfits()
    sampler, noise = run.searcher.method(Sampler), drawn_noise(run)
    assert isinstance(sampler, Sampler)
    rows, targets, skipped = [], [], list(table.skipped)
    for row, box in zip(table.rows, boxes, strict=True):
        try:
            targets.append(sampler.narrowed(box))
            rows.append(row)
        except InputError:
            skipped.append(f"{row.name}: every source merges before the last TOA; lower [source] log10_mc")
            run.listener.warn(skipped[-1])
    arrays = {
        "targets": [row.name for row in rows],
        "ra_deg": [row.target.ra for row in rows],
        "dec_deg": [row.target.dec for row in rows],
        "distance_mpc": [row.target.distance_mpc and row.target.distance_mpc[0] for row in rows],
        "log10_fgw": [target.problem.analysis.source.log10_fgw for target in targets],
        "heaviest": list(map(catalog.heaviest, targets)),
    }
    # To ten digits, as computers may round a distance or a logarithm differently.
    known = [
        [name, *(f"{value:.10g}" for value in (ra, dec, distance, *band))]
        for name, ra, dec, distance, band, _ in zip(*arrays.values(), strict=True)
    ]
    identity = {"residual_checksums": provenance.residual_checksums(run), "targets": known}
    total, columns = (
        len(rows) + run.config.background.realizations,
        catalog.columns(len(rows), run.analysis.source.waveform),
    )
    header = study_header(run, catalog.KIND, columns, total, shard, noise, identity, arrays)
    header = replace(header, metadata={**header.metadata, "skipped": skipped})
    return Study(header, catalog.CatalogRows(sampler, targets, noise).compute_row)
