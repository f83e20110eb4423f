"""A row as it is stored: the study's columns, between bookkeeping that tells a whole row from half of one."""

import hashlib
from collections.abc import Mapping
from typing import Any

import numpy as np

MISSING, DONE, FAILED = 0, 1, 2
MESSAGE_BYTES = 240

_HEAD = [("row", "<i8")]
_TAIL = [("message", f"S{MESSAGE_BYTES}"), ("checksum", "<u8"), ("status", "u1")]
_CHECKSUM_END = -1  # bytes from the end; the status is last, so that it is the last to reach the disk
_CHECKSUM_START = _CHECKSUM_END - 8

Row = Mapping[str, Any] | np.void | np.ndarray


def record_dtype(columns: np.dtype) -> np.dtype:
    """Return the stored type of a row. Columns hold numbers, booleans or bytes, of fixed non-empty shape."""
    fields = [(name, columns[name]) for name in columns.names or ()]
    for name, dtype in fields:
        if dtype.base.kind not in "biufcS" or dtype.itemsize == 0:
            raise ValueError(f"column {name!r} has type {dtype}, which a ledger cannot store")
    return np.dtype([*_HEAD, *fields, *_TAIL])


def columns_of(stored: np.dtype) -> np.dtype:
    """Return the study's columns within a stored type."""
    return np.dtype([(name, stored[name]) for name in (stored.names or ())[len(_HEAD) : -len(_TAIL)]])


def blank(dtype: np.dtype, count: int) -> np.ndarray:
    """Return rows that hold no result: NaN wherever the type has one, and zero elsewhere."""
    rows = np.zeros(count, dtype)
    for name in dtype.names or ():
        if dtype[name].base.kind in "fc":
            rows[name] = np.nan
    return rows


def blank_row(columns: np.dtype) -> dict[str, Any]:
    """Return NaN for every column, in its shape."""
    return {name: np.full(columns[name].shape, np.nan) for name in columns.names or ()}


def encode(stored: np.dtype, number: int, row: Row) -> bytes:
    """Return the bytes of a finished row. It must give every column in its exact shape, and no other."""
    names = columns_of(stored).names or ()
    given = tuple(row) if isinstance(row, Mapping) else row.dtype.names or ()
    if set(given) != set(names):
        raise ValueError(f"a row and its ledger disagree on the columns {sorted(set(given) ^ set(names))}")
    record = np.zeros(1, stored)
    for name in names:
        if (shape := np.shape(row[name])) != stored[name].shape:
            raise ValueError(f"column {name!r} has shape {shape}, not {stored[name].shape}")
        record[name][0] = row[name]
    return _seal(record, number, DONE)


def encode_failure(stored: np.dtype, number: int, message: str) -> bytes:
    """Return the bytes of a row whose computation failed."""
    record = blank(stored, 1)
    record["message"] = message.encode(errors="replace")[:MESSAGE_BYTES]
    return _seal(record, number, FAILED)


def statuses(records: np.ndarray, numbers: range) -> np.ndarray:
    """Return each record's status, which is MISSING unless it is whole and in its own place."""
    found = np.where(records["row"] == np.asarray(numbers), records["status"], MISSING).astype(np.uint8)
    for index in np.flatnonzero(found):
        packed = records[index : index + 1].tobytes()
        if packed[_CHECKSUM_START:_CHECKSUM_END] != _checksum(packed):
            found[index] = MISSING
    return found


def _seal(record: np.ndarray, number: int, status: int) -> bytes:
    record["row"], record["status"] = number, status
    packed = record.tobytes()
    return packed[:_CHECKSUM_START] + _checksum(packed) + packed[_CHECKSUM_END:]


def _checksum(packed: bytes) -> bytes:
    return hashlib.blake2b(packed[:_CHECKSUM_START] + packed[_CHECKSUM_END:], digest_size=8).digest()
