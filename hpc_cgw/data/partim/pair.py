"""From a par/tim pair to a pulsar, in two steps: a quick check of everything, then the timing itself."""

import importlib.util
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from hpc_cgw.constants import DAY, Floats
from hpc_cgw.data.distances import PLACEHOLDER
from hpc_cgw.data.names import listing
from hpc_cgw.data.partim import screening
from hpc_cgw.data.partim.clocks import ClockFiles
from hpc_cgw.data.partim.geometry import Ephemeris, locate
from hpc_cgw.data.partim.guard import downloading, guarded
from hpc_cgw.data.partim.lines import Warn
from hpc_cgw.data.partim.model import build_model, drop_unknown
from hpc_cgw.data.partim.noise_lines import CarriedNoise
from hpc_cgw.data.partim.offsets import clock_jumps
from hpc_cgw.data.partim.par import ParFile, read_par
from hpc_cgw.data.partim.readings import Reading, usual_reading
from hpc_cgw.data.partim.residuals import Observations, Solution, solve
from hpc_cgw.data.partim.sites import BARYCENTRE, clock_corrections, find_sites
from hpc_cgw.data.partim.tim import read_tim
from hpc_cgw.data.partim.toas import Mask, Toas
from hpc_cgw.data.record import BACKEND_FLAGS, Record, backends_from_flags, make_record
from hpc_cgw.errors import InputError

PARALLAX_SIGNIFICANCE = 3.0
DEFAULT_EPHEMERIS = "DE405"  # tempo2's


def require_pint(path: Path) -> None:
    """Refuse to go on unless PINT is installed, and can time to a nanosecond on this processor."""
    if importlib.util.find_spec("pint") is None or importlib.util.find_spec("pint.toa") is None:
        raise InputError(
            f"{path}: par/tim pairs need PINT; in a clone, install it with: pip install '.[pint]'"
        )
    from pint.utils import check_longdouble_precision

    if not check_longdouble_precision():
        raise InputError(
            f"{path}: timing needs extended precision, which this Python lacks, as on Apple's processors; "
            "run `convert` on Linux or with an x86-64 Python under Rosetta, and copy the feather files"
        )


@dataclass(frozen=True)
class Sources:
    """Where the ephemeris and the clock corrections come from. PINT downloads what is None."""

    ephemeris: Ephemeris | None
    clocks: ClockFiles | None

    @classmethod
    def open(cls, ephemeris: Path | None, clocks: Sequence[Path]) -> "Sources":
        """Check the file and the folders."""
        return cls(Ephemeris.open(ephemeris) if ephemeris else None, ClockFiles(clocks) if clocks else None)

    @property
    def offline(self) -> bool:
        """Whether nothing is to be downloaded."""
        return self.ephemeris is not None and self.clocks is not None


@dataclass(frozen=True, eq=False)
class CheckedPair:
    """A pair that has been read, and for which there are clock corrections and a timing model."""

    par: ParFile
    toas: Toas
    sites: np.ndarray
    seconds: Floats  # to add to the TOAs
    backends: list[str]
    noise: CarriedNoise
    reading: Reading
    model: Any


def check_pair(par_path: Path, tim_path: Path, sources: Sources, warn: Warn) -> CheckedPair:
    """Find every fault that shows without timing the pulsar."""
    par = read_par(par_path, warn)
    reading = usual_reading(par)
    toas = read_tim(tim_path, warn)
    with guarded(par_path, sources.offline, warn):
        drop_unknown(par, warn)
        toas = screening.within_span(par, toas, warn)
        model = build_model(par, reading)
        sites = find_sites(toas)
        if np.any(sites != BARYCENTRE):
            _load_ephemeris(par, sources, warn)
        with downloading(par_path, "clock corrections", "--clocks a folder of tempo2 clock files"):
            seconds = clock_corrections(par, toas, sites, sources.clocks, warn)
        seconds += toas.numbers("shift") + clock_jumps(par, toas, sites)
    backends = _backends(toas, sites)
    noise = CarriedNoise(par, toas, sites, backends, warn)
    if noise.ignored:
        names = listing(dict.fromkeys(line.words[0][:40] for line in noise.ignored))
        warn(
            f"{noise.ignored[0].place}: the noise lines {names} are not carried over, as they "
            "are not modelled or do not select whole backends; set `noise` or `fit_noise`"
        )
    if "pp_dm" in toas.flag_names:
        warn(f"{tim_path}: these are wideband TOAs, and their DM measurements are not used")
    return CheckedPair(par, toas, sites, seconds, backends, noise, reading, model)


