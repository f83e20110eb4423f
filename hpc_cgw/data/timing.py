"""Check a record's arrays and position, and put its rows in one standard order."""

import math
import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from hpc_cgw.constants import YEAR, Floats, Ints
from hpc_cgw.data.limits import require_size
from hpc_cgw.data.names import plain
from hpc_cgw.data.record import Record, backends_from_flags, strings
from hpc_cgw.errors import InputError

SHORTEST_SPAN = 1e5  # s; a span in days is always below it
LONGEST_SPAN = 200 * YEAR
LARGEST_TYPICAL_ERROR = 5e-3  # s; errors in microseconds are above it, down to 5 ns
SMALLEST_ERROR = 1e-12  # s
PRECESSION = (math.radians(1 / 60), math.radians(0.75))  # from B1950 to J2000; proper motion gives less


@dataclass(frozen=True, eq=False)
class Timing:
    """The checked arrays of one pulsar, in the units of `Pulsar`. None shares memory with its source."""

    toas: Floats
    residuals: Floats
    errors: Floats
    radio_mhz: Floats
    backend_index: Ints
    backend_names: tuple[str, ...]
    design: Floats
    position: Floats
    order: Ints  # each TOA's row in the record
    stored_rows: int  # of the record, with any that are repeated


def read_timing(record: Record, notes: list[str]) -> Timing:
    """Check the record's arrays. Rows are sorted so that their order in the file changes no result."""
    toas = _numbers(record, "toas")
    require_size(record.label, len(toas), 0)
    residuals, errors, radio = (
        _numbers(record, name, len(toas)) for name in ("residuals", "toaerrs", "freqs")
    )
    design = _numbers(record, "Mmat", len(toas), dimensions=2)
    require_size(record.label, *design.shape)
    _check_freedom(record, design)
    _check_units(record, toas, residuals, errors)
    names, index = _backends(record, len(toas))
    # A file that this package wrote is in order already, and must come back row for row.
    keys = (toas,) if record.get("hpc_cgw") else (errors, index, radio, toas)
    order: Ints = np.lexsort(keys)
    if not record.get("hpc_cgw"):
        order = _without_repeats(order, [toas, residuals, errors, radio], index, notes)
    design = _rows(design, order)
    if len(order) < len(toas):
        _check_freedom(record, design)
    if not design.any():
        notes.append("the design matrix is empty, so no timing model is marginalised")
    stored_rows = len(toas)
    position = _in_j2000(record, _position(record), stored_rows, notes)
    toas, residuals, errors, radio = (column[order] for column in (toas, residuals, errors, radio))
    return Timing(toas, residuals, errors, radio, index[order], names, design, position, order, stored_rows)


def _without_repeats(order: Ints, columns: list[Floats], backend_index: Ints, notes: list[str]) -> Ints:
    """A TOA that came twice, as from a tim file that is included twice, would weigh double."""
    toas, residuals, errors, radio, backends = (
        column[order][1:] == column[order][:-1] for column in (*columns, backend_index)
    )
    alike = toas & residuals & errors & (columns[1][order][1:] != 0)
    repeated = alike & radio & backends
    if repeated.any():
        notes.append("some TOAs appear twice, alike in every value; each is counted once")
    if (alike & ~repeated).any():
        notes.append("some TOAs differ only in their backend or radio frequency; each is counted")
    return order[np.append(True, ~repeated)]


def _rows(matrix: Floats, order: Ints) -> Floats:
    """The rows in this order and C's layout. A file gives columns, which are turned fastest in blocks."""
    result = np.empty((len(order), matrix.shape[1]))
    for start in range(0, len(order), 256):
        result[start : start + 256] = matrix[order[start : start + 256]]
    return result


def require_radio_frequencies(record: Record, radio_mhz: Floats) -> None:
    """Refuse radio frequencies that are not in MHz; they matter only to chromatic noise."""
    finite = radio_mhz[np.isfinite(radio_mhz)]
    if radio_mhz.min() < 10 or (finite.size and np.median(finite) > 1e7):
        raise InputError(
            f"{record.label}: `freqs` run from {radio_mhz.min():g} to {radio_mhz.max():g}, and its chromatic "
            "noise needs radio frequencies in MHz; convert them"
        )


def _floats(value: Any) -> Floats | None:
    try:
        if np.ma.isMaskedArray(value):
            value = np.ma.filled(value.astype(float), np.nan)
        return None if np.iscomplexobj(value) else np.asarray(value, dtype=float)
    except (TypeError, ValueError, OverflowError):
        return None


def _numbers(record: Record, name: str, rows: int | None = None, dimensions: int = 1) -> Floats:
    value = record.get(name)
    if value is None:
        raise InputError(f"{record.label}: has no `{name}`; give a complete enterprise or fakepta pulsar")
    array = _floats(value)
    if array is None or array.ndim != dimensions or rows not in (None, len(array)):
        found = "is not real numbers" if array is None else f"has shape {array.shape}"
        raise InputError(f"{record.label}: `{name}` {found}; it needs one row of numbers for each TOA")
    good = ~np.isnan(array) if name == "freqs" else np.isfinite(array)  # barycentred TOAs have infinite freqs
    if not good.all():
        found_rows = np.flatnonzero(~good.reshape(len(array), -1).all(axis=1))
        raise InputError(
            f"{record.label}: `{name}` is NaN or infinite in {len(found_rows)} of {len(array)} rows, from "
            f"row {found_rows[0]} (counting from 0); remove those TOAs, or exclude the pulsar"
        )
    return array


