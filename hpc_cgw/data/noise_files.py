"""Noise dictionaries that stand apart from the pulsars: flat or nested by pulsar, in a file or a folder."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hpc_cgw.data.files import folder_entries
from hpc_cgw.data.names import aliases, plain
from hpc_cgw.errors import InputError
from hpc_cgw.text import parse_json, read_text


@dataclass(frozen=True)
class NoiseDictionary:
    """Values under flat keys, each of which starts with a pulsar's name."""

    values: dict[str, Any]
    origin: str

    def of(self, name: str) -> dict[str, Any]:
        """One pulsar's values, with its name (or failing that its B or J name) taken off the keys."""
        for alias in aliases(name):
            prefix = f"{alias}_"
            found = {
                key[len(prefix) :]: value for key, value in self.values.items() if key.startswith(prefix)
            }
            if found:
                return found
        return {}


def read_noise(path: Path) -> NoiseDictionary:
    """The dictionary in a JSON file, or in all the JSON files of a folder."""
    files = [path]
    if path.is_dir():
        files = [file for file in folder_entries(path) if file.suffix.lower() == ".json"]
        if not files:
            raise InputError(
                f"{path}: the folder holds no .json files; point `noise` at the noise dictionaries"
            )
    return flatten({str(file): parse_json(read_text(file), file) for file in files}, str(path))


def flatten(sources: Mapping[str, Any], origin: str) -> NoiseDictionary:
    """Join dictionaries, given by where they come from, each flat or nested by pulsar."""
    values: dict[str, Any] = {}
    first_source: dict[str, str] = {}
    for source, content in sources.items():
        if not isinstance(content, Mapping):
            raise InputError(f'{source}: not a noise dictionary; give one like {{"J0030+0451_efac": 1.1}}')
        for key, value in _flat_items(content):
            if key in values and repr(values[key]) != repr(value) and values[key] != value:
                raise InputError(
                    f"{source}: {key!r} is {value!r} but {values[key]!r} in {first_source[key]}; keep one"
                )
            values[key], first_source[key] = value, source
    return NoiseDictionary(values, origin)


def _flat_items(content: Mapping[Any, Any]) -> Iterator[tuple[str, Any]]:
    for outer, value in content.items():
        name = plain(str(outer))
        if not isinstance(value, Mapping):
            yield name, value
            continue
        for inner, number in value.items():
            key = plain(str(inner))
            yield (key if key.startswith(f"{name}_") else f"{name}_{key}"), number
