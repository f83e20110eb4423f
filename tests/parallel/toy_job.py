"""Small jobs for test_job.py. Usage: toy_job.py FUNCTION [ARGUMENT...]"""

import ctypes
import json
import sys
import time
from functools import partial
from unittest import TestCase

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
    arrays = [
        np.asfortranarray(np.arange(6000.0 * rank * 3).reshape(-1, 3) + rank) for rank in range(group.size)
    ]
    np.testing.assert_equal(group.allgather(arrays[group.rank]), arrays)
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
        tasks(layout.tasks)
    if group.rank == 0:
        print(group.size)


def tasks(pool):
    everyone, crew, known = pool.everyone, pool.crew, [object()]
    found = pool.spread({k: lambda: (everyone.rank, known[0]) for k in (9, 0, 4)}, known)
    assert found == [(k % everyone.size, known[0]) for k in (9, 0, 4)]
    TestCase().assertRaises(ZeroDivisionError, pool.spread, {0: lambda: 0, 1: lambda: 1 / 0})
    if everyone.size > 1:
        TestCase().assertRaisesRegex(AssertionError, "collective", pool.spread, {0: partial(crew.wait, bool)})

    def answer(factor):
        """A sum over five items, which the crew holds between them."""
        return sum(crew.allgather(factor * sum(range(5)[crew.rank :: crew.size])))

    def task(k):
        ran.append(k)
        for _ in range(k % 4):
            time.sleep(0.002)
            pool.attend()
        ask = pool.ask if pool.alone else answer
        return sum(ask(k) for _ in range(k % 3)) + sum(pool.spread({1: lambda: 1, 2: lambda: 2}))

    for count in (0, 1, 17):
        ran = []
        found = pool.deal([partial(task, k) for k in range(count)], answer)
        assert found == [10 * k * (k % 3) + 3 for k in range(count)]
        each = everyone.allgather(ran)
        assert sorted(k for own in each for k in own) == list(range(count))
        assert count < 17 or all(each)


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


def deaf():
    """Lock a mutex twice, which no signal interrupts."""
    lock, mutex = ctypes.CDLL(None).pthread_mutex_lock, ctypes.create_string_buffer(64)
    lock(mutex)
    print("ready", flush=True)
    lock(mutex)


if __name__ == "__main__":
    sys.exit(run_job(lambda: globals()[sys.argv[1]](*sys.argv[2:]), exiting=True))
