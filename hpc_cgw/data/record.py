"""One pulsar as a file or a live object states it, before anything is checked or interpreted."""

from collections import UserDict
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from hpc_cgw.constants import Floats
from hpc_cgw.data.names import plain
from hpc_cgw.errors import InputError

Attributes = Callable[[str], Any]
"""Looks a value up by enterprise's name for it; None if there is no such value."""

BACKEND_FLAGS = ("group", "g", "sys", "i", "f", "fe", "be")
# The shape for one TOA. Barycentric positions and velocities (light-seconds, and those a second) of the Sun
# and of the planets, Earth being planet 2; and the unit vector to the pulsar, in the same frame.
GEOMETRY = {"sunssb": (6,), "planetssb": (9, 6), "pos_t": (3,)}
_FAKEPTA_COUNTS = {"RN": "red_components", "DM": "dm_gp_components", "Sv": "chrom_components"}


@dataclass(frozen=True, eq=False)
class Record:
    """A name, and the means to read the rest, so that an excluded pulsar costs nothing and cannot fail."""

    name: str
    origin: str  # the file, for messages
    get: Attributes
    from_fakepta: bool = False

    @property
    def label(self) -> str:
        """What a message about this pulsar starts with."""
        return f"{self.origin}: {self.name}"

    def flags(self) -> Mapping[str, Any]:
        """A column for each TOA flag, by its name without the dash."""
        return _by_flag(self.get("flags"))

    def flag(self, name: str, rows: int) -> Any:
        """An array of one flag's text, with "" for a TOA that lacks it."""
        flags = self.flags()
        values = strings(flags[name]) if name in flags else [""] * rows
        if len(values) != rows:
            raise InputError(
                f"{self.label}: has {len(values)} values of the flag {name!r} for {rows} TOAs; "
                "give one for each"
            )
        return np.array(values, dtype=object)

    def geometry(self, attribute: str, rows: int) -> Floats | None:
        """One of `GEOMETRY`'s arrays, in which NaN marks what is unknown; None if there is no such array."""
        value = self.get(attribute)
        if not isinstance(value, np.ndarray) or value.dtype.kind != "f":
            return None
        return value.astype(float) if value.shape == (rows, *GEOMETRY[attribute]) else None

    def ignored_terms(self) -> list[str]:
        """The noise lines of its par file that `convert` could not carry over."""
        stored = self.get("ignored_terms")
        return [each for each in stored if isinstance(each, str)] if isinstance(stored, list | tuple) else []

    def stored_noise(self) -> dict[str, Any]:
        """The pulsar's own noise dictionary, with fakepta's mode counts under the usual keys."""
        noise = self.get("noisedict")
        if not isinstance(noise, Mapping | None):
            raise InputError(f"{self.label}: `noisedict` is not a dictionary; write the file again")
        model = self.get("custom_model")
        counts = model if isinstance(model, Mapping) else {}
        stated = {
            f"{self.name}_{key}": counts[part] for part, key in _FAKEPTA_COUNTS.items() if part in counts
        }
        return stated | {plain(str(key)): value for key, value in (noise or {}).items()}


class LazyColumns(UserDict[str, Any]):
    """Named columns, given as functions that read them, so that each is read only when it is asked for."""

    def __getitem__(self, name: str) -> Any:
        return self.data[name]()


def make_record(get: Attributes, origin: str, from_fakepta: bool = False) -> Record:
    """The record of anything that has a pulsar's attributes."""
    name = get("name")
    if isinstance(name, bytes):
        name = name.decode("utf-8", "replace")
    if not isinstance(name, str) or not plain(name) or not plain(name).isprintable():
        raise InputError(f"{origin}: a pulsar has no usable `name`; give enterprise or fakepta pulsars")
    return Record(plain(str(name)), origin, get, from_fakepta)


def live_record(pulsar: object, origin: str) -> Record:
    """The record of an enterprise, discovery or fakepta object, which is only ever read."""

    def get(attribute: str) -> Any:
        try:
            return getattr(pulsar, attribute, None)
        except ValueError:
            if attribute == "backend_flags":  # enterprise's property fails on TOAs without flags
                return None
            raise

    return make_record(get, origin, any(is_fakepta(kind.__module__) for kind in type(pulsar).__mro__))


def is_fakepta(module: str) -> bool:
    """Whether a class of this module is fakepta's, installed or copied beside a script."""
    return module.partition(".")[0] in ("fakepta", "fake_pta")


def backends_from_flags(flags: Any) -> Any:
    """Each TOA's backend by enterprise's rule: the first of group, g, sys, i, f and fe_be that is set."""
    flags = _by_flag(flags)
    choices = [strings(flags[flag]) for flag in BACKEND_FLAGS[:-2] if flag in flags]
    if "fe" in flags and "be" in flags:
        pairs = zip(strings(flags["fe"]), strings(flags["be"]), strict=False)
        choices.append([f"{front}_{back}" if front and back else "" for front, back in pairs])
    return [next(filter(None, row), "") for row in zip(*choices, strict=False)] if choices else None


def _by_flag(flags: Any) -> Mapping[str, Any]:
    if isinstance(flags, np.ndarray) and flags.dtype.names:
        return {name: flags[name] for name in flags.dtype.names}
    return flags if isinstance(flags, Mapping) else {}


def strings(values: Any) -> list[str]:
    """A column of flags as text, with "" where a flag is missing."""
    if isinstance(values, list) and set(map(type, values)) == {str}:
        return values
    return [
        "" if value is None else value.decode("utf-8", "replace") if isinstance(value, bytes) else str(value)
        for value in np.asarray(values, dtype=object).ravel().tolist()
    ]
