"""Measure a command: its set-up and a sample of its rows, on one rank, with nothing written.

A trial has a process of its own, so that its start and its peak memory are those of the command.
"""

import math
import os
import pickle
import resource
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from contextlib import redirect_stdout, suppress
from functools import partial
from pathlib import Path
from typing import NamedTuple, TypeVar

import numpy as np

from hpc_cgw.config.sections import Config
from hpc_cgw.errors import InputError
from hpc_cgw.parallel import ParallelSettings, limit_threads
from hpc_cgw.pipeline.job import Job
from hpc_cgw.pipeline.listener import Listener
from hpc_cgw.pipeline.search import search
from hpc_cgw.results.shard import Shard
from hpc_cgw.search.monitor import Monitor
from hpc_cgw.statistics.searcher import compile_kernels
from hpc_cgw.studies import catalog, limit, tail
from hpc_cgw.studies.runner import Compute

FEWEST_ROWS = 32  # of a sample: one row in ten may be several times as slow as the others
FEWEST_BLOCKS = 6  # from which their scatter is known
PRECISION = 0.1  # relative error of the mean time
PATIENCE = (60.0, 900.0)  # s, after which twice that error will do; and any
STRIDE = (math.sqrt(5) - 1) / 2
# Ctrl-C also reaches the parent, which ends the trial and gives the one message.
_PROGRAM = f"from signal import *; signal(SIGINT, SIG_IGN); from {__name__} import serve; serve()"

T = TypeVar("T")


class Trial(NamedTuple):
    """What a whole command would take on one rank, in processor seconds."""

    start: float  # imports and reading, which every rank repeats
    setup: float
    rows: float  # all of them
    megabytes: float
    sample: tuple[float, ...] = ()  # the times of single rows, if they were measured


def measure(config: Config, command: str, deadline: float = math.inf) -> Trial:
    """Try a command, after any compilation that it needs.

    It raises `TimeoutExpired` unless it has a result by the `deadline`, on the clock of `time.time`.
    """
    config = config.model_copy(update={"parallel": ParallelSettings()})
    _in_own_process(partial(_compile, config, command), command, deadline)
    return _in_own_process(partial(_try, config, command, deadline), command, deadline)


def _in_own_process(task: Callable[[], T], command: str, deadline: float) -> T:
    threads = os.environ.get("OMP_NUM_THREADS") or "1"
    child = subprocess.run(
        [sys.executable, "-c", _PROGRAM],
        input=pickle.dumps(task),
        stdout=subprocess.PIPE,
        env=os.environ | {"HPC_CGW_MPI": "0", "OMP_NUM_THREADS": threads},
        timeout=deadline - time.time() if math.isfinite(deadline) else None,
        check=False,
    )
    if child.returncode:
        raise OSError(f"the trial of `{command}` ended with status {child.returncode}; it may lack memory")
    if isinstance(answer := pickle.loads(child.stdout), InputError):
        raise answer
    return answer


def serve() -> None:
    """The process that `measure` starts."""
    limit_threads()
    task = pickle.load(sys.stdin.buffer)
    with redirect_stdout(sys.stderr):
        try:
            answer = task()
        except InputError as error:
            answer = error
    pickle.dump(answer, sys.stdout.buffer)


def peak_megabytes() -> float:
    """This process's largest resident memory."""
    with suppress(OSError, IndexError):  # on Linux, `getrusage` may give the parent's
        return 1.024e-3 * int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1e-6 if sys.platform == "darwin" else 1e-3)


class Sampled(NamedTuple):
    """Seconds of some rows of a study."""

    rows: float  # all of them
    warming: float  # what the first take besides
    sample: list[float]  # of single rows


def sampled_seconds(compute: Compute, numbers: range, block: int = 1, until: float = math.inf) -> Sampled:
    """From blocks spread over these rows. After the time `until`, a few blocks will do."""
    blocks = [numbers[at : at + block] for at in range(0, len(numbers), block)]
    stride = next(
        k for k in range(round(STRIDE * len(blocks)), 2 * len(blocks) + 2) if math.gcd(k, len(blocks)) == 1
    )
    times, singles = list[float](), list[float]()
    while len(times) < len(blocks) and not _enough(times, block, len(blocks)):
        if time.time() > until and len(_warm(times)) >= FEWEST_BLOCKS:
            break
        for number in (chosen := blocks[len(times) * stride % len(blocks)]):
            start = time.process_time()
            compute(number, Monitor())
            singles.append(time.process_time() - start)
        times.append(sum(singles[-len(chosen) :]))
    if not times:
        return Sampled(0.0, 0.0, [])
    each = float(np.mean(_warm(times)))
    warming = max(sum(times) - each * len(times), 0.0)
    return Sampled(sum(times) - warming + each * (len(blocks) - len(times)), warming, [*_warm(singles)])


def _warm(times: Sequence[float]) -> Sequence[float]:
    """The first rows build tables and fill caches."""
    return times[math.ceil((len(times) - 1) / 4) :]


def _enough(times: Sequence[float], block: int, blocks: int) -> bool:
    if len(warm := _warm(times)) < 2:
        return False
    error = np.std(warm, ddof=1) * math.sqrt(1 / len(warm) - 1 / blocks) / np.mean(warm)
    rough = len(warm) >= FEWEST_BLOCKS and error <= 2 * PRECISION
    precise = rough and len(warm) * block >= FEWEST_ROWS and error <= PRECISION
    return bool(precise or sum(times) > PATIENCE[not rough])


def _compile(config: Config, command: str) -> None:
    kind = (job := Job(config, Listener())).kind(command)
    ready = config if kind == "search" else job.recipe(kind).configure(config)
    chosen = ready.search.chosen + ("evidence",) * (kind == tail.KIND)
    settings = ready.with_statistics(*dict.fromkeys(chosen)).search
    compile_kernels(settings, config.noise.correlated, config.source.waveform)


def _try(config: Config, command: str, deadline: float) -> Trial:
    kind = (job := Job(config, Listener())).kind(command)
    recipe = None if kind == "search" else job.recipe(kind)
    run = job.set_up(recipe.configure(config) if recipe else config)
    start = time.process_time()
    if recipe is None:
        began = time.perf_counter()
        share = search(run).metadata["seconds"] / (time.perf_counter() - began)
        spent = time.process_time() - start
        return Trial(start, spent * (1 - share), spent * share, peak_megabytes())
    study = recipe.build(run, Shard())
    setup, header = time.process_time() - start, study.header
    targets = len(header.arrays["targets"]) if kind == catalog.KIND else 0
    block = limit.BLOCK if header.columns == limit.COLUMNS else 1
    parts = [
        # Half of the time that is left, so that the last block can end before the deadline.
        sampled_seconds(study.compute, part, block, (time.time() + deadline) / 2)
        for part in (range(targets), range(targets, header.total))
    ]
    rows, warming = sum(part.rows for part in parts), sum(part.warming for part in parts)
    dearest = max(parts, key=lambda part: part.rows)
    return Trial(start, setup + warming, rows, peak_megabytes(), tuple(dearest.sample))
