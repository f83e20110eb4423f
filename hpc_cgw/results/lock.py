"""One job a file, on any file system.

Cluster file systems often have no locks, so the lock is a file, FILE.lock, that names its owner and holds a
counter which the owner keeps raising. An owner on this machine is looked up directly. One elsewhere is dead
if its counter stands still; no clocks are compared.
"""

import json
import os
import socket
import sys
import threading
import time
import uuid
from contextlib import suppress
from pathlib import Path
from typing import Any

from hpc_cgw.errors import InputError
from hpc_cgw.results.files import discard, discard_drafts, writing

BEAT_SECONDS = 2.0
SILENCE_SECONDS = 30.0


class JobLock:
    """A context manager that holds the lock of `path`, or raises InputError if a live job does."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._file = Path(os.path.realpath(path) + ".lock")
        self._owner = {
            "host": socket.gethostname(),
            "pid": os.getpid(),
            "started": _start_time(os.getpid()),
            "machine": _machine(),
            "token": uuid.uuid4().hex,
        }
        self._lost = False
        self._released = threading.Event()
        self._heart = threading.Thread(target=self._beat, daemon=True)

    def __enter__(self) -> "JobLock":
        with writing(self._path):
            while not self._create():
                self._remove_if_stale()
        self._heart.start()
        discard_drafts(self._path)
        return self

    def __exit__(self, *_: object) -> None:
        self._released.set()
        self._heart.join()
        with suppress(OSError):
            if self._is_mine(self._file.read_bytes()):
                self._file.unlink()

    def confirm(self) -> None:
        """Raise if another job took the file over, as it may while this one is suspended."""
        if self._lost:
            raise OSError(f"another job has taken over {self._path}; let it finish the file")

    def _content(self, beat: int) -> bytes:
        return json.dumps({**self._owner, "beat": f"{beat:012d}"}).encode()

    def _is_mine(self, content: bytes) -> bool:
        return _parse(content).get("token") == self._owner["token"]

    def _create(self) -> bool:
        try:
            with open(self._file, "xb") as file:
                file.write(self._content(0))
        except FileExistsError:
            return False
        except OSError:
            discard(self._file)
            raise
        return True

    def _remove_if_stale(self) -> None:
        with suppress(FileNotFoundError):  # its owner has just finished
            content = self._file.read_bytes()
            owner = _parse(content)
            if self._is_alive(owner, content):
                raise InputError(
                    f"{self._path} is in use by another job (process {owner.get('pid', 'unknown')} on "
                    f"{owner.get('host', 'an unknown host')}). Wait for it or stop it, or give this one "
                    "another --output"
                )
            if self._file.read_bytes() == content:
                self._file.unlink()

    def _is_alive(self, owner: dict[str, Any], content: bytes) -> bool:
        if owner.get("started") and owner.get("machine") == self._owner["machine"]:
            if _start_time(owner["pid"]) == owner["started"]:
                return True
            if self._file.stat().st_uid == os.getuid():  # another user's process may be hidden from us
                return False
        patience = SILENCE_SECONDS if owner else BEAT_SECONDS  # empty: killed while creating it
        start, told = time.monotonic(), False
        while (waited := time.monotonic() - start) < patience:
            if waited > 2 * BEAT_SECONDS and not told:
                told = True
                print(f"waiting up to {patience:.0f} s for {self._file} to go stale", file=sys.stderr)
            time.sleep(BEAT_SECONDS / 8)
            if self._file.read_bytes() != content:
                return True
        return False

    def _beat(self) -> None:
        beat = 0
        while not self._lost and not self._released.wait(BEAT_SECONDS):
            beat += 1
            # Opening anew each time is what makes NFS show the change to other nodes.
            with suppress(OSError), open(self._file, "r+b") as file:
                self._lost = not self._is_mine(file.read())
                if not self._lost:
                    file.seek(0)
                    file.write(self._content(beat))


def _parse(content: bytes) -> dict[str, Any]:
    try:
        owner = json.loads(content)
    except ValueError:
        return {}
    return owner if isinstance(owner, dict) else {}


def _machine() -> str:
    """Names the set of processes that this one can see: one boot of one kernel, in one container."""
    try:
        return Path("/proc/sys/kernel/random/boot_id").read_text().strip() + os.readlink("/proc/self/ns/pid")
    except OSError:
        return uuid.uuid4().hex


def _start_time(pid: int) -> str | None:
    """Tells a process from a later one with the same number. None if it is gone, or there is no /proc."""
    try:
        fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    except OSError:
        return None
    return None if fields[0] in "ZX" else fields[19]
