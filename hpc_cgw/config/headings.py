"""Find the header of a table of candidates, and what each of its columns holds."""

import csv
import math
import re
from pathlib import Path
from typing import NamedTuple

from hpc_cgw.errors import InputError

_NAMES = {
    "name": "name|id|target|source|object|galaxy|candidate|sourcename|objectname",
    "ra": "ra|raj|rightascension",
    "dec": "dec|decj|de|decl|declination",
    "period": "p|porb|period|orbitalperiod|observedperiod",
    "frequency": "f|fgw|freq|frequency|gwfrequency",
    "distance": "d|dl|dist|distance|luminositydistance",
    "redshift": "z|redshift",
    "epoch": "epoch(?=mjd)",  # a bare "epoch" is usually that of the coordinates
}
_YEARS = dict.fromkeys(("y", "yr", "yrs", "year", "years"), 1.0)
_DEGREES = dict.fromkeys(("", "deg", "degree", "degrees"), 1.0) | {"rad": math.degrees(1)}
UNITS: dict[str, dict[str, float]] = {  # in those of [target]
    "ra": _DEGREES | dict.fromkeys(("h", "hr", "hours", "hms"), 15.0),
    "dec": _DEGREES | {"dms": 1.0},
    "period": _YEARS | dict.fromkeys(("d", "day", "days"), 1 / 365.25),
    "frequency": {"nhz": 1.0, "hz": 1e9},
    "distance": {"gpc": 1e3, "mpc": 1.0},
    "epoch": {"mjd": 1.0},
}
_UNITS_OF_LOGARITHMS = {"frequency": "hz", "distance": "mpc"}  # as in enterprise
_ERROR = re.compile(
    r"^(e|d|delta) |(err|error|\b(sig|sigma|unc|uncertainty|sd|std|stdev|stddev))\b"
    r"( (lo|low|lower|minus|hi|high|up|upper|plus)\b)?"
)
_LOGARITHM = re.compile(r"^ *(log10|log|lg)")
_EXAMPLE = "name, ra, dec, frequency_nhz or orbital_period_years, and distance_mpc or redshift"


class Column(NamedTuple):
    """One column that is understood."""

    place: int
    quantity: str
    unit: str
    logarithmic: bool
    is_error: bool


class Header(NamedTuple):
    """A table's line of headings."""

    line: int  # from 1
    separator: str
    headings: list[str]
    columns: dict[str, Column]  # by quantity
    errors: list[Column]  # of the period or the frequency

    @property
    def unused(self) -> dict[int, str]:
        """The other headings, by place."""
        used = {one.place for one in (*self.columns.values(), *self.errors)}
        return {place: text for place, text in enumerate(self.headings) if text and place not in used}


def split(line: str, separator: str) -> list[str]:
    """A line's cells. Each line is read alone, so that a stray quote spoils no other."""
    line = line.replace("\t", " ").strip() if separator == " " else line
    cells = next(csv.reader([line[:100_000]], delimiter=separator, skipinitialspace=True), [])
    return [cell.strip() for cell in cells]


def find_header(path: Path, lines: list[str]) -> Header:
    """The first line that names a right ascension and a declination."""
    for number, line in enumerate(lines[:200], 1):
        for separator in ",;\t| ":
            headings = split(line.lstrip("# "), separator)
            found = [one for place, text in enumerate(headings) if (one := _meaning(place, text))]
            values = [one for one in found if not one.is_error]
            if {"ra", "dec"} <= (columns := {one.quantity: one for one in reversed(values)}).keys():
                errors = [one for one in found if one.is_error and one.quantity in columns]
                header = Header(number, separator, headings, columns, errors)
                if fault := _fault(header, values):
                    raise InputError(f"{path}, line {number}: {fault}")
                return header
    raise InputError(f"{path} has no header with the columns ra and dec; add a line that names {_EXAMPLE}")


def _fault(header: Header, values: list[Column]) -> str | None:
    columns = header.columns
    for one in values:
        key, heading = one.quantity, header.headings[one.place]
        if key != "name" and one != columns[key]:
            return f"two columns give the {key}; rename or remove one"
        if key in UNITS and one.unit not in UNITS[key] and not _implied_unit(one):
            return f"the column {heading!r} has no unit; name it such as {key}_{list(UNITS[key])[-1]}"
    for choices in (("period", "frequency"), ("distance", "redshift")):
        if not columns.keys() & choices:
            return f"no column gives the {' or '.join(choices)}; name them {_EXAMPLE}"
    for one in header.errors:
        if one.logarithmic != columns[one.quantity].logarithmic:
            return f"only one of the {one.quantity} and its uncertainty is a logarithm; give both alike"
    return None


def scale(column: Column) -> float:
    """What takes a column's values to the units of [target]."""
    return UNITS.get(column.quantity, {}).get(column.unit or _implied_unit(column), 1.0)


def _implied_unit(column: Column) -> str:
    return _UNITS_OF_LOGARITHMS.get(column.quantity, "") if column.logarithmic else ""


def _meaning(place: int, heading: str) -> Column | None:
    """What a heading such as "Period error (days)" stands for, if it is one of ours."""
    text = re.sub(r"[^a-z0-9]+", " ", re.sub(r"j?2000", "", heading.lower().replace(".", ""))).strip()
    for words, is_error in ((text, False), (_ERROR.sub(" ", text), True)):
        words, logarithms = _LOGARITHM.subn("", words)
        for key in ("period", "frequency") if is_error else _NAMES:
            units = "|".join([*UNITS.get(key, {}), ""])
            match = re.fullmatch(f"(?:{_NAMES[key]})({units})", words.replace(" ", ""))
            if match and (not logarithms or key in ("period", "frequency", "distance")):
                return Column(place, key, match[1], bool(logarithms), is_error)
    return None
