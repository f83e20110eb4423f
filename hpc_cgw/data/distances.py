"""Pulsar distances: the table that a user gives, and the value that a file stores."""

import csv
import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from hpc_cgw.data.files import PICKLE_SUFFIXES, first_bytes, kind_of
from hpc_cgw.data.names import aliases, plain
from hpc_cgw.data.pickles import read_plain
from hpc_cgw.data.record import Record, strings
from hpc_cgw.errors import InputError
from hpc_cgw.model.distance_priors import UNKNOWN, UNKNOWN_KPC
from hpc_cgw.text import parse_json, read_text

PLACEHOLDER = (1.0, 0.2)  # kpc; what enterprise gives a pulsar that is not in its catalogue
ASSUMED_RELATIVE_ERROR = 0.2
FARTHEST_KPC = 100.0  # beyond the Magellanic Clouds, so the number is in parsecs

_REMEDY = "give a table of distances in kpc with `distances` in [data]"
_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?")
_PULSAR = re.compile(r"[BJ]\d{4}")
_HEADINGS = {"error": "err|sig|unc|std", "distance": "dist|kpc", "name": "name|psr|pulsar"}
_KINDS = {"px": "parallax", "parallax": "parallax", "dm": "dm"}
_OTHER_UNIT = re.compile(r"(?<![a-z])(pc|parsecs?|mpc|mas|px|parallax|ly)(?![a-z])")


@dataclass(frozen=True)
class DistanceTable:
    """Each named pulsar's entry, as yet unchecked."""

    entries: dict[str, Any]
    origin: str

    def of(self, name: str) -> Any:
        """The entry under the pulsar's name, or failing that its B or J name; None if there is none."""
        return next((self.entries[alias] for alias in aliases(name) if alias in self.entries), None)


def read_distances(path: Path) -> DistanceTable:
    """Read {name: [kpc, error, kind]} from JSON or a pickle, or the same from rows; the kind is optional."""
    if kind_of(path) in PICKLE_SUFFIXES or first_bytes(path).startswith(b"\x80"):
        rows = _items(read_plain(path), path)
    elif (text := read_text(path)).lstrip().startswith("{") or path.suffix.lower() == ".json":
        rows = _items(parse_json(text, path), path)
    else:
        rows = list(_rows(text, path))
        if not any(_kind(entry[-1]) for _, entry in rows):  # any further column holds mere remarks
            rows = [(name, entry[:2]) for name, entry in rows]
    if not rows:
        raise InputError(f"{path}: the table of distances is empty; fill it, or remove `distances`")
    entries: dict[str, Any] = {}
    for name, entry in rows:
        first = entries.setdefault(plain(name).removeprefix("PSR").strip(), entry)
        if first is not entry and first != entry:
            raise InputError(f"{path}: {name!r} is listed twice with different distances; keep one")
    return DistanceTable(entries, str(path))


def _items(content: Any, path: Path) -> list[tuple[str, Any]]:
    if not isinstance(content, Mapping):
        raise InputError(f'{path}: not a table of distances; give one like {{"J0030+0451": [0.33, 0.01]}}')
    return [
        (strings([name])[0], entry.tolist() if isinstance(entry, np.ndarray) else entry)
        for name, entry in content.items()
    ]


def _rows(text: str, path: Path) -> Iterator[tuple[str, list[Any]]]:
    started = False
    heading: list[str] = []
    for number, line in enumerate(text.split("\n"), 1):
        place = f"{path}, line {number}"
        cells = _cells(line.partition("#")[0], place)
        is_row = any(_PULSAR.match(cell) for cell in cells) or (
            len(cells) > 1 and _NUMBER.fullmatch(cells[1])
        )
        if cells and not (started or is_row):
            heading = cells  # the last line above the rows; any others are titles
        elif cells:
            started = True
            name, *values = _arranged(cells, heading, place)
            if _NUMBER.fullmatch(name) or not values or not all(map(_NUMBER.fullmatch, values)):
                raise InputError(
                    f"{place}: {line.strip()[:60]!r} is not a name, a distance and its error; "
                    "give the two as plain numbers in kpc"
                )
            numbers: list[Any] = [float(value.replace(",", ".")) for value in values]
            words = [cell for cell in cells if cell and cell != name and not _NUMBER.fullmatch(cell)]
            kinds = {kind for word in words if (kind := _kind(word))}
            kind = kinds.pop() if len(kinds) == 1 else " ".join(words)
            yield name, [*numbers, kind] if kind and len(numbers) == 2 else numbers


