"""Read the table of [target] catalog, as astronomers and spreadsheets save it."""

import re
from pathlib import Path
from typing import NamedTuple

from pydantic import ValidationError

from hpc_cgw.config.headings import Column, Header, find_header, scale, split
from hpc_cgw.config.target import TargetSettings, parse_angle
from hpc_cgw.errors import InputError
from hpc_cgw.text import read_text

MOST_TARGETS = 5000
WIDTH = 3.0  # uncertainties, on either side of a period or frequency
HUBBLE_DISTANCE_MPC, OMEGA_MATTER = 299792.458 / 67.66, 0.3111  # Planck 2018, with no curvature

_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d{1,2})?")
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")  # or a number with three decimals
_TYPESET_MINUS = re.compile("^(--|\\$-\\$|[\u2010-\u2014])")  # LaTeX's, and the dashes that it prints
_PLUS_MINUS = re.compile(r"\s*(?:±|\+/?-|\$?\\pm\$?)\s*")


class Candidate(NamedTuple):
    """One good row."""

    name: str
    target: TargetSettings


class Candidates(NamedTuple):
    """A table's good rows, a sentence for each bad one, and what was assumed."""

    rows: list[Candidate]
    skipped: list[str]
    notes: list[str]


def read_candidates(path: Path) -> Candidates:
    """A bad row is named and left out; a table without a header or a good row is an error."""
    lines = read_text(path).replace("\N{NO-BREAK SPACE}", " ").split("\n")
    header = find_header(path, lines)
    records = {
        number: cells
        for number, line in enumerate(lines[header.line :], header.line + 1)
        if _is_row(line, cells := split(line, header.separator), header)
    }
    reader, rows, skipped = _RowReader(header, list(records.values())), [], []
    for number, cells in records.items():
        name = " ".join(_cell(cells, header.columns.get("name")).split()) or f"line {number}"
        try:
            if lines[number - 1].lstrip().startswith("#"):
                raise ValueError("a # makes it a comment; to search it, remove that, or quote the name")
            rows.append(Candidate(name, reader.target(cells)))
        except ValueError as error:
            skipped.append(f"{path}, line {number} ({name}): {_cause(error)}")
    if not rows:
        raise InputError(skipped[0] + ". No row is usable" if skipped else f"{path} has no rows; add some")
    if len(rows) > MOST_TARGETS:
        raise InputError(f"{path} has {len(rows)} candidates, and the limit is {MOST_TARGETS}; split it")
    for place, heading in {}.items() if header.errors else header.unused.items():
        numeric = any(_NUMBER.fullmatch(text) for cells in records.values() for text in cells[place:][:1])
        if numeric and re.search("period|freq|fgw", heading.lower()):
            raise InputError(
                f"{path}, line {header.line}: the column {heading!r} may be an uncertainty; if it is, name "
                "it such as period_error, and otherwise remove it"
            )
    unused = ", ".join(header.unused.values())
    notes = [f"{path}: these columns are not used: {unused}"] if unused else []
    if exact := sum(_is_exact(one.target) for one in rows):
        notes.append(f"{path}: {exact} rows give no uncertainty, so their frequency is taken as exact")
    return Candidates(rows, skipped, notes)


def luminosity_distance_mpc(redshift: float) -> float:
    """(1 + z) c / H0 times the integral of dz / sqrt(Omega_m (1 + z)^3 + 1 - Omega_m)."""
    from scipy.integrate import quad

    integral = quad(lambda z: (OMEGA_MATTER * (1 + z) ** 3 + 1 - OMEGA_MATTER) ** -0.5, 0, redshift)[0]
    return (1 + redshift) * HUBBLE_DISTANCE_MPC * integral


