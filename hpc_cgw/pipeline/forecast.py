"""The layout, time and memory of each command on any number of ranks."""

import heapq
import math
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from hpc_cgw.config.sections import Config
from hpc_cgw.data.catalog import Catalog
from hpc_cgw.errors import InputError
from hpc_cgw.parallel import plan_layout
from hpc_cgw.pipeline.job import STUDIES
from hpc_cgw.pipeline.memory import Memory
from hpc_cgw.pipeline.trial import Trial
from hpc_cgw.search.sampler.method import Sampler
from hpc_cgw.search.sizing import capacity
from hpc_cgw.statistics.searcher import by_method

COMMANDS = ("search", "background", "campaign", "limit", "uncertainty")
LAST_WAVES = 4  # rows for each group, that decide which group ends last
PLAYED = 20_000  # rows, in all the repeats of those waves together


def commands(config: Config, targets: int = 0) -> dict[str, tuple[Config, int]]:
    """Those that can run this configuration: each with its own form of it, and its number of searches."""
    if targets:
        return {"search": (config, targets + config.background.realizations)}
    found = {"search": (config, 1)}
    for name in COMMANDS[1:]:
        with suppress(InputError):  # the command itself says why
            own = STUDIES[name].configure(config)
            if rows := STUDIES[name].rows(own):
                found[name] = own, rows
    return found


class Forecast:
    """`targets` are those of a catalogue, and `config` then covers them. Put any trials in `trials`."""

    def __init__(self, config: Config, catalog: Catalog, memory: Memory, targets: int = 0) -> None:
        self._config, self._catalog, self._memory, self._targets = config, catalog, memory, targets
        self._commands = commands(config, targets)
        self.trials: dict[str, Trial] = {}

    def planned_studies(self) -> list[str]:
        """A catalogue, or the studies that the configuration has a section for."""
        planned = {"search"} if self._targets else self._config.model_fields_set - {"search"}
        return [name for name in self._commands if name in planned]

    def plans(self, ranks: int) -> dict[str, dict[str, Any]]:
        """By command: the layout, megabytes a rank, and wall seconds if a trial has measured it."""
        return {name: self._plan(name, ranks) for name in self._commands}

    def _plan(self, name: str, ranks: int) -> dict[str, Any]:
        own, searches = self._commands[name]
        room = capacity(own.analysis, self._catalog, searches)
        plan = plan_layout(ranks, room, self._config.parallel)
        # The busiest rank's share of one search, at each level.
        _, runs, particles, pulsars = (
            math.ceil(items / plan.groups[level][0]) / items for level, items in room._asdict().items()
        )
        share = runs * particles * pulsars
        if any(issubclass(method, Sampler) for method in by_method(own.analysis.search)):
            share = min(share, plan.groups["realizations"][0] / ranks)  # any rank takes its integrals
        megabytes, seconds, least = self._memory.of_rank(pulsars), None, None
        if (trial := self.trials.get(name)) is not None:
            waves = rows_of_last_group(searches, plan.groups["realizations"][0], trial.sample)
            rows = trial.rows * waves / searches
            seconds = trial.start + (trial.setup + rows)
            least = trial.start + (trial.setup * pulsars + rows * share)
            megabytes = trial.megabytes if pulsars == 1 else min(trial.megabytes, megabytes)
        return {
            "layout": str(plan),
            "groups": plan.groups,
            "searches": searches,
            "seconds": seconds,
            "least_seconds": least,
            "megabytes_per_rank": megabytes,
            "measured": trial is not None,
        }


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
