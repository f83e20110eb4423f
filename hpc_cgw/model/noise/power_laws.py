"""Gaussian processes with power-law spectra, in enterprise's normalisation.

A mode at frequency f, df above the one before, has the variance A^2 / (12 pi^2) (f year)^-gamma year^3 df.
"""

import math
import re
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from hpc_cgw.constants import DAY, DEFAULT_MODES, REFERENCE_RADIO_MHZ, YEAR, Floats
from hpc_cgw.errors import InputError
from hpc_cgw.model.noise.conventions import CONVENTIONS
from hpc_cgw.model.noise.reading import Reading, by_label, keep
from hpc_cgw.model.noise.selection import Selection
from hpc_cgw.model.noise.term import INDEX_KEYS, Observed, Parameters, Term, Unmodelled, chromatic
from hpc_cgw.model.spectra import fourier_basis, mode_variances

CHROMATIC_INDEX = {"dm": 2.0, "scattering": 4.0}
# How far a log10_A in TempoNest's normalisation of DM lies above the same in enterprise's.
TEMPONEST_OFFSET = math.log10(REFERENCE_RADIO_MHZ**2 * 2.41e-4 / (math.sqrt(12) * math.pi))
# What turns a log10_A into enterprise's. The last undoes `convert`, which takes TNDMAmp for TempoNest's.
NORMALIZATIONS = {"enterprise": 0.0, "temponest": -TEMPONEST_OFFSET, "enterprise_par": TEMPONEST_OFFSET}
SPECTRUM_KEYS = "log10_A|gamma|spec_ind|components"


def conventional_modes(family: str, span: float, reading: Reading) -> int | None:
    """The mode count that the convention gives a process on `span` (s), if it gives one."""
    days = reading.convention.days_per_mode.get(family)
    return max(1, int(span / (days * DAY))) if days else None


@dataclass(frozen=True)
class PowerLaw(Term):
    """A process on the harmonics of the pulsar's span, unless a subclass has other `waves`.

    Its delay scales as (1400 MHz / radio frequency)^chromatic_index: 2 for DM, 4 for scattering.
    """

    PART = "processes"
    MAY_RISE: ClassVar[bool] = False  # whether a negative gamma is meant, and not the other sign convention
    FAMILIES: ClassVar[tuple[str, ...]]  # what `[noise] vary` calls the processes of this class
    PRIOR: ClassVar = (-20.0, -11.0), (0.0, 7.0)  # the ranges of log10_A and gamma that it takes by default

    name: str
    log10_A: float
    gamma: float
    components: int
    chromatic_index: float

    @property
    def is_dm(self) -> bool:
        """Whether this is the pulsar's DM process."""
        return self.family == "dm"

    @property
    def family(self) -> str:
        """Which of FAMILIES it is."""
        return self.FAMILIES[0]

    def waves(self, pulsar: Observed) -> Floats:
        """Sine and cosine of each mode, shape (TOAs, 2 components)."""
        return fourier_basis(pulsar.toas - pulsar.toas[0], float(np.ptp(pulsar.toas)), self.components)

    def variances(self, pulsar: Observed, log10_A: float, gamma: float) -> Floats:
        """The variance (s^2) of each column of `waves`, under any spectrum."""
        return mode_variances(log10_A, gamma, float(np.ptp(pulsar.toas)), self.components)

    def scaling(self, pulsar: Observed) -> Floats:
        """The factor by which each TOA feels the process."""
        factors = chromatic(pulsar.radio_mhz, self.chromatic_index)
        return factors if self.column is None else factors * pulsar.columns[self.column]

    def basis(self, pulsar: Observed) -> Floats:
        """Columns (s) that give a draw of the process when weighted by unit normal deviates."""
        basis = self.waves(pulsar)
        basis *= np.sqrt(self.variances(pulsar, self.log10_A, self.gamma))
        basis *= self.scaling(pulsar)[:, None]
        return basis

    @classmethod
    def is_stated(cls, name: str, parameters: Parameters, reading: Reading) -> bool:
        """Whether the keys give a spectrum that is switched on. Half a spectrum is an error."""
        title, given = "DM" if name == "dm" else name, parameters.keys() & {"log10_a", "gamma"}
        if given and parameters.get("components") == 0:
            reading.notes.append(
                f"the {title} process has an amplitude but a null or zero mode count, so it is left out"
            )
            return False
        if len(given) == 2 and (parameters["gamma"] >= 0 or cls.MAY_RISE):
            return True
        if not given or name in reading.fitted:
            return False
        fault = "a negative gamma" if len(given) == 2 else "only one of log10_A and gamma"
        otherwise = f', or set fit_noise = ["{name}"] in [data]' if name in CHROMATIC_INDEX else ""
        raise InputError(
            f"{reading.label}: the {title} process has {fault}; "
            f"give both, for a spectrum that falls as f^-gamma{otherwise}"
        )

    @staticmethod
    def count_modes(name: str, family: str, parameters: Parameters, reading: Reading, span: float = 0) -> int:
        """From the keys, or else the convention on `span` (s; the pulsar's if 0), or else the default."""
        span = span or float(np.ptp(reading.toas))
        if count := int(parameters.get("components", 0)) or conventional_modes(family, span, reading):
            return count
        title, stem = {"dm": ("DM", "dm_gp"), "scattering": (name, "chrom")}.get(name, (name, name))
        reading.notes.append(
            f"the {title} process has no PULSAR_{stem}_components key, so it gets {DEFAULT_MODES} modes"
        )
        return DEFAULT_MODES


