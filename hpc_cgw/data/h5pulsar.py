"""Read h5pulsar's "derivative files", the HDF5 format of NANOGrav's releases: one pulsar a file."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from hpc_cgw.data.files import decoding
from hpc_cgw.data.limits import require_bytes, require_size
from hpc_cgw.data.record import LazyColumns, Record, make_record
from hpc_cgw.errors import InputError

MAGIC = b"\x89HDF\r\n\x1a\n"
_DATASETS = {
    "name": "Name",
    "toas": "TOAs in seconds",
    "stoas": "Raw TOAs in seconds",
    "residuals": "Residuals",
    "toaerrs": "TOA uncertainties",
    "freqs": "Radio frequencies",
    "telescope": "Telescope names",
    "Mmat": "Design matrix",
    "fitpars": "Fit parameters",
    "dm": "DM",
    "pdist": "Estimated distance",
    "pos": "Pulsar sky position",
    "pos_t": "Pulsar sky position as a function of time",
    "sunssb": "Sun positions",
    "planetssb": "Planet positions",
}
_FLAGS = "Flags"


def read_h5pulsar(path: Path) -> Iterator[Record]:
    """The file's pulsar. A dataset is read only when it is asked for."""
    if not holds_pulsar(path):
        raise InputError(
            f"{path}: is an HDF5 file, but not in h5pulsar's format, the only one of pulsars that is read; "
            "give h5pulsar files, feather files or pickles"
        )

    def get(attribute: str) -> Any:
        if attribute == "flags":
            with _opened(path) as file:
                flags = _member(file, _FLAGS) or ()
                return LazyColumns({flag: partial(_read, path, _FLAGS, flag) for flag in flags})
        value = _read(path, _DATASETS[attribute]) if attribute in _DATASETS else None
        return value[0] if attribute == "name" and isinstance(value, list) and len(value) == 1 else value

    yield make_record(get, str(path))


def holds_pulsar(path: Path) -> bool:
    """Whether an HDF5 file is a pulsar's, and not, say, a result."""
    with _opened(path) as file:
        return _DATASETS["toas"] in file


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    import h5py

    # Some cluster file systems refuse locks.
    with decoding(path, "HDF5 file"), h5py.File(path, "r", locking=False) as file:
        yield file


def _member(group: Any, name: str) -> Any:
    """A group's member or None. What points outside the file is never followed."""
    import h5py

    link = group.get(name, getlink=True)
    if link is None:
        return None
    member = group[name] if isinstance(link, h5py.HardLink) else None
    if member is None or (isinstance(member, h5py.Dataset) and (member.external or member.is_virtual)):
        raise InputError(
            f"{group.file.filename}: {name!r} is a link to data elsewhere; store the data in the file itself"
        )
    return member


def _read(path: Path, *names: str) -> Any:
    """A dataset's numbers as an array, or its text as a list; None if there is no such dataset."""
    with _opened(path) as member:
        for name in names:
            if (member := _member(member, name)) is None:
                return None
        require_size(str(path), *(*member.shape, 0, 0)[:2])
        require_bytes(str(path), member.nbytes)
        return member.asstr()[...].tolist() if member.dtype.kind in "SO" else np.asarray(member[...])
