"""An identity is nested JSON of whatever decides a file's numbers: settings, revisions and data checksums.

The last bits of computed data differ between processors. Such data also have a recipe, under `recipes` and
the name of their checksums, and are the same if either the checksums or the recipes are.
"""

import hashlib
import json
import math
from collections.abc import Collection, Iterator, Mapping
from typing import Any

from hpc_cgw.data.names import listing
from hpc_cgw.results.files import to_json

Identity = Mapping[str, Any]

ARRAY, RESIDUALS = "array_checksums", "residual_checksums"
ROUNDING = 1e-13  # relative; processors may differ by this in a computed setting, such as a target's position
_COVERED = {ARRAY: "TOAs, timing model, position, distance or fixed noise", RESIDUALS: "residuals"}
_MOST_SHOWN = 6
_ABSENT = object()


def differences(
    first: Identity, second: Identity, first_name: str, second_name: str, only: Collection[str] = ()
) -> str:
    """Return a sentence naming each key that differs and both its values, or "" if none does.

    `only` limits the comparison to these parts.
    """
    one, other = (
        json.loads(to_json({key: side[key] for key in only or side if key in side and key != "recipes"}))
        for side in (first, second)
    )
    found = list(_compare(one, other, "", (first_name, second_name), _shared_recipes(first, second)))
    found.sort(key=lambda sentence: "revision" not in sentence)  # no setting can mend these
    return first_few(found, _MOST_SHOWN, "; ")


def first_few(phrases: list[str], most: int, separator: str = ", ") -> str:
    """The first `most`, and a count of any others."""
    rest = [f"and {len(phrases) - most} more"] if len(phrases) > most else []
    return separator.join(phrases[:most] + rest)


def other_residuals(first: Identity, second: Identity) -> bool:
    """Whether both results depend on residuals, and not on the same ones."""
    one, other = (side.get(RESIDUALS) or side.get("draws", {}).get(RESIDUALS) for side in (first, second))
    return bool(one and other) and one != other and RESIDUALS not in _shared_recipes(first, second)


def simulation_recipes(config: Mapping[str, Any], injected: bool, numpy_version: str) -> dict[str, str]:
    """Those of a resolved configuration's data. Each feature release of numpy may draw other numbers."""
    array = [config["simulation"] | {"noise_seed": 0}, numpy_version.split(".")[:2]]
    residuals = [*array, config["simulation"]["noise_seed"], config["injection"] if injected else None]
    return {
        key: hashlib.sha256(_text(recipe).encode()).hexdigest()
        for key, recipe in ((ARRAY, array), (RESIDUALS, residuals))
    }


def _shared_recipes(first: Identity, second: Identity) -> set[str]:
    return {key for key, _ in first.get("recipes", {}).items() & second.get("recipes", {}).items()}


def _compare(one: Any, other: Any, key: str, names: tuple[str, str], same: set[str]) -> Iterator[str]:
    last, are_tables = key.rpartition(".")[2], isinstance(one, dict) and isinstance(other, dict)
    if are_tables and last in (*_COVERED, "red_modes"):
        pulsars = [name for name in one if one[name] != other.get(name)]
        if pulsars and last == "red_modes":
            counts = _in_each(one[pulsars[0]], other.get(pulsars[0], _ABSENT), names)
            yield f"the red modes of {listing(pulsars)} differ (red_components of the first {counts})"
        elif pulsars and last not in same:
            yield f"the {_COVERED[last]} of {listing(pulsars)} differ ({key})"
    elif are_tables:
        for name in {**one, **other}:
            inner = f"{key}.{name}" if key else name
            yield from _compare(one.get(name, _ABSENT), other.get(name, _ABSENT), inner, names, same)
    elif _agree(one, other):
        return
    elif isinstance(one, list) and isinstance(other, list) and _text(one) != _show(one):  # too long to show
        if len(one) != len(other):
            yield f"the length of {key} {_in_each(len(one), len(other), names)}"
        else:
            for index, pair in enumerate(zip(one, other, strict=True)):
                yield from _compare(pair[0], pair[1], f"{key}[{index}]", names, same)
    elif "revision" in key and _ABSENT not in (one, other):
        yield f"{key} {_in_each(one, other, names)}: another release of hpc_cgw gave other numbers"
    else:
        yield f"{key} {_in_each(one, other, names)}"


def _agree(one: Any, other: Any) -> bool:
    if isinstance(one, list) and isinstance(other, list):
        return len(one) == len(other) and all(map(_agree, one, other))
    if isinstance(one, float) and isinstance(other, float) and math.isclose(one, other, rel_tol=ROUNDING):
        return True
    return one == other or _text(one) == _text(other)  # the text, since NaN equals nothing


def _in_each(one: Any, other: Any, names: tuple[str, str]) -> str:
    return f"is {_show(one)} in {names[0]} but {_show(other)} in {names[1]}"


def _text(value: Any) -> str:
    return "absent" if value is _ABSENT else json.dumps(value, sort_keys=True)


def _show(value: Any) -> str:
    text = _text(value)
    return text if len(text) <= 70 else text[:67] + "..."