@dataclass(frozen=True)
class UnevenPowerLaw(PowerLaw):
    """A process whose modes are not the harmonics of the pulsar's span."""

    def frequencies(self, pulsar: Observed) -> Floats:
        """Hz, rising."""
        raise NotImplementedError

    def waves(self, pulsar: Observed) -> Floats:
        phases = np.multiply.outer(pulsar.toas - pulsar.toas[0], math.tau * self.frequencies(pulsar))
        return np.stack([np.sin(phases), np.cos(phases)], axis=-1).reshape(len(phases), -1)

    def variances(self, pulsar: Observed, log10_A: float, gamma: float) -> Floats:
        frequencies = self.frequencies(pulsar)
        density = 100.0**log10_A * YEAR**3 / (12 * math.pi**2) * (frequencies * YEAR) ** -gamma
        return np.repeat(density * np.diff(frequencies, prepend=0), 2)


@dataclass(frozen=True)
class Process(PowerLaw):
    """DM variations, or chromatic noise of any other index, which is called scattering."""

    KEYS = re.compile(
        r"(?P<label>(?P<dm>dm(?:_?gp|_noise)?)|chrom(?:_?gp)?|chromatic_gp|cn_gp|cn_(?P<index>\d+(?:\.\d*)?)_gp)"
        rf"_(?P<parameter>{SPECTRUM_KEYS}|{INDEX_KEYS})",
        re.I,
    )
    FAMILIES = tuple(CHROMATIC_INDEX)

    @property
    def family(self) -> str:
        return "dm" if self.chromatic_index == CHROMATIC_INDEX["dm"] else "scattering"

    @classmethod
    def name_in(cls, key: re.Match[str], reading: Reading | None) -> str:
        """Where keys such as cn_6.0_gp give several indices, each but 4 has a process of its own."""
        if key["dm"]:
            return "dm"
        if reading and key["index"] and float(key["index"]) != CHROMATIC_INDEX["scattering"]:
            matches = filter(None, map(cls.KEYS.fullmatch, reading.keys))
            if len({float(match["index"]) for match in matches if match["index"]}) > 1:
                return key["label"]
        return "scattering"

    @classmethod
    def from_keys(cls, name: str, parameters: Parameters, reading: Reading) -> Self | None:
        if not cls.is_stated(name, parameters, reading):
            return None
        family = "dm" if name == "dm" else "scattering"
        return cls(
            name=name,
            log10_A=parameters["log10_a"] + NORMALIZATIONS[reading.normalizations[family]],
            gamma=parameters["gamma"],
            components=cls.count_modes(name, family, parameters, reading),
            chromatic_index=parameters.get("idx", CHROMATIC_INDEX[family]),
        )


