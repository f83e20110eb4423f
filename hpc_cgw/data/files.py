"""Turn the folders, files and globs that a user names into a fixed list of files."""

import glob
import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from hpc_cgw.data.limits import require_bytes, require_count
from hpc_cgw.errors import InputError
from hpc_cgw.text import unreadable

PICKLE_SUFFIXES = (".pkl", ".pickle", ".pck", ".pbz2")
_COMPRESSED_SUFFIXES = (".bz2", ".gz", ".xz")


def kind_of(path: Path) -> str:
    """The file's suffix in lower case, looking past that of a compression."""
    suffix = path.suffix.lower()
    return Path(path.stem).suffix.lower() if suffix in _COMPRESSED_SUFFIXES else suffix


def folder_entries(folder: Path) -> list[Path]:
    """What a folder holds, by name, less hidden files such as the "._" companions that macOS leaves."""
    try:
        return sorted(entry for entry in folder.iterdir() if not entry.name.startswith("."))
    except OSError as error:
        raise unreadable(folder, error) from None


def first_bytes(path: Path) -> bytes:
    """The start of a file, by which its format is known. A file that is too large is refused."""
    try:
        require_bytes(str(path), path.stat().st_size)
        with open(path, "rb") as file:
            return file.read(32)
    except OSError as error:
        raise unreadable(path, error) from None


@contextmanager
def decoding(path: Path, kind: str) -> Iterator[None]:
    """Blame the file for whatever goes wrong: on damaged input pickle, h5py and pyarrow raise anything."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        raise InputError(
            f"{path}: is truncated or damaged, or is no {kind} "
            f"({type(error).__name__}: {str(error)[:80]!r}); copy or write it again"
        ) from None


def find_files(
    locations: Iterable[str | Path], suffixes: tuple[str, ...], is_wanted: Callable[[Path], bool] = bool
) -> list[Path]:
    """The named files, and those in named folders that have one of the suffixes and are wanted; each once."""
    found: dict[str, Path] = {}
    for location in locations:
        for match in matches(Path(location)):
            files = _in_folder(match, suffixes, is_wanted) if os.path.isdir(match) else [match]
            for file in files:
                found.setdefault(os.path.abspath(file), file)
        require_count(str(location), sum(kind_of(file) != ".tim" for file in found.values()))
    return list(found.values())


def matches(location: Path) -> list[Path]:
    """The path itself if it exists, or else what it matches as a glob."""
    if os.path.lexists(location):
        return [location]
    # The part that exists is taken literally, since a folder's name may contain brackets.
    root = next((parent for parent in location.parents if os.path.isdir(parent)), location.parent)
    names = glob.glob(str(location.relative_to(root)), root_dir=root, recursive=True)
    if not names:
        raise InputError(f"{location}: no such file or folder, and nothing matches it; check the path")
    return sorted(root / name for name in names)


def _in_folder(folder: Path, suffixes: tuple[str, ...], is_wanted: Callable[[Path], bool]) -> list[Path]:
    entries = folder_entries(folder)
    files = [entry for entry in entries if kind_of(entry) in suffixes and not os.path.isdir(entry)]
    files = list(filter(is_wanted, files))
    if not files:
        has_par = any(kind_of(entry) == ".par" for entry in entries)
        remedy = "turn its par/tim pairs into feather with `convert`" if has_par else "check the path"
        state = f"holds no pulsar files ({', '.join(suffixes)})" if entries else "is empty"
        raise InputError(f"{folder}: the folder {state}; {remedy}")
    return files
