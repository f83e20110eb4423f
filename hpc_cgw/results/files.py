"""Whole HDF5 files: they appear complete or not at all, and are opened with their version checked."""

import errno
import glob
import io
import json
import os
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from hpc_cgw.errors import InputError

FORMAT = "hpc_cgw"
FORMAT_VERSION = 2

_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_BAD_PLACE = (errno.ENOENT, errno.ENOTDIR, errno.EISDIR, errno.EACCES, errno.EPERM, errno.EROFS)


def write_error(path: Path, error: OSError) -> Exception:
    """Return the error to raise, with its remedy, for a failure to write `path`."""
    cause = f"cannot write {path}: {error.strerror or error}"
    if error.errno in (*_BAD_PLACE, errno.ENAMETOOLONG):
        return InputError(f"{cause}. Give --output a file in a folder that exists and that you can write to")
    remedy = (
        "The disk or your quota is full; free some space" if error.errno in _NO_ROOM else "Check the disk"
    )
    return OSError(f"{cause}. {remedy} and run the same command again. What was saved before is kept")


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Within this block an OSError becomes the `write_error` of `path`."""
    try:
        yield
    except OSError as error:
        raise write_error(path, error) from None


class _Draft(io.FileIO):
    """Keeps its first write error for later: HDF5 cannot close a file after one, and may crash."""

    error: OSError | None = None

    def write(self, data: Any) -> int:
        remaining = memoryview(data).cast("B")
        size = len(remaining)
        try:
            while remaining and self.error is None:
                remaining = remaining[super().write(remaining) :]
        except OSError as error:
            self.error = error
        return size

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.error = self.error or error
            return 0


@contextmanager
def atomic_hdf5(path: Path, kind: str) -> Iterator[h5py.File]:
    """Yield a new file that replaces `path` when the block ends, and is discarded if it fails."""
    target = Path(os.path.realpath(path))  # a link keeps pointing at the result
    draft_path = target.with_name(f".{target.name}.{uuid.uuid4().hex[:8]}.draft")
    try:
        with _Draft(draft_path, "x+") as draft:
            with h5py.File(draft, "w") as file:
                file.attrs.update(format=FORMAT, format_version=FORMAT_VERSION, kind=kind)
                yield file
            if draft.error:
                raise draft.error
            os.fsync(draft.fileno())
        os.replace(draft_path, target)
    except OSError as error:
        raise write_error(path, error) from None
    finally:
        discard(draft_path)


def discard_drafts(path: Path) -> None:
    """Remove what killed jobs left of `atomic_hdf5(path)`. Call this only while holding the file's lock."""
    target = Path(os.path.realpath(path))
    for draft in target.parent.glob(f".{glob.escape(target.name)}.{'?' * 8}.draft"):
        discard(draft)


def discard(path: Path) -> None:
    """Remove a file, if it is there and can be removed."""
    with suppress(OSError):
        path.unlink()


@contextmanager
def open_hdf5(path: Path) -> Iterator[h5py.File]:
    """Yield a result file for reading. A missing, foreign, newer or damaged file raises InputError."""
    if not os.path.isfile(path):
        raise InputError(f"{path} is not a file; give the path of a result file")
    try:
        # Through a Python file, HDF5 takes no lock and does not match this with a user's own h5py.File.
        with open(path, "rb") as raw, h5py.File(raw, "r") as file:
            if str(file.attrs.get("format")) != FORMAT:
                raise InputError(f"{path} is not a result file of hpc_cgw; give another path")
            if (version := int(file.attrs["format_version"])) > FORMAT_VERSION:
                raise InputError(
                    f"{path} has format version {version}, and this hpc_cgw reads up to {FORMAT_VERSION}; "
                    "upgrade hpc_cgw"
                )
            yield file
    except InputError:
        raise
    except (OSError, KeyError, RuntimeError, ValueError, TypeError) as error:
        raise InputError(
            f"{path} cannot be read as a result file ({error}). It is damaged, cut short or not HDF5; "
            "restore it, or give another path"
        ) from None


def read_kind(path: Path) -> str:
    """Return the kind of a result file: "search", "background" and so on."""
    with open_hdf5(path) as file:
        return str(file.attrs["kind"])


def to_json(value: Any) -> str:
    """Return JSON for nested plain values, which may include numpy values and paths."""

    def plain(item: Any) -> Any:
        return item.tolist() if isinstance(item, np.ndarray | np.generic) else os.fspath(item)

    return json.dumps(value, default=plain)


def read_json(group: h5py.Group, name: str) -> Any:
    """Return the value stored by `group[name] = to_json(value)`."""
    return json.loads(group[name][()])


def write_arrays(group: h5py.Group, arrays: Mapping[str, Any]) -> None:
    """Store arrays of numbers or text by name."""
    for name, value in arrays.items():
        array = np.asarray(value)
        group[name] = array.astype(h5py.string_dtype()) if array.dtype.kind == "U" else array


def read_arrays(group: h5py.Group) -> dict[str, np.ndarray]:
    """Return what `write_arrays` stored."""
    arrays = {}

    def read(name: str, item: Any) -> None:
        if isinstance(item, h5py.Dataset):
            is_text = item.dtype.kind == "O"
            arrays[name] = np.array(item.asstr()[()], dtype=str) if is_text else np.asarray(item[()])

    group.visititems(read)
    return arrays
