"""Read a TOML file, apply `--set` overrides, validate, and make the paths absolute."""

import glob
import os
import re
import tomllib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from hpc_cgw.config.messages import first_problem, section_keys
from hpc_cgw.config.sections import Config
from hpc_cgw.errors import InputError
from hpc_cgw.studies.settings import NOISE_CHOICES
from hpc_cgw.text import read_text

PATH_KEYS = {
    ("data", "pulsars"),
    ("data", "noise"),
    ("data", "distances"),
    ("background", "noise"),
    ("target", "catalog"),
}


def load_config(
    path: Path, overrides: Iterable[str] = (), sections: Mapping[str, Any] | None = None
) -> Config:
    """The validated configuration of a file.

    Each override is `section.key=VALUE`; an empty value removes the key, and `data.2.key` is of the second
    [[data]]. `sections` are further overrides, as {section: {key: value}}.
    """
    try:
        raw = _parse(read_text(path))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{path} is not valid TOML: {error}. {_toml_hint(str(error))}") from None
    changes = dict(_parse_override(override) for override in overrides)
    for section, keys in (sections or {}).items():
        if isinstance(keys, Mapping):
            changes |= {(section, key): value for key, value in keys.items()}
        else:  # a list of releases takes the place of the file's
            raw[section] = [{} for _ in keys]
            changes |= {(section, f"{n}.{key}"): one[key] for n, one in enumerate(keys, 1) for key in one}
    base = path.absolute().parent
    for (section, key), value in changes.items():
        _apply(raw, section, key, _located(value, base) if _place(section, key) in PATH_KEYS else value)
    config = validate_config(raw, base, str(path), [_place(*change) for change in changes])
    if config.data is None and config.simulation is None:
        raise InputError(
            f'{path} gives no pulsars; add [data] with pulsars = "FOLDER", or [simulation] with dataset = "B"'
        )
    return config


def validate_config(
    raw: Mapping[str, Any], base: Path, origin: str, overridden: Iterable[tuple[str, str]] = ()
) -> Config:
    """Validate plain sections, whose paths are relative to `base`. Messages begin with `origin`."""
    try:
        config = Config.model_validate(raw)
    except ValidationError as error:
        place, message = first_problem(error, len(_tables(raw.get("data"))))
        raise InputError(f"{origin}{' with --set' if place in set(overridden) else ''}: {message}") from None
    _refuse_booleans(raw, config, origin)
    updates: dict[str, Any] = {"data": config.data and tuple(one.resolved(base) for one in config.data)}
    if (noise := config.background.noise) is not None and noise not in NOISE_CHOICES:
        file = base / os.path.expanduser(noise)
        if not os.path.exists(file):
            raise InputError(
                f'{origin}: [background] noise: there is no {file}; give "fit", "matched", '
                '"posterior", "true" or a noise file'
            )
        updates["background"] = config.background.model_copy(update={"noise": str(file)})
    if config.target and config.target.catalog:
        table = str(base / os.path.expanduser(config.target.catalog))
        updates["target"] = config.target.model_copy(update={"catalog": table})
    return config.model_copy(update=updates)


def _parse(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError:
        # Text pasted from a web page has no-break spaces, which look right and are not TOML.
        return tomllib.loads(text.replace("\N{NO-BREAK SPACE}", " "))


def _toml_hint(error: str) -> str:
    if "escape" in error.lower() or "Unescaped" in error or "hex value" in error:
        return "Write paths with forward slashes, or in single quotes"
    if "twice" in error or "overwrite" in error:
        return "Give each section and each key once; for several releases, head each with [[data]]"
    return 'Write key = value, with text in straight quotes ("scan") and decimals with a point (0.5)'


def _parse_override(override: str) -> tuple[tuple[str, str], Any]:
    name, equals, text = (part.strip() for part in override.replace("\N{MINUS SIGN}", "-").partition("="))
    section, _, key = name.partition(".")
    if not (equals and section and key):
        raise InputError(f"--set {override}: write section.key=VALUE, such as --set search.seed=1")
    if not text:
        return (section, key), None
    try:
        parsed = tomllib.loads(f"value = {text}")
        value = parsed["value"] if len(parsed) == 1 else text
    except (tomllib.TOMLDecodeError, RecursionError):
        if text[0] in "[{\"'":
            raise InputError(
                f"--set {override}: the value is not valid TOML; protect quotes and brackets from the shell, "
                "as in --set 'search.statistics=[\"glrt\"]'"
            ) from None
        value = text  # the shell has taken the quotes
    # Without its quotes, a path or an angle can look like a TOML number, boolean or time of day.
    is_text = _place(section, key) in PATH_KEYS or not isinstance(value, int | float)
    return (section, key), text if is_text and not isinstance(value, str | list | dict) else value


def _place(section: str, key: str) -> tuple[str, str]:
    """The same, without the number of a release."""
    return section, re.sub(r"^\d+\.", "", key) if section == "data" else key


def _tables(section: Any) -> list[Any]:
    return list(section) if isinstance(section, list | tuple) else [section]


def _apply(raw: dict[str, Any], section: str, numbered: str, value: Any) -> None:
    _, key = _place(section, numbered)
    removes = value is None and key in section_keys().get(section, ())
    table = raw.get(section, {}) if removes else raw.setdefault(section, {})
    if section == "data":
        releases = {f"{number}.{key}": one for number, one in enumerate(_tables(table), 1)}
        if (
            table := releases.get(f"1.{key}" if numbered == key and len(releases) == 1 else numbered)
        ) is None:
            raise InputError(
                f"data.{numbered} names none of the {len(releases)} [[data]]; "
                f"write data.N.{key}, with N from 1 to {len(releases)}"
            )
    if not isinstance(table, dict):
        return  # validation reports it
    if removes:
        table.pop(key, None)
    else:
        table[key] = value


def _located(value: Any, base: Path) -> Any:
    """A path on the command line may be relative to the working directory as well as to the file."""
    if isinstance(value, list):
        return [_located(item, base) for item in value]
    if not isinstance(value, str | Path) or value in NOISE_CHOICES:
        return value
    here, there = (Path(os.path.normpath(folder / value)) for folder in (Path.cwd(), base))
    found_here, found_there = (os.path.exists(path) or bool(glob.glob(str(path))) for path in (here, there))
    if found_here and found_there and here.resolve() != there.resolve():
        raise InputError(f"--set: {value} could be {here} or {there}; give the absolute path")
    return str(here if found_here else value)


def _refuse_booleans(raw: Mapping[str, Any], config: Config, origin: str) -> None:
    """Pydantic would read true as 1."""
    for section, keys in raw.items():
        for key, value in keys.items() if isinstance(keys, Mapping) else ():
            items = value if isinstance(value, list) else [value]
            parsed = getattr(getattr(config, section), key, None)
            if any(isinstance(item, bool) for item in items) and not isinstance(parsed, bool):
                raise InputError(
                    f"{origin}: [{section}] {key}: true and false are not numbers; give a number"
                )
