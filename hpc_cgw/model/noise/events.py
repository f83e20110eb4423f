"""Deterministic chromatic delays: exponential dips, annual sinusoids and Gaussian events.

Each is given at 1400 MHz, and scales as (1400 MHz / radio frequency)^chromatic_index. Times are in seconds.
"""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

import numpy as np

from hpc_cgw.constants import DAY, YEAR, Floats
from hpc_cgw.model.noise.reading import Reading
from hpc_cgw.model.noise.term import INDEX_KEYS, Delay, Observed, Parameters, chromatic, required


def _with_index(name: str, parameters: Parameters) -> Parameters:
    """A term whose name starts with "dm" scales as dispersion does, unless its keys say otherwise."""
    return {"idx": 2.0} | parameters if name.lower().startswith("dm") else parameters


@dataclass(frozen=True)
class Dip(Delay):
    """-amplitude exp(-(t - start) / decay), after `start`."""

    PART = "dips"
    KEYS = re.compile(
        r"(?P<label>(?:expd-(?P<index>\d+(?:\.\d*)?)|dmexp|(?:chrom_)?exp|(?:\d+_)?magnexp)(?:_?\d+)?(?:_\d+)?)"
        rf"__?(?P<parameter>log10_Amp|log10_tau|t0|{INDEX_KEYS}|sign_param)",
        re.I,
    )

    amplitude: float
    start: float
    decay: float
    chromatic_index: float

    @classmethod
    def ordered(cls, names: Iterable[str]) -> list[str]:
        return list(names)  # stored checksums have them in the order of their keys

    @classmethod
    def from_keys(cls, name: str, parameters: Parameters, reading: Reading) -> Self:
        size, decay, start, index = required(
            "dip", name, _with_index(name, parameters), reading, "log10_Amp", "log10_tau", "t0", "idx"
        )
        amplitude = math.copysign(10**size, -parameters.get("sign_param", -1))
        return cls(amplitude, start * DAY, 10**decay * DAY, index)

    def delay(self, pulsar: Observed) -> Floats:
        delays, after = np.zeros(len(pulsar.toas)), pulsar.toas > self.start
        scaling = chromatic(pulsar.radio_mhz[after], self.chromatic_index)
        delays[after] -= self.amplitude * np.exp((self.start - pulsar.toas[after]) / self.decay) * scaling
        return delays


@dataclass(frozen=True)
class Annual(Delay):
    """amplitude sin(2 pi t / year + phase), with t counted from MJD 0."""

    KEYS = re.compile(
        rf"(?P<label>(?:dm|chrom)(?:_s?)?1yr)_(?P<parameter>log10_Amp|phase|{INDEX_KEYS})", re.I
    )

    name: str
    amplitude: float
    phase: float
    chromatic_index: float

    @classmethod
    def from_keys(cls, name: str, parameters: Parameters, reading: Reading) -> Self:
        size, phase, index = required(
            "annual term", name, _with_index(name, parameters), reading, "log10_Amp", "phase", "idx"
        )
        return cls(name, 10**size, phase, index)

    def delay(self, pulsar: Observed) -> Floats:
        wave = self.amplitude * np.sin(math.tau * pulsar.toas / YEAR + self.phase)
        return wave * chromatic(pulsar.radio_mhz, self.chromatic_index)


@dataclass(frozen=True)
class GaussianEvent(Delay):
    """amplitude exp(-(t - centre)^2 / (2 width^2))."""

    KEYS = re.compile(
        r"(?P<label>(?:dm|chrom)_?(?:gauss|bump)(?:_?\d+)?)"
        rf"__?(?P<parameter>log10_Amp|epoch|t0|log10_sigma|sigma|{INDEX_KEYS}|sign_param)",
        re.I,
    )

    name: str
    amplitude: float
    centre: float
    width: float
    chromatic_index: float

    @classmethod
    def from_keys(cls, name: str, parameters: Parameters, reading: Reading) -> Self:
        if "log10_sigma" in parameters:
            parameters = parameters | {"sigma": 10 ** parameters["log10_sigma"]}
        size, centre, width, index = required(
            "Gaussian event", name, _with_index(name, parameters), reading, "log10_Amp", "t0", "sigma", "idx"
        )
        amplitude = math.copysign(10**size, parameters.get("sign_param", 1))
        return cls(name, amplitude, centre * DAY, width * DAY, index)

    def delay(self, pulsar: Observed) -> Floats:
        bump = self.amplitude * np.exp(-(((pulsar.toas - self.centre) / self.width) ** 2) / 2)
        return bump * chromatic(pulsar.radio_mhz, self.chromatic_index)
