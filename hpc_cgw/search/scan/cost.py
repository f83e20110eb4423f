"""What the scan costs: seconds of the reference core, and megabytes. The factors are in `costs.toml`."""

from types import SimpleNamespace

from hpc_cgw.search.workload import Workload


def setup_seconds(load: Workload) -> float:
    """Of the grid, and the templates' products under the fixed noise."""
    cost, pulsars, sources = load.costs.scan, load.pulsars, load.sources
    white = pulsars.number * pulsars.knots * (cost.white + cost.white_product * pulsars.knots)
    return cost.grid * sources.sinusoids + sources.templates * (cost.template * pulsars.knots + white)


def tables_seconds(load: Workload) -> float:
    """Of one data set's tables, which all statistics share."""
    cost, pulsars = load.costs.scan, load.pulsars
    products = load.sources.templates * (
        cost.products * pulsars.area + cost.duals * pulsars.number * pulsars.knots
    )
    return cost.alternatives * pulsars.area + products


def stages_seconds(load: Workload, cost: SimpleNamespace) -> float:
    """Of one statistic, whose own table of costs this is."""
    pulsars, sources, shared = load.pulsars, load.sources, load.costs.scan
    effort, sky = load.analysis.search.effort, 1 if sources.anywhere else shared.target
    survey = cost.survey * sources.points * (pulsars.number + shared.idle_pulsars) * sky
    swarms = (
        cost.swarms
        * (pulsars.number + shared.idle_pulsars)
        * min(sources.points / shared.few_points, 1) ** 0.5
    )
    fits = (1, shared.amplitude_fit, shared.spectrum_fit)[load.common_axes]
    climb = pulsars.number * pulsars.knots**2 * (shared.climb + shared.long_climb * pulsars.knots)
    refit = shared.refit * fits * pulsars.area + shared.fit * load.fit_seconds
    loudness = 1 + shared.loud * load.loud(shared.loud_snr)
    candidates = effort**shared.effort_power * min(sources.points / shared.few_points, 1) ** shared.few_power
    polish = cost.polish * candidates * (climb * loudness + refit + shared.polish)
    return effort * (survey + swarms) + polish + shared.finish * pulsars.number * pulsars.knots * loudness


def megabytes(load: Workload) -> float:
    """On the busiest rank: each holds every pulsar's tables."""
    cost, pulsars = load.costs.memory, load.pulsars
    return cost.scan + load.sources.templates * (
        cost.scan_template * pulsars.knots + cost.scan_tables * pulsars.number
    )
