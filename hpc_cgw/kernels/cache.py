"""Compiled kernels on disk: one file for each, named by its fingerprint and checked by a checksum.

There is no index that could disagree with the files, and a file appears whole or not at all. So any number
of processes, processors and versions of the code can share one folder. Whatever is missing or damaged is
compiled again, and a failure to save costs time, never the run.
"""

import contextlib
import functools
import hashlib
import logging
import os
import pickle
import tempfile
import uuid
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numba
from llvmlite.binding import get_host_cpu_name
from numba.core import sigutils
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.serialize import dumps

from hpc_cgw.kernels.fingerprint import Unknowable, fingerprint

MOST_VERSIONS = 32  # of one kernel in a folder; the oldest go
_CHECKSUM_BYTES = 32


class KernelCache(NullCache):
    """One kernel's entries, in the form that a numba dispatcher asks for them."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function, self._name = function, f"{function.__module__}.{function.__name__}"

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """The compiled kernel, or None, upon which numba compiles it."""
        target_context.refresh()
        with contextlib.suppress(Exception):  # whatever is wrong, compiling mends it
            path = self._path(sig, target_context.codegen())
            content = path.read_bytes()
            checksum, payload = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
            if checksum == _checksum(path, payload):
                return CompileResult._rebuild(target_context, *pickle.loads(payload))
        _say_once("Compiling the kernels for this processor, which can take a minute. Later runs reuse them.")
        return None

    def save_overload(self, sig: Any, cres: Any) -> None:
        """Keep a kernel that was just compiled."""
        try:
            if cres.library.has_dynamic_globals:
                raise Unknowable("an address in this process, such as a large global array's")
            path = self._path(sig, cres.codegen)
            _write(path, dumps(cres._reduce()))
        except Unknowable as error:
            _say_once(f"warning: {self._name} is compiled on every run, since it depends on {error}")
        except OSError as error:
            _say_once(
                f"warning: compiled kernels cannot be saved ({error.strerror}), so the next run compiles "
                "them again. Set NUMBA_CACHE_DIR to a folder that you can write to and that has room"
            )
        else:
            with contextlib.suppress(OSError):  # another process may be pruning too
                entries = sorted(path.parent.glob(f"{self._name}-*"), key=os.path.getmtime)
                for entry in entries[:-MOST_VERSIONS]:
                    entry.unlink()

    def _path(self, sig: Any, codegen: Any) -> Path:
        arguments, result = sigutils.normalize_signature(sig)
        digest = fingerprint(self._function, (*arguments, result), codegen.magic_tuple())
        return _folder() / f"{self._name}-{digest[:32]}.kernel"


def once(asked: tuple[Any, ...], compile_kernels: Callable[[], None]) -> None:
    """Call it, unless a mark beside the kernels says that it ran for `asked`, this code and processor.

    A wrong mark costs only time, since any process compiles what it misses.
    """
    sources = b"".join(map(Path.read_bytes, sorted(Path(__file__).parent.glob("*.py"))))
    code, mark = hashlib.sha256(sources).hexdigest(), None
    with contextlib.suppress(OSError):  # saving a kernel warns of a folder that cannot be written to
        mark = _folder() / f"ready-{fingerprint(len, (*asked, code), (get_host_cpu_name(),))[:32]}"
        if mark.exists():
            return
    compile_kernels()
    if mark:
        with contextlib.suppress(OSError):
            mark.touch()


def _checksum(path: Path, payload: bytes) -> bytes:
    """It covers the name too, so that no entry can stand in for another."""
    return hashlib.sha256(path.name.encode() + payload).digest()


def _write(path: Path, payload: bytes) -> None:
    path.parent.mkdir(mode=0o700, exist_ok=True)  # in case the folder was cleared away meanwhile
    partial = path.with_suffix(f".{uuid.uuid4().hex}")
    try:
        partial.write_bytes(_checksum(path, payload) + payload)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


@functools.cache
def _folder() -> Path:
    """The first of the usual places that can be written to. Raises OSError if there is none."""
    for folder in _usual_folders():
        with contextlib.suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            if os.access(folder, os.W_OK | os.X_OK):
                return folder
    return _private_folder()


def _usual_folders() -> Iterator[Path]:
    if chosen := numba.config.CACHE_DIR:  # type: ignore[attr-defined]
        yield Path(chosen).absolute() / "hpc_cgw"
    yield Path(__file__).parent / "__pycache__"
    home = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))
    if home.is_absolute():
        yield home / "hpc_cgw"


def _private_folder() -> Path:
    """A cache holds code, so the shared temporary folder serves only if this part of it is ours alone."""
    folder = Path(tempfile.gettempdir()) / f"hpc_cgw-kernels-{os.getuid()}"
    folder.mkdir(mode=0o700, exist_ok=True)
    status = folder.lstat()
    if status.st_uid != os.getuid() or status.st_mode & 0o077:
        raise PermissionError(0, f"{folder} is not private")
    return folder


@functools.cache
def _say_once(message: str) -> None:
    """On standard error, unless the program has set up logging."""
    logging.getLogger("hpc_cgw.kernels").warning(message)
