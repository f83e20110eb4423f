"""The noise lines of par and tim files, as keys of a noise dictionary in enterprise's conventions."""

import math

import numpy as np

from hpc_cgw.constants import YEAR
from hpc_cgw.data.partim.lines import Line, Warn
from hpc_cgw.data.partim.offsets import flag_of, select
from hpc_cgw.data.partim.par import ParFile, value_place
from hpc_cgw.data.partim.toas import Toas
from hpc_cgw.model.noise.power_laws import TEMPONEST_OFFSET

RNAMP_MODES = 100  # tempo2's (readParfile.C)
PINT_WIND_MODES = 100
LARGEST_LOG10 = -4.0  # of an EQUAD or ECORR in seconds

_PROCESSES = {"RED": "red_noise", "DM": "dm_gp", "CHROM": "chrom_gp", "SW": "sw_gp"}
_PARAMETERS = {"AMP": "log10_A", "GAM": "gamma", "C": "components"}
_ONE_VALUE = {
    f"TN{process}{parameter}": f"{label}_{name}"
    for process, label in _PROCESSES.items()
    for parameter, name in _PARAMETERS.items()
} | {"TNREDC": "red_components", "TNCHROMC": "chrom_components", "TNCHROMIDX": "chrom_gp_idx"}
# In the order in which tempo2 applies them to an error (preProcess.C).
_WHITE = ("T2EQUAD", "T2EFAC", "GLOBAL_EFAC", "TNGLOBALEF", "TNGLOBALEQ", "TNEF", "TNEQ")
_SYNONYMS = {"EFAC": "T2EFAC", "EQUAD": "T2EQUAD", "TNECORR": "ECORR"}
_FOR_PLOTS = ("TNSUBTRACTRED", "TNSUBTRACTDM", "TNSUBTRACTCHROM", "TNSUBTRACTPOLY", "ADDTNGLOBALEQ")
_WIDEBAND = ("DMEFAC", "DMEQUAD")


