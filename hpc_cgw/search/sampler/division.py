"""Give every rank the tables of all pulsars, so that it can draw and adapt on its own."""

import math
from collections.abc import Sequence
from typing import Any

from hpc_cgw.constants import Ints
from hpc_cgw.parallel import Tasks, size_of
from hpc_cgw.search.sampler.guide import Shared, Steering

MOST_SHARED_BYTES = 400e6  # larger tables stay divided by pulsar; their sums then outweigh all else


def share_tables(tables: Steering, tasks: Tasks, own: Ints, capped: bool = True) -> bool:
    """Whether a task may now call their `terms`. `own` are this rank's pulsars. Collective."""
    crew, most = tasks.crew, MOST_SHARED_BYTES if capped else math.inf

    def join(parts: Sequence[Any]) -> Shared | None:
        if sum(crew.allgather(size_of(parts))) > most:
            return None
        each = crew.allgather(dict(zip(own.tolist(), parts, strict=True)))
        found = {index: part for theirs in each for index, part in theirs.items()}
        return Shared([found[index] for index in sorted(found)], lambda: tasks.alone)

    return tables.share(join)
