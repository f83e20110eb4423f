"""The [target] section: a known candidate in astronomers' units, translated into search ranges."""

import math
import re
from typing import Annotated, Any, Self

from pydantic import ValidationInfo, field_validator, model_validator

from hpc_cgw.constants import DAY, YEAR
from hpc_cgw.data.settings import Location
from hpc_cgw.search.settings import SourceRanges
from hpc_cgw.section import Range, Section, within

_ANGLE = re.compile(
    r"(?P<sign>[+-]?) *(?P<whole>NUMBER) *(?:(?P<unit>[hd°])|[: ]|$) *"
    r"(?:(?P<minutes>NUMBER) *(?:[:m' ]|$) *(?:(?P<seconds>NUMBER) *(?:s|\"|'')?)?)?".replace(
        "NUMBER", r"\d+(?:\.\d*)?"
    )
)
_TYPESET = str.maketrans(
    "\u2032\u2019\u2033\u201d\u00ba\u02b0\u1d50\u02e2", "''\"\"°hms"
)  # primes, superscripts
_ANGLE_FORMS = {"ra": 'degrees, or hours as "hh:mm:ss.s"', "dec": 'degrees, or "+dd:mm:ss.s"'}
_REPLACES = {
    "ra": ("gwphi",),
    "dec": ("cos_gwtheta",),
    "frequency_nhz": ("log10_fgw",),
    "orbital_period_years": ("log10_fgw",),
    "distance_mpc": ("log10_dist", "log10_h"),
}

Periods = Annotated[Range, within(0.0212, 630, "the observed orbital period in years")]
Epoch = Annotated[
    float, within(0, 1e5, "the Modified Julian Date at which the frequency holds, such as 52640")
]


def parse_angle(text: str, unmarked_in_hours: bool) -> float | None:
    """Degrees from such as "-1 30 00", "12:30.5" or "190d30m"; None if it is no angle."""
    if not (match := _ANGLE.fullmatch(text.strip().translate(_TYPESET))):
        return None
    parts = [part for part in match.group("whole", "minutes", "seconds") if part]
    if any("." in part for part in parts[:-1]) or any(float(part) >= 60 for part in parts[1:]):
        return None
    in_hours = match["unit"] == "h" or (unmarked_in_hours and not match["unit"] and len(parts) > 1)
    size = sum(float(part) / 60**place for place, part in enumerate(parts)) * (15 if in_hours else 1)
    return -size if match["sign"] == "-" else size


class TargetSettings(Section):
    """What is known of a candidate. Whatever is left out is searched as [source] says."""

    ra: Annotated[float, within(0, 360, _ANGLE_FORMS["ra"])] | None = None  # degrees
    dec: Annotated[float, within(-90, 90, _ANGLE_FORMS["dec"])] | None = None  # degrees
    frequency_nhz: Annotated[Range, within(0.1, 3000, "the GW frequency in nHz, such as 10")] | None = None
    orbital_period_years: Periods | None = None
    distance_mpc: Annotated[Range, within(0.1, 1e6, "the luminosity distance in Mpc")] | None = None
    catalog: Location | None = None  # a table of candidates, in place of the keys above
    epoch_mjd: Epoch | None = None  # when the frequency holds; in a catalogue, for the rows that give none

    def narrow(self, source: SourceRanges) -> SourceRanges:
        """The search box of this target; raises ValueError where [source] sets the same parameter."""
        for key, replaced in _REPLACES.items():
            for name in replaced:
                if (self.catalog or getattr(self, key) is not None) and name in source.model_fields_set:
                    mine = "catalog" if self.catalog else key
                    raise ValueError(f"[target] {mine} conflicts with [source] {name}; remove one of them")
        if self.epoch_mjd is not None and source.tref is not None:
            raise ValueError("[target] epoch_mjd conflicts with [source] tref; remove one of them")
        return SourceRanges(**source.model_dump(exclude_unset=True) | self._ranges())

    def _ranges(self) -> dict[str, Any]:
        ranges: dict[str, Any] = {}
        if self.ra is not None and self.dec is not None:
            ranges |= {"gwphi": math.radians(self.ra), "cos_gwtheta": math.sin(math.radians(self.dec))}
        if self.frequency_nhz:
            ranges["log10_fgw"] = [math.log10(end) - 9 for end in self.frequency_nhz]
        if self.orbital_period_years:
            ranges["log10_fgw"] = sorted(math.log10(2 / (end * YEAR)) for end in self.orbital_period_years)
        if self.distance_mpc:
            ranges["log10_dist"] = [math.log10(end) for end in self.distance_mpc]
        if self.epoch_mjd is not None:
            ranges["tref"] = self.epoch_mjd * DAY
        return ranges

    @field_validator("ra", "dec", mode="before")
    @classmethod
    def _degrees(cls, value: Any, info: ValidationInfo) -> Any:
        if not isinstance(value, str):
            return value
        degrees = parse_angle(value, unmarked_in_hours=info.field_name == "ra")
        if degrees is None or (info.field_name == "dec" and "h" in value):
            raise ValueError(f"{value!r} is not an angle; give {_ANGLE_FORMS[str(info.field_name)]}")
        return degrees

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.catalog and (others := [key for key in _REPLACES if getattr(self, key) is not None]):
            raise ValueError(f"a catalog's rows give {others[0]}; remove one of the two keys")
        if (self.ra is None) != (self.dec is None):
            raise ValueError("a position needs both ra and dec; add the other")
        if self.frequency_nhz and self.orbital_period_years:
            raise ValueError("frequency_nhz and orbital_period_years say the same thing; remove one of them")
        return self
