"""The layout and cost of each command on any number of ranks: from a model, or from a trial."""

import math
from contextlib import suppress
from typing import Any

import numpy as np

from hpc_cgw.config.sections import Config
from hpc_cgw.data.catalog import Catalog
from hpc_cgw.errors import InputError
from hpc_cgw.parallel import plan_layout
from hpc_cgw.pipeline.cost_model import CostModel
from hpc_cgw.pipeline.job import STUDIES
from hpc_cgw.pipeline.preparation import Preparation, fits_noise
from hpc_cgw.pipeline.trial import FEWEST_BLOCKS, Trial
from hpc_cgw.pipeline.waves import rows_of_last_group
from hpc_cgw.search.sizing import capacity
from hpc_cgw.search.workload import fitted_costs

COMMANDS = ("search", "background", "campaign", "limit", "uncertainty")
LONGEST_UNASKED = 900.0  # s that the model gives the shortest trial, above which it needs --measure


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

    def __init__(self, config: Config, catalog: Catalog, prepared: Preparation, targets: int = 0) -> None:
        self._config, self._catalog, self._prepared, self._targets = config, catalog, prepared, targets
        self._commands = commands(config, targets)
        self._models = {
            name: CostModel(own, catalog, prepared, targets) for name, (own, _) in self._commands.items()
        }
        self.trials: dict[str, Trial] = {}

    def wanted_trials(self) -> list[str]:
        """The studies that the configuration has a section for, and whose cost the data decide."""
        planned = {"search"} if self._targets else self._config.model_fields_set - {"search"}
        return [
            name
            for name, model in self._models.items()
            if name in planned and model.adapts(name) and self._least_trial(name) <= LONGEST_UNASKED
        ]

    def plans(self, ranks: int) -> dict[str, dict[str, Any]]:
        """By command: the layout, wall seconds and megabytes a rank. Communication is taken to be free."""
        return {name: self._plan(name, ranks) for name in self._commands}

    def _least_trial(self, name: str) -> float:
        searches = self._commands[name][1]
        cost = self._models[name].cost(name, searches, fitted_costs())
        return cost.start + cost.setup + cost.rows * min(FEWEST_BLOCKS / searches, 1)

    def _plan(self, name: str, ranks: int) -> dict[str, Any]:
        (own, searches), model, prepared = self._commands[name], self._models[name], self._prepared
        room = capacity(own.analysis, self._catalog, searches)
        plan = plan_layout(ranks, room, self._config.parallel)
        # The busiest rank's share of the items at each level.
        share = {
            level: math.ceil(items / plan.groups[level][0]) / items for level, items in room._asdict().items()
        }
        costs, groups = fitted_costs(), plan.groups["realizations"][0]
        cost = model.cost(name, searches, costs, share["pulsars"], groups)
        if (trial := self.trials.get(name)) is not None:  # only the model knows what the layout changes
            changes = np.divide(cost[:4], model.cost(name, searches, costs)[:4])
            cost = Trial._make([*np.multiply(trial[:4], changes).tolist(), trial.sample])
        reading = prepared.reading * (1 - 1 / min(ranks, len(self._catalog.names))) * fits_noise(own)
        rows = cost.rows * rows_of_last_group(searches, groups, cost.sample) / searches
        # The part of the set-up that `check` has timed is done pulsar by pulsar. The rest is like a search.
        timed = min(prepared.compressing + prepared.fitting, cost.setup)
        seconds = timed * share["pulsars"] + rows * model.divided(costs, share)
        seconds += (cost.setup - timed) * model.divided(costs, share | {"runs": 1, "particles": 1})
        return {
            "layout": str(plan),
            "groups": plan.groups,
            "searches": searches,
            "seconds": max(cost.start - reading, prepared.starting) + seconds,
            "megabytes_per_rank": cost.megabytes,
            "measured": trial is not None,
        }
