"""Rewrite tempo2's par and tim files into the dialect that PINT accepts. The originals are only read."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from decimal import Decimal, InvalidOperation
from pathlib import Path

from hpc_cgw.data.names import plain
from hpc_cgw.errors import InputError
from hpc_cgw.text import read_text

MAX_TIM_BYTES = 2**30
MAX_INCLUDES = 10_000

_SYNONYMS = {"E": "ECC", "XDOT": "A1DOT", "CLK": "CLOCK", "RA": "RAJ", "DEC": "DECJ", "SOLARN0": "NE_SW"}
_NAME_KEYS = ("PSRJ", "PSR", "PSRB")
_REPEATABLE = re.compile(r"(DM|FD\d*)?JUMP\w*")
_NOISE = re.compile(r"TN\w+|(T2|DM)?(EFAC|EQUAD)|ECORR|RNAMP|RNIDX")
_FIT_SUMMARY = ("CHI2R", "CHI2", "TRES", "NTOA", "NITS")


@dataclass(frozen=True)
class ParFile:
    """A timing model with each parameter once, and no noise parameters."""

    path: Path
    name: str
    body: str
    units: tuple[str, ...]  # the time scales that it may be in
    had_noise: bool

    def text(self, units: str) -> str:
        """The file for PINT, on one of the time scales."""
        return f"PSR {self.name}\nUNITS {units}\n{self.body}\n"


def read_par(path: Path, warn: Callable[[str], None]) -> ParFile:
    """Read a par file by tempo2's rules, under which the last of a repeated parameter counts."""
    single: dict[str, list[str]] = {}
    repeated, had_noise = [], False
    for line in read_text(path).split("\n"):
        words = line.split()
        if len(words) < 2 or words[0].startswith("#") or words[0] == "C":
            continue
        key = _SYNONYMS.get(words[0].upper(), words[0].upper())
        if _NOISE.fullmatch(key):
            had_noise = True
        elif _REPEATABLE.fullmatch(key):
            repeated.append(words)
        elif key not in _FIT_SUMMARY:
            single[key] = _later(single[key], words, path, warn) if key in single else words
    names = [plain(single.pop(key)[1]) for key in _NAME_KEYS if key in single]
    if not names or "F0" not in single:
        raise InputError(f"{path}: has no {'F0' if names else 'PSRJ or PSR'} line; give a complete par file")
    units = _units(single.pop("UNITS", None), single.pop("EPHVER", None), path)
    body = "\n".join(" ".join(words) for words in [*single.values(), *repeated])
    return ParFile(path, names[0], body, units, had_noise)


def _later(first: list[str], second: list[str], path: Path, warn: Callable[[str], None]) -> list[str]:
    try:
        same = Decimal(first[1].upper().replace("D", "E")) == Decimal(second[1].upper().replace("D", "E"))
    except InvalidOperation:
        same = first[1] == second[1]
    if not same:
        warn(f"{path}: {second[0]} is both {first[1]} and {second[1]}; the last is used, as in tempo2")
    return first if same and len(first) > len(second) else second  # the longer has the fit flag


def _units(units: list[str] | None, version: list[str] | None, path: Path) -> tuple[str, ...]:
    if units:
        stated = units[1].upper().replace("SI", "TCB")
        if stated not in ("TCB", "TDB"):
            raise InputError(f"{path}: UNITS is {units[1]!r}; give TCB or TDB")
        return (stated,)
    if version:
        return ("TCB",) if version[1].startswith("5") else ("TDB",)
    return "TCB", "TDB"  # tempo2 would take the first, tempo and PINT the second


def copy_tim(path: Path, folder: Path, parents: tuple[Path, ...] = (), tempo2_format: bool = False) -> Path:
    """Copy a tim file and those it includes into an empty folder, as plain UTF-8; return the first copy."""
    count = sum(1 for _ in folder.iterdir())
    if path.resolve() in parents or count >= MAX_INCLUDES or len(parents) > 50:
        raise InputError(f"{path}: its INCLUDE lines go round in a circle, or are too many; correct them")
    copy = folder / f"{count}.tim"
    copy.touch()
    lines = ["FORMAT 1"] if tempo2_format else []  # tempo2 hands the format down, PINT does not
    for line in read_text(path, MAX_TIM_BYTES).split("\n"):
        words = line.split()
        command = words[0].upper() if words else ""
        tempo2_format |= command == "FORMAT" and words[1:2] == ["1"]
        if command == "INCLUDE" and len(words) > 1:
            included = copy_tim(path.parent / words[1], folder, (*parents, path.resolve()), tempo2_format)
            line = f"INCLUDE {included.name}"
        elif tempo2_format:
            line = " ".join(words)  # PINT takes some indented lines for another format
        lines.append(line)
    copy.write_text("\n".join(lines) + "\n", encoding="utf-8")
    return copy
