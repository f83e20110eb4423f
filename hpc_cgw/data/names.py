"""Pulsar names: their typography, and the pulsars that go by two."""

import difflib
from collections.abc import Iterable

_DASHES = str.maketrans(dict.fromkeys("\u2010\u2011\u2012\u2013\u2014\u2212\uff0d", "-"))

# The millisecond and recycled pulsars that timing arrays list under either name.
_J_NAMES = {
    "B1257+12": "J1300+1240",
    "B1534+12": "J1537+1155",
    "B1620-26": "J1623-2631",
    "B1821-24A": "J1824-2452A",
    "B1855+09": "J1857+0943",
    "B1913+16": "J1915+1606",
    "B1937+21": "J1939+2134",
    "B1953+29": "J1955+2908",
    "B1957+20": "J1959+2048",
}
_OTHER_NAMES = _J_NAMES | {j_name: b_name for b_name, j_name in _J_NAMES.items()}


def plain(name: str) -> str:
    """The name with ASCII hyphens and no space around it, as text copied from a paper often lacks."""
    return name.translate(_DASHES).strip()


def aliases(name: str) -> tuple[str, ...]:
    """The name, then the pulsar's B or J name if it has both."""
    return (name, _OTHER_NAMES[name]) if name in _OTHER_NAMES else (name,)


def suggestion(name: str, known: Iterable[str]) -> str:
    """A phrase that offers the nearest known name, or "" if none is near."""
    known = list(known)
    nearest = [other for other in aliases(name) if other in known] or difflib.get_close_matches(
        name, known, 1
    )
    return f" (did you mean {nearest[0]!r}?)" if nearest else ""


def listing(names: Iterable[str], shown: int = 4) -> str:
    """The first few names, and a count of the rest."""
    names = list(names)
    return ", ".join(names[:shown]) + (f" and {len(names) - shown} more" if len(names) > shown else "")
