"""Small jobs for test_job.py. Usage: toy_job.py FUNCTION [ARGUMENT...]"""

import json
import sys
import time

import numpy as np

import hpc_cgw.parallel.group
from hpc_cgw.errors import InputError, Interrupted
from hpc_cgw.parallel import Capacity, ParallelSettings, make_layout, run_job, world


def collectives(largest_message=None):
    group = world()
    if largest_message:
        hpc_cgw.parallel.group.LARGEST_MESSAGE = int(largest_message)
    items = [np.random.default_rng(rank).bytes(3000 * rank + 700) for rank in range(group.size)]
    assert group.allgather(items[group.rank]) == items
    assert group.broadcast(items[group.rank]) == items[0]
    values = np.random.default_rng(0).normal(size=(50, 3)) * 1e10 ** np.arange(3)
    mine = np.where(np.arange(50)[:, None] % group.size == group.rank, values, 0.0)
    assert group.merge(mine.T).tobytes() == values.T.tobytes()
    assert group.merge(np.zeros((0, 3))).shape == (0, 3)
    assert group.on_leader(lambda: group.rank) == 0
    assert group.leads_node() == (group.rank == 0)
    assert (group.seconds > 0) == (group.size > 1)

    for settings in ({}, {"particles": group.size}, {"runs": 1}):
        layout = make_layout(group, Capacity(1, 2, 2, 2), ParallelSettings(**settings))
        covered = np.zeros((4, 5, 3))
        covered[np.ix_(layout.runs.share(4), layout.particles.share(5), layout.pulsars.share(3))] = 1
        assert (layout.realizations.group.merge(covered) == 1).all()
        assert layout.particles.group.allgather(layout.pulsars.index) == list(range(layout.pulsars.count))
    if group.rank == 0:
        print(group.size)


def fail(kind, ranks, others):
    group = world()
    if str(group.rank) in ranks:
        raise {"input": InputError, "bug": KeyError, "signal": Interrupted}[kind]("the one message")
    if others == "wait":
        group.barrier()
    elif others == "compute":
        time.sleep(1000)


def threads():
    import scipy.linalg  # noqa: F401  (its own BLAS, loaded after the limit was set)
    from threadpoolctl import threadpool_info

    print(json.dumps([pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"]))


def idle():
    print("ready", flush=True)
    time.sleep(1000)


if __name__ == "__main__":
    sys.exit(run_job(lambda: globals()[sys.argv[1]](*sys.argv[2:])))
