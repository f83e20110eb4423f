"""An identity is nested JSON of whatever decides a file's numbers: settings and data checksums."""

import json
from collections.abc import Iterator
from typing import Any

from hpc_cgw.results.files import to_json

_ABSENT = object()
_MOST_SHOWN = 6


def differences(first: Any, second: Any, first_name: str, second_name: str) -> str:
    """Return a sentence naming each key that differs and both its values, or "" if none does."""
    found = [
        f"{key} is {_show(one)} in {first_name} but {_show(other)} in {second_name}"
        for key, one, other in _compare(json.loads(to_json(first)), json.loads(to_json(second)), "")
    ]
    if len(found) > _MOST_SHOWN:
        found[_MOST_SHOWN:] = [f"and {len(found) - _MOST_SHOWN} more"]
    return "; ".join(found)


def _compare(one: Any, other: Any, key: str) -> Iterator[tuple[str, Any, Any]]:
    if isinstance(one, dict) and isinstance(other, dict):
        for name in {**one, **other}:
            inner = f"{key}.{name}" if key else name
            yield from _compare(one.get(name, _ABSENT), other.get(name, _ABSENT), inner)
    elif one == other or _text(one) == _text(other):  # the text, since NaN equals nothing
        return
    elif isinstance(one, list) and isinstance(other, list) and _text(one) != _show(one):
        yield from _compare_long_lists(one, other, key)
    else:
        yield key, one, other


def _compare_long_lists(one: list, other: list, key: str) -> Iterator[tuple[str, Any, Any]]:
    if len(one) != len(other):
        yield f"the length of {key}", len(one), len(other)
        return
    for index, pair in enumerate(zip(one, other, strict=True)):
        yield from _compare(pair[0], pair[1], f"{key}[{index}]")


def _text(value: Any) -> str:
    return "absent" if value is _ABSENT else json.dumps(value, sort_keys=True)


def _show(value: Any) -> str:
    text = _text(value)
    return text if len(text) <= 70 else text[:67] + "..."
