"""Read result files, and make the chapters of their report."""

import os
import re
from collections.abc import Sequence
from pathlib import Path

from hpc_cgw.errors import InputError
from hpc_cgw.report.background import background_chapter
from hpc_cgw.report.campaign.chapter import campaign_chapter, comparison_chapter
from hpc_cgw.report.campaign.trials import Trials
from hpc_cgw.report.catalog import catalog_chapter
from hpc_cgw.report.content import Chapter
from hpc_cgw.report.limit import limit_chapter
from hpc_cgw.report.pairing import pair_background, pair_regions
from hpc_cgw.report.ranking import Background
from hpc_cgw.report.search.chapter import search_chapter
from hpc_cgw.report.uncertainty import uncertainty_chapter
from hpc_cgw.results.files import read_kind
from hpc_cgw.results.ledger import Ledger, read_ledger
from hpc_cgw.results.search_file import read_search
from hpc_cgw.studies import background

COMPARISON = "comparison"

_STUDIES = {
    "uncertainty": uncertainty_chapter,
    "catalog": catalog_chapter,
    "limit": limit_chapter,
    "background": background_chapter,
    "tail": background_chapter,
    "scrambles": background_chapter,
}
KINDS = ("search", *_STUDIES, "campaign")  # in the order of their chapters


def read_chapters(paths: Sequence[Path]) -> list[Chapter]:
    """One chapter for each file, and one that compares the campaigns if there are several."""
    files = _by_kind(paths)
    stems = _stems([path for kind in KINDS for path in files[kind]])
    ledgers = {kind: [read_ledger(path) for path in files[kind]] for kind in _STUDIES}
    chapters = [_search(stems[path], path, ledgers) for path in files["search"]]
    for kind, make in _STUDIES.items():
        chapters += [make(stems[ledger.path], ledger) for ledger in ledgers[kind]]
    noise = ledgers["background"] + ledgers["tail"]
    campaigns = [_campaign(stems[path], path, noise) for path in files["campaign"]]
    if len(started := [trials for trials, _ in campaigns if trials.finished]) > 1:
        chapters.append(comparison_chapter(COMPARISON, started))
    return chapters + [chapter for _, chapter in campaigns]


def _search(stem: str, path: Path, ledgers: dict[str, list[Ledger]]) -> Chapter:
    record = read_search(path)
    faps = tuple(record.metadata["config"]["background"]["faps"])
    kept = background.restored(record.background, record.tail)
    stored = {record.metadata.get("background_kind") or "background": kept}
    backgrounds, notes = [], []
    regions, alarms = pair_regions(path, record, ledgers["uncertainty"])
    for kind in ("tail", "background", "scrambles"):
        match, doubts = pair_background(path, record.identity, ledgers[kind])
        if samples := background.values(match) if match else stored.get(kind):
            backgrounds.append(ranking := Background(kind, samples, faps))
            notes.append(
                f"The {ranking.noun}s are those {f'of {match.path}' if match else 'stored with the search'}."
            )
        alarms += doubts
    chapter = search_chapter(stem, path, record, backgrounds, regions)
    chapter.alarms += alarms
    chapter.notes += notes
    return chapter


def _campaign(stem: str, path: Path, backgrounds: list[Ledger]) -> tuple[Trials, Chapter]:
    ledger = read_ledger(path)
    match, alarms = pair_background(path, ledger.header.identity, backgrounds)
    trials = Trials(stem, ledger, background.values(match) if match else {})
    chapter = campaign_chapter(trials)
    chapter.alarms += alarms
    if match:
        chapter.notes.append(f"The thresholds of {', '.join(trials.background)} come from {match.path}.")
    return trials, chapter


def _by_kind(paths: Sequence[Path]) -> dict[str, list[Path]]:
    files: dict[str, list[Path]] = {kind: [] for kind in KINDS}
    for path in {os.path.realpath(path): path for path in paths}.values():
        if (kind := read_kind(path)) not in files:
            raise InputError(f"{path} is a {kind} file; give `report` results of {', '.join(KINDS)}")
        files[kind].append(path)
    return files


def _stems(paths: Sequence[Path]) -> dict[Path, str]:
    """Distinct names that are safe in a shell, a link and LaTeX, also on a case-blind file system."""
    stems, taken = {}, {COMPARISON}
    for path in paths:
        stem = base = re.sub(r"[^A-Za-z0-9]+", "_", path.stem)[:80].strip("_") or "result"
        copy = 1
        while stem.lower() in taken:
            stem = f"{base}_{(copy := copy + 1)}"
        taken.add(stem.lower())
        stems[path] = stem
    return stems
