"""What [source] and [injection] share: a range for each parameter of the waveform that they select."""

from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import Annotated, Any, Self

import numpy as np
from pydantic import (
    AfterValidator,
    ConfigDict,
    TypeAdapter,
    ValidationError,
    ValidationInfo,
    field_validator,
    model_validator,
)

from hpc_cgw.constants import Floats
from hpc_cgw.model.blocks import Ends, Parameter
from hpc_cgw.model.source import Source
from hpc_cgw.model.waveforms import WAVEFORMS, Waveform, parameters, selected
from hpc_cgw.section import Range, Section, require_within


class Ranges(Section):
    """A subclass declares the keys that it always has. Those of other waveforms exist only once selected."""

    model_config = ConfigDict(extra="allow")

    @staticmethod
    @abstractmethod
    def default(parameter: Parameter) -> Ends | None:
        """The range of a parameter that is not given."""

    @classmethod
    def known_keys(cls) -> tuple[str, ...]:
        return tuple({**cls.model_fields, **parameters()})

    @property
    def waveform(self) -> Waveform:
        """That of its sources."""
        return selected(dict(self))

    def bounds(self, names: Sequence[str] = Source._fields) -> Floats:
        """Lower and upper ends, shape (2, parameters). An amplitude that is not set has zeros."""
        return np.array([getattr(self, name) or (0.0, 0.0) for name in names]).reshape(-1, 2).T.copy()

    def circular(self) -> Self:
        """The same ranges, for sources of the circular waveform."""
        return self.model_validate(self.model_dump(exclude_unset=True, exclude=set(self.waveform.further)))

    @field_validator("*")
    @classmethod
    def _physical(cls, value: Any, info: ValidationInfo) -> Any:
        parameter = parameters().get(str(info.field_name))
        return value if value is None or parameter is None else _within(value, parameter)

    @model_validator(mode="wrap")
    @classmethod
    def _further_keys(cls, given: Any, validate: Callable[[Any], Self]) -> Self:
        if not isinstance(given, Mapping):
            return validate(given)
        further = {name: _range(name, value) for name, value in given.items() if name not in cls.model_fields}
        ranges = validate({**given, **further})
        waveform = ranges.waveform
        if unused := [name for name in further if name not in waveform.parameters]:
            owner = next(one for one in WAVEFORMS.values() if unused[0] in one.parameters)
            raise ValueError(f"only {owner.kind} sources have {unused[0]}; add {owner.key}, or remove it")
        absent = [one for name, one in waveform.parameters.items() if not hasattr(ranges, name)]
        assert ranges.model_extra is not None
        ranges.model_extra.update({one.name: cls.default(one) for one in absent})
        return ranges


def _within(ends: Ends, parameter: Parameter) -> Ends:
    require_within(ends, *parameter.limits, parameter.meaning)
    return ends


def _range(name: str, value: Any) -> Ends:
    """Validate a key that is no field, with the errors that a field would raise."""
    if (parameter := parameters().get(name)) is None:
        raise ValidationError.from_exception_data(
            "ranges", [{"type": "extra_forbidden", "loc": (name,), "input": value}]
        )
    checked: Any = Annotated[Range, AfterValidator(lambda ends: _within(ends, parameter))]
    adapter = TypeAdapter(dict[str, checked], config=ConfigDict(allow_inf_nan=False))
    return adapter.validate_python({name: value})[name]
