"""How a search reports progress and is saved, without knowing to what."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext

import numpy as np

from hpc_cgw.parallel import Group

State = dict[str, np.ndarray]


class Monitor:
    """Does nothing; subclass it."""

    def progress(self, stage: str, done: int, total: int) -> None:
        """Called on every rank."""

    def resume(self) -> State | None:
        """The swarm state to continue from, the same on every rank."""
        return None

    def saving(self, state: Callable[[], State]) -> AbstractContextManager[None]:
        """A block with a state worth keeping. Only there must a stop wait for `offer_state`. Collective."""
        return nullcontext()

    def wants_state(self) -> bool:
        """Whether this rank wants `save` to be called. One rank's wish counts for all."""
        return False

    def save(self, state: State) -> None:
        """Receive the whole state, which is empty for a scan, on every rank. May raise `Interrupted`."""


def offer_state(monitor: Monitor, group: Group, state: Callable[[], State] = dict) -> None:
    """Call `monitor.save` if any rank of the group asks for it. Collective, except in a task."""
    if not group.apart.active and any(group.allgather(monitor.wants_state())):
        monitor.save(state())
