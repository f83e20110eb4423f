"""What every fixed noise term provides."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import astuple, dataclass
from typing import Any, ClassVar, Protocol, Self

from hpc_cgw.constants import REFERENCE_RADIO_MHZ, Floats
from hpc_cgw.errors import InputError
from hpc_cgw.model.noise.reading import Reading

INDEX_KEYS = "idx|alpha"  # a chromatic index, to enterprise and to discovery

Parameters = dict[str, float]
"""One term's values, by the last part of their keys in lower case."""


class Unmodelled(Exception):
    """The data lack what a term needs. The term is left out, and the user is told this reason."""


class Observed(Protocol):
    """What a term needs of a pulsar. Arrays have a row for each of its sorted TOAs."""

    @property
    def toas(self) -> Floats: ...

    @property
    def radio_mhz(self) -> Floats: ...

    @property
    def columns(self) -> Mapping[str, Any]: ...


@dataclass(frozen=True)
class Term:
    """A fixed part of one pulsar's noise model, as plain numbers and names."""

    PART: ClassVar[str]  # the field of `NoiseModel` that holds it
    # Its keys, after the pulsar's name. The group "parameter" says which value a key gives; the group
    # "label" tells terms of one class apart, and the group "index" states a chromatic index.
    KEYS: ClassVar[re.Pattern[str]]
    RANGES: ClassVar[dict[str, tuple[float, float, str]]] = {}  # where they are not the usual ones

    @classmethod
    def name_in(cls, key: re.Match[str], reading: Reading | None) -> str | None:
        """The name of a matching key's term; None if it is not this class's after all."""
        return key["label"]

    @classmethod
    def ordered(cls, names: Iterable[str]) -> list[str]:
        """The order in which a pulsar holds these terms."""
        return sorted(names)

    @classmethod
    def from_keys(cls, name: str, parameters: Parameters, reading: Reading) -> Self | None:
        """The term, or None if it adds nothing. May raise `Unmodelled`."""
        raise NotImplementedError

    @property
    def column(self) -> str | None:
        """The entry of `Pulsar.columns` that it depends on."""
        return None

    def checksummed(self, pulsar: Observed) -> list[Any]:
        """The numbers by which stored studies know the term."""
        numbers = [value for value in astuple(self) if not isinstance(value, str)]
        return [numbers] if self.column is None else [numbers, pulsar.columns[self.column]]


@dataclass(frozen=True)
class Delay(Term):
    """A deterministic term, which is subtracted from the residuals."""

    PART = "delays"

    def delay(self, pulsar: Observed) -> Floats:
        """Seconds, at each TOA."""
        raise NotImplementedError


def chromatic(radio_mhz: Floats, index: float) -> Floats:
    """(1400 MHz / radio frequency)^index."""
    return (REFERENCE_RADIO_MHZ / radio_mhz) ** index


def required(what: str, name: str, parameters: Parameters, reading: Reading, *keys: str) -> list[float]:
    """The values of these keys, or an error that asks for the first one missing."""
    for key in keys:
        if key.lower() not in parameters:
            raise InputError(
                f"{reading.label}: the {what} {name!r} is incomplete; add the noise key PULSAR_{name}_{key}"
            )
    return [parameters[key.lower()] for key in keys]
