"""What a report is made of. Nothing is drawn until it is written, and all text is plain text."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from hpc_cgw.constants import Ints
from hpc_cgw.tabular import NO_LIMIT


@dataclass(frozen=True)
class Table:
    """Cells are numbers, text, or None for a blank. `name` ends the name of its CSV file."""

    name: str
    title: str
    caption: str
    rows: Sequence[Mapping[str, Any]]  # by column heading
    folded: bool = False  # the page shows it only on request

    endings = ("csv",)

    @property
    def header(self) -> list[str]:
        """Every heading, in the order of first use."""
        return list(dict.fromkeys(heading for row in self.rows for heading in row))

    @property
    def cells(self) -> list[list[Any]]:
        """The rows, under `header`."""
        header = self.header
        return [[row.get(heading) for heading in header] for row in self.rows]


@dataclass(frozen=True)
class Plot:
    """A figure. `name` ends the names of its PDF and PNG files."""

    name: str
    title: str
    caption: str
    draw: Callable[[], Figure]

    endings = ("pdf", "png")


@dataclass(frozen=True)
class DataFile:
    """A file for other tools, which the page links to. Without `write` there is none: see the caption."""

    name: str
    title: str
    caption: str
    write: Callable[[Path], None] | None
    ending: str

    @property
    def endings(self) -> tuple[str, ...]:
        """Those of its files."""
        return (self.ending,) if self.write else ()


@dataclass(frozen=True)
class FitsFile(DataFile):
    """A map of the sky."""

    ending: str = "fits"


Item = Table | Plot | DataFile


@dataclass
class Chapter:
    """The part of the page about one file, or about several side by side."""

    stem: str  # begins the names of its files
    title: str
    verdict: str
    alarms: list[str] = field(default_factory=list)  # what could make the verdict wrong
    notes: list[str] = field(default_factory=list)
    items: list[Item] = field(default_factory=list)

    def add(self, items: Iterable[Item]) -> None:
        """Append figures and tables, leaving out tables with no rows."""
        self.items += [item for item in items if not isinstance(item, Table) or item.rows]


def by_row(columns: Mapping[str, Iterable[Any]]) -> list[dict[str, Any]]:
    """The rows of a table that is given by its columns."""
    return [dict(zip(columns, cells, strict=True)) for cells in zip(*columns.values(), strict=True)]


def limit_cell(limit: float) -> float | str:
    """An upper limit, which is NaN where the data set none."""
    return NO_LIMIT if np.isnan(limit) else limit


def thinned(count: int, most: int) -> Ints:
    """The numbers 1 to `count`, or at most `most` of them, spread evenly in their logarithm."""
    if count <= most:
        return np.arange(1, count + 1)
    return np.unique(np.geomspace(1, count, most).round().astype(int))


def visible(text: object) -> str:
    """The text with control characters and stray bytes spelt out, as no font or encoding has them."""
    text = str(text)
    return text if text.isprintable() else "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def counted(count: int, noun: str) -> str:
    """Such as "1 pulsar" or "30 pulsars"."""
    return f"{count} {noun}{'' if count == 1 else 's'}"
