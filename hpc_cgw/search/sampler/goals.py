"""What a search and a row of a study ask of the integrator."""

import math
from collections.abc import Callable

from hpc_cgw.integrator.estimates import Estimate
from hpc_cgw.integrator.goal import Goal

NOISE = -0.6  # ln B that is typical of it


def row_goal(effort: float, breadth: float, bands: int) -> Goal:
    """ln B alone. `effort` is that of [search], and `breadth` that of the waveform's guide."""
    size = effort * breadth
    scouts, budgets = math.ceil(effort * (400 + 100 * bands)), (300_000 * size, 40_000 * effort)
    return Goal(_miss(0.055 / math.sqrt(effort)), 0, 2, scouts, math.ceil(700 * size), budgets)


def search_goal(effort: float, breadth: float, bands: int, samples: int) -> Goal:
    """ln B, and a posterior of so many effective `samples`."""
    size, more = effort * breadth, max(samples / 2000, 1)
    scouts, budgets = (
        math.ceil(effort * (1000 + 300 * bands)),
        (1e6 * size * more, 100_000 * max(effort, 1) * more),
    )
    return Goal(
        _miss(0.04 / math.sqrt(effort)), samples, 4, scouts, math.ceil(1200 * size), budgets, 0.2, (60, 8)
    )


def band_goal(effort: float) -> Goal:
    """ln B of a band that holds little of the posterior."""
    scouts, draws, budgets = (
        math.ceil(3000 * effort),
        math.ceil(700 * effort),
        (80_000 * effort, 2000 * effort),
    )
    return Goal(_miss(0.1 / math.sqrt(effort)), 0, 2, scouts, draws, budgets, chains=(60, 8))


def pair_goal(effort: float, needed: float) -> Goal:
    """The evidence for two sources, and their posterior. Below the ln that is `needed`, it may be rough."""

    def miss(found: Estimate) -> float:
        return (
            float(found.errors()[0])
            * math.sqrt(effort)
            / (0.2 + 0.15 * max(needed - found.samples.log_total, 0))
        )

    return Goal(
        miss, 200 * effort, 6, 20_000, math.ceil(300 * max(effort, 0.5)), (3e6 * effort, 4000 * effort)
    )


def _miss(error: float) -> Callable[[Estimate], float]:
    """The values of noise lie close together, and need more digits than any other."""
    return lambda found: (
        float(found.errors()[0]) / (error * min(1 + abs(found.samples.log_total - NOISE) / 2, 2))
    )
