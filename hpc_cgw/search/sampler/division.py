"""Give every rank the tables of all pulsars, so that it can draw and adapt on its own."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from hpc_cgw.constants import Ints
from hpc_cgw.kernels.lanes import aligned_zeros
from hpc_cgw.parallel import Group
from hpc_cgw.search.sampler.guide import Steering

MOST_SHARED_BYTES = 400e6  # larger tables stay divided by pulsar; their sums then outweigh all else


def share_tables(tables: Steering, crew: Group, own: Ints, capped: bool = True) -> bool:
    """Whether their `terms` now need no other rank. `own` are this rank's pulsars. Collective."""
    most = MOST_SHARED_BYTES if capped else math.inf

    def join(parts: Sequence[Any]) -> list[Any] | None:
        if sum(crew.allgather(_bytes(tuple(parts)))) > most:
            return None
        found = dict(zip(own.tolist(), parts, strict=True))
        for rank, theirs in enumerate(crew.allgather(dict(found))):
            while theirs and rank != crew.rank:
                index, part = theirs.popitem()
                found[index] = _aligned(part)
        return [found[index] for index in sorted(found)]

    return tables.share(join)


def _bytes(part: Any) -> int:
    return sum(map(_bytes, part)) if isinstance(part, tuple) else getattr(part, "nbytes", 0)


def _aligned(part: Any) -> Any:
    """Nested tuples of arrays, with the singles where the kernels load them fastest."""
    if isinstance(part, tuple):
        return getattr(part, "_make", tuple)(map(_aligned, part))
    if not isinstance(part, np.ndarray) or part.dtype != np.float32:
        return part
    out = aligned_zeros(part.shape, np.float32)
    out[...] = part
    return out
