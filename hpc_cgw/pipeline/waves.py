"""How long a study's groups of ranks take over rows of uneven cost."""

import heapq
import math
from collections.abc import Sequence

import numpy as np

LAST_WAVES = 4  # rows for each group, that decide which group ends last
PLAYED = 20_000  # rows, in all the repeats of those waves together


def rows_of_last_group(rows: int, groups: int, sample: Sequence[float]) -> float:
    """When the last group ends, in mean rows, if each takes the next row when it is free.

    `sample` holds the times of some rows. With few rows for each group, the slowest row sets the pace.
    """
    if groups == 1 or len(set(sample)) < 2:
        return math.ceil(rows / groups)
    last, generator, ends = min(rows, LAST_WAVES * groups), np.random.default_rng(0), []
    for _ in range(math.ceil(PLAYED / last)):
        busy = [0.0] * min(groups, rows)
        for seconds in generator.choice(sample, last).tolist():
            heapq.heapreplace(busy, busy[0] + seconds)
        ends.append(max(busy))
    return (rows - last) / groups + float(np.mean(ends) / np.mean(sample))
