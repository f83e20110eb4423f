"""Compute the rows that a ledger lacks, over the groups of a layout.

A row depends on its number alone, so the file is the same for any ranks, shards and interruptions.
"""

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from hpc_cgw.errors import InputError, Interrupted
from hpc_cgw.parallel import Group, Layout, deferred_stop, stop_requested
from hpc_cgw.results import records
from hpc_cgw.results.ledger import Header, prepare_ledger, read_ledger
from hpc_cgw.results.lock import JobLock
from hpc_cgw.results.writers import MpioWriter, SerialWriter, open_mpio
from hpc_cgw.search.monitor import Monitor, State
from hpc_cgw.studies.dispatch import Client, Dispatcher, Report

Compute = Callable[[int, Monitor], records.Row]

PEER_SECONDS = 10.0  # how long a rank whose row failed waits for the rest of its group
_FATAL = (InputError, OSError, MemoryError)  # not the fault of one realization, so the others would fail too


@dataclass(frozen=True)
class Progress:
    """The state of this file's rows. A row counts as done only once it is in the file."""

    total: int
    done: int
    resumed: int  # done before this run
    failed: int  # in this run
    writer: str  # says which HDF5 path is in use


def run_study(
    path: Path,
    header: Header,
    compute: Compute,
    layout: Layout,
    overwrite: bool = False,
    progress: Callable[[Progress], None] | None = None,
) -> Progress:
    """Create or continue the ledger `path`. Collective over `layout.world`.

    `compute(number, monitor)` is called on every rank of a realization group, and the leader's row is kept.
    If it raises, the row is recorded as failed and is tried again, last, on the next run. `progress` is
    called on rank 0, at the start and after each row, possibly from another thread. A signal raises
    Interrupted on every rank.
    """
    world, lock = layout.world, JobLock(path)
    with deferred_stop(), ExitStack() as stack:
        world.barrier()  # from here on, no rank can be stopped on its own
        status = np.zeros(0, np.uint8)

        def prepare() -> None:
            nonlocal status
            stack.enter_context(lock)
            status = prepare_ledger(path, header, overwrite)

        world.on_leader(prepare)
        mpio, writer = open_mpio(path, header, world)
        done = int((status == records.DONE).sum())
        book = _Book(path, header, lock, Progress(len(header.numbers), done, done, 0, writer), progress)
        stack.callback(book.close)
        worker = _Worker(header, compute, layout.realizations.group, mpio)
        error, halted = _share_rows(book, status, worker, layout)
        if mpio:
            mpio.close()
        if error:
            raise error
        state = world.on_leader(lambda: book.verify(halted))
    if state.done + state.failed < state.total:
        raise Interrupted(
            f"stopped by a signal, with {state.done} of {state.total} realizations saved in {path}; "
            "run the same command to continue"
        )
    return state


def _share_rows(
    book: "_Book", status: np.ndarray, worker: "_Worker", layout: Layout
) -> tuple[Exception | None, bool]:
    """Work until no row is left. Returns, on every rank, what error and whether a halt ended the work."""
    world = layout.world.duplicate()
    leaders = np.flatnonzero(world.allgather(layout.realizations.group.rank == 0)).tolist()
    if world.rank == 0:
        slots = (
            slot for kind in (records.MISSING, records.FAILED) for slot in np.flatnonzero(status == kind)
        )
        dispatcher = Dispatcher(world, leaders, (book.header.numbers[slot] for slot in slots), book.accept)
        book.announce()
        with dispatcher.serving():
            worker.work(dispatcher)
        ending = dispatcher.error, dispatcher.halted
    else:
        worker.work(Client(world))
        ending = None, False
    ending = world.broadcast(ending)
    world.free()
    return ending


@dataclass
class _Book:
    """Rank 0's account of the file. It writes the rows that groups cannot write themselves."""

    path: Path
    header: Header
    lock: JobLock
    state: Progress
    tell: Callable[[Progress], None] | None
    writer: SerialWriter | None = None

    def announce(self) -> None:
        if self.tell:
            self.tell(self.state)

    def accept(self, report: Report) -> None:
        self.lock.confirm()
        if report.record is not None and report.number is not None:
            self.writer = self.writer or SerialWriter(self.path, self.header)
            self.writer.write(report.number, report.record)
        done, failed = self.state.done + (not report.failed), self.state.failed + report.failed
        self.state = replace(self.state, done=done, failed=failed)
        self.announce()

    def close(self) -> None:
        writer, self.writer = self.writer, None
        if writer:
            writer.close()

    def verify(self, halted: bool) -> Progress:
        """Read the file back, since a network file system can lose writes made from several nodes."""
        self.close()
        ledger = read_ledger(self.path, columns=())
        if ledger.done.sum() < self.state.done or (ledger.missing.any() and not halted):
            raise OSError(
                f"{self.path} lacks rows that were written to it. Check the disk, set HPC_CGW_HDF5=serial, "
                "and run the same command again"
            )
        return self.state


class _RowMonitor(Monitor):
    """Abandons a row on a signal or a halt: it is short, and will be computed again."""

    def __init__(self, link: Dispatcher | Client) -> None:
        self._link = link

    def progress(self, stage: str, done: int, total: int) -> None:
        self._link.poll()

    def wants_state(self) -> bool:
        return self._link.poll() or stop_requested()

    def save(self, state: State) -> None:
        raise Interrupted


class _Worker:
    """One rank's part in computing the rows of its group."""

    def __init__(self, header: Header, compute: Compute, group: Group, mpio: MpioWriter | None) -> None:
        self._stored, self._compute, self._mpio = header.stored, compute, mpio
        self._group = group.duplicate()  # a failure may leave the search's own group mid-collective

    def work(self, link: Dispatcher | Client) -> None:
        leads, report = self._group.rank == 0, Report()
        while (number := self._group.broadcast(link.exchange(report) if leads else None)) is not None:
            report = self._agree(self._attempt(number, link), link)
            if leads:
                report = self._store(report)
        self._group.free()

    def _attempt(self, number: int, link: Dispatcher | Client) -> Report:
        try:
            row = self._compute(number, _RowMonitor(link))
            record = records.encode(self._stored, number, row) if self._group.rank == 0 else None
        except Interrupted:
            return Report(halt=True)
        except _FATAL as error:
            return Report(halt=True, error=error)
        except Exception as error:
            message = f"{type(error).__name__}: {error}"
            return Report(number, True, records.encode_failure(self._stored, number, message), error=error)
        return Report(number, False, record)

    def _agree(self, mine: Report, link: Dispatcher | Client) -> Report:
        """Return the group's report: the worst of its ranks'."""
        if not self._group.barrier(PEER_SECONDS if mine.error else np.inf):
            # The others wait for this rank inside the search, and MPI cannot call them back.
            link.tell(self._store(mine._replace(halt=True, error=None)))
            raise mine.error or AssertionError
        if mine.failed:
            mine = mine._replace(error=None)  # it is in the record, and the study goes on
        reports = self._group.allgather((mine, stop_requested()))
        worst = max((report for report, _ in reports), key=lambda r: (r.error is not None, r.halt, r.failed))
        return worst._replace(halt=worst.halt or any(signalled for _, signalled in reports))

    def _store(self, report: Report) -> Report:
        if self._mpio is None or report.number is None or report.record is None:
            return report
        try:
            self._mpio.write(report.number, report.record)
        except OSError as error:
            return Report(halt=True, error=error)
        return report._replace(record=None)
