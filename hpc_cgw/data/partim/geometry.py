"""Where and when each TOA was taken, as the table that PINT's timing models read.

PINT's own reader makes an astropy object of every TOA, which takes most of its time; this works on arrays.
"""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from hpc_cgw.constants import DAY, Floats
from hpc_cgw.data.partim.sites import BARYCENTRE
from hpc_cgw.data.partim.toas import Toas
from hpc_cgw.errors import InputError

LIGHT_KM_S = 299792.458
SHAPIRO_PLANETS = ("venus", "jupiter", "saturn", "uranus", "neptune")
_FLATTENING = 1 / 298.257222101  # GRS80


@dataclass(frozen=True)
class Ephemeris:
    """A JPL kernel on disk."""

    path: Path
    name: str  # such as DE440, or else the file's

    @classmethod
    def open(cls, path: Path) -> "Ephemeris":
        """Check that the file is a kernel, and find which."""
        from jplephem.spk import SPK

        try:
            with SPK.open(str(path)) as kernel:
                source = kernel[0, 3].source.decode("ascii", "replace")
                for segment in kernel.segments:
                    segment.compute(segment.start_jd + 1)  # fails if the file is cut short
        except Exception as error:  # jplephem has no one class for a wrong file
            cause = error.strerror if isinstance(error, OSError) else "it is not a whole JPL kernel"
            raise InputError(
                f"{path}: cannot be read ({cause}); give --ephemeris a file such as de440.bsp"
            ) from None
        number = re.search(r"DE-?0?(\d{3})", f"{source} {path.name}".upper())
        return cls(path.resolve(), f"DE{number[1]}" if number else path.name)


@dataclass(frozen=True, eq=False)
class Geometry:
    """Barycentric states are (TOAs, 6), in km and km/s on equatorial axes; zero for barycentred TOAs."""

    sites: np.ndarray
    tdb: np.ndarray  # MJD, in extended precision
    observer: Floats
    bodies: dict[str, Floats]
    zenith: Floats  # unit vectors; NaN off the Earth's surface

    def light_seconds(self, body: str) -> Floats:
        """A body's state as enterprise stores it, with NaN for barycentred TOAs."""
        return np.where((self.sites == BARYCENTRE)[:, None], np.nan, self.bodies[body] / LIGHT_KM_S)


def locate(toas: Toas, sites: np.ndarray, seconds: Floats, kernel: str | None, planets: bool) -> Geometry:
    """`seconds` are added to the TOAs. `kernel` is a file, or None for the one that astropy has loaded."""
    from astropy.coordinates import get_body_barycentric_posvel
    from astropy.time import Time, TimeDelta
    from pint.observatory import get_observatory

    days, fractions = toas.numbers("day"), toas.numbers("fraction")
    tdb = days.astype(np.longdouble) + (fractions + seconds.astype(np.longdouble) / DAY)
    observer, zenith = np.zeros((len(toas), 6)), np.full((len(toas), 3), np.nan)
    names = "sun", "earth", *(SHAPIRO_PLANETS if planets else ())
    bodies: dict[str, Floats] = {name: np.zeros_like(observer) for name in names}
    for name in sorted(set(sites) - {BARYCENTRE}):
        rows, place = sites == name, get_observatory(name).earth_location_itrf()
        utc = Time(days[rows], fractions[rows], format="pulsar_mjd", scale="utc", location=place)
        terrestrial = utc.tt + TimeDelta(seconds[rows], format="sec")
        times = terrestrial.tdb
        tdb[rows] = (times.jd1.astype(np.longdouble) - 2400000.5) + times.jd2
        for body, states in bodies.items():
            states[rows] = _state(*get_body_barycentric_posvel(body, times, kernel))
        observer[rows] = bodies["earth"][rows]
        if name != "geocenter":
            offset = _state(*place.get_gcrs_posvel(terrestrial))
            observer[rows] += offset
            normal = offset[:, :3] * [1, 1, (1 - _FLATTENING) ** -2]
            zenith[rows] = normal / np.linalg.norm(normal, axis=1, keepdims=True)
    return Geometry(sites, tdb, observer, bodies, zenith)


def _state(position: Any, velocity: Any) -> Floats:
    return np.vstack([position.xyz.to_value("km"), velocity.xyz.to_value("km/s")]).T


def pint_toas(geometry: Geometry, mjds: Floats, radio_mhz: Floats, to_ecliptic: Floats) -> Any:
    """PINT's TOAs, without flags. Its windows in time hold for `mjds`, by the observatory's clock."""
    import astropy.units as u
    from astropy.table import Table
    from pint.toa import TOAs

    count = len(radio_mhz)
    position, velocity = geometry.observer[:, :3], geometry.observer[:, 3:]
    columns = {
        "index": np.arange(count),
        "mjd_float": mjds * u.day,
        "tdbld": geometry.tdb,
        "freq": radio_mhz * u.MHz,
        "obs": geometry.sites,
        "flags": np.full(count, {}),
        "delta_pulse_number": np.zeros(count),
        "ssb_obs_pos": position * u.km,
        "ssb_obs_vel": velocity * (u.km / u.s),
        "ssb_obs_vel_ecl": velocity @ to_ecliptic * (u.km / u.s),
        **{f"obs_{body}_pos": (state[:, :3] - position) * u.km for body, state in geometry.bodies.items()},
    }
    # From the barycentre PINT would see a solar wind of 0/0; from far enough away it sees none.
    columns["obs_sun_pos"][geometry.sites == BARYCENTRE] = [3e30, 1e30, 2e30] * u.km
    return TOAs(toatable=Table(columns))