@dataclass(frozen=True)
class HighFrequencyNoise(PowerLaw):
    """A second achromatic process, which reaches above the red noise's highest mode."""

    KEYS = re.compile(rf"(?P<label>hf_noise)_(?P<parameter>{SPECTRUM_KEYS})", re.I)
    FAMILIES = ("hf_noise",)

    @classmethod
    def from_keys(cls, name: str, parameters: Parameters, reading: Reading) -> Self | None:
        if not cls.is_stated(name, parameters, reading):
            return None
        modes = cls.count_modes(name, "hf_noise", parameters, reading)
        return cls(name, parameters["log10_a"], parameters["gamma"], modes, 0.0)


@dataclass(frozen=True)
class SelectedNoise(UnevenPowerLaw):
    """A process in some TOAs only, with modes evenly spaced from `lowest_hz` to `highest_hz`."""

    lowest_hz: float
    highest_hz: float

    @classmethod
    def select(cls, label: str, reading: Reading) -> Selection | None:
        """The TOAs that the part of its name after the kind stands for."""
        return by_label(label, reading)

    @classmethod
    def modes(cls, name: str, parameters: Parameters, reading: Reading, span: float) -> tuple[int, float]:
        """The mode count and the highest frequency (Hz) on `span` (s)."""
        count = cls.count_modes(name, cls.FAMILIES[0], parameters, reading)
        return count, count / span

    @classmethod
    def from_keys(cls, name: str, parameters: Parameters, reading: Reading) -> Self | None:
        label = name.split("_", 2)[2]
        # enterprise_warp puts a serial number before the label.
        selection = cls.select(label, reading) or cls.select(re.sub(r"^\d{1,2}_", "", label), reading)
        if selection is None:
            known = [each.name for each in CONVENTIONS.values() if label in each.noise_bands]
            hint = f'; if it is {known[0]}\'s, set noise_convention = "{known[0]}" in [data]' if known else ""
            raise Unmodelled(f"no backend, flag or band of the pulsar goes by that name{hint}")
        if not cls.is_stated(name, parameters, reading) or (mask := keep(selection, name, reading)) is None:
            return None
        span = parameters.get("span", 0) * DAY or float(np.ptp(reading.toas[mask]))
        if span < DAY:
            raise Unmodelled("its TOAs span less than a day")
        count, highest = cls.modes(name, parameters, reading, span)
        index = parameters.get("idx", 0.0)
        return cls(name, parameters["log10_a"], parameters["gamma"], count, index, 1 / span, highest)

    @property
    def column(self) -> str:
        return self.name

    def frequencies(self, pulsar: Observed) -> Floats:
        return np.linspace(self.lowest_hz, self.highest_hz, self.components)


@dataclass(frozen=True)
class BandNoise(SelectedNoise):
    """Red noise in one band of radio frequency, across backends (Lentati et al., arXiv:1602.05570)."""

    KEYS = re.compile(rf"(?P<label>band_noise_.+?)_(?P<parameter>{SPECTRUM_KEYS}|{INDEX_KEYS}|span)", re.I)
    FAMILIES = ("band_noise",)

    @classmethod
    def select(cls, label: str, reading: Reading) -> Selection | None:
        """PPTA DR2 names bands by the -B flag, some of them in pairs such as 4050CM."""
        if wavelengths := re.fullmatch(r"(?:by_B_\w+_)?(\d0)(\d0)?CM", label, re.I):
            selection = Selection(flag="B", pattern=f"(?i)({wavelengths[1]}|{wavelengths[2]})CM")
            return selection if any(reading.flag("B")) else None
        return reading.convention.noise_bands.get(label) or by_label(label, reading)


@dataclass(frozen=True)
class SystemNoise(SelectedNoise):
    """Red noise in one observing system or group of them (Lentati et al., arXiv:1602.05570)."""

    KEYS = re.compile(
        rf"(?P<label>(?:system|group)_noise_.+?)_(?P<parameter>{SPECTRUM_KEYS}|{INDEX_KEYS}|span)", re.I
    )
    FAMILIES = ("system_noise",)

    @classmethod
    def modes(cls, name: str, parameters: Parameters, reading: Reading, span: float) -> tuple[int, float]:
        """A convention's count is of the system's own span, and its last mode lies right at the cadence."""
        count = cls.count_modes(name, "system_noise", parameters, reading, span)
        days = None if "components" in parameters else reading.convention.days_per_mode.get("system_noise")
        return count, 1 / (days * DAY) if days else count / span
