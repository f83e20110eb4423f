"""Read a par file as tempo2's readParfile.C does, and sort its lines by what becomes of them."""

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hpc_cgw.data.names import plain
from hpc_cgw.data.partim.lines import NUMBER, Line, Warn, parse_number, without_fortran
from hpc_cgw.errors import InputError
from hpc_cgw.text import read_text

MAX_PAR_LINES = 100_000

_SYNONYMS = {
    **{"RA": "RAJ", "DEC": "DECJ", "LAMBDA": "ELONG", "BETA": "ELAT"},
    **{"PMLAMBDA": "PMELONG", "PMBETA": "PMELAT", "F": "F0", "P": "P0", "PDOT": "P1"},
    **{"E": "ECC", "ECCDOT": "EDOT", "XDOT": "A1DOT", "FB": "FB0", "DTHETA": "DTH"},
    **{"STIG": "STIGMA", "VARSIGMA": "STIGMA", "NHARM": "NHARMS"},
    **{"SOLARN0": "NE_SW", "NE1AU": "NE_SW", "CLOCK": "CLK", "EPHEM_FILE": "EPHEM", "EPH_FILE": "EPHEM"},
}
_NAME_KEYS = ("PSRJ", "PSR", "PSRB")
_SWITCHES = ("TEMPO1", "NOTRACK", "NO_SS_SHAPIRO")  # these stand alone
_SETTINGS = re.compile(
    r"PSR[JB]?|UNITS|EPHVER|EPHEM|CLK|ECL|BINARY|DM_SERIES|PLANET_SHAPIRO|CORRECT_TROPOSPHERE|IPM|TRACK"
    r"|FJUMP|FDJUMP_SCALE|FDJUMPLOG|K96"
)
_JUMP = re.compile(r"JUMP\d*|SATJUMP|FDJUMPDM\d*|FDJUMP\d{1,2}|FD\d{1,2}JUMP")
_NOISE = re.compile(r"(ADD)?TN\w+|TDSW\w+|(T2|DM)?(EFAC|EQUAD)|ECORR|ESCORR|RNAMP|RNIDX|WHITE_NOISE_MODEL")
# Summaries and controls of a fit, the phase's zero point, and choices of a few ns, for which PINT's stand.
_WITHOUT_EFFECT = re.compile(
    r"TRES|CHI2R?|NTOA|NITS|MODE|WEIGHT|ROBUST|IBOOT|INFO|[NT]SPAN|AVERAGERES|CONSTRAIN\w*|TZR\w+|REFPHS"
    r"|PHOFF|TIMEEPH|DILATEFREQ|T2CMETHOD|RM|DMRES|DMDATA|DMJUMP\d*|DMX|DMX(EP|F1|F2)_\d+"
)
# tempo2 acts on these, and PINT either does not or means something else by them.
_UNSUPPORTED = re.compile(
    r"DMMODEL|DMOFF|_DM|_CM|_NE_SW|NE_SW_(SIN|IFUNC)|SWM|CM\d*|FDD[CI]|SX(R1|R2|ER)?_\d+|TOFFSET|IPERHARM"
    r"|CLK_CORR_CHAIN|EOP_FILE|PMRV|PM(RA|DEC|ELONG|ELAT|LAMBDA|BETA)2|DSHK|D_AOP|DMASSPLANET\d|BRAKE"
    r"|EXP(EP|PH|TAU|INDEX)_\d+|GAUS(EP|AMP|SIG|INDEX)_\d+|GL(F0D|TD)[23]_\d+|SWITCH\w*|TNSHAPELETEVENT"
    r"|S?(ORB|Q)?IFUNC\w*|WAVDM\w*|WAVE_(SIN|COS|SCALE|FREQ)\d*|QUAD\w*|S?TEL(_\w+|[XYZ]\d*|EPOCH)"
    r"|C?GW(ECC|M|CS|B)?_\w+|(A1|E|ECC|T0|OM|PB|TASC|EPS[12]|M2|SINI)_\d|(A|X|OM|PB)2DOT|ORBPX|BPP?|BPJ\w+|AFAC"
)
_SHARED_WITH_PINT = re.compile(r"SWM|CM\d*|S?IFUNC\d*|EXP(EP|PH|TAU|INDEX)_\d+")
_SEXAGESIMAL = re.compile(r"[+-]?\d{1,3}(:\d{1,2}){0,2}(\.\d*)?", re.ASCII)


