"""The layout and cost of each command on any number of ranks: from a model, or from a trial."""

import math
from collections.abc import Mapping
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
from hpc_cgw.pipeline.trial import Trial
from hpc_cgw.search.sizing import capacity
from hpc_cgw.search.workload import fitted_costs

COMMANDS = ("search", "background", "campaign", "limit", "uncertainty")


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


def forecast(
    config: Config,
    catalog: Catalog,
    ranks: int,
    prepared: Preparation,
    trials: Mapping[str, Trial],
    targets: int = 0,
) -> dict[str, dict[str, Any]]:
    """By command: the layout, wall seconds and megabytes a rank. Communication is taken to be free.

    `targets` are those of a catalogue, and `config` then covers them.
    """
    plans = {}
    for name, (own, searches) in commands(config, targets).items():
        room, model = capacity(own.analysis, catalog, searches), CostModel(own, catalog, prepared, targets)
        plan = plan_layout(ranks, room, config.parallel)
        # The busiest rank's share of the items at each level.
        share = {
            level: math.ceil(items / plan.groups[level][0]) / items for level, items in room._asdict().items()
        }
        cost = model.cost(name, searches, fitted_costs(), share["pulsars"], plan.groups["realizations"][0])
        if (trial := trials.get(name)) is not None:  # only the model knows what the layout changes
            alone = model.cost(name, searches, fitted_costs())
            cost = Trial._make(np.multiply(trial, np.divide(cost, alone)).tolist())
        reading = prepared.reading * (1 - 1 / min(ranks, len(catalog.names))) * fits_noise(config)
        seconds = cost.setup * share["pulsars"] + cost.rows * math.prod(share.values())
        plans[name] = {
            "layout": str(plan),
            "groups": plan.groups,
            "searches": searches,
            "seconds": max(cost.start - reading, prepared.starting) + seconds,
            "megabytes_per_rank": cost.megabytes,
            "measured": trial is not None,
        }
    return plans
