"""The layout and rough cost of each command on any number of ranks."""

import math
from typing import Any

from hpc_cgw.config.sections import Config
from hpc_cgw.data.catalog import Catalog
from hpc_cgw.parallel import plan_layout
from hpc_cgw.search.engine import capacity, estimate


def forecast(config: Config, catalog: Catalog, ranks: int) -> dict[str, dict[str, Any]]:
    """By command: the layout, wall seconds and megabytes a rank. Communication is taken to be free."""
    searches = {
        "search": 1,
        "background": config.background.realizations,
        "campaign": config.campaign.size,
    }
    return {name: _cost(config, catalog, ranks, count) for name, count in searches.items() if count}


def _cost(config: Config, catalog: Catalog, ranks: int, searches: int) -> dict[str, Any]:
    room, cost = capacity(config.analysis, catalog, searches), estimate(config.analysis, catalog)
    plan = plan_layout(ranks, room, config.parallel)
    # The busiest rank's share of the items at each level.
    share = {
        level: math.ceil(items / plan.groups[level][0]) / items for level, items in room._asdict().items()
    }
    return {
        "layout": str(plan),
        "groups": plan.groups,
        "searches": searches,
        "seconds": cost.setup_seconds * share["pulsars"]
        + cost.search_seconds * searches * math.prod(share.values()),
        "megabytes_per_rank": cost.megabytes,
    }