def _cells(line: str, place: str) -> list[str]:
    """Split at whatever follows the pulsar's name, so that a decimal comma or a remark does not confuse."""
    line = re.sub(r"\bPSR\s*(?=[BJ]\d{4})", "", line).strip()
    delimiter = next((mark for mark in ";|,\t" if mark in line), None)
    if spaced := re.match(r"\"?[BJ]\d[^\s,;|]*\s+(?=[^\s,;|])", line):
        # Tabs may only align the columns, unless they mark a missing distance before a lone number.
        aligned = sum(bool(_NUMBER.fullmatch(word)) for word in line.split()) > 1
        delimiter = "\t" if "\t" in spaced[0] and not aligned else None
    try:
        cells = (
            next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
            if delimiter
            else line.split()
        )
    except csv.Error as error:
        raise InputError(f"{place}: not a row of a table ({error}); check the path") from None
    cells = [plain(cell).strip('"') for cell in cells]
    filled = [index for index, cell in enumerate(cells) if cell]
    return cells[filled[0] : filled[-1] + 1] if filled else []


def _arranged(cells: list[str], heading: list[str], place: str) -> list[str]:
    """Name, distance and error: by their headings where those are plain, and otherwise in that order."""
    titles = [title.lower() for title in heading]
    roles = [next((role for role, pattern in _HEADINGS.items() if re.search(pattern, t)), "") for t in titles]
    order = ("name", "distance", "error")
    if len(roles) == len(cells) and all(roles.count(role) == 1 for role in order):
        columns = [roles.index(role) for role in order]
        titles, cells = [titles[column] for column in columns], [cells[column] for column in columns]
    elif any(map(_NUMBER.fullmatch, cells[3:])):
        raise InputError(f"{place}: more than two numbers; give only the name, the distance and its error")
    elif "error" in roles[:2]:
        raise InputError(f"{place}: the columns are {heading}; give name, distance and error, in that order")
    if _OTHER_UNIT.search(" ".join(titles[1:3])):
        raise InputError(f"{place}: the columns are {heading}; give the distance and its error in kpc")
    return cells[:3]


def _kind(word: Any) -> str | None:
    return _KINDS.get(word.strip(" ,;.").lower()) if isinstance(word, str) else None


def resolve_distance(
    record: Record, table: DistanceTable | None, notes: list[str]
) -> tuple[tuple[float, float], str | None]:
    """Mean and standard deviation (kpc), from the table if it lists the pulsar; and the kind, if known."""
    entry = table.of(record.name) if table else None
    if table and entry is not None:
        return _checked(entry, f"{table.origin}: {record.name}", notes), _stated_kind(entry, notes)
    if table:
        notes.append("the `distances` table lacks the pulsar, so its stored distance is used")
    stored = record.get("pdist")
    absent = stored is None or (
        isinstance(stored, list | tuple) and [v is None for v in stored] == [True] * 2
    )
    distance = None if absent else _checked(stored, record.label, notes)
    simulated = record.get("hpc_cgw") is not None  # and so at the distance that it states, whatever that is
    if distance is None or (distance == PLACEHOLDER and not simulated):
        mean, reach = UNKNOWN_KPC
        notes.append(
            "the distance is unknown (absent, or enterprise's placeholder of 1 +- 0.2 kpc), so it gets a "
            f"wide prior, about {mean - reach:g} to {mean + reach:g} kpc; for more sensitivity, {_REMEDY}"
        )
        return UNKNOWN_KPC, UNKNOWN
    return distance, _kind(record.get("distance_kind")) or _stated_kind(stored, notes)


def _stated_kind(entry: Any, notes: list[str]) -> str | None:
    word = entry[2] if isinstance(entry, list | tuple) and len(entry) > 2 else None
    if isinstance(word, str) and not _kind(word):
        notes.append(f"the distance's kind, {word[:20]!r}, is neither PX nor DM, so it is not used")
    return _kind(word)


def _checked(entry: Any, label: str, notes: list[str]) -> tuple[float, float]:
    values = entry.tolist() if isinstance(entry, np.ndarray) else entry
    values = list(values[:2]) if isinstance(values, list | tuple) else [values]
    if len(values) == 2 and values[1] is None:
        values.pop()
    try:
        numbers = [math.nan if isinstance(value, bool) else float(value) for value in values] or [math.nan]
    except (TypeError, ValueError, OverflowError):
        numbers = [math.nan]
    mean, error = numbers if len(numbers) == 2 else (numbers[0], ASSUMED_RELATIVE_ERROR * numbers[0])
    if (mean, error) == (0, 1):
        raise InputError(
            f"{label}: the distance is (0, 1), a unit prior that stands in for the real one; {_REMEDY}"
        )
    if not (0 < mean <= FARTHEST_KPC and 0 <= error <= FARTHEST_KPC):
        raise InputError(
            f"{label}: the distance {values!r:.60} is not a positive mean and an error, both up to "
            f"{FARTHEST_KPC:g} kpc; {_REMEDY}"
        )
    if len(numbers) == 1:
        notes.append(f"the distance has no error, so {ASSUMED_RELATIVE_ERROR:.0%} is assumed")
    if error >= mean:
        notes.append(
            "the distance's error is as large as the distance, so only its positive range is searched"
        )
    return mean, error
