"""Time the set-up that `check` shares with every command. No model knows what every noise term costs."""

import time
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import numpy as np

from hpc_cgw.config.sections import Config
from hpc_cgw.data.catalog import survey
from hpc_cgw.parallel import Layout, ParallelSettings, world
from hpc_cgw.pipeline.array import open_array
from hpc_cgw.pipeline.listener import Listener
from hpc_cgw.pipeline.pace import slowness
from hpc_cgw.pipeline.run import Run
from hpc_cgw.pipeline.summary import summarize_check
from hpc_cgw.pipeline.trial import peak_megabytes
from hpc_cgw.search.box import Box
from hpc_cgw.search.problem import Problem
from hpc_cgw.search.settings import SourceRanges
from hpc_cgw.search.warmup import toy_problem
from hpc_cgw.search.workload import Pulsars
from hpc_cgw.streams import stream
from hpc_cgw.studies.campaign import injections
from hpc_cgw.studies.draws import require_injectable
from hpc_cgw.studies.population import Population

T = TypeVar("T")


class Preparation(NamedTuple):
    """Processor seconds, for all pulsars together."""

    reading: float  # with any fit of the fixed noise
    injecting: float
    compressing: float
    fitting: float  # H0
    judging: float
    megabytes: float  # that these added to the peak
    pulsars: Pulsars
    starting: float = 0.0  # the imports, which every rank repeats
    slowness: float = 1.0  # of this core, as `pace` measures it
    snr: float = 0.0  # of the source that is injected into the data
    campaign_snrs: tuple[float, ...] = ()


def prepare(config: Config, listener: Listener) -> tuple[Run, dict[str, Any], Preparation]:
    """Return the run, its summary, and what they took. Collective."""
    starting, seconds, paces = time.process_time(), list[float](), [slowness()]

    def timed(task: Callable[[], T], parts: int) -> T:
        start, result = time.process_time(), task()
        seconds.append((time.process_time() - start) * parts)
        paces.append(slowness())  # a shared core can be slowed for a second at a time
        return result

    ranks, before = world().size, peak_megabytes()
    array = timed(lambda: open_array(config, world(), listener), ranks if fits_noise(config) else 1)
    # [parallel] is meant for the ranks that are planned for, which need not be the ones that run this.
    run = Run(config.model_copy(update={"parallel": ParallelSettings()}), array, world(), listener)
    pulsars, toy = toy_problem(config.search, correlated=False)
    compiling, parts = peak_megabytes(), run.layout.pulsars.count
    _ = Problem.pose(survey(pulsars), pulsars, toy, Layout.serial()).likelihood.null  # so as not to time that
    before += peak_megabytes() - compiling
    timed(lambda: run.inject(required=False), parts)
    timed(lambda: run.problem, parts)
    timed(lambda: run.null, parts)
    summary = timed(lambda: summarize_check(run), parts)
    added, sizes = peak_megabytes() - before, Pulsars.of(run.problem)
    snr = summary["injection"]["snr_post_fit"] if summary["injection"] else 0.0
    facts = added, sizes, starting, min(paces), snr, _campaign_snrs(run)
    return run, summary, Preparation._make([*seconds, *facts])


def _campaign_snrs(run: Run) -> tuple[float, ...]:
    """Roughly, for each amplitude of [campaign]. Refuses a source that cannot be injected."""
    settings, source, problem = run.config.campaign, run.injection_settings, run.problem
    for injection in injections(settings, source) if settings.size else ():
        require_injectable(injection, problem)
    if not settings.log10_h:
        return tuple(settings.snr)
    ranges = SourceRanges(log10_mc=source.log10_mc, log10_fgw=source.log10_fgw)
    box = Box(ranges, float(problem.array.catalog.times[-1]) - (source.tref or 0))
    sample = Population(problem.likelihood, run.null.noise).draw(box, 32, stream(0, 0, 0, "forecast"))
    return *settings.snr, *(
        10 ** (strain + float(np.median(sample.sensitivity))) for strain in settings.log10_h
    )


def fits_noise(config: Config) -> bool:
    """Whether reading is mostly a fit, which the ranks share."""
    return bool(config.data and config.data.fit_noise)