class _RowReader:
    """Turns cells into a target. It takes from the whole table what one row cannot show."""

    def __init__(self, header: Header, records: list[list[str]]) -> None:
        self._header, self._columns = header, header.columns
        self._widest = max(len(header.headings), min(map(len, records), default=0))  # rows may end in a comma
        numeric = [one for one in (*header.columns.values(), *header.errors) if one.quantity != "name"]
        texts = (_cell(cells, one) for cells in records for one in numeric)
        parts = (part for text in texts for part in _PLUS_MINUS.split(text))
        clear = "".join(part for part in parts if _NUMBER.fullmatch(part) and not _THOUSANDS.fullmatch(part))
        self._decimal_marks = {".", ","} & set(clear)

    def target(self, cells: list[str]) -> TargetSettings:
        """Raises ValueError, with the cause and the remedy."""
        width, columns = len(self._header.headings), self._columns
        by_spaces = self._header.separator == " "
        if any(cells[width:]) or len(cells) > self._widest or (by_spaces and len(cells) != width):
            raise ValueError(
                f"it has {len(cells)} fields for {width} columns; quote any that holds a separator"
            )
        text = {key: _cell(cells, one) for key, one in columns.items()}
        keys: dict[str, object] = {key: self._angle(columns[key], text[key]) for key in ("ra", "dec")}
        if text.get("frequency") or "period" not in columns:
            keys["frequency_nhz"] = self._range(columns["frequency"], cells)
        else:
            keys["orbital_period_years"] = self._range(columns["period"], cells)
        if text.get("distance") or "redshift" not in columns:
            distance = columns["distance"]
            keys["distance_mpc"] = _converted(distance, self._number("distance", text["distance"]))
        elif 0 < (redshift := self._number("redshift", text["redshift"])) < 20:
            keys["distance_mpc"] = luminosity_distance_mpc(redshift)
        else:
            raise ValueError(
                f"the redshift {redshift:g} is not between 0 and 20; correct it, or give a distance"
            )
        if text.get("epoch"):
            keys["epoch_mjd"] = self._number("epoch", text["epoch"])
        return TargetSettings.model_validate(keys)

    def _number(self, label: str, text: str) -> float:
        if not text:
            raise ValueError(f"the {label} is missing; fill it in")
        if not _NUMBER.fullmatch(text):
            raise ValueError(f"the {label} {text!r} is not a number; write it plainly, with a decimal point")
        clear = self._decimal_marks == {","} if "," in text else "," not in self._decimal_marks
        if _THOUSANDS.fullmatch(text) and not clear and label not in ("ra", "dec", "redshift"):
            raise ValueError(
                f"the {label} {text!r} is ambiguous; write {re.sub('[.,]', '', text)} or "
                f"{text.replace(',', '.')}0"
            )
        return float(text.replace(",", "."))

    def _angle(self, column: Column, text: str) -> float | str:
        """Degrees, or text that [target] reads."""
        key, packed = column.quantity, column.unit in ("hms", "dms")
        if not text or (_NUMBER.fullmatch(text) and not packed):
            return self._number(key, text) * scale(column)
        if column.unit == "rad" or _NUMBER.fullmatch(text):
            raise ValueError(
                f"the {key} {text!r} is not in {column.unit}, as its heading says; correct either"
            )
        text = text.replace(",", ".")
        if (
            key == "ra"
            and column.unit.startswith("deg")
            and parse_angle(text, True) != parse_angle(text, False)
        ):
            raise ValueError(
                f"the ra {text!r} is ambiguous in a column of degrees; mark its unit, as in 12h30m or 12d30m"
            )
        return text

    def _range(self, column: Column, cells: list[str]) -> tuple[float, float]:
        """WIDTH uncertainties about the value; of an upper and a lower one, the larger."""
        key = column.quantity
        text, *inline = _PLUS_MINUS.split(_cell(cells, column), maxsplit=1)
        value, own = self._number(key, text), [one for one in self._header.errors if one.quantity == key]
        errors = [self._number(f"{key} error", each) for each in inline]
        for one in own:
            if each := _cell(cells, one):
                factor = scale(one) / scale(column) if one.unit and not one.logarithmic else 1.0
                errors.append(self._number(f"{key} error", each) * factor)
        if max(errors, default=0) < 0:  # such as -99, for none
            raise ValueError(f"the {key} error is negative; correct it, or leave it empty")
        width = WIDTH * max(map(abs, errors), default=0)
        if width >= value > 0 and not column.logarithmic:
            raise ValueError(
                f"the uncertainty is over a third of the {key}; search this one by [target] alone"
            )
        return _converted(column, value - width), _converted(column, value + width)


def _converted(column: Column, value: float) -> float:
    if column.logarithmic and abs(value) > 99:
        raise ValueError(
            f"the {column.quantity} {value:g} is no logarithm, as its heading says; correct either"
        )
    return (10**value if column.logarithmic else value) * scale(column)


def _cell(cells: list[str], column: Column | None) -> str:
    text = cells[column.place] if column and column.place < len(cells) else ""
    return text if column and column.quantity == "name" else _TYPESET_MINUS.sub("-", text)


def _is_row(line: str, cells: list[str], header: Header) -> bool:
    """Not if it is blank, a rule or a comment. A comment with a position may be a target named "#3"."""
    if line.lstrip().startswith("#"):
        ways = cells, split(line.lstrip("# "), header.separator)
        position = [header.columns[key] for key in ("ra", "dec")]
        return any(all(re.match(r"[+-]?\d", _cell(way, one)) for one in position) for way in ways)
    return not re.fullmatch(r"[-=:+ ]*", "".join(cells))


def _is_exact(target: TargetSettings) -> bool:
    return len(set(target.frequency_nhz or target.orbital_period_years or ())) == 1


def _cause(error: ValueError) -> str:
    if not isinstance(error, ValidationError):
        return str(error)
    problem = error.errors()[0]
    return "".join(f"{part}: " for part in problem["loc"][:1]) + problem["msg"].removeprefix("Value error, ")
