"""Time searches and backgrounds over ranks and layouts, and model a background on ranks that are not here.

    python benchmarks/scaling.py [--config configs/dataset_b.toml] [--ranks 1 2] [--output scaling]

writes OUTPUT.json and OUTPUT.png. Every point is a job of its own, timed after set-up and one warm-up search.
"Communication" is the time that ranks spend in collectives and in waiting for work, so it includes imbalance.

The "speedup" sweep runs one background on one and on two ranks in turn, so that a machine whose speed drifts
favours neither. It exits with 1 if two ranks are less than 1.8 times as fast.
"""

import argparse
import json
import math
import resource
import shlex
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from hpc_cgw.parallel import Capacity, run_job, world

SWEEPS = ("strong", "weak", "memory")
LEAST_SPEEDUP = 1.8
MODEL_RANKS = (64, 128, 256, 512, 1024, 2048, 4096)
MODEL_REALIZATIONS = 10_000
DISPATCH_ROWS = 2000


def timed(task):
    """Return a collective task's wall time, and the mean over ranks of the time spent communicating."""
    everyone = world()
    everyone.barrier()
    start, before = time.perf_counter(), everyone.seconds
    task()
    everyone.barrier()
    seconds, communication = time.perf_counter() - start, everyone.seconds - before
    return {
        "seconds": seconds,
        "communication": sum(everyone.allgather(communication)) / everyone.size,
        "megabytes": max(everyone.allgather(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)) / 1024,
    }


def measure(kind, config_path, overrides, rows):
    """Run one point on this job's ranks. "dispatch" is a background whose rows cost nothing."""
    from hpc_cgw.config.load import load_config
    from hpc_cgw.pipeline.array import open_array
    from hpc_cgw.pipeline.listener import Listener
    from hpc_cgw.pipeline.run import Run
    from hpc_cgw.pipeline.studies import background_study
    from hpc_cgw.results.records import blank
    from hpc_cgw.results.shard import Shard
    from hpc_cgw.search.sizing import capacity
    from hpc_cgw.studies.runner import run_study

    start, everyone = time.perf_counter(), world()
    config = load_config(Path(config_path), [*overrides, f"background.realizations={rows}"])
    run = Run(config, open_array(config, everyone, Listener()), everyone, Listener(), rows)
    study = background_study(run, Shard())
    setup = time.perf_counter() - start

    def search():
        run.searcher.run(run.problem.likelihood.observed)

    def background():
        empty = blank(study.header.columns, 1)[0]
        compute = study.compute if kind == "background" else lambda *_: empty
        if run_study(Path("rows.h5"), study.header, compute, run.layout, overwrite=True).failed:
            raise RuntimeError("realizations failed, so their timing means nothing")

    search()
    point = timed(search if kind == "search" else background)
    limits = capacity(run.analysis, run.array.catalog)
    if everyone.rank == 0:
        print(json.dumps(point | {"setup": setup, "layout": str(run.layout.plan), "capacity": limits}))


def launch(options, sweep, kind, ranks, rows=1, level="automatic"):
    """Measure one point in a new job, print it and return it."""
    inner = ("runs", "particles", "pulsars")
    forced = [f"parallel.{name}={ranks if name == level else 1}" for name in inner if level in inner]
    task = json.dumps([kind, str(options.config.resolve()), options.set + forced, rows])
    command = [*shlex.split(options.launcher.format(ranks=ranks)), sys.executable, Path(__file__).resolve()]
    with tempfile.TemporaryDirectory(dir=options.output.resolve().parent) as folder:  # one that all nodes see
        job = subprocess.run([*command, "--measure", task], cwd=folder, stdout=subprocess.PIPE, text=True)
    if job.returncode:
        sys.exit(job.returncode)
    point = json.loads(job.stdout.splitlines()[-1])
    point |= {"sweep": sweep, "kind": kind, "ranks": ranks, "rows": rows, "level": level}
    print(
        f"{sweep:8}{kind:11}{rows:6} rows  compute {point['seconds'] - point['communication']:8.2f} s  "
        f"communication {point['communication']:7.3f} s  {point['megabytes']:5.0f} MB  {point['layout']}",
        flush=True,
    )
    return point


def strong(options):
    """One search in each layout that fits, and one background, on more and more ranks."""
    for ranks in options.ranks:
        yield (automatic := launch(options, "strong", "search", ranks))
        limits = Capacity(*automatic["capacity"])
        for level, most in {"runs": limits.runs, "particles": ranks, "pulsars": limits.pulsars}.items():
            if 1 < ranks <= most:
                yield launch(options, "strong", "search", ranks, level=level)
        yield launch(options, "strong", "background", ranks, options.realizations * max(options.ranks))
    yield launch(options, "strong", "dispatch", 1, DISPATCH_ROWS)


def weak(options):
    """A background with the same number of realizations for each rank."""
    for ranks in options.ranks:
        yield launch(options, "weak", "background", ranks, options.realizations * ranks)


