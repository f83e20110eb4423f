"""A set of ranks and its collectives.

MPI libraries spin while they wait, which starves the ranks that still have work whenever there are more
ranks than cores. So every collective here is non-blocking, and polled with pauses that grow with the wait.
"""

import math
import os
import pickle
import socket
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

import numpy as np

from hpc_cgw.errors import InputError

T = TypeVar("T")

SPIN_SECONDS = 2e-3  # a rank with a core of its own polls this long before it first sleeps
LONGEST_PAUSE = 2e-3
LONGEST_CROWDED_PAUSE = 20e-3
LARGE_ARRAY = 2**17  # bytes, which are worth a message of their own
LARGEST_MESSAGE = 2**27  # bytes in one collective; before MPI 4, counts and offsets end at 2^31


class Apart(threading.local):
    """Within it a thread works on its own. A collective there would hang the job, so it is an error."""

    active = False

    def __enter__(self) -> None:
        self.active = True

    def __exit__(self, *_: object) -> None:
        self.active = False

    @contextmanager
    def suspended(self) -> Iterator[None]:
        """While the rank joins the others."""
        self.active = False
        yield
        self.active = True


class Group:
    """Ranks that act together. Every method is collective unless it says otherwise."""

    # All the groups of one process share these.
    apart = Apart()
    crowded = True  # more ranks on this node than cores; assumed until they are counted
    seconds = 0.0  # that this rank has spent communicating or waiting

    def __init__(self, comm: Any = None) -> None:
        self.comm = comm  # an mpi4py communicator, or None for a rank on its own
        self.rank: int = 0 if comm is None else comm.Get_rank()
        self.size: int = 1 if comm is None else comm.Get_size()

    @classmethod
    def alone(cls) -> "Group":
        """Return a group of this rank only."""
        return cls()

    def wait(self, ready: Callable[[], Any], timeout: float = math.inf) -> Any:
        """Poll `ready` until it is true or `timeout` seconds pass. Returns its last value. Not collective."""
        assert not self.apart.active, "a task has called a collective"
        longest = LONGEST_CROWDED_PAUSE if self.crowded else LONGEST_PAUSE
        start = time.perf_counter()
        while not (done := ready()) and (waited := time.perf_counter() - start) < timeout:
            if self.crowded or waited > SPIN_SECONDS:
                time.sleep(min(waited / 16, longest))
            else:
                os.sched_yield()
        Group.seconds += time.perf_counter() - start
        return done

    def barrier(self, timeout: float = math.inf) -> bool:
        """Wait for every rank. After a time-out, which returns False, the group has no more collectives."""
        return self.size == 1 or self.wait(self.comm.Ibarrier().Test, timeout)

    def merge(self, array: np.ndarray) -> np.ndarray:
        """Return the sum over ranks of a float64 array.

        Each element must be nonzero on at most one rank. The sum is then exact, whatever its order.
        """
        mine = np.empty(np.shape(array))
        np.add(array, 0.0, out=mine)  # a sum turns -0.0 into 0.0, so one rank must too
        if self.size == 1:
            return mine
        total = np.empty_like(mine)
        for part in _parts(mine.size, mine.itemsize):
            self.wait(self.comm.Iallreduce(mine.ravel()[part], total.ravel()[part]).Test)
        return total

    def allgather(self, item: T) -> list[T]:
        """Return every rank's item, in rank order. Large arrays go straight from memory to memory."""
        if self.size == 1:
            return [item]
        skeleton, own = _apart_from_arrays(item)
        headers, found = self._allgather((skeleton, [len(one) for one in own])), []
        for rank, (theirs, sizes) in enumerate(headers):
            arrays = own if rank == self.rank else [_aligned_bytes(size) for size in sizes]
            for array in arrays:
                for part in _parts(len(array), 1):
                    self.wait(self.comm.Ibcast(array[part], rank).Test)
            found.append(item if rank == self.rank else pickle.loads(theirs, buffers=arrays))
        return found

    def _allgather(self, item: T) -> list[T]:
        mine = np.frombuffer(pickle.dumps(item, pickle.HIGHEST_PROTOCOL), dtype=np.uint8)
        length, lengths = np.array([mine.size], dtype=np.int64), np.empty(self.size, dtype=np.int64)
        self.wait(self.comm.Iallgather(length, lengths).Test)
        packed = [np.empty(count, dtype=np.uint8) for count in lengths]
        for part in _parts(int(lengths.max()), self.size):
            counts = [theirs[part].size for theirs in packed]
            joined = np.empty(sum(counts), dtype=np.uint8)
            self.wait(self.comm.Iallgatherv(mine[part], [joined, counts]).Test)
            for theirs, piece in zip(packed, np.split(joined, np.cumsum(counts)[:-1]), strict=True):
                theirs[part] = piece
        return [pickle.loads(packed.pop(0).data) for _ in range(self.size)]  # frees each as it goes

    def broadcast(self, item: T) -> T:
        """Return rank 0's item."""
        if self.size == 1:
            return item
        packed = bytearray(pickle.dumps(item, pickle.HIGHEST_PROTOCOL) if self.rank == 0 else b"")
        length = np.array([len(packed)], dtype=np.int64)
        self.wait(self.comm.Ibcast(length).Test)
        if self.rank != 0:
            packed = bytearray(int(length[0]))
        for part in _parts(len(packed), 1):
            self.wait(self.comm.Ibcast(memoryview(packed)[part]).Test)
        return item if self.rank == 0 else pickle.loads(packed)

    def on_leader(self, task: Callable[[], T]) -> T:
        """Run `task` on rank 0 only. Every rank gets its result, or raises its InputError or OSError."""
        if self.size == 1:
            return task()
        outcome: tuple[Any, Exception | None] = None, None
        if self.rank == 0:
            try:
                outcome = task(), None
            except (InputError, OSError) as caught:
                outcome = None, caught
        result, error = self.broadcast(outcome)
        if error is not None:
            raise error
        return result

    def leads_node(self) -> bool:
        """Say whether this is the group's lowest rank on its node."""
        host = socket.gethostname()
        return self.allgather(host).index(host) == self.rank

    def count_cores(self) -> None:
        """Let waits spin briefly, which is faster, if every rank on this node has a core of its own."""
        cores = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else range(os.cpu_count() or 1)
        host = socket.gethostname()
        neighbours = [theirs for name, theirs in self.allgather((host, set(cores))) if name == host]
        Group.crowded = len(neighbours) > len(set().union(*neighbours))

    def split(self, index: int, count: int) -> "Group":
        """Return the group of the ranks that pass the same `index`, of `count` non-empty groups."""
        if count == 1:
            return self
        if count == self.size:
            return Group.alone()
        self.barrier()  # Split has no non-blocking form, so do the waiting first
        return Group(self.comm.Split(index, self.rank))

    def duplicate(self) -> "Group":
        """Return the same ranks on a new communicator, whose traffic never meets this one's."""
        if self.size == 1:
            return Group.alone()
        comm, request = self.comm.Idup()
        self.wait(request.Test)
        return Group(comm)

    def free(self) -> None:
        """Give back the communicator of a duplicate; MPI has only a few thousand."""
        if self.comm is not None:
            self.comm.Free()


def size_of(item: object) -> int:
    """Return the bytes that it takes to send."""
    skeleton, arrays = _apart_from_arrays(item)
    return len(skeleton) + sum(map(len, arrays))


def _apart_from_arrays(item: object) -> tuple[bytes, list[memoryview]]:
    """Its pickle, and the memory of the large arrays that are left out of that."""
    arrays = []

    def stays(buffer: pickle.PickleBuffer) -> bool:
        if len(memory := buffer.raw()) >= LARGE_ARRAY:
            arrays.append(memory)
        return len(memory) < LARGE_ARRAY

    return pickle.dumps(item, 5, buffer_callback=stays), arrays


def _aligned_bytes(size: int) -> memoryview:
    """They begin a cache line, where the kernels load vectors fastest."""
    room = np.empty(size + 64, dtype=np.uint8)
    return room[-room.ctypes.data % 64 :][:size].data


def _parts(count: int, bytes_each: int) -> list[slice]:
    """Slices of `count` things, each small enough for one message."""
    step = max(LARGEST_MESSAGE // bytes_each, 1)
    return [slice(start, start + step) for start in range(0, count, step)]
