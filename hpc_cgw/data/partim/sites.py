"""Each TOA's observatory, and the correction from its clock to the time scale that the par file names."""

import re
from typing import Any

import numpy as np

from hpc_cgw.constants import Floats
from hpc_cgw.data.partim.clocks import ClockFiles
from hpc_cgw.data.partim.lines import Warn
from hpc_cgw.data.partim.par import ParFile
from hpc_cgw.data.partim.toas import Mask, Toas
from hpc_cgw.errors import InputError

BARYCENTRE = "barycenter"
_IMAGINARY_SITES = ("geocenter", "axis")
_SPACECRAFT = "stl_geo"
_OLD_TIME_SCALES = {
    "UTC(NIST)": "TT(UTC(NIST))",
    "UTC(BIPM)": "TT(TAI)",
    "UTC": "TT(TAI)",
    "PTB": "TT(UTC(PTB))",
    "AT1": "TT(TA(NIST))",
}


def site_name(code: str) -> str | None:
    """PINT's name for an observatory. Its own look-up would go to the network for one that it lacks."""
    from pint.observatory import Observatory

    code = code.lower()
    sites = Observatory.names_and_aliases()
    found = (
        code if code in sites else next((name for name in sites if code in map(str.lower, sites[name])), None)
    )
    return None if found == _SPACECRAFT else found


def find_sites(toas: Toas) -> np.ndarray:
    """PINT's name for each TOA's observatory."""
    codes = [toa.site for toa in toas.rows]
    names = {code: site_name(code) for code in dict.fromkeys(codes)}
    for code, name in names.items():
        if name is None:
            raise toas.error(
                codes.index(code),
                f"the observatory {code[:40]!r} is unknown; correct it, or describe it in a file that "
                "the environment variable PINT_OBS_OVERRIDE names",
            )
    return np.array([names[code] for code in codes])


def clock_corrections(
    par: ParFile, toas: Toas, sites: np.ndarray, files: ClockFiles | None, warn: Warn
) -> Floats:
    """What to add (s) to each TOA. Without `files`, PINT downloads its own."""
    from pint.observatory import get_observatory

    stated = par.setting("CLK", "TT(TAI)")
    corrections = np.zeros(len(toas))
    if stated == "UNCORR":
        return corrections
    target = _OLD_TIME_SCALES.get(stated, stated)
    if not target.startswith("TT("):
        raise par.settings["CLK"].error(f"{stated[:40]!r} is not a time scale such as TT(TAI); correct it")
    for name in sorted(set(sites) - {BARYCENTRE}):
        rows, site = sites == name, get_observatory(name)
        if files is None:
            corrections[rows] = _downloaded(par, site, target, toas.mjds[rows], warn)
        else:
            corrections[rows] = _from_files(par, toas, rows, site, target, files, warn)
    return corrections


def _downloaded(par: ParFile, site: Any, target: str, mjds: Floats, warn: Warn) -> Floats:
    from astropy.time import Time
    from pint.observatory import bipm_default

    version = re.fullmatch(r"TT\((BIPM\d+)\)", target)
    if not version and target not in ("TT(TAI)", "TT(BIPM)"):
        warn(f"{par.path}: PINT lacks {target}, so TT({bipm_default}) stands in; --clocks can supply it")
    times = Time(mjds, format="mjd", scale="utc")
    seconds = site.clock_corrections(times, target != "TT(TAI)", version[1] if version else bipm_default)
    return np.asarray(seconds.to_value("s"), dtype=float)


def _from_files(
    par: ParFile, toas: Toas, rows: Mask, site: Any, target: str, files: ClockFiles, warn: Warn
) -> Floats:
    imaginary = site.name in _IMAGINARY_SITES
    names = [toa.name for toa, chosen in zip(toas.rows, rows, strict=True) if chosen]
    simulated = imaginary or all(name.lower().rpartition("/")[2].startswith("fake") for name in names)
    own = f"UTC({toas.rows[rows.argmax()].site})"
    clock = files.find([own, *(f"UTC({name})" for name in (site.name, *site.aliases))])
    clock = clock or ("UTC" if imaginary else own.upper())
    mjds = toas.mjds[rows]
    total = files.corrections(clock, target, mjds)
    folders = " and ".join(map(str, files.folders))
    # tempo2's order of falling back: a perfect clock at the site, then TT(TAI), then both
    for start, end in (("UTC", target), (clock, "TT(TAI)"), ("UTC", "TT(TAI)")):
        lacking = np.isnan(total)
        total[lacking] = files.corrections(start, end, mjds[lacking])
        mended = mjds[lacking & ~np.isnan(total)]
        if not mended.size:
            continue
        gap = f"{clock} to UTC" if end == target else f"{clock if start != clock else 'TAI'} to {target}"
        if simulated:
            warn(f"{par.path}: no clock file in {folders} leads from {gap}; the simulated TOAs go without")
            continue
        remedy = "add or extend one"
        if end == target and not files.find([clock]):
            remedy = f"add one; for a clock that kept UTC its lines are '# {clock} UTC', '0 0' and '99999 0'"
        raise InputError(
            f"{par.path}: no clock file in {folders} leads from {gap} for {mended.size} TOAs, of MJD "
            f"{mended.min():.1f} to {mended.max():.1f}; {remedy}"
        )
    return total