def memory(options):
    """Peak memory against the number of realizations, on one rank."""
    for factor in (1, 3, 9):
        yield launch(options, "memory", "background", 1, max(1, options.realizations // 2) * factor)


def speedup(options):
    """The same background on 1, 2, 2, 1, 1, 2, ... ranks."""
    for pair in range(options.pairs):
        for ranks in (2, 1) if pair % 2 else (1, 2):
            yield launch(options, "speedup", "background", ranks, 2 * options.realizations)


def select(points, **wanted):
    return [point for point in points if point.items() >= wanted.items()]


def model(points):
    """Extrapolate the strong sweep's background, which must begin on one rank. `shares.py` models a search.

    It takes its set-up and whole rounds of realizations, or rank 0's time to record them all if that is
    longer. The start of MPI and the file system's latency are left out.
    """
    if not select(points, sweep="strong", kind="background", ranks=1):
        return []
    background, dispatch = (select(points, sweep="strong", kind=k)[0] for k in ("background", "dispatch"))
    recording, rows = MODEL_REALIZATIONS * dispatch["seconds"] / dispatch["rows"], []
    for ranks in MODEL_RANKS:
        rounds = math.ceil(MODEL_REALIZATIONS / ranks) * background["seconds"] / background["rows"]
        rows.append({"ranks": ranks, "background": background["setup"] + max(rounds, recording)})
    return rows


def report_speedup(points):
    """Print the ratio of the summed times, and say whether it meets the target."""
    one, two = ([p["seconds"] for p in select(points, sweep="speedup", ranks=ranks)] for ranks in (1, 2))
    if not one:
        return True
    ratio, pairs = sum(one) / sum(two), ", ".join(f"{a / b:.2f}" for a, b in zip(one, two, strict=True))
    print(f"\nTwo ranks run the background {ratio:.2f} times as fast as one (pair by pair: {pairs}).")
    return ratio >= LEAST_SPEEDUP


def report_model(modelled):
    if modelled:
        print(f"\nA MODEL, not a measurement (seconds; {MODEL_REALIZATIONS} realizations in the background):")
        print(f"{'ranks':>6}{'background':>12}")
        for row in modelled:
            print(f"{row['ranks']:6}{row['background']:12.1f}")


def draw_times(axes, points, title):
    labels = [f"{p['ranks']}" + ("" if p["level"] == "automatic" else f"\n{p['level']}") for p in points]
    compute = [p["seconds"] - p["communication"] for p in points]
    axes.bar(labels, compute, label="compute")
    axes.bar(labels, [p["communication"] for p in points], bottom=compute, label="communication and waiting")
    axes.set(title=title, xlabel="ranks", ylabel="wall time (s)")
    axes.margins(y=0.3)
    axes.tick_params("x", labelrotation=90 if len(points) > 7 else 0)
    axes.legend()


def draw_turns(axes, points, title):
    for ranks, label in ((1, "one rank"), (2, "two ranks")):
        turns = [turn for turn, point in enumerate(points, start=1) if point["ranks"] == ranks]
        axes.bar(turns, [points[turn - 1]["seconds"] for turn in turns], label=label)
    axes.set(title=title, xlabel="job", ylabel="wall time (s)")
    axes.margins(y=0.3)
    axes.legend()


def draw_memory(axes, points, title):
    axes.plot([p["rows"] for p in points], [p["megabytes"] for p in points], "o-")
    top = 1.2 * max(p["megabytes"] for p in points)
    axes.set(title=title, xlabel="realizations", ylabel="peak memory (MB)", ylim=(0, top))


def draw_model(axes, rows, title):
    axes.loglog(
        MODEL_RANKS, [row["background"] for row in rows], "--", label=f"{MODEL_REALIZATIONS} realizations"
    )
    axes.set_xscale("log", base=2)
    axes.set(title=title, xlabel="ranks", ylabel="wall time (s)")
    axes.legend()


def plot(points, modelled, path):
    from matplotlib.figure import Figure

    panels = [
        (draw_times, select(points, kind="search"), "One search, by layout"),
        (draw_times, select(points, sweep="strong", kind="background"), "Background: strong scaling"),
        (draw_times, select(points, sweep="weak"), "Background: weak scaling"),
        (draw_turns, select(points, sweep="speedup"), "Background: one and two ranks in turn"),
        (draw_memory, select(points, sweep="memory"), "Background: memory"),
        (draw_model, modelled, "Model, not measured"),
    ]
    panels = [panel for panel in panels if panel[1]]
    columns, rows = min(3, len(panels)), math.ceil(len(panels) / 3)
    figure = Figure(figsize=(4.5 * columns, 3.8 * rows), layout="constrained")
    for place, (draw, data, title) in enumerate(panels, start=1):
        draw(figure.add_subplot(rows, columns, place), data, title)
    figure.savefig(path, dpi=130)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--config", type=Path, default=Path(__file__).parents[1] / "configs/dataset_b.toml")
    parser.add_argument("--set", action="append", default=[], metavar="SECTION.KEY=VALUE")
    parser.add_argument("--ranks", type=int, nargs="+", default=[1, 2])
    parser.add_argument("--sweeps", nargs="+", choices=(*SWEEPS, "speedup"), default=SWEEPS)
    parser.add_argument("--realizations", type=int, default=10, help="for each rank of the largest job")
    parser.add_argument("--pairs", type=int, default=4, help="of jobs, in the speedup sweep")
    parser.add_argument("--launcher", default="mpirun -n {ranks}")
    parser.add_argument("--output", type=Path, default=Path("scaling"))
    parser.add_argument("--measure", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.measure:
        sys.exit(run_job(lambda: measure(*json.loads(options.measure))))
    options.ranks.sort()
    sweeps = {"strong": strong, "weak": weak, "memory": memory, "speedup": speedup}
    points = [point for name in options.sweeps for point in sweeps[name](options)]
    modelled = model(points)
    report_model(modelled)
    Path(f"{options.output}.json").write_text(json.dumps({"measured": points, "model": modelled}, indent=1))
    plot(points, modelled, f"{options.output}.png")
    return int(not report_speedup(points))


if __name__ == "__main__":
    sys.exit(main())