class CarriedNoise:
    """The lines mean what they do to the program that wrote them. The TOAs' errors stay the tim file's."""

    def __init__(self, par: ParFile, toas: Toas, sites: np.ndarray, backends: list[str], warn: Warn) -> None:
        self.par, self.toas, self.sites, self.backends, self.warn = par, toas, sites, np.array(backends), warn
        self.keys: dict[str, float] = {}  # without the pulsar's name
        self.ignored: list[Line] = []  # the lines for which there is no key
        lines = [*par.noise_lines, *toas.noise_lines]
        if par.from_pint:
            lines = _as_pint_reads(lines)
        for line in lines:
            if _key(line) not in _WHITE:
                self._carry_line(line)
        if white := [line for line in lines if _key(line) in _WHITE]:
            self._white_noise(white)
        keys = self.keys
        for label in _PROCESSES.values():
            if keys.get(f"{label}_log10_A") == 0:  # tempo2's way to switch a process off
                del keys[f"{label}_log10_A"]
                keys.pop(f"{label}_gamma", None)
        if "sw_gp_log10_A" in keys:
            keys.setdefault("sw_gp_components", PINT_WIND_MODES)

    def _carry_line(self, line: Line) -> None:
        key, keys = _key(line), self.keys
        if key == "ECORR":
            self._ecorr(line)
        elif key in _ONE_VALUE:
            shifted = key == "TNDMAMP" and line.number(1) and not self.par.from_pint
            keys[_ONE_VALUE[key]] = line.number(1) - (TEMPONEST_OFFSET if shifted else 0.0)
        elif key == "RNAMP" and line.number(1) > 0:  # us yr^(1/2)
            keys["red_noise_log10_A"] = math.log10(2 * math.pi * 3**0.5 * 1e-6 / YEAR * line.number(1))
            if not self.par.from_pint:
                keys["red_components"] = RNAMP_MODES
        elif key == "RNIDX":
            keys["red_noise_gamma"] = -line.number(1)
        elif key == "TNBANDNOISE":
            self._selected_process(f"band_noise_{line.number(1):g}_{line.number(2):g}", line)
        elif key == "TNGROUPNOISE":
            self._selected_process(f"group_noise_{line.word(1)[1:]}={line.word(2)}", line)
        elif key not in (*_FOR_PLOTS, *_WIDEBAND) and line.words[1:] != ("0",):
            self.ignored.append(line)

    def _selected_process(self, name: str, line: Line) -> None:
        """tempo2 puts the modes on the span of all TOAs."""
        values = line.number(3), line.number(4), line.whole(5), float(np.ptp(self.toas.mjds))
        for parameter, value in zip(("log10_A", "gamma", "components", "span"), values, strict=True):
            self.keys[f"{name}_{parameter}"] = value

    def _seconds(self, line: Line) -> float:
        """An EQUAD or an ECORR. Its unit is the microsecond, but some releases give a logarithm instead."""
        value = line.number(value_place(line))
        if value >= 0:
            return value * 1e-6
        if value > LARGEST_LOG10 or self.par.from_pint:  # whose fits may leave it negative
            raise line.error(
                f"{line.words[0]} is in microseconds, and cannot be negative; write {-value:g} if its sign "
                f"is stray, or {10 ** (value + 6):.6g} if it is the log10 of a time in seconds"
            )
        self.warn(f"{line.place}: a negative {line.words[0]} is read as the log10 of a time in seconds")
        return 10.0**value

    def _ecorr(self, line: Line) -> None:
        seconds, chosen = self._seconds(line), select(self.par, line, self.toas, self.sites)
        if not (chosen.any() and seconds):
            return
        name = self.backends[chosen.argmax()]
        if not np.array_equal(chosen, self.backends == name):
            if not line.words[1].startswith("-"):
                self.ignored.append(line)
                return
            name = f"{flag_of(self.par, line, self.toas)}={line.words[2]}"
        key = f"{name}_log10_ecorr"
        self.keys[key] = math.log10(math.hypot(seconds, 10 ** self.keys.get(key, -math.inf)))

    def _white_noise(self, lines: list[Line]) -> None:
        """Whatever the lines, a TOA's variance is (efac error)^2 + equad^2; both must be one to a backend."""
        efac, equad = np.ones(len(self.toas)), np.zeros(len(self.toas))
        for line in sorted(lines, key=lambda line: _WHITE.index(_key(line))):
            key = _key(line)
            value = line.number(1 if "GLOBAL" in key else value_place(line))
            rows = slice(None) if "GLOBAL" in key else select(self.par, line, self.toas, self.sites)
            if key in ("TNEQ", "TNGLOBALEQ"):
                equad[rows] = np.hypot(equad[rows], _from_log10(line, value))
            elif key == "T2EQUAD":
                equad[rows] = np.hypot(equad[rows], self._seconds(line))
            elif value > 0:
                efac[rows] *= value
                equad[rows] *= value
            elif key != "TNGLOBALEF":
                raise line.error(f"{line.words[0]} must be positive; correct it")
        scaled = not any(_key(line) in ("TNEQ", "TNGLOBALEQ") for line in lines)
        keys = {}
        for backend in np.unique(self.backends):
            rows, prefix = self.backends == backend, f"{backend}_" if backend else ""
            if np.ptp(efac[rows]) or np.ptp(equad[rows]):
                self.ignored += lines
                return
            keys[f"{prefix}efac"] = factor = float(efac[rows][0])
            if added := float(equad[rows][0]):
                name, value = ("t2equad", added / factor) if scaled else ("tnequad", added)
                keys[f"{prefix}log10_{name}"] = math.log10(value)
        self.keys |= keys


def _key(line: Line) -> str:
    return _SYNONYMS.get(line.key, line.key)


def _from_log10(line: Line, value: float) -> float:
    if value > 0:
        raise line.error(f"{line.words[0]} is the log10 of a time in seconds, such as -6.5; correct it")
    return 10.0**value if value else 0.0


def _as_pint_reads(lines: list[Line]) -> list[Line]:
    """To PINT a TNEQ is an EQUAD, and an RNAMP a TNREDAMP, unless the file has that line too."""

    def selector(line: Line) -> tuple[str, ...]:
        return line.word(1).lower(), *line.words[2 : value_place(line)]

    equads = {selector(line) for line in lines if _key(line) == "T2EQUAD"}
    has_red = {"TNREDAMP", "TNREDGAM"} <= {line.key for line in lines}
    kept = []
    for line in lines:
        if line.key == "TNEQ" and selector(line) not in equads:
            microseconds = _from_log10(line, line.number(value_place(line))) * 1e6
            kept.append(
                line._replace(words=("EQUAD", *line.words[1 : value_place(line)], repr(microseconds)))
            )
        elif line.key != "TNEQ" and not (has_red and line.key in ("RNAMP", "RNIDX")):
            kept.append(line)
    return kept
