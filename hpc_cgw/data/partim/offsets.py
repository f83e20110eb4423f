"""The terms of tempo2's model that are linear and select TOAs: jumps, DM steps, waves, and flags.

PINT keeps one value of a repeated flag and refuses a term that selects no TOA, so they are applied here.
"""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from hpc_cgw.constants import Floats
from hpc_cgw.data.partim.lines import Line, parse_number
from hpc_cgw.data.partim.par import ParFile
from hpc_cgw.data.partim.readings import Reading
from hpc_cgw.data.partim.sites import site_name
from hpc_cgw.data.partim.toas import Mask, Toas

OWN_PARAMETERS = re.compile(r"DMX(R[12])?_\d+|DM_[SC]1YR|WAVE_OM|WAVEEPOCH|START|FINISH")
DM_CONSTANT = 2.41e-4  # a DM delays by DM / (DM_CONSTANT MHz^2) seconds


class Term(NamedTuple):
    """`value` times `shape` is added to the residuals (s), or if `early` is a delay before the orbit."""

    name: str
    shape: Floats
    value: float
    fitted: bool
    early: bool = False


def select(par: ParFile, line: Line, toas: Toas, sites: np.ndarray) -> Mask:
    """The TOAs that a jump or a noise line acts on.

    To tempo2 a range lacks its upper end, a name may be part of a TOA's, and the case of a flag counts.
    """
    selector, wanted = line.word(1), line.word(2)
    if selector.upper() in ("MJD", "FREQ"):
        values = toas.mjds if selector.upper() == "MJD" else toas.numbers("radio_mhz")
        below = values <= line.number(3) if par.from_pint else values < line.number(3)
        return (line.number(2) <= values) & below
    if selector.upper() == "NAME":
        return np.array([wanted == toa.name if par.from_pint else wanted in toa.name for toa in toas.rows])
    if selector.upper() == "TEL":
        if site_name(wanted) is None:
            raise line.error(f"the observatory {wanted[:40]!r} is unknown; correct it")
        return sites == site_name(wanted)
    return toas.having(flag_of(par, line, toas), wanted)


def flag_of(par: ParFile, line: Line, toas: Toas) -> str:
    """The flag by which a line selects, as the tim file spells it. PINT writes flags in lower case."""
    name = line.word(1)[1:]
    if par.from_pint and name not in toas.flag_names:
        return next((known for known in toas.flag_names if known.lower() == name.lower()), name)
    return name


def flag_sum(toas: Toas, name: str) -> Floats:
    """Each TOA's total of a numeric flag."""
    total = np.zeros(len(toas))
    for index, value in toas.occurrences(name):
        total[index] += parse_number(value) or 0.0
    return total


def clock_jumps(par: ParFile, toas: Toas, sites: np.ndarray) -> Floats:
    """SATJUMP moves the arrival time itself (s)."""
    jumps = [jump for jump in par.jumps if jump.line.key == "SATJUMP"]
    return sum((jump.value * select(par, jump.line, toas, sites) for jump in jumps), np.zeros(len(toas)))


def terms(
    par: ParFile, toas: Toas, sites: np.ndarray, reading: Reading, radio_mhz: Floats, mjds: Floats
) -> Iterator[Term]:
    """Every such term. Radio frequencies and `mjds` are those at the barycentre."""
    per_dm = 1 / (DM_CONSTANT * radio_mhz**2)
    for number, jump in enumerate(par.jumps, 1):
        chosen, key = select(par, jump.line, toas, sites), jump.line.key
        if reading.tel_jumps_inverted and jump.line.words[1].upper() == "TEL":
            chosen = ~chosen
        shape = chosen * _jump_shape(key, reading, radio_mhz, per_dm)
        kind = re.sub(r"^(JUMP|FDJUMPDM)\d+", r"\1", key)
        name = f"JUMP{number}" if kind == "JUMP" else f"{kind}_{number}"
        yield Term(name, shape, 0.0 if key == "SATJUMP" else jump.value, jump.fitted)
    blocks = toas.numbers("jump")
    for block in np.unique(blocks[blocks > 0]):
        yield Term(f"TIM_JUMP{block:.0f}", 1.0 * (blocks == block), 0.0, True)
    if "FJUMP" in par.settings:
        flag = par.settings["FJUMP"].word(1).removeprefix("-")
        for number, value in enumerate(list(dict.fromkeys(v for _, v in toas.occurrences(flag)))[1:], 1):
            yield Term(f"FJUMP{number}", 1.0 * toas.having(flag, value), 0.0, True)
    yield Term("radd", flag_sum(toas, "radd"), 1.0, False)
    yield from _dispersion(par, toas, per_dm)
    yield from _waves(par, toas, mjds)


