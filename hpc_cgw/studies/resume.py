"""Let one long search survive a signal or a kill, by way of a checkpoint beside its result."""

import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from hpc_cgw.errors import Interrupted
from hpc_cgw.parallel import Group, Stopped, deferred_stop, immediate_stop, stop_requested
from hpc_cgw.results.checkpoint import Checkpoint
from hpc_cgw.results.lock import JobLock
from hpc_cgw.search.monitor import Monitor, State

CHECKPOINT_SECONDS = 60.0
AGAIN = "stopped by a signal; run the same command again"

Stages = Callable[[str, int, int], None]


@contextmanager
def resumable_search(
    output: Path,
    identity: Mapping[str, Any],
    group: Group,
    overwrite: bool = False,
    progress: Stages | None = None,
) -> Iterator[Monitor]:
    """Yield the monitor for a search whose result goes to `output`. Collective over `group`.

    Search and write the result inside the block: it holds the lock of `output`, and its normal end removes
    the checkpoint, OUTPUT.checkpoint. `overwrite` discards a checkpoint that does not fit this search; one
    that fits is always continued. A signal raises `Interrupted` at once, unless there is a state to save.
    """
    checkpoint = Checkpoint(Path(f"{output}.checkpoint"), identity)
    with immediate_stop(), ExitStack() as stack:

        def load() -> State | None:
            stack.enter_context(JobLock(output))
            return checkpoint.load(discard_unfit=overwrite)

        try:
            yield _CheckpointMonitor(checkpoint, group.on_leader(load), group, progress)
            group.on_leader(checkpoint.remove)
        except Stopped as stop:
            raise Interrupted(AGAIN) from stop


class _CheckpointMonitor(Monitor):
    def __init__(
        self, checkpoint: Checkpoint, state: State | None, group: Group, tell: Stages | None
    ) -> None:
        self._checkpoint, self._state, self._group, self._tell = checkpoint, state, group, tell
        self._saved = time.monotonic()

    def progress(self, stage: str, done: int, total: int) -> None:
        if self._tell and self._group.rank == 0:
            self._tell(stage, done, total)

    def resume(self) -> State | None:
        return self._state

    @contextmanager
    def saving(self, state: Callable[[], State]) -> Iterator[None]:
        with deferred_stop():
            self._group.barrier()  # from here on, no rank can be stopped on its own
            yield
            self.save(state())
        if stop_requested():
            raise Stopped

    def wants_state(self) -> bool:
        return stop_requested() or time.monotonic() - self._saved > CHECKPOINT_SECONDS

    def save(self, state: State) -> None:
        if state:
            self._group.on_leader(lambda: self._checkpoint.save(state))
        self._saved = time.monotonic()
        if not any(self._group.allgather(stop_requested())):
            return
        if not state:
            raise Interrupted(AGAIN)
        raise Interrupted(
            f"stopped by a signal, with the swarm saved in {self._checkpoint.path}; "
            "run the same command to continue"
        )
