"""`check`: load and validate everything, and forecast what each command costs."""

import math
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from subprocess import TimeoutExpired
from typing import Any

import click

from hpc_cgw.cli import options
from hpc_cgw.cli.console import Console
from hpc_cgw.cli.search_text import Summary, describe_null, describe_sources, describe_warnings
from hpc_cgw.config.sections import Config
from hpc_cgw.constants import DAY
from hpc_cgw.errors import InputError
from hpc_cgw.parallel import ParallelSettings, world
from hpc_cgw.pipeline.array import open_array
from hpc_cgw.pipeline.catalog import catalog_recipe
from hpc_cgw.pipeline.forecast import COMMANDS, Forecast, commands
from hpc_cgw.pipeline.memory import memory_bound
from hpc_cgw.pipeline.noise import drawn_noise
from hpc_cgw.pipeline.run import Run
from hpc_cgw.pipeline.summary import summarize_check
from hpc_cgw.pipeline.trial import Trial, measure, peak_megabytes
from hpc_cgw.studies.campaign import injections
from hpc_cgw.studies.draws import require_injectable
from hpc_cgw.tabular import table

UNASKED_SECONDS = 90.0  # for all the trials that --measure does not name


@click.command("check")
@options.takes_config
@click.option("--ranks", type=click.IntRange(min=1), help="Plan for so many ranks. [default: this job's]")
@click.option(
    "--measure",
    "tried",
    type=click.Choice(COMMANDS),
    multiple=True,
    help="Forecast this command from a trial of its set-up and a few of its searches. Repeatable.",
)
@click.option("--quick", is_flag=True, help="Run no trial but those of --measure.")
@options.prints_outcome
def command(
    console: Console, path: Path, config: Config, ranks: int | None, tried: tuple[str, ...], quick: bool
) -> options.Outcome:
    """Validate everything, and show the noise model, the rank layout and the cost.

    A study that has a section in CONFIG is timed by a trial, if that is quick.
    """
    given, targets = config, 0
    if config.candidates:
        recipe = catalog_recipe(config, console)
        config = recipe.configure(config)
        targets = recipe.rows(config) - config.background.realizations
    if lacking := set(tried) - set(able := commands(config, targets)):
        raise InputError(f"--measure {min(lacking)}: this configuration serves only {', '.join(able)}")
    began = time.time()
    run, summary = _set_up(config, console)
    ranks = ranks or world().size
    forecast = Forecast(config, run.array.catalog, memory_bound(run.problem, peak_megabytes()), targets)
    forecast.plans(ranks)  # to refuse a layout before any trial
    if not quick:
        unasked = [name for name in forecast.planned_studies() if name not in tried]
        trying = partial(_quick_trials, given, unasked, time.time() - began, console)
        forecast.trials = world().on_leader(trying)
    for name in dict.fromkeys(tried):
        console.say(f"trying {name}")
        forecast.trials[name] = world().on_leader(partial(measure, given, name))
    summary |= {"plans": forecast.plans(ranks), "config": config.resolved()}
    return options.Outcome(summary, _describe(summary))


def _set_up(config: Config, console: Console) -> tuple[Run, Summary]:
    """Do what every command does first, and refuse what they would. Collective."""
    array = open_array(config, world(), console)
    # [parallel] is meant for the ranks that are planned for, which need not be the ones that run this.
    run = Run(config.model_copy(update={"parallel": ParallelSettings()}), array, world(), console)
    run.inject(required=False)
    summary = summarize_check(run)
    for injection in injections(config.campaign, run.injection_settings) if config.campaign.size else ():
        require_injectable(injection, run.problem)
    if config.background.noise or config.background.gwb_log10_A is not None:
        drawn_noise(run)
    return run, summary


def _quick_trials(config: Config, names: list[str], setup: float, console: Console) -> dict[str, Trial]:
    """The trials that end in their share of UNASKED_SECONDS. Each repeats a set-up of `setup` seconds."""
    trials, end = {}, time.time() + UNASKED_SECONDS
    for done, name in enumerate(names):
        if (allowed := (end - time.time()) / (len(names) - done)) < setup:
            continue
        console.say(f"trying {name} for up to {allowed:.0f} s; --quick skips this")
        try:
            trials[name] = measure(config, name, time.time() + allowed)
        except TimeoutExpired:
            console.say(f"{name} needs a longer trial: add --measure {name}")
        except (InputError, OSError) as error:
            console.warn(f"`{name}` has no forecast of time, since its trial failed: {error}")
    return trials