def _load_ephemeris(par: ParFile, sources: Sources, warn: Warn) -> str | None:
    """The kernel's file, or None once astropy has loaded the one that the par file names."""
    from pint.solar_system_ephemerides import load_kernel

    named = Path(par.setting("EPHEM", DEFAULT_EPHEMERIS)).name.partition(".")[0]
    if sources.ephemeris is None:
        with downloading(par.path, f"the ephemeris {named}", "--ephemeris a file such as de440.bsp"):
            load_kernel(named.lower())
        return None
    if named != sources.ephemeris.name:
        warn(f"{par.path}: {sources.ephemeris.name} stands in for the ephemeris {named}")
    return str(sources.ephemeris.path)


def _backends(toas: Toas, sites: np.ndarray) -> list[str]:
    """Enterprise's rule; where no TOA has a backend flag, the observatories stand in."""
    names = backends_from_flags({flag: toas.flag(flag) for flag in BACKEND_FLAGS})
    return names if any(names) else [str(site).upper() for site in sites]


def time_pair(pair: CheckedPair, sources: Sources, warn: Warn) -> Record:
    """The pulsar, with pre-fit residuals: a search marginalises the timing model, which refits it."""
    par, toas = pair.par, pair.toas

    def tell(message: str) -> None:
        warn(f"{par.path}: {message}")

    with guarded(par.path, sources.offline, warn):
        kernel = _load_ephemeris(par, sources, lambda _: None) if np.any(pair.sites != BARYCENTRE) else None
        geometry = locate(toas, pair.sites, pair.seconds, kernel, pair.reading.planets)
        screening.check_earth_rotation(toas, geometry, tell)
        position = pair.model.get_psr_coords().icrs.represent_as("unitspherical").to_cartesian().xyz.value
        delays: Floats = np.zeros(len(toas))
        kept: Mask = np.ones(len(toas), dtype=bool)
        if pair.reading.troposphere:
            delays, kept = screening.troposphere(par, toas, geometry, position, warn)
        solution = solve(Observations(par, toas, geometry, delays, kept), pair.reading, pair.model, warn)
        columns = {name: column[kept] for name, column in _columns(pair, solution).items()}
    if any(key.startswith("DMX_") and each.value and not each.fitted for key, each in par.parameters.items()):
        tell(
            "DMX windows have no fit flag, so they are not marginalised, although they have absorbed part of "
            "any signal if they came from these TOAs; set their flags to 1 unless that is meant"
        )
    left = solution.after_fit(solution.residuals) * columns["toaerrs"]
    screening.check_outliers(toas.mjds[kept], left, columns["toaerrs"], tell)
    values = {
        "name": par.name,
        "fitpars": solution.design[1],
        "flags": {name: np.array(toas.flag(name), dtype=object)[kept] for name in toas.flag_names},
        "pos": position,
        "dm": par.parameters["DM"].value if "DM" in par.parameters else None,
        "noisedict": {f"{par.name}_{key}": value for key, value in pair.noise.keys.items()},
        "ignored_terms": list(dict.fromkeys(line.words[0] for line in pair.noise.ignored)),
    }
    return make_record((values | columns | _distance(par)).get, str(par.path))


def _columns(pair: CheckedPair, solution: Solution) -> dict[str, np.ndarray]:
    """By enterprise's names. Of the planets only the Earth is kept, for the solar wind."""
    geometry, count = solution.seen.geometry, len(pair.toas)
    planets = np.full((count, 9, 6), np.nan)
    planets[:, 2] = geometry.light_seconds("earth")
    directions = solution.model.ssb_to_psb_xyz_ICRS(epoch=geometry.tdb.astype(float))
    return {
        "toas": np.asarray(solution.mjds * DAY, dtype=float),
        "stoas": pair.toas.mjds * DAY,
        "residuals": solution.residuals,
        "toaerrs": solution.seen.errors,
        "freqs": solution.radio_mhz,
        "Mmat": solution.design[0],
        "backend_flags": np.array(pair.backends, dtype=object),
        "telescope": pair.sites.astype(object),
        "sunssb": geometry.light_seconds("sun"),
        "planetssb": planets,
        "pos_t": np.broadcast_to(np.asarray(directions, dtype=float), (count, 3)),
    }


def _distance(par: ParFile) -> dict[str, Any]:
    """From the parallax (mas) if it is measured."""
    parallax = par.parameters.get("PX")
    if parallax and parallax.uncertainty > 0:
        value, error = parallax.value, parallax.uncertainty
        if value > max(PARALLAX_SIGNIFICANCE * error, 0.01):
            return {"pdist": (1 / value, error / value**2), "distance_kind": "parallax"}
    return {"pdist": PLACEHOLDER}
