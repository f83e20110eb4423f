"""Find out whether a result can be written before the work is done, not after."""

import os
import tempfile
from collections.abc import Iterable
from pathlib import Path

from hpc_cgw.errors import InputError
from hpc_cgw.results.files import write_error


def require_writable(path: Path, inputs: Iterable[Path | None] = ()) -> None:
    """Refuse a file whose folder is missing or read-only, or that is one of the command's `inputs`."""
    folder = Path(os.path.realpath(path)).parent
    if not os.path.isdir(folder):
        raise InputError(
            f"cannot write {path}: there is no folder {folder}; create it, or give another --output"
        )
    if os.path.isdir(path):
        raise InputError(f"{path} is a folder; give --output the name of a file")
    if os.path.exists(path) and not os.path.isfile(path):
        raise InputError(f"{path} is not an ordinary file; give another --output")
    if any(other and os.path.realpath(other) == os.path.realpath(path) for other in inputs):
        raise InputError(f"{path} is an input of this command; give another --output")
    try:
        with tempfile.TemporaryFile(dir=folder):
            pass
    except OSError as error:
        raise write_error(path, error) from None


def require_new(path: Path, overwrite: bool, inputs: Iterable[Path | None] = ()) -> None:
    """As `require_writable`, and refuse to replace a finished result unasked."""
    require_writable(path, inputs)
    if os.path.exists(path) and not overwrite:
        raise InputError(f"{path} exists; pass --overwrite to replace it, or give another --output")
