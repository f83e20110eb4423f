"""The ledger: an HDF5 file with one row for each realization of a study.

    attributes  format, format_version, kind, total (rows in the whole study), shard (I, N)
    identity    JSON: what decides the numbers. Another identity may not continue or join this file
    metadata    JSON: anything else worth keeping
    arrays/     arrays that belong to no one row
    rows        one contiguous compound dataset: row, the study's columns, message, checksum, status

A ledger is written whole, with every row blank, before any work starts. From then on only the bytes of rows
change, never HDF5's own structures, so no kill can leave the file unreadable. Growing it writes a new file.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from hpc_cgw.errors import InputError
from hpc_cgw.results import records
from hpc_cgw.results.files import atomic_hdf5, open_hdf5, read_arrays, to_json, write_arrays
from hpc_cgw.results.identity import differences
from hpc_cgw.results.migration import read_provenance
from hpc_cgw.results.records import DONE, FAILED, MISSING
from hpc_cgw.results.shard import Shard

MOST_ROWS = 100_000_000
BLOCK_BYTES = 1 << 20  # files are read and written in blocks, so that memory is flat in their length

_REMEDY = "Give another --output, or pass --overwrite to discard the file and start again"


@dataclass(frozen=True)
class Header:
    """Everything in a ledger but its rows. `total` counts the rows of the whole study, over all shards."""

    kind: str
    identity: Mapping[str, Any]
    columns: np.dtype
    total: int
    shard: Shard = field(default_factory=Shard)
    metadata: Mapping[str, Any] = field(default_factory=dict)
    arrays: Mapping[str, Any] = field(default_factory=dict)

    @property
    def numbers(self) -> range:
        """The numbers of the rows in this file."""
        return self.shard.numbers(self.total)

    @property
    def stored(self) -> np.dtype:
        """The type of a row in the file."""
        return records.record_dtype(self.columns)

    def differences(self, other: "Header", name: str, other_name: str) -> str:
        """Name what would make the rows of two ledgers incomparable, or return ""."""
        mine, theirs = (
            {"columns": {n: str(h.columns[n]) for n in h.columns.names or ()}} for h in (self, other)
        )
        return (
            differences({"the kind": self.kind}, {"the kind": other.kind}, name, other_name)
            or differences(self.identity, other.identity, name, other_name)
            or differences(mine, theirs, name, other_name)
        )


@dataclass(frozen=True)
class Ledger:
    """A ledger's contents, in the order of `header.numbers`. A row that is not done is NaN or zero."""

    path: Path
    header: Header
    rows: np.ndarray
    status: np.ndarray
    failures: dict[int, str]  # messages, by row number
    background: Mapping[str, Any] = field(default_factory=dict)  # a campaign's; not in its file

    @property
    def numbers(self) -> np.ndarray:
        """Each row's number in the whole study."""
        return np.array(self.header.numbers, dtype=int)

    @property
    def done(self) -> np.ndarray:
        """Mask of the rows that hold a result."""
        return self.status == DONE

    @property
    def failed(self) -> np.ndarray:
        """Mask of the rows whose computation failed."""
        return self.status == FAILED

    @property
    def missing(self) -> np.ndarray:
        """Mask of the rows that have yet to be computed."""
        return self.status == MISSING


def read_header(path: Path) -> Header:
    """Return a ledger's header."""
    with open_hdf5(path) as file:
        return _header(file, path)


def read_ledger(path: Path, columns: Sequence[str] | None = None) -> Ledger:
    """Read a ledger, even one that a job is writing. `columns` limits which are kept in memory."""
    with open_hdf5(path) as file:  # once, since a job that extends the study replaces the file
        header = _header(file, path)
        names = (header.columns.names or ()) if columns is None else columns
        rows = records.blank(np.dtype([(name, header.columns[name]) for name in names]), len(header.numbers))
        status = np.zeros(len(rows), np.uint8)
        failures = {}
        for start, block in _blocks(file, header):
            slots = slice(start, start + len(block))
            status[slots] = block["status"]
            done = block["status"] == DONE
            for name in names:
                rows[name][slots][done] = block[name][done]
            for record in block[block["status"] == FAILED]:
                failures[int(record["row"])] = record["message"].decode(errors="ignore")
    return Ledger(Path(path), header, rows, status, failures)


