"""The two ways a row reaches a prepared ledger: from one writer, or from any rank through MPI-IO."""

import ctypes
import math
import os
import time
from pathlib import Path

import h5py
import numpy as np

from hpc_cgw.errors import InputError
from hpc_cgw.parallel import Group
from hpc_cgw.results.files import writing
from hpc_cgw.results.ledger import Header, rows_offset

SYNC_SECONDS = 10.0  # a kill loses no row that was written; a node that crashes loses about this much

_open_files: list[h5py.File] = []  # closing is collective, so the garbage collector must never do it


class SerialWriter:
    """Writes rows straight to their bytes in the file, with no HDF5 buffer for a kill to lose."""

    def __init__(self, path: Path, header: Header) -> None:
        self._path, self._header = path, header
        self._offset = rows_offset(path, header) or 0  # None only where there are no rows
        self._synced = -math.inf
        with writing(path):
            self._descriptor = os.open(path, os.O_WRONLY)

    def write(self, number: int, record: bytes) -> None:
        """Store the encoded row `number`."""
        place = self._offset + self._header.numbers.index(number) * len(record)
        with writing(self._path):
            written = 0
            while written < len(record):
                written += os.pwrite(self._descriptor, record[written:], place + written)
            if time.monotonic() - self._synced > SYNC_SECONDS:
                os.fsync(self._descriptor)
                self._synced = time.monotonic()

    def close(self) -> None:
        """Flush the rows to the disk."""
        with writing(self._path):
            try:
                os.fsync(self._descriptor)
            finally:
                os.close(self._descriptor)


class MpioWriter:
    """The file as all ranks have it open through driver="mpio". Each writes its rows independently."""

    def __init__(self, file: h5py.File, path: Path, header: Header, world: Group) -> None:
        self._file, self._path, self._header, self._world = file, path, header, world
        self._rows = file["rows"]
        _open_files.append(file)

    def write(self, number: int, record: bytes) -> None:
        """Store the encoded row `number`."""
        slot = self._header.numbers.index(number)
        try:
            self._rows[slot : slot + 1] = np.frombuffer(record, self._rows.dtype)
            stored = self._rows[slot : slot + 1].tobytes() == record  # Open MPI may not report a failure
        except (OSError, RuntimeError):
            stored = False
        if not stored:
            raise OSError(
                f"cannot write {self._path}: MPI-IO did not store row {number}. If the disk or your quota is "
                "full, free some space; otherwise set HPC_CGW_HDF5=serial. Then run the same command again. "
                "What was saved before is kept"
            )

    def close(self) -> None:
        """Flush the rows to the disk. Collective."""
        self._world.barrier()  # HDF5's own wait would spin
        self._file.close()
        _open_files.remove(self._file)


def open_mpio(path: Path, header: Header, world: Group) -> tuple[MpioWriter | None, str]:
    """Return (the writer, or None where MPI-IO cannot be used; a phrase that says which). Collective."""
    choice = world.broadcast(os.environ.get("HPC_CGW_HDF5", ""))
    if choice not in ("", "serial", "mpio"):
        raise InputError(f"HPC_CGW_HDF5 is {choice!r}; set it to serial or mpio, or unset it")
    if world.size == 1:
        return None, "one writer (one rank)"
    obstacle = "HPC_CGW_HDF5=serial" if choice == "serial" else max(world.allgather(_obstacle()))
    if not obstacle:
        try:
            file = h5py.File(os.path.realpath(path), "r+", driver="mpio", comm=world.comm, locking=False)
            return MpioWriter(file, path, header, world), 'parallel HDF5 (driver="mpio")'
        except OSError:
            obstacle = "MPI-IO cannot open the file"
    if choice == "mpio":
        raise InputError(f"HPC_CGW_HDF5 is mpio, but {obstacle}; unset it to use one writer")
    return None, f"one writer ({obstacle})"


def _obstacle() -> str:
    if not h5py.get_config().mpi:
        return "h5py is built without MPI"
    from mpi4py import MPI

    # Handing one MPI's communicator to another aborts with no exception, so see that both link the same one.
    try:
        entries = [ctypes.CDLL(module.__file__).MPI_Init for module in (MPI, h5py.defs)]
    except (OSError, AttributeError):
        return "h5py's MPI library cannot be identified"
    if len({ctypes.cast(entry, ctypes.c_void_p).value for entry in entries}) > 1:
        return "h5py is built on another MPI library than mpi4py"
    return ""
