"""Turn pydantic's complaints into one sentence that names the key and the remedy."""

import difflib
from collections.abc import Mapping
from typing import Any, get_args

from pydantic import ValidationError

from hpc_cgw.config.sections import Config
from hpc_cgw.data.settings import DataSettings, section_name
from hpc_cgw.section import Section

_WANTED = {
    "tuple_type": "a list in square brackets",
    "list_type": "a list in square brackets",
    "int_from_float": "a whole number",
    "int_parsing": "a whole number",
    "int_type": "a whole number",
    "float_parsing": "a number",
    "float_type": "a number",
    "finite_number": "a finite number",
    "string_type": "text in quotes",
    "path_type": "a path in quotes",
    "bool_parsing": "true or false",
    "bool_type": "true or false",
    "too_short": "at least one value",
}


def section_keys() -> dict[str, tuple[str, ...]]:
    """Each section's name and keys."""
    return {
        name: kind.known_keys()
        for name, field in Config.model_fields.items()
        for kind in ([DataSettings] if name == "data" else (field.annotation, *get_args(field.annotation)))
        if isinstance(kind, type) and issubclass(kind, Section)
    }


def first_problem(error: ValidationError, releases: int) -> tuple[tuple[str, ...], str]:
    """The (section, key) at fault and what to do. An unknown key comes first: it often causes the rest."""
    problem = min(error.errors(), key=lambda entry: entry["type"] != "extra_forbidden")
    location = list(problem["loc"])
    section = f"[{location[0]}]" if location else ""
    if location[:1] == ["data"] and location[1:]:
        section = section_name(int(location.pop(1)), releases)
    place = tuple(map(str, location[:2]))
    if problem["type"] == "extra_forbidden":
        return place, _unknown(place, section, problem["input"])
    label = " ".join([section, *place[1:]]) + ": " if place else ""
    return place, label + _remedy(problem, place)


def _remedy(problem: Mapping[str, Any], place: tuple[str, ...]) -> str:
    kind, given = problem["type"], problem["input"]
    if kind == "value_error":
        return str(problem["ctx"]["error"])
    if kind == "missing":
        return "this key is required; add it"
    if kind == "model_type":
        return f"this is a section; write [{place[0]}] on a line of its own, with its keys below"
    wanted = _WANTED.get(kind) or problem["msg"].replace("Input should be ", "a value that is ")
    return f"{given!r} is not allowed; give {wanted}"


def _unknown(place: tuple[str, ...], label: str, value: Any) -> str:
    sections, name = section_keys(), place[-1]
    homes = " or ".join(f"[{section}]" for section, keys in sections.items() if name in keys)
    if len(place) == 1:
        if homes and not isinstance(value, dict):
            return f"the key {name!r} is outside any section; put it under {homes}"
        return f"unknown section {name!r}; did you mean [{_nearest(name, tuple(sections), 0.0)}]?"
    keys = sections[place[0]]
    if homes and not _nearest(name, keys, 0.85):
        return f"{label} has no key {name!r}; it belongs under {homes}"
    if near := _nearest(name, keys, 0.5):
        return f"{label} has no key {name!r}; did you mean {near!r}?"
    return f"{label} has no key {name!r}; its keys are {', '.join(keys)}"


def _nearest(name: str, known: tuple[str, ...], cutoff: float) -> str | None:
    by_lower = {key.lower(): key for key in known}
    matches = difflib.get_close_matches(name.lower(), by_lower, n=1, cutoff=cutoff)
    return by_lower[matches[0]] if matches else None
