"""Progress bars and warnings on standard error, from one rank."""

import sys
import time
from typing import Any

from tqdm import tqdm

from hpc_cgw.parallel import world
from hpc_cgw.pipeline.listener import Listener

LOG_SECONDS = 10.0  # between lines of progress that go to a file or through a launcher, at first
LOG_SHARE = 0.05  # later the pause is this share of the stage's age, so that long jobs keep short logs
_FORMAT = "{l_bar}{bar}| {n_fmt}/{total_fmt} [{elapsed}<{remaining}]"


def printable(text: str) -> str:
    """The text with control characters spelt out, so that a name in a data file cannot steer a terminal."""
    return "".join(c if c.isprintable() or c == "\n" else ascii(c)[1:-1] for c in text)


class Console(Listener):
    """The listener of the command line. A terminal gets a live bar; anything else a line now and then."""

    def __init__(self) -> None:
        super().__init__()
        self._speaks = world().rank == 0
        self._stage: str | None = None
        self._bar: Any = None
        self._first_step, self._began, self._logged = 0, 0.0, 0.0

    def say(self, message: str) -> None:
        """Print a line above the progress bar."""
        if self._speaks:
            tqdm.write(printable(message), file=sys.stderr)
            sys.stderr.flush()

    def warn(self, message: str) -> None:
        if message not in self.warnings:
            self.say(f"warning: {message}")
        super().warn(message)

    def progress(self, stage: str, done: int, total: int) -> None:
        if not self._speaks:
            return
        if stage != self._stage:
            self._begin(stage, done, total)
        if self._bar is not None:
            self._bar.total = total
            self._bar.update(done - self._bar.n)
            return
        age = time.monotonic() - self._began
        if age - self._logged >= max(LOG_SECONDS, LOG_SHARE * age):
            self._logged = age
            style = {"prefix": stage, "ascii": True, "bar_format": _FORMAT, "initial": self._first_step}
            self.say(tqdm.format_meter(done, total, age, **style))

    def close(self) -> None:
        """Take the bar off the screen."""
        if self._bar is not None:
            self._bar.close()
        self._stage, self._bar = None, None

    def _begin(self, stage: str, done: int, total: int) -> None:
        self.close()
        self._stage, self._first_step, self._began, self._logged = stage, done, time.monotonic(), 0.0
        if sys.stderr.isatty():
            self._bar = tqdm(desc=stage, total=total, initial=done, leave=False, bar_format=_FORMAT)
        else:
            self.say(f"{stage}: {done}/{total}")