class Parameter(NamedTuple):
    """NAME VALUE [FIT] [UNCERTAINTY]"""

    line: Line
    text: str  # the value with all its digits
    fitted: bool = False
    uncertainty: float = 0.0

    @property
    def value(self) -> float:
        """The value as a double, or NaN if it is not a plain number."""
        value = parse_number(self.text)
        return np.nan if value is None else value

    @property
    def idle(self) -> bool:
        """Whether leaving it out changes nothing."""
        return self.value == 0 and not self.fitted


@dataclass
class ParFile:
    """A timing model, by the names that PINT has for its parameters."""

    path: Path
    name: str = ""
    from_pint: bool = False  # and so to be read with PINT's defaults
    for_tempo: bool = False  # written by PINT in TEMPO's format
    settings: dict[str, Line] = field(default_factory=dict)
    parameters: dict[str, Parameter] = field(default_factory=dict)
    jumps: list[Parameter] = field(default_factory=list)  # a line's second word says how TOAs are selected
    waves: dict[int, tuple[float, float]] = field(default_factory=dict)  # s, of sine and cosine, by harmonic
    phase_steps: list[tuple[float, int]] = field(default_factory=list)  # turns added after an MJD
    noise_lines: list[Line] = field(default_factory=list)

    def setting(self, key: str, default: str = "") -> str:
        """A setting's value in upper case."""
        return self.settings[key].word(1).upper() if key in self.settings else default

    def choice(self, key: str, meanings: dict[str, str]) -> str | None:
        """What a setting's value means, or None if the file does not have it."""
        if key not in self.settings:
            return None
        if self.setting(key) not in meanings:
            raise self.settings[key].error(
                f"{key} is {self.setting(key)!r:.40}; give {' or '.join(meanings)}"
            )
        return meanings[self.setting(key)]

    def switch(self, key: str, default: bool) -> bool:
        """tempo2 looks only at the first character, so that -1 means no."""
        return self.setting(key)[0] in "1YT" if key in self.settings else default


def read_par(path: Path, warn: Warn) -> ParFile:
    """Read a par file. The last of a repeated parameter counts."""
    text = read_text(path)
    if text.count("\n") > MAX_PAR_LINES:
        raise InputError(f"{path}: has over {MAX_PAR_LINES:,} lines; check that it is a par file")
    par = ParFile(path, from_pint=re.search(r"(?m)^# *PINT_version\b|^CLOCK\s", text) is not None)
    par.for_tempo = par.from_pint and re.search(r"(?m)^# *Format: tempo\b", text) is not None
    for row, raw in enumerate(text.split("\n"), 1):
        words = tuple(raw.partition("#")[0].split())
        if words and words[0] != "C":
            _sort(Line(path, row, words), par, warn)
    _spin_from_period(par)
    names = [plain(par.settings[key].word(1)) for key in _NAME_KEYS if key in par.settings]
    if not names or "F0" not in par.parameters:
        raise InputError(f"{path}: has no {'F0' if names else 'PSRJ or PSR'} line; give a complete par file")
    par.name = names[0]
    return par


def _sort(line: Line, par: ParFile, warn: Warn) -> None:
    key = _SYNONYMS.get(line.key, line.key)
    if _WITHOUT_EFFECT.fullmatch(key):
        return
    if _UNSUPPORTED.fullmatch(key) and not (par.from_pint and _SHARED_WITH_PINT.fullmatch(key)):
        if len(line.words) < 2 or any(parse_number(word) != 0 for word in line.words[1:]):
            raise line.error(
                f"tempo2 acts on {line.words[0][:40]}, which is not supported; fit the model again without it"
            )
    elif re.fullmatch(r"JUMP_\d+", key):  # TEMPO's value for a block of the tim file, which is fitted anyway
        warn(f"{line.place}: {key} is ignored as in tempo2; the tim file's JUMP blocks are fitted from zero")
    elif _JUMP.fullmatch(key):
        par.jumps.append(_jump(line))
    elif _NOISE.fullmatch(key):
        par.noise_lines.append(line)
        if key == "TNCHROMIDX" and par.from_pint:  # also the index of PINT's chromatic delays
            _set(par.parameters, key, _parameter(key, line), warn)
    elif key == "PHASE":
        par.phase_steps.append((line.number(2), line.whole(1)))
    elif match := re.fullmatch(r"WAVE([1-9]\d{0,2})", key):
        par.waves[int(match[1])] = line.number(1), line.number(2)
    elif key in _SWITCHES:
        par.settings[key] = line
        par.settings.pop("TRACK" if key == "NOTRACK" else "", None)
    elif _SETTINGS.fullmatch(key):
        if key in par.settings and par.settings[key].word(1) != line.word(1):
            _warn_repeated(par.settings[key], line, warn)
        if len(line.words) > 1:  # tempo2 writes PSRJ bare for a pulsar without a name
            par.settings[key] = line
    else:
        _set(par.parameters, key, _parameter(key, line), warn)