def _describe(summary: Summary) -> str:
    truth = summary["injection"]
    blocks = [
        _array(summary["pulsars"]),
        *_fixed_noise(summary["pulsars"]),
        describe_null(summary),
        describe_sources({"injected": truth} if truth else {}, summary["tref"]),
        _search(summary["config"]),
        _plans(summary["plans"]),
        describe_warnings(summary),
    ]
    return "\n\n".join(filter(None, blocks))


def _array(pulsars: dict[str, Summary]) -> str:
    rows = [
        [
            name,
            p["toas"],
            f"{p['span_years']:.1f}",
            "{:.2f} +- {:.2f}".format(*p["distance_kpc"]),
            p["distance_kind"] or "",
            p["red_components"],
        ]
        for name, p in pulsars.items()
    ]
    title = f"{len(pulsars)} pulsars, {sum(pulsar['toas'] for pulsar in pulsars.values()):,} TOAs"
    return f"{title}\n{table(['pulsar', 'TOAs', 'years', 'distance (kpc)', 'from', 'red modes'], rows)}"


def _fixed_noise(pulsars: dict[str, Summary]) -> list[str]:
    """A table for each part of the noise model, or nothing if no pulsar has that part."""

    def listed(part: str, title: str, header: list[str], cells: Callable[[Any], list], left: int = 2) -> str:
        rows = [[name, *cells(one)] for name, pulsar in pulsars.items() for one in pulsar[part]]
        return f"{title}\n{table(['pulsar', *header], rows, left)}" if rows else ""

    return [
        listed(
            "processes",
            "Fixed processes, in enterprise's normalisation",
            ["process", "log10_A", "gamma", "modes"],
            lambda one: [one["name"], f"{one['log10_A']:.2f}", f"{one['gamma']:.2f}", one["components"]],
        ),
        listed(
            "dips",
            "Dips",
            ["MJD", "depth (us)", "decay (days)"],
            lambda d: [f"{d['start'] / DAY:.1f}", f"{1e6 * d['amplitude']:.2f}", f"{d['decay'] / DAY:.1f}"],
            left=1,
        ),
        listed(
            "delays",
            "Other fixed delays; times in s, density per cm^3",
            ["term", "values"],
            lambda one: [one["name"], ", ".join(f"{key} {one[key]:.6g}" for key in one if key != "name")],
            left=3,
        ),
        listed(
            "backends",
            "White noise: variance = (EFAC x error)^2 + EQUAD^2",
            ["backend", "EFAC", "EQUAD (us)", "ECORR (us)"],
            lambda b: [b["name"], f"{b['efac']:.2f}", f"{1e6 * b['equad']:.3f}", f"{1e6 * b['ecorr']:.3f}"],
        ),
        listed(
            "ecorrs",
            "ECORR across backends",
            ["term", "ECORR (us)"],
            lambda one: [one["name"], f"{1e6 * one['ecorr']:.3f}"],
        ),
        listed("ignored_terms", "Noise terms that are not modelled", ["term"], lambda term: [term]),
    ]


def _search(config: Summary) -> str:
    ranges = {name: ends for name, ends in config["source"].items() if name != "tref"}
    rows = [
        [name, f"{low:.6g}" if low == high else f"{low:.6g} to {high:.6g}"]
        for name, (low, high) in ranges.items()
    ]
    title = f"The {config['search']['method']} for {', '.join(config['search']['statistics'])}"
    return f"{title}\n{table(['parameter', 'range'], rows, left=2)}"


def _plans(plans: dict[str, Summary]) -> str:
    rows = [
        [
            name,
            plan["layout"],
            plan["searches"],
            _time(plan),
            math.ceil(plan["megabytes_per_rank"]),
            "trial" if plan["measured"] else "sizes",
        ]
        for name, plan in plans.items()
    ]
    header = ["command", "layout", "searches", "time", "MB a rank", "from"]
    lines = ["Cost, without compilation", table(header, rows, left=2)]
    measured = [plan for plan in plans.values() if plan["measured"]]
    if len(measured) < len(plans):
        lines.append("Only a trial gives a time, and a close figure for memory: add --measure COMMAND.")
    if any(plan["groups"]["realizations"][0] > 1 for plan in measured):
        lines.append("Times assume a core like this one for each rank, and that no rank slows another.")
    if any(plan["least_seconds"] < plan["seconds"] for plan in measured):
        lines.append(
            "Ranks that share one search take the shorter time if they divide it perfectly, "
            "and the longer if they gain nothing."
        )
    return "\n".join(lines)


def _time(plan: Summary) -> str:
    if not plan["measured"]:
        return "-"
    return " to ".join(dict.fromkeys(_duration(plan[key]) for key in ("least_seconds", "seconds")))


def _duration(seconds: float) -> str:
    for unit, length in (("days", DAY), ("h", 3600), ("min", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:.0f} {unit}"
    return f"{math.ceil(seconds)} s"
