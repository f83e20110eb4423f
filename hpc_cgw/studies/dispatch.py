"""Hand rows to groups as they become free.

Rank 0 keeps the queue, and computes like any other rank: a thread answers requests meanwhile, since the
kernels release the GIL. The leader of each group sends a report and gets exactly one answer, the number of
its next row or None. A halt is that None sent early, so that a leader can abandon the row it is on.
"""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import NamedTuple

from hpc_cgw.parallel import Group, stop_requested
from hpc_cgw.parallel.mailbox import Mailbox, threads_may_communicate

_REPORTS, _ANSWERS = 1, 2
_POLL_SECONDS = 0.005


class Report(NamedTuple):
    """What became of a group's last row. The empty report asks for its first."""

    number: int | None = None  # None if no row was finished
    failed: bool = False
    record: bytes | None = None  # None if the group has written it itself
    halt: bool = False  # a signal or an error: every group should stop
    error: Exception | None = None


class Dispatcher:
    """Rank 0's end. `accept` is called with each finished row, from either thread but one at a time."""

    def __init__(
        self, world: Group, leaders: list[int], queue: Iterator[int], accept: Callable[[Report], None]
    ) -> None:
        self.error: Exception | None = None
        self.halted = False
        self._world, self._queue, self._accept = world, queue, accept
        self._working = set(leaders) - {0}
        self._reports, self._answers = Mailbox(world, _REPORTS), Mailbox(world, _ANSWERS)
        self._mutex = threading.RLock()

    def exchange(self, report: Report) -> int | None:
        """Take the report of rank 0's own group, and return its next row."""
        with self._mutex:
            self.poll()
            self.tell(report)
            return None if self.halted else next(self._queue, None)

    def tell(self, report: Report) -> None:
        """Take a report, without answering it."""
        with self._mutex:
            error = report.error
            if report.number is not None:
                try:
                    self._accept(report)
                except Exception as caught:  # raised on every rank once all have stopped
                    error = error or caught
            self.error = self.error or error
            if report.halt or error:
                self._halt()

    def poll(self) -> bool:
        """Answer the requests that have come, and say whether the study is halted."""
        with self._mutex:
            if stop_requested():
                self._halt()
            while letter := self._reports.poll():
                leader, report = letter
                self.tell(report)
                number = None if self.halted else next(self._queue, None)
                if not self.halted:
                    self._answers.send(leader, number)
                if number is None:
                    self._working.discard(leader)
            self._answers.delivered()
            return self.halted

    @contextmanager
    def serving(self) -> Iterator[None]:
        """Answer requests during the block, and after it until every group has finished."""
        finished = threading.Event()
        thread = threading.Thread(target=self._serve, args=(finished,), daemon=True)
        if self._world.size > 1 and threads_may_communicate():  # otherwise the search's monitor polls
            thread.start()
        try:
            yield
        finally:
            finished.set()
            if thread.is_alive():
                thread.join()
        self._world.wait(self._all_dismissed)

    def _serve(self, finished: threading.Event) -> None:
        while not finished.wait(_POLL_SECONDS):
            self.poll()

    def _all_dismissed(self) -> bool:
        self.poll()
        return not self._working and self._answers.delivered()

    def _halt(self) -> None:
        if not self.halted:
            self.halted = True
            for leader in self._working:
                self._answers.send(leader, None)


class Client:
    """Any other rank's end, with the same methods."""

    def __init__(self, world: Group) -> None:
        self._world, self._halted = world, False
        self._reports, self._answers = Mailbox(world, _REPORTS), Mailbox(world, _ANSWERS)

    def exchange(self, report: Report) -> int | None:
        """Report to rank 0, and return this group's next row."""
        self.tell(report)
        return None if self._halted else self._world.wait(self._answers.poll)[1]

    def tell(self, report: Report) -> None:
        """Report to rank 0, without waiting for its answer."""
        self._reports.send(0, report)
        self._world.wait(self._reports.delivered)

    def poll(self) -> bool:
        """Say whether the study is halted."""
        self._halted = self._halted or self._answers.poll() is not None
        return self._halted
