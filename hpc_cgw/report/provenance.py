"""What every chapter says of its file: how it was made, and how much of it is there."""

import json
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from hpc_cgw.report.content import Chapter, Item, Table
from hpc_cgw.results.ledger import Ledger


def provenance(path: Path, metadata: Mapping[str, Any]) -> Table:
    """The configuration and the software."""
    facts = {key: metadata[key] for key in ("created", "seconds", "layout", "tref") if key in metadata}
    pairs = [("file", str(path)), *_flat(facts | metadata["config"] | {"versions": metadata["versions"]})]
    rows = [{"key": key, "value": value} for key, value in pairs]
    return Table("provenance", "How it was made", "The resolved configuration and the software.", rows, True)


def study_chapter(stem: str, ledger: Ledger, verdict: str, items: Iterable[Item] = ()) -> Chapter:
    """A chapter that says which rows are missing or failed, and ends with how the study was made."""
    header, title = ledger.header, f"{ledger.header.kind.capitalize()}: {ledger.path}"
    rows = [{"row": row, "message": message} for row, message in ledger.failures.items()]
    caption = "In noise alone they count as louder than any other, and among injections as missed."
    last = Table("failures", "Failed realizations", caption, rows), provenance(ledger.path, header.metadata)
    notes = list(header.metadata["warnings"])
    return Chapter(stem, title, verdict, incompleteness(ledger), notes, [*items, *last])


def incompleteness(ledger: Ledger) -> list[str]:
    """A sentence each for missing and for failed rows."""
    header, attempted, sentences = ledger.header, int((~ledger.missing).sum()), []
    if attempted < header.total:
        remedy = "merge its shards" if header.shard.parts > 1 else f"run `{header.kind}` again to finish it"
        sentences.append(
            f"{ledger.path} holds only {attempted} of its {header.total} realizations; {remedy}."
        )
    if ledger.failures:
        sentences.append(
            f"{len(ledger.failures)} of the {attempted} realizations in {ledger.path} failed. They count "
            f"against a detection, and running `{header.kind}` again retries them."
        )
    return sentences


def _flat(settings: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in settings.items():
        if isinstance(value, dict):
            yield from _flat(value, f"{prefix}{key}.")
        else:
            yield prefix + key, json.dumps(value, ensure_ascii=False) if isinstance(value, list) else value
