"""Fit the factors of `check`'s cost model to timings of random commands, and rewrite costs.toml.

    python benchmarks/fit_costs.py FOLDER [--cases N]

Each case takes about 15 s, and needs an idle computer. FOLDER keeps the timings, so a run can be continued;
empty it once a method's speed has changed. Cases of real data need HPC_CGW_TEST_DATA.
"""

import argparse
import copy
import multiprocessing
import os
import pickle
import re
import tempfile
import time
from importlib.resources import files
from pathlib import Path

os.environ.update(HPC_CGW_MPI="0", OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")

import numpy as np
from random_cases import Case
from scipy.optimize import least_squares

from hpc_cgw.config.load import load_config
from hpc_cgw.pipeline.cost_model import CostModel
from hpc_cgw.pipeline.listener import Listener
from hpc_cgw.pipeline.preparation import prepare
from hpc_cgw.pipeline.trial import configured, peak_megabytes
from hpc_cgw.results.shard import Shard
from hpc_cgw.search.monitor import Monitor
from hpc_cgw.search.workload import fitted_costs

ROWS, PATIENCE = 5, 50  # of a study; and seconds, after which a case keeps the rows that it has
OUTLYING = 0.3  # ln of a ratio beyond which a timing pulls no harder
INERTIA = 0.15  # weight of ln of a factor's change: one that the timings say nothing of stays as it is


def time_case(seed, path):
    """In a process of its own. The timing is saved after every step."""
    case, steps = Case(seed, ROWS), []

    def step(task):
        start, result = time.process_time(), task()
        steps.append(time.process_time() - start)
        return result

    def save(megabytes=None):
        untimed = prepared._replace(starting=0.0)
        path.write_bytes(pickle.dumps((seed, config, run.array.catalog, untimed, targets, steps, megabytes)))

    with tempfile.TemporaryDirectory() as folder:
        case.write(Path(folder))
        recipe, config = configured(load_config(Path(folder, "case.toml")), case.command)
    run, _, prepared = step(lambda: prepare(config, Listener()))
    targets = recipe.rows(config) - ROWS if case.kind == "catalog" else 0
    if case.kind != "campaign":
        run.config = config.model_copy(update={"injection": None})  # the data have it already
    if recipe is None:
        step(lambda: run.searcher.run(run.problem.likelihood.observed))
    else:
        study = step(lambda: recipe.build(run, Shard()))
        for number in range(study.header.total // (2 if case.kind == "limit" else 1)):
            step(lambda number=number: study.compute(number, Monitor()))
            save()
    save(peak_megabytes())


class Timing:
    """One case: all up to its first rows, which build tables; its later rows; and its memory."""

    def __init__(self, seed, config, catalog, prepared, targets, steps, megabytes):
        self.case, self._model = Case(seed, ROWS), CostModel(config, catalog, prepared, targets)
        self._first = {"limit": 0, "catalog": targets, "search": 0}.get(self.case.kind, 1)
        self._rows = len(steps) - 2
        early = sum(steps[: 2 + self._first]) - prepared.judging * (self.case.kind != "search")
        later = sum(steps[2 + self._first :])
        self._measured = np.array([early * (self._rows >= self._first), later, megabytes or 0.0])

    def log_ratios(self, costs):
        """The model over the measurement, for each of the three; 0 where there is no measurement."""
        first, whole = (
            self._model.cost(self.case.command, rows, costs) for rows in (self._first, self._rows)
        )
        forecast = np.array([sum(first[:3]), whole.rows - first.rows, whole.megabytes])
        known = self._measured > 0
        return np.log(np.divide(forecast, self._measured, out=np.ones(3), where=known))


def fit(timings):
    """The costs, by robust least squares in the logarithms."""
    costs = copy.deepcopy(fitted_costs())
    names = [(table, name) for table in vars(costs).values() for name in vars(table)]
    start = np.log([getattr(*each) for each in names])

    def residuals(changes):
        for (table, name), value in zip(names, np.exp(start + changes).tolist(), strict=True):
            setattr(table, name, value)
        return np.concatenate([*(one.log_ratios(costs) for one in timings), INERTIA * changes])

    found = least_squares(residuals, 0 * start, bounds=(-3, 3), loss="soft_l1", f_scale=OUTLYING, ftol=2e-3)
    residuals(found.x)
    return costs


def write(costs):
    """Replace the values, and keep the comments."""
    path, lines = files("hpc_cgw.search").joinpath("costs.toml"), []
    for line in path.read_text().splitlines():
        if heading := re.match(r"\[(\w+)\]", line):
            table = getattr(costs, heading[1])
        elif entry := re.match(r"(\w+) = \S+(.*)", line):
            line = f"{entry[1]} = {getattr(table, entry[1]):.3g}{entry[2]}"
        lines.append(line)
    path.write_text("\n".join(lines) + "\n")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--cases", type=int, default=350)
    options = parser.parse_args()
    options.folder.mkdir(exist_ok=True)
    for seed in range(options.cases):
        if not (path := options.folder / f"{seed}.pickle").exists():
            print(seed, Case(seed, ROWS), flush=True)
            child = multiprocessing.get_context("spawn").Process(target=time_case, args=(seed, path))
            child.start()
            child.join(PATIENCE)
            child.kill()
            path.touch()
    saved = filter(None, map(Path.read_bytes, sorted(options.folder.glob("*.pickle"))))
    timings = [Timing(*pickle.loads(each)) for each in saved]
    write(costs := fit(timings))
    ratios = np.array([one.log_ratios(costs) for one in timings])
    for name, column in zip(("set-up", "rows", "memory"), ratios.T, strict=True):
        known = column[column != 0]
        print(f"{name}: {np.mean(np.abs(known) < np.log(1.5)):.0%} of {len(known)} within a factor of 1.5")


if __name__ == "__main__":
    main()
