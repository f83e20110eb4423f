"""What a report is made of. Nothing is drawn until it is written, and all text is plain text."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, ParamSpec

import numpy as np
from matplotlib.figure import Figure

from hpc_cgw.constants import Ints
from hpc_cgw.report import style
from hpc_cgw.tabular import NO_LIMIT

P = ParamSpec("P")
Summary = Mapping[str, Any]  # the JSON of a study, or a part of it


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


class Plot:
    """The figure that `make` gives for the arguments after it. `name` ends the names of its files."""

    endings = ("pdf", "png")

    def __init__(
        self, name: str, title: str, caption: str, make: Callable[P, Figure], *args: P.args, **keys: P.kwargs
    ) -> None:
        self.name, self.title, self.caption, self._make = name, title, caption, partial(make, *args, **keys)

    def draw(self) -> Figure:
        """The figure, with a legend of whatever has a label."""
        style.legend(figure := self._make())
        return figure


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


Item = Table | Plot | DataFile


@dataclass
class Chapter:
    """The part of the page about one file, or about several side by side."""

    stem: str  # begins the names of its files
    title: str
    verdict: str
    alarms: list[str] = field(default_factory=list)  # what could make the verdict wrong
    notes: list[str] = field(default_factory=list)
    items: Sequence[Item] = ()  # tables with no rows are left out

    def __post_init__(self) -> None:
        self.items = [item for item in self.items if not isinstance(item, Table) or item.rows]


def by_row(columns: Mapping[str, Iterable[Any]]) -> list[dict[str, Any]]:
    """The rows of a table that is given by its columns."""
    return [dict(zip(columns, cells, strict=True)) for cells in zip(*columns.values(), strict=True)]


def by_column(rows: Sequence[Mapping[str, Any]], *keys: str) -> list[np.ndarray]:
    """These columns of a table that is given by its rows."""
    return [np.array([row[key] for row in rows]) for key in keys]


def limit_cell(limit: float) -> float | str:
    """An upper limit, which is NaN where the data set none."""
    return NO_LIMIT if np.isnan(limit) else limit


def thinned(count: int, most: int) -> Ints:
    """The numbers 1 to `count`, or at most `most` of them, spread evenly in their logarithm."""
    if count <= most:
        return np.arange(1, count + 1)
    return np.unique(np.geomspace(1, count, most).round().astype(int))


def counted(count: int, noun: str) -> str:
    """Such as "1 pulsar" or "30 pulsars"."""
    return f"{count} {noun}{'' if count == 1 else 's'}"
