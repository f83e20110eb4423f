"""Sort one pulsar's noise keys, in all their spellings, into the parameters that they set."""

import math
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from hpc_cgw.data.limits import MAX_COMPONENTS
from hpc_cgw.data.names import listing
from hpc_cgw.data.noise_export import NEGLIGIBLE_LOG10
from hpc_cgw.errors import InputError
from hpc_cgw.model.noise import TERMS
from hpc_cgw.model.noise.power_laws import SPECTRUM_KEYS
from hpc_cgw.model.noise.reading import Reading
from hpc_cgw.model.noise.term import Parameters, Term

WIDEBAND = "wideband DM measurements"  # among the ignored terms

_WHITE = re.compile(r"(?:basis_ecorr_)?(?:(.*?)_)??(efac|(?:log10_)?(?:tnequad|t2equad|equad|ecorr))", re.I)
_WIDEBAND = re.compile(r"(?:.*_)?(?:dmefac|dmequad|dmjump)", re.I)
_RED = re.compile(rf"(?:(?:red_?noise|red|rn)_)?(?P<parameter>{SPECTRUM_KEYS})", re.I)
_PARAMETER = re.compile(r"_+(log10_[a-z]+|gamma|idx|alpha|t0|epoch|phase|sigma|sign_param|components)$", re.I)
_LAST_WORD = re.compile(r"(.+?)_+(?:log10_)?[a-z0-9]+", re.I)
_SYNONYMS = {"spec_ind": "gamma", "epoch": "t0", "alpha": "idx"}
_RANGES: dict[str, tuple[float, float, str]] = {  # parameter: lowest, highest, meaning
    "efac": (1e-3, 1e3, "a positive factor near 1"),
    "seconds": (-math.inf, -1.0, "the log10 of a time in seconds, such as -6.5"),
    "log10_a": (-100.0, -5.0, "the log10 of an amplitude, such as -14"),
    "gamma": (-20.0, 20.0, "a spectral index, such as 4.33"),
    "components": (
        0,
        MAX_COMPONENTS,
        f"a whole number of Fourier modes, up to the limit of {MAX_COMPONENTS}",
    ),
    "idx": (-20.0, 20.0, "a chromatic index, such as 4"),
    "log10_amp": (-100.0, -1.0, "the log10 of a delay in seconds, such as -6"),
    "log10_tau": (-5.0, 5.0, "the log10 of a decay time in days"),
    "t0": (-1e5, 1e5, "a date as an MJD"),
    "sign_param": (-1.0, 1.0, "-1 for a dip or 1 for a bump"),
    "phase": (-7.0, 13.0, "an angle in radians"),
    "sigma": (1e-5, 1e5, "a width in days"),
    "log10_sigma": (-5.0, 5.0, "the log10 of a width in days"),
    "span": (1.0, 1e5, "the span of the Fourier modes in days"),
}


@dataclass
class NoiseKeys:
    """What one dictionary says of one pulsar. Parameter names are in lower case."""

    label: str  # file and pulsar, for messages
    # By backend ("" if the key names none), then efac, tnequad, t2equad, equad or ecorr; times in s.
    white: dict[str, dict[str, float]] = field(default_factory=dict)
    # By "red" or the name of a term. Zero components switch a process off.
    processes: dict[str, Parameters] = field(default_factory=dict)
    kinds: dict[str, type[Term]] = field(default_factory=dict)  # of those terms
    stems: dict[str, str] = field(default_factory=dict)  # the name of each, by how its keys begin
    unknown: list[str] = field(default_factory=list)  # keys that set nothing
    ignored: list[str] = field(default_factory=list)  # terms that nothing models
    usual_equad: tuple[str, str] | None = None  # the convention that its writer is known to use, and why


