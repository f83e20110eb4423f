"""Sort one pulsar's noise keys, in all their spellings, into the parameters that they set."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from hpc_cgw.data.limits import MAX_COMPONENTS
from hpc_cgw.data.names import listing
from hpc_cgw.data.noise_export import NEGLIGIBLE_LOG10
from hpc_cgw.errors import InputError

_WHITE = re.compile(r"(?:basis_ecorr_)?(?:(.*?)_)??(efac|(?:log10_)?(?:tnequad|t2equad|equad|ecorr))", re.I)
_WIDEBAND = re.compile(r"(?:.*_)?(?:dmefac|dmequad|dmjump)", re.I)
_PROCESS = re.compile(
    r"(?:(?P<red>red_noise|red|rn)|(?P<dm>dm_gp|dm_noise|dm)"
    r"|(?P<scattering>chrom_gp|chrom|cn_gp|cn_(?P<index>\d+(?:\.\d*)?)_gp))"
    r"_(?P<parameter>log10_A|gamma|spec_ind|components|idx)",
    re.I,
)
_DIP = re.compile(
    r"(?P<label>(?:expd-(?P<index>\d+(?:\.\d*)?)|dmexp|exp)(?:_?\d+)?(?:_\d+)?)"
    r"_(?P<parameter>log10_Amp|log10_tau|t0|idx|sign_param)",
    re.I,
)
_RANGES = {  # parameter: lowest, highest, meaning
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
}


@dataclass
class NoiseKeys:
    """What one dictionary says of one pulsar. Parameter names are in lower case."""

    label: str  # file and pulsar, for messages
    # By backend ("" if the key names none), then efac, tnequad, t2equad, equad or ecorr; times in s.
    white: dict[str, dict[str, float]] = field(default_factory=dict)
    # By "red", "dm" or "scattering". Zero components switch a process off.
    processes: dict[str, dict[str, float]] = field(default_factory=dict)
    dips: dict[str, dict[str, float]] = field(default_factory=dict)
    usual_equad: tuple[str, str] | None = None  # the convention that its writer is known to use, and why


def sort_keys(values: Mapping[str, Any], label: str, notes: list[str]) -> NoiseKeys:
    """Interpret keys that have lost the pulsar's name; those that set nothing go into `notes`."""
    keys, unknown = NoiseKeys(label), []
    for key, value in values.items():
        if value is None and not key.endswith("components"):
            continue
        if _WIDEBAND.fullmatch(key):
            notes.append("wideband keys (dmefac, dmequad, dmjump) are ignored: DM measurements are not used")
        elif match := _WHITE.fullmatch(key):
            kind = match[2].lower().removeprefix("log10_")
            number = _number(label, key, value, "efac") if kind == "efac" else _seconds(label, key, value)
            _set(keys.white.setdefault((match[1] or "").strip(), {}), kind, number, label, key)
        elif match := _PROCESS.fullmatch(key):
            process = next(name for name in ("red", "dm", "scattering") if match[name])
            _set_matched(keys.processes.setdefault(process, {}), match, value or 0, label)
        elif match := _DIP.fullmatch(key):
            _set_matched(keys.dips.setdefault(match["label"], {}), match, value, label)
        else:
            unknown.append(key)
    if unknown:
        notes.append(
            f"these noise keys are not modelled, and are ignored: {listing(map(repr, sorted(unknown)))}"
        )
    if {"efac", "equad", "rn_spec_ind"} <= values.keys():
        keys.usual_equad = "tnequad", "the IPTA mock data challenge's `equad` is read as a log10 tnequad"
    return keys


def _set_matched(parameters: dict[str, float], match: re.Match[str], value: Any, label: str) -> None:
    name = match["parameter"].lower().replace("spec_ind", "gamma")
    _set(parameters, name, _number(label, match[0], value, name), label, match[0])
    if match["index"]:
        _set(parameters, "idx", _number(label, match[0], match["index"], "idx"), label, match[0])


def _set(parameters: dict[str, float], name: str, number: float, label: str, key: str) -> None:
    if parameters.setdefault(name, number) != number:
        raise InputError(
            f"{label}: noise key {key!r} contradicts another key for the same parameter; keep one"
        )


def _seconds(label: str, key: str, value: Any) -> float:
    if "log10_" not in key.lower() and isinstance(value, int | float) and value == 0:
        return 0.0
    exponent = _number(label, key, value, "seconds")
    return 10.0**exponent if exponent > NEGLIGIBLE_LOG10 else 0.0


def _number(label: str, key: str, value: Any, parameter: str) -> float:
    low, high, meaning = _RANGES[parameter]
    try:
        number = math.nan if isinstance(value, bool) else float(value)
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if not low <= number <= high or (parameter == "components" and not number.is_integer()):
        raise InputError(f"{label}: noise key {key!r} is {value!r:.40}; give {meaning}")
    return number
