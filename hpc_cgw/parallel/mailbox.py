"""Messages between two ranks that never block the sender."""

import pickle
from typing import Any

from hpc_cgw.parallel.group import Group


class Mailbox:
    """One tag of a group's communicator. One thread at a time may use a mailbox."""

    def __init__(self, group: Group, tag: int) -> None:
        self._group = group
        self._tag = tag
        self._sending: list[tuple[Any, bytes]] = []  # MPI reads each buffer until its request completes

    def send(self, rank: int, item: Any) -> None:
        """Start sending `item` to `rank`."""
        packed = pickle.dumps(item, pickle.HIGHEST_PROTOCOL)
        self._sending.append((self._group.comm.Isend(packed, rank, self._tag), packed))

    def tell_others(self) -> None:
        """Start sending an empty message to every other rank."""
        for rank in range(self._group.size):
            if rank != self._group.rank:
                self.send(rank, None)

    def delivered(self) -> bool:
        """Say whether everything sent has left."""
        self._sending = [entry for entry in self._sending if not entry[0].Test()]
        return not self._sending

    def poll(self) -> tuple[int, Any] | None:
        """Return (sender, item) if a message has come."""
        if self._group.size == 1:
            return None
        from mpi4py import MPI

        self.delivered()
        comm, status = self._group.comm, MPI.Status()
        # A first probe may only move a message from the network to the queue that a second one reads.
        if not any(comm.Iprobe(MPI.ANY_SOURCE, self._tag, status) for _ in range(2)):
            return None
        packed = bytearray(status.Get_count(MPI.BYTE))
        comm.Recv(packed, status.Get_source(), self._tag)
        return status.Get_source(), pickle.loads(packed)


def threads_may_communicate() -> bool:
    """Say whether the MPI library, already started, takes calls from several threads at once."""
    from mpi4py import MPI

    return bool(MPI.Query_thread() == MPI.THREAD_MULTIPLE)