def _parameter(key: str, line: Line) -> Parameter:
    text, *rest = line.words[1:] or ("",)
    if key in ("RAJ", "DECJ") and not _SEXAGESIMAL.fullmatch(text):
        raise line.error(f"{text[:40]!r} is not a position such as 12:34:56.7; correct it")
    flagged = bool(rest) and rest[0] in ("0", "1", "2")
    uncertainty = parse_number(rest[flagged]) if len(rest) > flagged else None
    text = without_fortran(text) if NUMBER.fullmatch(text) else text
    return Parameter(line, text, flagged and rest[0] != "0", uncertainty or 0.0)


def _set(parameters: dict[str, Parameter], key: str, new: Parameter, warn: Warn) -> None:
    old = parameters.get(key)
    if old is not None:
        numeric = not np.isnan(old.value + new.value)
        if np.longdouble(old.text) == np.longdouble(new.text) if numeric else old.text == new.text:
            new = max(new, old, key=lambda each: len(each.line.words))  # tempo2 writes NE_SW again, bare
        else:
            _warn_repeated(old.line, new.line, warn)
    parameters[key] = new


def _warn_repeated(first: Line, second: Line, warn: Warn) -> None:
    values = " and ".join(" ".join(line.words[1:2])[:40] for line in (first, second))
    warn(f"{second.place}: {second.words[0][:40]} is both {values}; the last is used, as in tempo2")


def value_place(line: Line) -> int:
    """The index of the word after those by which a jump or a noise line selects TOAs."""
    selector = line.word(1).upper()
    if selector not in ("MJD", "FREQ", "NAME", "TEL") and selector[0] != "-":
        raise line.error(f"{line.words[0]} selects TOAs by a -flag, MJD, FREQ, NAME or TEL; correct it")
    place = 4 if selector in ("MJD", "FREQ") else 3
    line.word(place - 1)
    return place


def _jump(line: Line) -> Parameter:
    """KIND SELECTOR... [VALUE [FIT]]. One without a value is fitted, and one with it if its flag says so."""
    place = value_place(line)
    if len(line.words) == place:
        return Parameter(line, "0", True)
    return Parameter(line, repr(line.number(place)), line.words[place + 1 : place + 2] == ("1",))


def require_number(parameter: Parameter) -> np.longdouble:
    """The value in extended precision."""
    if np.isnan(parameter.value):
        parameter.line.number(1)
    return np.longdouble(parameter.text)


def _spin_from_period(par: ParFile) -> None:
    """P0 is in seconds, and P1 in units of 1e-15."""
    parameters = par.parameters
    for key in ("P0", "F0"):
        if key in parameters and not 1e-6 < require_number(parameters[key]) < 1e6:
            raise parameters[key].line.error(f"{key} is not that of a pulsar; correct it")
    if period := parameters.pop("P0", None):
        _set_later(parameters, "F0", period, 1 / require_number(period))
    if "F0" in parameters and (rate := parameters.pop("P1", None)):
        frequency = require_number(parameters["F0"])
        _set_later(parameters, "F1", rate, -(frequency**2) * require_number(rate) / 10**15)


def _set_later(parameters: dict[str, Parameter], key: str, stated: Parameter, value: np.longdouble) -> None:
    if key not in parameters or parameters[key].line.row < stated.line.row:
        parameters[key] = Parameter(stated.line, str(value), stated.fitted)
