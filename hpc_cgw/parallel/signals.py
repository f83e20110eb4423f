"""SIGUSR1, SIGTERM and Ctrl-C ask a run to stop. Code that has work to save defers the stop until it has."""

import os
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from types import FrameType

NUMBERS = (signal.SIGUSR1, signal.SIGTERM, signal.SIGINT)
DEAF_SECONDS = 2.0


class Stopped(BaseException):
    """A signal came while nothing was unsaved. No `except Exception` mistakes it for a failure."""


@dataclass
class _State:
    requested: bool = False
    deferred: bool = False
    depth: int = 0


_state = _State()


def stop_requested() -> bool:
    """Say whether this rank has been signalled. Other ranks may not have been."""
    return _state.requested


def deferred_stop(exiting: bool = False) -> AbstractContextManager[None]:
    """Within this block a signal only makes `stop_requested` true. A second Ctrl-C stops at once.

    A process that is `exiting` afterwards goes on to ignore the signals, which would replace its exit status.
    """
    return _handling(deferred=True, exiting=exiting)


def immediate_stop() -> AbstractContextManager[None]:
    """Within this block, but outside any `deferred_stop`, the first signal raises Stopped."""
    return _handling(deferred=False)


def when_deaf(leave: Callable[[], object]) -> None:
    """Call `leave` from another thread, should a long library call keep Python from an immediate stop."""
    reading, writing = os.pipe()
    os.set_blocking(writing, False)
    signal.set_wakeup_fd(writing, warn_on_full_buffer=False)

    def watch() -> None:
        while os.read(reading, 1)[0] not in NUMBERS:
            pass
        time.sleep(DEAF_SECONDS)
        if not (_state.requested or _state.deferred):
            leave()

    threading.Thread(target=watch, daemon=True).start()


def _handle(number: int, frame: FrameType | None) -> None:
    repeated, _state.requested = _state.requested, True
    if (repeated and number == signal.SIGINT) or not (repeated or _state.deferred):
        raise Stopped(f"stopped by {signal.Signals(number).name}")


@contextmanager
def _handling(deferred: bool, exiting: bool = False) -> Iterator[None]:
    if threading.current_thread() is not threading.main_thread():  # which alone can set handlers
        yield
        return
    outer, _state.deferred = _state.deferred, deferred
    _state.depth += 1
    previous = {number: signal.signal(number, _handle) for number in NUMBERS}
    try:
        yield
    finally:
        for number, handler in previous.items():
            if exiting and number != signal.SIGINT:  # Ctrl-C still ends an MPI that hangs as it closes
                handler = signal.SIG_IGN
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
        _state.deferred = outer
        _state.depth -= 1
        if _state.depth == 0:
            _state.requested = False