def _jump_shape(key: str, reading: Reading, radio_mhz: Floats, per_dm: Floats) -> Floats | float:
    if not key.startswith("FD"):
        return 1.0
    if key.startswith("FDJUMPDM"):
        return -per_dm
    finite = np.isfinite(radio_mhz)
    gigahertz = np.where(finite, radio_mhz / 1000, 1.0)
    scaled = np.log(gigahertz) if reading.fd_jump_scale == "LOG" else gigahertz
    return -1.0 * finite * scaled ** int(re.sub(r"\D", "", key))


def _dispersion(par: ParFile, toas: Toas, per_dm: Floats) -> Iterator[Term]:
    """As in dm_delays.C: the flag -dm replaces DM and DMX, and -dmo adds to what there is."""
    parameters, offsets = par.parameters, np.zeros(len(toas))
    replaced = np.zeros(len(toas), dtype=bool)
    for index in sorted({index for name in ("dm", "dmo") for index, _ in toas.occurrences(name)}):
        for name, text in toas.rows[index].flags:
            if name == "dm":
                replaced[index] = True
                offsets[index] = -parameters["DM"].value if "DM" in parameters else 0.0
            if name in ("dm", "dmo"):
                offsets[index] += parse_number(text) or 0.0
    yield Term("dm", offsets * per_dm, 1.0, False, early=True)
    for key, each in parameters.items():
        if key.startswith("DMX_"):
            ends = [parameters.get(key.replace("DMX", name)) for name in ("DMXR1", "DMXR2")]
            if ends[0] is None or ends[1] is None:
                raise each.line.error(f"{key} needs both its DMXR1 and its DMXR2; add them")
            inside = (ends[0].value <= toas.mjds) & (toas.mjds <= ends[1].value)
            yield Term(key, inside * ~replaced * per_dm, each.value, each.fitted, early=True)
        elif key in ("DM_S1YR", "DM_C1YR"):
            angle = 2 * np.pi * (toas.mjds - parameters.get("DMEPOCH", parameters["PEPOCH"]).value) / 365.25
            wave = np.sin(angle) if key == "DM_S1YR" else np.cos(angle)
            yield Term(key, wave * per_dm, each.value, each.fitted, early=True)


def _waves(par: ParFile, toas: Toas, mjds: Floats) -> Iterator[Term]:
    """Harmonics of WAVE_OM (rad a day), whose fit flag serves them all. Zero asks for the span's own."""
    fundamental = par.parameters.get("WAVE_OM")
    if fundamental is None or not par.waves:
        return
    rate = fundamental.value or 2 * np.pi / np.ptp(toas.mjds) / (1 + 4 / max(par.waves))
    angle = rate * (mjds - par.parameters.get("WAVEEPOCH", par.parameters["PEPOCH"]).value)
    for harmonic, (sine, cosine) in par.waves.items():
        yield Term(f"WAVE{harmonic}_SIN", np.sin(harmonic * angle), sine, fundamental.fitted)
        yield Term(f"WAVE{harmonic}_COS", np.cos(harmonic * angle), cosine, fundamental.fitted)
