"""What a result file says of how it was made, and whether two results can be compared."""

import platform
from datetime import UTC, datetime
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any

from hpc_cgw import __version__
from hpc_cgw.errors import InputError
from hpc_cgw.pipeline.noise import noise_choice
from hpc_cgw.pipeline.run import Run
from hpc_cgw.results.files import read_kind
from hpc_cgw.results.identity import ARRAY, RESIDUALS, other_residuals, simulation_recipes
from hpc_cgw.results.ledger import Ledger, read_header, read_ledger
from hpc_cgw.results.migration import fits_common
from hpc_cgw.statistics.table import statistic
from hpc_cgw.studies import background, scrambles
from hpc_cgw.studies.matching import fault

LIBRARIES = ("numpy", "scipy", "numba", "llvmlite", "h5py", "mpi4py", "pyarrow", "pydantic")
# Raise it when a free common process is estimated otherwise. Fits, SNRs and realizations all rest on that.
COMMON_FIT_REVISION = 2


def identity(run: Run) -> dict[str, Any]:
    """The search's resolved settings, the revisions of what computes it, and the array but its residuals."""
    catalog, settings = run.array.catalog, run.analysis.model_dump(mode="json", exclude_none=True)
    chosen = [statistic(name) for name in run.analysis.search.chosen]
    settings["search"]["statistics"] = [one.name for one in chosen]
    del settings["search"]["sources"], settings["evidence"]["limits"]  # no statistic's value depends on them
    if run.analysis.search.method == "swarm":
        del settings["search"]["effort"]
    else:
        del settings["swarm"]
    settings["noise"].setdefault("common_log10_A", "none")
    settings["noise"].pop("red_components", None)  # `red_modes` has the counts, whatever chose them
    revisions = {one.name: one.revision for one in chosen}
    if fits_common(settings["noise"]):
        revisions["common_fit"] = COMMON_FIT_REVISION
    if priors := {key: value for one in chosen for key, value in one.priors(run.analysis, catalog).items()}:
        settings["priors"] = priors
    return settings | {
        "revisions": revisions,
        "pulsars": list(catalog.names),
        "red_modes": {name: one.components for name, one in zip(catalog.names, run.red_bases, strict=True)},
        ARRAY: dict(zip(catalog.names, catalog.array_checksums, strict=True)),
        "recipes": _recipes(run),
    }


def residuals(run: Run) -> dict[str, Any]:
    """What joins an identity whose numbers depend on the data: SHA-256 of each pulsar's residuals."""
    catalog = run.array.catalog
    return {"residual_checksums": dict(zip(catalog.names, catalog.residual_checksums, strict=True))}


def metadata(run: Run) -> dict[str, Any]:
    """The resolved configuration, the software, and the warnings so far."""
    versions = {"hpc_cgw": __version__, "python": platform.python_version()}
    config = run.config.resolved()
    config["background"]["noise"] = noise_choice(run)
    ignored = zip(run.array.catalog.names, run.array.catalog.ignored_terms, strict=True)
    return {
        "config": config,
        "waveforms": {
            "source": run.analysis.source.waveform.name,
            "injection": run.injection_settings.waveform.name,
        },
        "seed": run.analysis.search.seed,
        "tref": run.problem.array.tref,
        "red_basis": [(basis.components, basis.span) for basis in run.red_bases],
        "ignored_terms": {name: list(terms) for name, terms in ignored if terms},
        "versions": versions | {library: _version(library) for library in LIBRARIES},
        "layout": str(run.layout.plan),
        "created": datetime.now(UTC).isoformat(timespec="seconds"),
        "warnings": list(run.listener.warnings),
    }


def matching_background(
    path: Path, run: Run, scrambles_too: bool = True
) -> tuple[str, dict[str, background.Sample]]:
    """The kind and values of a background made with this run's search settings and array. Collective."""
    mine = identity(run) | residuals(run)
    ledger = run.world.on_leader(lambda: _read_background(path, scrambles_too))
    if why := fault(ledger, mine, "this search"):
        raise InputError(
            f"{path} cannot rank this search: {why}. Run `background` to its end with this configuration, "
            "and give its result"
        )
    if ledger.missing.any() or ledger.header.shard.parts > 1:
        run.listener.warn(
            f"{path} holds only {(~ledger.missing).sum()} of its {ledger.header.total} realizations; "
            "finish it, or merge its shards, to use them all"
        )
    if other_residuals(ledger.header.identity, mine):
        run.listener.warn(f"{path} draws its noise from a fit to other residuals than these")
    return ledger.header.kind, background.values(ledger)


def _recipes(run: Run) -> dict[str, str]:
    if run.config.simulation:
        return simulation_recipes(run.config.resolved(), run.array.injection is not None, version("numpy"))
    return {RESIDUALS: run.array.recipe} if run.array.recipe else {}


def _read_background(path: Path, scrambles_too: bool) -> Ledger:
    if (kind := read_kind(path)) == scrambles.KIND and not scrambles_too:
        raise InputError(
            f'{path} holds sky scrambles, which rank only their own data; give a background of kind = "noise"'
        )
    if kind not in (background.KIND, background.TAIL, scrambles.KIND):
        raise InputError(f"{path} is a {kind} file; give --background the result of `background` or `merge`")
    return read_ledger(path, columns=background.ranking_columns(read_header(path)))


def _version(library: str) -> str | None:
    try:
        return version(library)
    except PackageNotFoundError:
        return None
