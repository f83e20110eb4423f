"""What a noise term may consult while it is read from its keys, and the TOAs that its label selects."""

import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

from hpc_cgw.constants import Floats
from hpc_cgw.model.noise.conventions import Convention
from hpc_cgw.model.noise.selection import BACKEND, Selection

NAMING_FLAGS = (BACKEND, "group", "sys", "f", "g", "B", "fe", "be")  # where a bare label is looked for


@dataclass(frozen=True, eq=False)
class Reading:
    """One pulsar while its noise keys are read. Arrays have a row for each of its sorted TOAs."""

    label: str  # file and pulsar, for messages
    keys: Collection[str]  # all of them, without the pulsar's name
    convention: Convention
    toas: Floats  # s
    radio_mhz: Floats
    backends: Collection[str]
    flag: Callable[[str], Any]  # a flag's text, with "" where it is missing; the flag "" is the backend
    geometry: Callable[[str], Floats | None]  # enterprise's sunssb, planetssb or pos_t
    fitted: Collection[str]  # [data] fit_noise
    normalizations: Mapping[str, str]  # of the amplitudes of "dm" and of "scattering"
    notes: list[str]  # warnings for the user
    columns: dict[str, Any] = field(default_factory=dict)  # becomes `Pulsar.columns`

    def mask(self, selection: Selection) -> Any:
        """Whether each TOA is selected."""
        return selection.mask(self.radio_mhz, self.flag(selection.flag))


def by_label(label: str, reading: Reading) -> Selection | None:
    """What a key's label selects: "all", LOW_HIGH in MHz, FLAG=VALUE, or a value of a usual flag."""
    if label == "all":
        return Selection()
    if edges := re.fullmatch(r"(\d+(?:\.\d*)?)[_-](\d+(?:\.\d*)?)", label):
        return Selection(float(edges[1]), float(edges[2]))
    flag, stated, value = label.partition("=")
    if stated:
        choices = [Selection(flag=flag.removeprefix("-"), pattern=re.escape(value))]
    elif reading.convention.groups_by_substring:
        flag = "group" if any(reading.flag("group")) else BACKEND
        return Selection(flag=flag, pattern=f".*{re.escape(label)}.*")
    else:
        choices = [Selection(flag=flag, pattern=re.escape(label)) for flag in NAMING_FLAGS]
    return next((choice for choice in choices if reading.mask(choice).any()), None)


def keep(selection: Selection, name: str, reading: Reading) -> Any:
    """The selection's mask, stored with the pulsar under the term's name; None if it is empty."""
    mask = reading.mask(selection)
    if not mask.any():
        reading.notes.append(f"the noise term {name!r} selects no TOAs, so it is left out")
        return None
    reading.columns[name] = mask
    return mask
