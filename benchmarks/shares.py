"""How one search divides among ranks: each rank's processor time, and the time that it would take.

    python benchmarks/shares.py configs/dataset_b.toml --ranks 1 64 [--set SECTION.KEY=VALUE]

Each job is a real search on so many ranks, which need memory but no core of their own.

    wall       measured; it means something only on an idle machine with a core for each rank
    work       measured processor seconds of a rank, less those spent waiting or loading kernels
    repeated   what each further rank adds to the summed work, over the work of one rank
    path       a model: the longest chain of work through the collectives. That would be the wall time if
               each rank had a core, communication were free and no core slowed another

It exits with 1 if two jobs differ in any number. With --turns, jobs alternate and their times are averaged.
"""

import argparse
import hashlib
import json
import shlex
import subprocess
import sys
import time
from collections import defaultdict
from pathlib import Path

import numpy as np

from hpc_cgw.parallel import Group, run_job, world

PARTS = {
    "start": "imports, and loading kernels",
    "set-up": "reading, compression and the H0 fit",
    "sampler": "`evidence`, with its limits and follow-up",
    "others": "any other statistics",
}


class Clocks:
    """This rank's seconds in each part. `path` also holds its waits for the work of others."""

    def __init__(self):
        self.work, self.wall, self.path = (dict.fromkeys(PARTS, 0.0) for _ in range(3))
        self._parts, self._read = ["start"], (0.0, time.perf_counter() - time.process_time())

    def count(self, owner, name, part):
        """Charge the calls of a method to a part; with None, charge only their wall time."""
        method = getattr(owner, name)

        def counted(*arguments, **options):
            self._charge()
            self._parts.append(part)
            try:
                return method(*arguments, **options)
            finally:
                self._charge()
                self._parts.pop()

        setattr(owner, name, counted)

    def follow(self, name):
        """Let the ranks leave this collective with the path of whichever has the longest."""
        method = getattr(Group, name)

        def followed(group, *arguments, **options):
            found = method(group, *arguments, **options)
            if group.size > 1 and found is not False:  # a barrier that timed out
                self._charge()
                mine, paths = np.array([*self.path.values()]), np.empty((group.size, len(PARTS)))
                group.wait(group.comm.Iallgather(mine, paths).Test)
                self.path = dict(zip(PARTS, paths[paths.sum(axis=1).argmax()].tolist(), strict=True))
            return found

        setattr(Group, name, followed)

    def _charge(self):
        (processor, wall), self._read = self._read, (time.process_time(), time.perf_counter())
        self.wall[next(filter(None, self._parts[::-1]))] += self._read[1] - wall
        if part := self._parts[-1]:
            self.work[part] += self._read[0] - processor
            self.path[part] += self._read[0] - processor


def measure(path, settings):
    """Search on this job's ranks, and print their clocks."""
    from numba.core.dispatcher import Dispatcher

    from hpc_cgw.config.load import load_config
    from hpc_cgw.pipeline.job import Job
    from hpc_cgw.pipeline.listener import Listener
    from hpc_cgw.search.sampler.method import Sampler
    from hpc_cgw.search.warmup import unless_cached
    from hpc_cgw.statistics.evidence import EvidenceRatio
    from hpc_cgw.statistics.searcher import Searcher, compile_kernels

    config, clocks = load_config(Path(path), settings), Clocks()
    warming = compile_kernels, config.search, config.noise.correlated, config.source.waveform
    world().on_leader(lambda: unless_cached(*warming))
    for owner, name, part in (
        (Group, "wait", None),
        (Dispatcher, "compile", "start"),
        (Job, "search", "set-up"),
        (Searcher, "findings", "others"),
        (Sampler, "__init__", "sampler"),
        (Sampler, "run", "sampler"),
        (EvidenceRatio, "finish", "sampler"),
    ):
        clocks.count(owner, name, part)
    for name in ("merge", "allgather", "broadcast", "barrier"):
        clocks.follow(name)
    found = Job(config, Listener()).search(None).result.statistics
    works = world().allgather(clocks.work)
    if world().rank == 0:
        arrays = [np.asarray(value) for one in found.values() for value in one.to_arrays().values()]
        digest = hashlib.sha256(b"".join(one.tobytes() for one in arrays if one.dtype != object)).hexdigest()
        print(json.dumps({"digest": digest, "works": works, "wall": clocks.wall, "path": clocks.path}))


def report(jobs):
    """`jobs` holds, for each number of ranks, what `measure` printed in each turn."""
    print("\n".join(f"{part:10}{meaning}" for part, meaning in PARTS.items()))
    print(f"\n{'':9}ranks    wall  faster   work: least  median    most  repeated    path  faster")
    for part, chosen in [*((one, [one]) for one in PARTS), ("all", PARTS)]:
        alone = None
        for ranks, turns in jobs.items():
            wall, path = (
                np.mean([sum(job[clock][one] for one in chosen) for job in turns])
                for clock in ("wall", "path")
            )
            work = np.mean(
                [[sum(own[one] for one in chosen) for own in job["works"]] for job in turns], axis=0
            )
            alone = alone or (wall, path)
            repeated = f"{(work.sum() / alone[1] - 1) / (ranks - 1):.1%}" if ranks > 1 else ""
            print(
                f"{part:9}{ranks:5}{wall:8.2f}{alone[0] / wall:8.2f}{work.min():14.2f}{np.median(work):8.2f}"
                f"{work.max():8.2f}{repeated:>10}{path:8.2f}{alone[1] / path:8.2f}"
            )


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("config", type=Path)
    parser.add_argument("--set", action="append", default=[], metavar="SECTION.KEY=VALUE")
    parser.add_argument("--ranks", type=int, nargs="+", default=[1, 2], help="one rank is always among them")
    parser.add_argument("--turns", type=int, default=1)
    parser.add_argument("--launcher", default="mpirun -n {ranks}")
    parser.add_argument("--measure", action="store_true", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.measure:
        return run_job(lambda: measure(options.config, options.set))
    jobs = defaultdict(list)
    for ranks in sorted({1, *options.ranks}) * options.turns:
        command = [*shlex.split(options.launcher.format(ranks=ranks)), sys.executable, *sys.argv, "--measure"]
        job = subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True)
        print(f"a job of {ranks} has ended", file=sys.stderr)
        jobs[ranks].append(json.loads(job.stdout.splitlines()[-1]))
    report(jobs)
    same = len({job["digest"] for turns in jobs.values() for job in turns}) == 1
    print("\nAll jobs gave the same numbers." if same else "\nThe jobs gave DIFFERENT numbers.")
    return int(not same)


if __name__ == "__main__":
    sys.exit(main())