def sort_keys(
    values: Mapping[str, Any], label: str, notes: list[str], reading: Reading | None = None
) -> NoiseKeys:
    """Interpret keys that have lost the pulsar's name; those that set nothing go into `notes`."""
    keys = NoiseKeys(label)
    for key, value in values.items():
        if value is None and not key.endswith("components"):
            continue
        if _WIDEBAND.fullmatch(key):
            notes.append("wideband keys (dmefac, dmequad, dmjump) are ignored: DM measurements are not used")
            keys.ignored.append(WIDEBAND)
        elif owner := _owner(key, reading):
            term, name, matched = owner
            keys.kinds[name], keys.stems[matched["label"].lower()] = term, name
            _set_matched(keys.processes.setdefault(name, {}), matched, value, label, term.RANGES)
        elif match := _WHITE.fullmatch(key):
            kind = match[2].lower().removeprefix("log10_")
            number = (
                _number(label, key, value, _RANGES[kind]) if kind == "efac" else _seconds(label, key, value)
            )
            _set(keys.white.setdefault((match[1] or "").strip(), {}), kind, number, label, key)
        elif match := _RED.fullmatch(key):
            _set_matched(keys.processes.setdefault("red", {}), match, value, label, {})
        else:
            keys.unknown.append(key)
    if unknown := keys.unknown:
        notes.append(
            f"these noise keys are not modelled, and are ignored: {listing(map(repr, sorted(unknown)))}"
        )
        keys.ignored += sorted({_PARAMETER.sub("", key) for key in unknown})
    if {"efac", "equad", "rn_spec_ind"} <= values.keys():
        keys.usual_equad = "tnequad", "the IPTA mock data challenge's `equad` is read as a log10 tnequad"
    return keys


def require_understood(layers: Sequence[NoiseKeys], fixed: Collection[str]) -> None:
    """A term that is held `fixed` with one of its parameters unread would be another term than was fitted."""
    stems = {stem for layer in layers for stem, name in layer.stems.items() if name in fixed}
    for layer in layers:
        for key in layer.unknown:
            match = _LAST_WORD.fullmatch(key)
            if match and match[1].lower() in stems:
                raise InputError(
                    f"{layer.label}: noise key {key!r} is a parameter that the model of {match[1]!r} lacks; "
                    "correct it (see docs/noise.md), remove it if it has no effect, or set `fit_noise`"
                )


def _owner(key: str, reading: Reading | None) -> tuple[type[Term], str, re.Match[str]] | None:
    for kind in TERMS:
        if (match := kind.KEYS.fullmatch(key)) and (name := kind.name_in(match, reading)):
            return kind, name, match
    return None


def _set_matched(
    parameters: Parameters, match: re.Match[str], value: Any, label: str, ranges: Mapping[str, Any]
) -> None:
    key, name = match[0], _SYNONYMS.get(match["parameter"].lower(), match["parameter"].lower())
    value = (value or 0) if name == "components" else value
    _set(parameters, name, _number(label, key, value, ranges.get(name) or _RANGES[name]), label, key)
    if index := match.groupdict().get("index"):
        _set(parameters, "idx", _number(label, key, index, _RANGES["idx"]), label, key)


def _set(parameters: dict[str, float], name: str, number: float, label: str, key: str) -> None:
    if parameters.setdefault(name, number) != number:
        raise InputError(
            f"{label}: noise key {key!r} contradicts another key for the same parameter; keep one"
        )


def _seconds(label: str, key: str, value: Any) -> float:
    if "log10_" not in key.lower() and isinstance(value, int | float) and value == 0:
        return 0.0
    exponent = _number(label, key, value, _RANGES["seconds"])
    return 10.0**exponent if exponent > NEGLIGIBLE_LOG10 else 0.0


def _number(label: str, key: str, value: Any, allowed: tuple[float, float, str]) -> float:
    low, high, meaning = allowed
    try:
        number = math.nan if isinstance(value, bool) else float(value)
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if not low <= number <= high or (allowed is _RANGES["components"] and not number.is_integer()):
        raise InputError(f"{label}: noise key {key!r} is {value!r:.40}; give {meaning}")
    return number
