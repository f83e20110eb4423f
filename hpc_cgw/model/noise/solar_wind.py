"""Dispersion in a spherical solar wind whose density falls as 1/r^2 (Hazboun et al., arXiv:2111.09361).

With n electrons per cm^3 at 1 AU, a pulsar at the angle theta from the Sun, seen from the distance r, gains
DM = n AU^2 (pi - theta) / (r sin theta). Both terms add to whatever solar wind the timing model has.
"""

import math
import re
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from hpc_cgw.constants import KPC, LIGHT_SPEED, REFERENCE_RADIO_MHZ, Floats
from hpc_cgw.model.noise.power_laws import SPECTRUM_KEYS, UnevenPowerLaw
from hpc_cgw.model.noise.reading import Reading
from hpc_cgw.model.noise.term import Delay, Observed, Parameters, Unmodelled, chromatic

AU = 149597870700.0 / LIGHT_SPEED  # light travel time, s
DISPERSION = 4.148808e3  # s MHz^2 for each pc / cm^3
EARTH = 2  # among the planets
UNIT_DELAY = "solar wind"  # the column of delays (s) at 1400 MHz for one electron per cm^3


def _keep_unit_delay(reading: Reading) -> None:
    if UNIT_DELAY in reading.columns:
        return
    sun, planets, directions = map(reading.geometry, ("sunssb", "planetssb", "pos_t"))
    if sun is not None and planets is not None and directions is not None:
        outward = planets[:, EARTH, :3] - sun[:, :3]
        distance = np.linalg.norm(outward, axis=1)
        if np.all(np.abs(distance / AU - 1) < 0.1) and np.isfinite(directions).all():
            from_antisun = np.arccos(np.clip((outward * directions).sum(axis=1) / distance, -1, 1))
            dm = AU**2 / (distance * np.sinc(from_antisun / math.pi)) * 1000 / KPC
            reading.columns[UNIT_DELAY] = dm * DISPERSION / REFERENCE_RADIO_MHZ**2
            return
    raise Unmodelled(
        "the file lacks the positions of the Sun and the Earth (sunssb, planetssb, pos_t); `convert` it again"
    )


@dataclass(frozen=True)
class SolarWind(Delay):
    """The mean wind, of `density` electrons per cm^3 at 1 AU."""

    KEYS = re.compile(r"(?P<label>(?P<parameter>n_earth))", re.I)
    RANGES: ClassVar = {"n_earth": (-1e3, 1e3, "electrons per cm^3 at 1 AU, such as 4")}
    column = UNIT_DELAY

    name: str
    density: float

    @classmethod
    def from_keys(cls, name: str, parameters: Parameters, reading: Reading) -> Self:
        _keep_unit_delay(reading)
        return cls(name, parameters["n_earth"])

    def delay(self, pulsar: Observed) -> Floats:
        return self.density * pulsar.columns[UNIT_DELAY] * chromatic(pulsar.radio_mhz, 2)


@dataclass(frozen=True)
class SolarWindProcess(UnevenPowerLaw):
    """Variations of the density (per cm^3).

    The modes run from 1 to `components` cycles in the pulsar's span: evenly for discovery's and PINT's sw_gp,
    and evenly in the logarithm for the gp_sw of enterprise_extensions.
    """

    KEYS = re.compile(rf"(?P<label>gp_sw|sw_gp)_(?P<parameter>{SPECTRUM_KEYS})", re.I)
    RANGES: ClassVar = {"log10_a": (-100.0, 2.0, "the log10 of the density's amplitude, such as -6")}
    MAY_RISE = True
    FAMILIES = ("solar_wind",)
    PRIOR: ClassVar = (-12.0, -4.0), (-4.0, 4.0)
    column = UNIT_DELAY

    @classmethod
    def from_keys(cls, name: str, parameters: Parameters, reading: Reading) -> Self | None:
        if not cls.is_stated(name, parameters, reading):
            return None
        _keep_unit_delay(reading)
        modes = cls.count_modes(name, "solar_wind", parameters, reading)
        return cls(name, parameters["log10_a"], parameters["gamma"], modes, 2.0)

    def frequencies(self, pulsar: Observed) -> Floats:
        spaced = np.linspace if self.name.lower() == "sw_gp" else np.geomspace
        return spaced(1, self.components, self.components) / np.ptp(pulsar.toas)
