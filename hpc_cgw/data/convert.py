"""Turn par/tim pairs, and pulsar files of other formats, into feather files."""

import contextlib
import os
import re
import shutil
import tempfile
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

from hpc_cgw.data.feather import write_record
from hpc_cgw.data.files import find_files, folder_entries, kind_of
from hpc_cgw.data.formats import PULSAR_SUFFIXES, read_records
from hpc_cgw.data.names import listing
from hpc_cgw.data.partim import CheckedPair, Sources, check_pair, pair_files, require_pint, time_pair
from hpc_cgw.data.partim.pairing import PULSAR_NAME
from hpc_cgw.errors import InputError

if TYPE_CHECKING:
    from hpc_cgw.parallel import Group

T = TypeVar("T")
Say = Callable[[str], None]
Pair = tuple[Path, Path]

_PAIR = {".par", ".tim"}
_SUFFIXES = (".par", ".tim", *(suffix for suffix in PULSAR_SUFFIXES if suffix != ".feather"))


def convert(
    paths: Iterable[str | Path],
    output: Path,
    overwrite: bool,
    warn: Say,
    *,
    ranks: "Group",
    ephemeris: Path | None = None,
    clocks: Sequence[Path] = (),
    skip: Say | None = None,
    progress: Callable[[str, int, int], None] = lambda *_: None,
) -> list[Path]:
    """Write NAME.feather into the folder `output` for each pulsar.

    If any fails, nothing is written and the error lists every failure; but given `skip`, the failures go
    to that and the rest are written. Every rank of `ranks` must call this.
    """
    job = _Job(output, overwrite, ranks, progress)
    pairs, others = ranks.on_leader(lambda: find_inputs(paths, job.warnings.append, job.failures.append))
    if pairs:
        require_pint(pairs[0][0])
    sources = Sources.open(ephemeris, clocks) if pairs else Sources(None, None)
    staging = ranks.on_leader(lambda: _staging(output))
    try:
        names = job.check(pairs, others, sources, staging)
        if skip or not job.of_all_ranks(job.failures):
            names = job.time(names, sources, staging)
        for message in _merged(job.of_all_ranks(job.warnings)):
            warn(message)
        failures = sorted(job.of_all_ranks(job.failures))
        if failures and not (skip and names):
            raise _listed(failures, could_skip=bool(names))
        for failure in failures:
            (skip or warn)(failure)
        files = [f"{name}.feather" for name in names]
        return ranks.on_leader(lambda: [(staging / file).replace(output / file) for file in files])
    finally:
        if ranks.rank == 0:
            shutil.rmtree(staging, ignore_errors=True)