def read_blocks(path: Path, header: Header) -> Iterator[tuple[int, np.ndarray]]:
    """Yield (first slot, stored rows), with any torn row blanked."""
    with open_hdf5(path) as file:
        now = _header(file, path)
        if now.numbers != header.numbers or now.differences(header, "", ""):
            raise InputError(f"another job replaced {path} while it was read; run this command again")
        yield from _blocks(file, header)


def _header(file: h5py.File, path: Path) -> Header:
    kind = str(file.attrs["kind"])
    if "rows" not in file:
        raise InputError(f"{path} is a {kind} file, which holds no realizations; give another path")
    identity, metadata = read_provenance(file)
    header = Header(
        kind=kind,
        identity=identity,
        columns=records.columns_of(file["rows"].dtype),
        total=int(file.attrs["total"]),
        shard=Shard(*map(int, file.attrs["shard"])),
        metadata=metadata,
        arrays=read_arrays(file["arrays"]),
    )
    if file["rows"].shape != (len(header.numbers),):
        raise ValueError("its rows do not match its header")
    return header


def _blocks(file: h5py.File, header: Header) -> Iterator[tuple[int, np.ndarray]]:
    length = _block_length(header)
    for start in range(0, len(header.numbers), length):
        block = file["rows"][start : start + length].astype(header.stored, copy=False)
        torn = records.statuses(block, header.numbers[start : start + length]) == MISSING
        block[torn] = records.blank(header.stored, 1)
        yield start, block


def write_ledger(path: Path, header: Header, blocks: Iterable[tuple[slice, np.ndarray]] = ()) -> None:
    """Write a whole ledger atomically. It is blank but for `blocks`, which are (slots, stored rows)."""
    count, length = len(header.numbers), _block_length(header)
    with atomic_hdf5(path, header.kind) as file:
        file.attrs.update(total=header.total, shard=tuple(header.shard))
        file["identity"], file["metadata"] = to_json(header.identity), to_json(header.metadata)
        write_arrays(file.create_group("arrays"), header.arrays)
        rows = file.create_dataset("rows", (count,), header.stored)
        empty = records.blank(header.stored, min(count, length))
        for start in range(0, count, length):  # real bytes, so a full disk shows now and not hours later
            rows[start : start + length] = empty[: count - start]
        for slots, block in blocks:
            rows[slots] = block


def prepare_ledger(path: Path, header: Header, overwrite: bool = False) -> np.ndarray:
    """Create `path`, or check that it continues this study and resize it. Returns each row's status.

    The caller holds the file's JobLock.
    """
    if not 0 <= header.total <= MOST_ROWS:
        raise InputError(f"{path} would hold {header.total} realizations; ask for at most {MOST_ROWS}")
    if overwrite or not path.exists():
        write_ledger(path, header)
        return np.zeros(len(header.numbers), np.uint8)
    old = read_ledger(path, columns=())
    if found := old.header.differences(header, "the file", "this run"):
        raise InputError(f"{path} cannot be continued, and is left as it is: {found}. {_REMEDY}")
    if old.header.shard != header.shard:
        raise InputError(f"{path} holds shard {old.header.shard}, and this run is {header.shard}. {_REMEDY}")
    count = len(header.numbers)
    if old.done[count:].any():
        raise InputError(
            f"{path} holds finished realizations beyond the {header.total} asked for, out of "
            f"{old.header.total}. Ask for that many or more, to continue it. {_REMEDY}"
        )
    if old.header.total != header.total or (count and rows_offset(path, header) is None):
        kept = (
            (start, block[: count - start]) for start, block in read_blocks(path, old.header) if start < count
        )
        write_ledger(path, header, ((slice(start, start + len(block)), block) for start, block in kept))
    return np.pad(old.status[:count], (0, max(0, count - len(old.status))))


def rows_offset(path: Path, header: Header) -> int | None:
    """Return the byte at which the rows start, or None if another tool has repacked them."""
    with open_hdf5(path) as file:
        rows: h5py.Dataset = file["rows"]
        return rows.id.get_offset() if rows.dtype == header.stored else None


def _block_length(header: Header) -> int:
    return max(1, BLOCK_BYTES // header.stored.itemsize)
