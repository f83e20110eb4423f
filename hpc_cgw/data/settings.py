"""The [data] section, or one [[data]] of several."""

import os
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from hpc_cgw.data.names import plain
from hpc_cgw.model.noise.conventions import CONVENTIONS
from hpc_cgw.section import Section


def _as_text(value: Any) -> Any:
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def _as_list(value: Any) -> Any:
    return [value] if isinstance(value, str | os.PathLike) else value


def _require_path(value: str) -> str:
    if not value.strip() or "\0" in value:
        raise ValueError(f"{value!r} is not a path; name a file or folder")
    return value


def _absolute(path: str, base: Path) -> str:
    return str(base.absolute() / os.path.expanduser(path))


def section_name(release: int, releases: int) -> str:
    """What messages call a release, given its index and how many there are."""
    return "[data]" if releases == 1 else f"[[data]] number {release + 1}"


Location = Annotated[str, BeforeValidator(_as_text), AfterValidator(_require_path)]
Name = Annotated[str, AfterValidator(plain)]
NoisePart = Literal["white", "dm", "scattering"]


class ReadingOptions(Section):
    """How pulsars are interpreted, wherever they come from."""

    noise: Location | None = None
    distances: Location | None = None
    exclude: Annotated[tuple[Name, ...], BeforeValidator(_as_list)] = ()
    equad: Literal["tnequad", "t2equad"] | None = None
    dm_normalization: Literal["enterprise", "temponest", "enterprise_par"] = "enterprise"
    chromatic_normalization: Literal["enterprise", "temponest"] = "enterprise"
    noise_convention: Literal["enterprise", "epta_dr2", "ppta_dr3"] | None = None
    fit_noise: Annotated[tuple[NoisePart, ...], BeforeValidator(_as_list)] = ()

    def states(self, key: str) -> bool:
        """Whether the user chose this convention, by its key or by naming a collaboration's."""
        return self.noise_convention is not None or (
            key in self.model_fields_set and bool(getattr(self, key))
        )

    @model_validator(mode="before")
    @classmethod
    def _with_the_conventions_settings(cls, given: Any) -> Any:
        convention = CONVENTIONS.get(str(given.get("noise_convention"))) if isinstance(given, dict) else None
        return {**convention.settings, **given} if convention else given


class DataSettings(ReadingOptions):
    """Where the pulsars are (folders, files or globs), and how to interpret them."""

    pulsars: Annotated[tuple[Location, ...], Field(min_length=1), BeforeValidator(_as_list)]

    def resolved(self, base: Path) -> Self:
        """The same settings with every path absolute; relative ones start from the folder `base`."""
        return self.model_copy(
            update={
                "pulsars": tuple(_absolute(path, base) for path in self.pulsars),
                "noise": self.noise and _absolute(self.noise, base),
                "distances": self.distances and _absolute(self.distances, base),
            }
        )
