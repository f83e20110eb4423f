"""`check`: load and validate everything, and forecast what each command costs."""

import math
import time
from dataclasses import asdict
from functools import partial
from pathlib import Path
from subprocess import TimeoutExpired
from typing import Any

import click

from hpc_cgw.cli import options
from hpc_cgw.cli.console import Console
from hpc_cgw.cli.search_text import describe_null, describe_sources, describe_warnings
from hpc_cgw.config.load import load_config
from hpc_cgw.config.sections import Config
from hpc_cgw.constants import DAY
from hpc_cgw.data.catalog import Catalog
from hpc_cgw.errors import InputError
from hpc_cgw.parallel import ParallelSettings, world
from hpc_cgw.pipeline.array import open_array
from hpc_cgw.pipeline.catalog import catalog_recipe
from hpc_cgw.pipeline.forecast import COMMANDS, Forecast, commands
from hpc_cgw.pipeline.memory import memory_bound
from hpc_cgw.pipeline.noise import drawn_noise
from hpc_cgw.pipeline.run import Run, naming
from hpc_cgw.pipeline.summary import summarize_check
from hpc_cgw.pipeline.trial import Trial, measure, peak_megabytes
from hpc_cgw.studies.campaign import injections
from hpc_cgw.studies.draws import require_injectable
from hpc_cgw.tabular import table

Summary = dict[str, Any]
UNASKED_SECONDS = 90.0  # for all the trials that --measure does not name


@click.command("check")
@options.config_argument
@options.set_option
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
    console: Console,
    path: Path,
    overrides: tuple[str, ...],
    ranks: int | None,
    tried: tuple[str, ...],
    quick: bool,
) -> options.Outcome:
    """Validate everything, and show the noise model, the rank layout and the cost.

    A study that has a section in CONFIG is timed by a trial, if that is quick.
    """
    config = given = load_config(path, overrides)
    with naming(path):
        targets = 0
        if config.candidates:
            recipe = catalog_recipe(config, console)
            config = recipe.configure(config)
            targets = recipe.rows(config) - config.background.realizations
        if lacking := set(tried) - set(able := commands(config, targets)):
            raise InputError(f"--measure {min(lacking)}: this configuration serves only {', '.join(able)}")
        began = time.time()
        run, summary = _set_up(config, console)
        if config.background.noise or config.background.gwb_log10_A is not None:
            drawn_noise(run)
        catalog, ranks = run.array.catalog, ranks or world().size
        forecast = Forecast(config, catalog, memory_bound(run.problem, peak_megabytes()), targets)
        forecast.plans(ranks)  # to refuse a layout before any trial
        if not quick:
            unasked = [name for name in forecast.planned_studies() if name not in tried]
            trying = partial(_quick_trials, given, unasked, time.time() - began, console)
            forecast.trials = world().on_leader(trying)
        for name in dict.fromkeys(tried):
            console.say(f"trying {name}")
            forecast.trials[name] = world().on_leader(partial(measure, given, name))
        summary |= {"warnings": console.warnings, "plans": forecast.plans(ranks), "config": config.resolved()}
    for index, pulsar in enumerate(summary["pulsars"].values()):
        pulsar |= _as_read(catalog, index)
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


def _as_read(catalog: Catalog, index: int) -> Summary:
    noise = catalog.noise[index]
    return {
        "distance_kind": catalog.distance_kinds[index],
        "delays": list(map(asdict, noise.delays)),
        "ecorrs": list(map(asdict, noise.ecorrs)),
        "ignored_terms": list(catalog.ignored_terms[index]),
    }


def _describe(summary: Summary) -> str:
    truth = summary["injection"]
    blocks = [
        _array(summary["pulsars"]),
        _other_delays(summary["pulsars"]),
        _white_noise(summary["pulsars"]),
        _shared_ecorrs(summary["pulsars"]),
        _ignored_terms(summary["pulsars"]),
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
    lines = [title, table(["pulsar", "TOAs", "years", "distance (kpc)", "from", "red modes"], rows)]
    fixed = [
        [name, one["name"], f"{one['log10_A']:.2f}", f"{one['gamma']:.2f}", one["components"]]
        for name, pulsar in pulsars.items()
        for one in pulsar["processes"]
    ]
    if fixed:
        header = ["pulsar", "process", "log10_A", "gamma", "modes"]
        lines += ["", "Fixed processes, in enterprise's normalisation", table(header, fixed, left=2)]
    dips = [
        [name, f"{dip['start'] / DAY:.1f}", f"{1e6 * dip['amplitude']:.2f}", f"{dip['decay'] / DAY:.1f}"]
        for name, pulsar in pulsars.items()
        for dip in pulsar["dips"]
    ]
    if dips:
        lines += ["", "Dips", table(["pulsar", "MJD", "depth (us)", "decay (days)"], dips)]
    return "\n".join(lines)


def _white_noise(pulsars: dict[str, Summary]) -> str:
    rows = [
        [name, one["name"], f"{one['efac']:.2f}", f"{1e6 * one['equad']:.3f}", f"{1e6 * one['ecorr']:.3f}"]
        for name, pulsar in pulsars.items()
        for one in pulsar["backends"]
    ]
    header = ["pulsar", "backend", "EFAC", "EQUAD (us)", "ECORR (us)"]
    return "White noise: variance = (EFAC x error)^2 + EQUAD^2\n" + table(header, rows, left=2)


def _other_delays(pulsars: dict[str, Summary]) -> str:
    rows = [
        [name, one["name"], ", ".join(f"{key} {value:.6g}" for key, value in one.items() if key != "name")]
        for name, pulsar in pulsars.items()
        for one in pulsar["delays"]
    ]
    return _titled("Other fixed delays; times in s, density per cm^3", ["pulsar", "term", "values"], rows, 3)


def _shared_ecorrs(pulsars: dict[str, Summary]) -> str:
    rows = [
        [name, one["name"], f"{1e6 * one['ecorr']:.3f}"]
        for name, pulsar in pulsars.items()
        for one in pulsar["ecorrs"]
    ]
    return _titled("ECORR across backends", ["pulsar", "term", "ECORR (us)"], rows, 2)


def _ignored_terms(pulsars: dict[str, Summary]) -> str:
    rows = [[name, term] for name, pulsar in pulsars.items() for term in pulsar["ignored_terms"]]
    return _titled("Noise terms that are not modelled", ["pulsar", "term"], rows, 2)


def _titled(title: str, header: list[str], rows: list[list[Any]], left: int) -> str:
    return f"{title}\n{table(header, rows, left=left)}" if rows else ""


def _search(config: Summary) -> str:
    ranges = {name: ends for name, ends in config["source"].items() if name != "tref"}
    rows = [
        [name, f"{low:.6g}" if low == high else f"{low:.6g} to {high:.6g}"]
        for name, (low, high) in ranges.items()
    ]
    search = config["search"]
    return f"The {search['method']} for {', '.join(search['statistics'])}\n" + table(
        ["parameter", "range"], rows, left=2
    )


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