@dataclass
class _Job:
    """One rank's share of a conversion, and what it has met. The public methods are collective."""

    output: Path
    overwrite: bool
    ranks: "Group"
    progress: Callable[[str, int, int], None]
    warnings: list[str] = field(default_factory=list)
    failures: list[str] = field(default_factory=list)
    _checked: list[CheckedPair] = field(default_factory=list)

    def of_all_ranks(self, mine: list[T]) -> list[T]:
        return [item for part in self.ranks.allgather(mine) for item in part]

    def check(self, pairs: list[Pair], others: list[Path], sources: Sources, staging: Path) -> list[str]:
        """Read every pair, and return the sound pulsars' names. Other files need no timing: stage them."""
        found: list[tuple[str, str]] = []  # a pulsar's name, and the file that it comes from
        share = slice(self.ranks.rank, None, self.ranks.size)
        for par, tim in self._in_rounds("checking", pairs[share]):
            with self._noting_failure():
                checked = check_pair(par, tim, sources, self.warnings.append)
                self._require_target(checked.par.name, str(par))
                self._checked.append(checked)
                found.append((checked.par.name, str(par)))
        for file in self._in_rounds("reading", others[share]):
            with self._noting_failure():
                found += self._stage_file(file, staging)
        origins = defaultdict(list)
        for name, origin in sorted(self.of_all_ranks(found)):
            origins[name].append(origin)
        for name, (origin, *again) in origins.items():
            if again and self.ranks.rank == 0:
                self.failures.append(f"{again[0]}: {name} is also in {origin}; convert only one of them")
        return [name for name, files in origins.items() if len(files) == 1]

    def time(self, names: list[str], sources: Sources, staging: Path) -> list[str]:
        """Time and stage the pairs among these pulsars, and return the names that are still sound."""
        mine = [pair for pair in self._checked if pair.par.name in names]
        mine.sort(key=lambda pair: -len(pair.toas))  # so that the ranks of one round have like work
        self._checked, unwritten = [], [pair.par.name for pair in mine]
        for pair in self._in_rounds("converting", mine):
            with self._noting_failure():
                record = time_pair(pair, sources, self.warnings.append)
                write_record(record, staging / f"{record.name}.feather", self.warnings.append)
                unwritten.remove(pair.par.name)
        failed = self.of_all_ranks(unwritten)
        return [name for name in names if name not in failed]

    def _in_rounds(self, stage: str, mine: list[T]) -> Iterator[T]:
        """Take this rank's items out of the list, in step with the others so that progress counts all."""
        done, total = 0, sum(self.ranks.allgather(len(mine)))
        while done < total:
            self.progress(stage, done, total)
            if mine:
                yield mine.pop(0)
            done = total - sum(self.ranks.allgather(len(mine)))
        if total:
            self.progress(stage, total, total)

    @contextlib.contextmanager
    def _noting_failure(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            self.failures.append(str(error))

    def _stage_file(self, file: Path, staging: Path) -> Iterator[tuple[str, str]]:
        for record in read_records(file):
            with self._noting_failure():
                self._require_target(record.name, record.origin)
                write_record(record, staging / f"{record.name}.feather", self.warnings.append)
                yield record.name, record.origin

    def _require_target(self, name: str, origin: str) -> None:
        if not re.fullmatch(r"\w[\w+\-. ]{0,100}", name):
            raise InputError(
                f"{origin}: the pulsar's name {name!r} cannot be a file's name; rename the pulsar"
            )
        target = self.output / f"{name}.feather"
        if os.path.isdir(target) or (os.path.lexists(target) and not self.overwrite):
            raise InputError(
                f"{target}: exists already; give another folder, or replace files with --overwrite"
            )


def find_inputs(paths: Iterable[str | Path], warn: Say, fail: Say) -> tuple[list[Pair], list[Path]]:
    """The par/tim pairs, and the files of other formats."""
    files = find_files((folder for path in paths for folder in _pulsar_folders(Path(path))), _SUFFIXES)
    return pair_files(files, warn, fail), [file for file in files if kind_of(file) not in _PAIR]


def _pulsar_folders(path: Path) -> list[Path]:
    """The path itself, unless it is a release with a folder for each pulsar, or for each kind of file."""

    def kinds(folder: Path) -> set[str]:
        return {kind_of(entry) for entry in folder_entries(folder) if not os.path.isdir(entry)} & {*_SUFFIXES}

    if not os.path.isdir(path) or (own := kinds(path)) >= _PAIR or own - _PAIR:
        return [path]
    inner = {entry: kinds(entry) & _PAIR for entry in folder_entries(path) if os.path.isdir(entry)}
    if not own and _PAIR in inner.values():  # a pulsar's folder that lacks its tim file must not vanish
        return [at for at, held in inner.items() if held == _PAIR or (held and PULSAR_NAME.search(at.name))]
    lacking = [folder for folder, held in inner.items() if held and not held & own]
    return [path, *lacking] if own else lacking or [path]


def _staging(output: Path) -> Path:
    try:
        output.mkdir(parents=True, exist_ok=True)
        return Path(tempfile.mkdtemp(prefix=".convert-", dir=output))
    except OSError as error:
        raise InputError(f"{output}: cannot be written ({error.strerror}); give a writable folder") from None


def _merged(messages: list[str]) -> list[str]:
    """One message for all the files of which the same is said."""
    subjects = defaultdict(list)
    for message in sorted(set(messages)):
        subject, _, text = message.partition(": ")
        subjects[text].append(subject)
    return [f"{listing(files, 2)}: {text}" for text, files in subjects.items()]


def _listed(failures: list[str], could_skip: bool) -> InputError:
    remedy = "\nNothing was written; --skip-failures converts the rest without them." if could_skip else ""
    if len(failures) == 1:
        return InputError(failures[0] + remedy)
    return InputError("\n  ".join([f"{len(failures)} inputs cannot be converted:", *failures]) + remedy)
