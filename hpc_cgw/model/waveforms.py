"""The table of waveforms, and how a configuration, a source and a result file name one."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from hpc_cgw.constants import Floats
from hpc_cgw.errors import InputError
from hpc_cgw.model.base import Circular
from hpc_cgw.model.base import Waveform as Waveform
from hpc_cgw.model.blocks import Parameter
from hpc_cgw.model.eccentric import Eccentric
from hpc_cgw.model.source import Source
from hpc_cgw.model.spin import Spinning

AnySource = Source  # the `SOURCE` of any waveform, which offers all that this does

CIRCULAR, ECCENTRIC, SPINNING = Circular(), Eccentric(), Spinning()
WAVEFORMS: dict[str, Waveform] = {one.name: one for one in (CIRCULAR, ECCENTRIC, SPINNING)}


def parameters() -> dict[str, Parameter]:
    """Those of all waveforms, by name."""
    return {name: one for waveform in WAVEFORMS.values() for name, one in waveform.parameters.items()}


def selected(ranges: Mapping[str, Any]) -> Waveform:
    """The waveform that the keys of [source] or [injection] ask for. Raises ValueError for two."""
    chosen = [one for one in WAVEFORMS.values() if one.selected(ranges)]
    if chosen[1:]:
        keys = " and ".join(one.key for one in chosen[:2])
        raise ValueError(f"no waveform has both {keys}; remove one of the two keys")
    return chosen[0] if chosen else CIRCULAR


def waveform_of(source: AnySource) -> Waveform:
    """That of a named tuple. An array of numbers does not say."""
    return {one.SOURCE: one for one in WAVEFORMS.values()}[type(source)]


def source_arrays(source: AnySource) -> dict[str, Any]:
    """A source as a result file holds it."""
    return {"source": source, "waveform": waveform_of(source).name}


def read_source(arrays: Mapping[str, np.ndarray]) -> AnySource:
    """The inverse of `source_arrays`."""
    if (name := str(arrays["waveform"])) not in WAVEFORMS:
        raise InputError(
            f"the result has the waveform {name!r}, and this hpc_cgw only {', '.join(WAVEFORMS)}; "
            "use the version that wrote it"
        )
    return WAVEFORMS[name].SOURCE(*arrays["source"].tolist())


def signal(
    source: AnySource, times: Floats, position: Floats, distance_kpc: float, p_phase: Any = None
) -> Floats:
    """`Waveform.signal` of any source."""
    return waveform_of(source).signal(source, times, position, distance_kpc, p_phase)