def _check_freedom(record: Record, design: Floats) -> None:
    if len(design) > max(design.shape[1], 1):
        return
    rows, scales = len(design), np.abs(design).max(axis=0, initial=0)
    used = int(np.count_nonzero(scales))
    if rows > max(used, 1):
        return
    if rows < 2 or np.linalg.matrix_rank(design[:, scales > 0] / scales[scales > 0]) >= rows:
        raise InputError(
            f"{record.label}: has {rows} TOAs for {used} timing parameters, so the timing model absorbs "
            "every signal; add it to `exclude`"
        )


def _check_units(record: Record, toas: Floats, residuals: Floats, errors: Floats) -> None:
    span = float(toas.max()) - float(toas.min())
    if not SHORTEST_SPAN <= span <= LONGEST_SPAN:
        remedy = "they look like days (MJD), so multiply by 86400" if span < SHORTEST_SPAN else "convert them"
        raise InputError(f"{record.label}: `toas` span {span:.6g} but must be in seconds; {remedy}")
    unusable = np.flatnonzero(errors < SMALLEST_ERROR)
    if unusable.size:
        raise InputError(
            f"{record.label}: `toaerrs` is zero, negative or below 1 ps in {unusable.size} rows, "
            f"first in row {unusable[0]} (counting from 0); give errors in seconds, or remove those TOAs"
        )
    error, residual = np.median(errors), np.median(np.abs(residuals))
    for name, typical, wrong in (
        ("toaerrs", error, error > LARGEST_TYPICAL_ERROR),
        ("residuals", residual, residual > max(0.02, 3e5 * error)),
    ):
        if wrong:
            raise InputError(
                f"{record.label}: `{name}` are typically {typical:.3g} but must be in seconds; "
                "they look like microseconds, so multiply by 1e-6"
            )


def _backends(record: Record, rows: int) -> tuple[tuple[str, ...], Ints]:
    flags = record.get("backend_flags")
    if flags is None:
        flags = backends_from_flags(record.get("flags"))
    labels = [""] * rows if flags is None else strings(flags)
    if len(labels) != rows:
        raise InputError(
            f"{record.label}: has {len(labels)} `backend_flags` for {rows} TOAs; give one for each"
        )
    cleaned = {label: plain(label) for label in set(labels)}
    numbers = {name: number for number, name in enumerate(sorted(set(cleaned.values())))}
    by_label = {label: numbers[name] for label, name in cleaned.items()}
    return tuple(numbers), np.fromiter(map(by_label.__getitem__, labels), int, rows)


def _position(record: Record) -> Floats:
    stated = record.get("pos")
    if stated is None:
        angles = _floats([record.get("theta"), record.get("phi")])
        if angles is not None and angles.shape == (2,) and 0 <= angles[0] <= np.pi and abs(angles[1]) < 7:
            theta, phi = angles
            stated = [np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)]
    position = _floats(stated)
    if position is None or position.shape != (3,) or not abs(np.linalg.norm(position) - 1) < 1e-3:
        raise InputError(
            f"{record.label}: has no usable sky position; give `pos` as an equatorial unit vector, "
            "or `theta` and `phi` in radians"
        )
    length = np.linalg.norm(position)
    return position.copy() if abs(length - 1) < 1e-12 else position / length


def _in_j2000(record: Record, position: Floats, rows: int, notes: list[str]) -> Floats:
    """For a name with a "B", enterprise turns ecliptic coordinates into B1950 ones; `pos_t` stay J2000."""
    if "B" not in record.name:
        return position
    track = record.geometry("pos_t", rows)
    mean = np.zeros(3) if track is None else track.mean(axis=0)
    if abs((length := np.linalg.norm(mean)) - 1) < 1e-3:
        offset = float(np.linalg.norm(mean / length - position))
        if PRECESSION[0] < offset < PRECESSION[1]:
            notes.append(
                f"its stored position is a B1950 one, {math.degrees(offset):.2f} degrees off, "
                "so the J2000 position of its `pos_t` is used"
            )
            return mean / length
    if _matches_b_name(record.name, position) and not record.from_fakepta:
        notes.append(
            "its position agrees with its B name, so it may be a B1950 one, up to 0.7 degrees off; "
            "store the J2000 position as `pos`"
        )
    return position


def _matches_b_name(name: str, position: Floats) -> bool:
    """A B name gives the B1950 right ascension to a minute, and the declination to a degree."""
    if not (parts := re.match(r"B(\d\d)(\d\d)([+-]\d\d)", name)):
        return False
    minutes = math.atan2(position[1], position[0]) % math.tau / math.tau * 1440
    degrees = math.degrees(math.atan2(position[2], math.hypot(*position[:2])))
    return (int(minutes), int(degrees)) == (60 * int(parts[1]) + int(parts[2]), int(parts[3]))
