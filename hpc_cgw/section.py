"""The base of every configuration section, and the number-or-range value that several share."""

from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict

# What `within` allows of a power-law noise process.
AMPLITUDE_LIMITS = (-25.0, -9.0, "log10 of the amplitude, such as -14.5")
SLOPE_LIMITS = (0.0, 10.0, "a positive spectral index: power falls as f^-gamma")


class Section(BaseModel):
    """Immutable settings that refuse unknown keys and non-finite numbers."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)

    @classmethod
    def known_keys(cls) -> tuple[str, ...]:
        """Every key that it may have."""
        return tuple(cls.model_fields)


def _as_range(value: Any) -> tuple[float, float]:
    ends = list(value) if isinstance(value, list | tuple) else [value, value]
    if len(ends) != 2 or any(isinstance(end, bool) or not isinstance(end, int | float) for end in ends):
        raise ValueError(f"{value!r} is not a number or a pair; give a number to fix it, or [low, high]")
    low, high = ends
    if low > high:
        raise ValueError(f"the range [{low}, {high}] is reversed; write [{high}, {low}]")
    return float(low), float(high)


Range = Annotated[tuple[float, float], BeforeValidator(_as_range)]
"""(low, high). A single number becomes a range of zero width."""


def require_within(value: tuple[float, float], low: float, high: float, meaning: str) -> None:
    """Raise ValueError, for pydantic to report, unless the range lies in [low, high]."""
    if value[0] < low or value[1] > high:
        shown = value[0] if value[0] == value[1] else list(value)
        raise ValueError(f"{shown} is outside [{low:g}, {high:g}]; give {meaning}")


def within(low: float, high: float, meaning: str) -> AfterValidator:
    """The annotation of a key whose number or range must lie in [low, high]."""

    def check(value: Any) -> Any:
        require_within(value if isinstance(value, tuple) else (value, value), low, high, meaning)
        return value

    return AfterValidator(check)
