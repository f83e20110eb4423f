"""ECORR over a band or a flag, across backends."""

import re
from dataclasses import dataclass
from typing import ClassVar, Self

from hpc_cgw.model.noise.reading import Reading, by_label, keep
from hpc_cgw.model.noise.selection import Selection
from hpc_cgw.model.noise.term import Parameters, Term


@dataclass(frozen=True)
class SharedEcorr(Term):
    """A variance ecorr^2 (s^2) that the selected TOAs of each epoch share. It adds to any other ECORR."""

    PART = "ecorrs"
    KEYS = re.compile(r"(?:basis_ecorr_)?(?P<label>.+)_(?P<parameter>log10_ecorr)", re.I)
    RANGES: ClassVar = {"log10_ecorr": (-1e3, -1.0, "the log10 of a time in seconds, such as -6.5")}

    name: str
    ecorr: float

    @classmethod
    def name_in(cls, key: re.Match[str], reading: Reading | None) -> str | None:
        label = key["label"]
        if reading is None or label == "basis_ecorr":
            return None
        is_a_backends = label.strip() in reading.backends or f"{label}_efac" in reading.keys
        if is_a_backends and not reading.convention.groups_by_substring:
            return None
        return f"ecorr_{label}" if _selection(label, reading) else None

    @classmethod
    def from_keys(cls, name: str, parameters: Parameters, reading: Reading) -> Self | None:
        selection = _selection(name.removeprefix("ecorr_"), reading)
        if selection is None or keep(selection, name, reading) is None:
            return None
        return cls(name, 10 ** parameters["log10_ecorr"])

    @property
    def column(self) -> str:
        return self.name


def _selection(label: str, reading: Reading) -> Selection | None:
    return reading.convention.ecorr_bands.get(label) or by_label(label.removeprefix("group_"), reading)
