"""How much of a search do ranks repeat? Compares `check`'s forecast with the busiest rank's work.

    python benchmarks/division.py [RANKS ...]    # default 2 and 6

Ranks divide a realization of noise by pulsar. Work is processor time outside of communication, so the ranks
need not have a core each. Both figures are relative to one rank. Exits with 1 if they differ by over 1.5.
"""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from forecast import AVERAGED, DATA, EPTA, EVIDENCE, array, within

from hpc_cgw.config.load import load_config
from hpc_cgw.parallel import Group, run_job, world
from hpc_cgw.pipeline.array import open_array
from hpc_cgw.pipeline.cost_model import CostModel
from hpc_cgw.pipeline.listener import Listener
from hpc_cgw.pipeline.preparation import prepare
from hpc_cgw.pipeline.run import Run
from hpc_cgw.search.workload import fitted_costs

SWARM = 'search.method = "swarm"\nswarm = {runs = 2, iterations = 100, particles = 40}'
CASES = {
    f"{name}, {pulsars} pulsars": (array(pulsars), search)
    for name, search in {"evidence": EVIDENCE, "averaged": AVERAGED, "swarm": SWARM}.items()
    for pulsars in (12, 42)
}
if DATA:
    CASES["evidence, 12 EPTA, common"] = EPTA % "J1[0-7]*", EVIDENCE, "noise.common_log10_A = [-18, -13]"
REPEATS = 3


def work(path):
    """Print the busiest rank's seconds for one search, once its tables are built."""
    waiting, wait, everyone = [], Group.wait, world()

    def timed_wait(*arguments, **options):
        start, done = time.process_time(), wait(*arguments, **options)
        waiting.append(time.process_time() - start)
        return done

    config = load_config(path, [f"parallel.pulsars={everyone.size}"])
    run, seconds = Run(config, open_array(config, everyone, Listener()), everyone, Listener()), []
    Group.wait = timed_wait
    for _ in range(1 + REPEATS):
        start = time.process_time() - sum(waiting)
        run.searcher.findings(run.problem.likelihood.observed, 0)
        seconds.append(time.process_time() - sum(waiting) - start)
    busiest = max(everyone.allgather(min(seconds)))
    if everyone.rank == 0:
        print(json.dumps(busiest))


def compare(path, counts):
    """For each number of ranks: the measured share of one rank's time, and the forecast one."""
    program = [sys.executable, __file__, "--work", path]
    alone, *divided = (
        json.loads(subprocess.check_output(["mpirun", "-n", str(ranks), *program])) for ranks in (1, *counts)
    )
    run, _, prepared = prepare(config := load_config(path), Listener())
    model, pulsars = CostModel(config, run.array.catalog, prepared), prepared.pulsars.number
    for ranks, seconds in zip(counts, divided, strict=True):
        shares = {"runs": 1, "particles": 1, "pulsars": -(-pulsars // ranks) / pulsars}
        yield seconds / alone, model.divided(fitted_costs(), shares)


def main():
    counts, held = list(map(int, sys.argv[1:])) or [2, 6], True
    print(f"{'':28}" + "".join(f"{ranks:4} ranks: work, forecast" for ranks in counts))
    for name, lines in CASES.items():
        with tempfile.TemporaryDirectory() as folder:
            (path := Path(folder, "case.toml")).write_text("\n".join(lines))
            pairs = list(compare(path, counts))
        print(f"{name:28}" + "".join(f"{found:16.2f}{said:10.2f}" for found, said in pairs), flush=True)
        held &= within(*(said / found for found, said in pairs))
    sys.exit(not held)


if __name__ == "__main__":
    if sys.argv[1:2] == ["--work"]:
        run_job(lambda: work(Path(sys.argv[2])))
    else:
        main()
