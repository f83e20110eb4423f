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
from typing import Protocol, TypeVar

from hpc_cgw.data.feather import write_record
from hpc_cgw.data.files import find_files, folder_entries, kind_of
from hpc_cgw.data.formats import PULSAR_SUFFIXES, read_records
from hpc_cgw.data.names import listing
from hpc_cgw.data.partim import CheckedPair, Sources, check_pair, pair_files, require_pint, time_pair
from hpc_cgw.data.partim.pairing import PULSAR_NAME
from hpc_cgw.errors import InputError

T = TypeVar("T")
Say = Callable[[str], None]
Pair = tuple[Path, Path]

_PAIR = {".par", ".tim"}
_SUFFIXES = (".par", ".tim", *(suffix for suffix in PULSAR_SUFFIXES if suffix != ".feather"))


class Ranks(Protocol):
    """What a conversion needs of `parallel.Group`."""

    rank: int
    size: int

    def allgather(self, item: T) -> list[T]: ...

    def on_leader(self, task: Callable[[], T]) -> T: ...


class _OneRank:
    rank, size = 0, 1

    def allgather(self, item: T) -> list[T]:
        return [item]

    def on_leader(self, task: Callable[[], T]) -> T:
        return task()


@dataclass
class _Report:
    """What one step found, which every rank gets to hear."""

    pulsars: list[tuple[str, str]] = field(default_factory=list)  # name, and the file that it comes from
    warnings: list[str] = field(default_factory=list)
    failures: list[str] = field(default_factory=list)

    @contextlib.contextmanager
    def catching(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            self.failures.append(str(error))


def convert(
    paths: Iterable[str | Path],
    output: Path,
    overwrite: bool,
    warn: Say,
    *,
    ephemeris: Path | None = None,
    clocks: Sequence[Path] = (),
    skip: Say | None = None,
    ranks: Ranks | None = None,
    progress: Callable[[str, int, int], None] = lambda *_: None,
) -> list[Path]:
    """Write NAME.feather into the folder `output` for each pulsar.

    If any fails, nothing is written and the error lists every failure; but given `skip`, the failures go
    to that and the rest are written. Every rank of `ranks` must call this.
    """
    ranks = ranks or _OneRank()
    pairs, others, pairing = ranks.on_leader(lambda: _find(paths))
    if pairs:
        require_pint(pairs[0][0])
    sources = Sources.open(ephemeris, clocks) if pairs else Sources(None, None)
    staging = ranks.on_leader(lambda: _staging(output))
    job = _Job(output, staging, overwrite, sources, ranks, progress)
    try:
        job.hear(pairing)
        job.check(pairs, others)
        if skip or not job.failures:
            job.time()
        for message in _merged(job.warnings):
            warn(message)
        if job.failures and not (skip and job.targets):
            raise _listed(job.failures, could_skip=bool(job.targets))
        for failure in sorted(job.failures):
            (skip or warn)(failure)
        return ranks.on_leader(job.publish)
    finally:
        if ranks.rank == 0:
            shutil.rmtree(staging, ignore_errors=True)


class _Job:
    """One conversion. Every rank keeps the same account of it, and the checked pairs that are its own."""

    def __init__(
        self,
        output: Path,
        staging: Path,
        overwrite: bool,
        sources: Sources,
        ranks: Ranks,
        progress: Callable[[str, int, int], None],
    ) -> None:
        self.output, self.staging, self.overwrite, self.sources = output, staging, overwrite, sources
        self.ranks, self.progress = ranks, progress
        self.warnings: list[str] = []
        self.failures: list[str] = []
        self.targets: dict[str, str] = {}  # the origin of each pulsar that is to be written, by name
        self._checked: list[CheckedPair] = []

    def hear(self, report: _Report) -> None:
        self.warnings += report.warnings
        self.failures += report.failures

    def check(self, pairs: list[Pair], others: list[Path]) -> None:
        """Read every pair. Files of other formats need no timing, and are staged at once."""
        found = self._spread("checking", pairs[self.ranks.rank :: self.ranks.size], self._check_pair)
        found += self._spread("reading", others[self.ranks.rank :: self.ranks.size], self._stage_file)
        origins = defaultdict(list)
        for name, origin in sorted(pulsar for report in found for pulsar in report.pulsars):
            origins[name].append(origin)
        for name, (origin, *again) in origins.items():
            if again:
                self.failures.append(f"{again[0]}: {name} is also in {origin}; convert only one of them")
            else:
                self.targets[name] = origin

    def time(self) -> None:
        """The largest first, so that the ranks of one round have like work."""
        mine = [pair for pair in self._checked if pair.par.name in self.targets]
        self._checked = []
        for report in self._spread("converting", sorted(mine, key=lambda p: -len(p.toas)), self._time_pair):
            for name, _ in report.pulsars if report.failures else ():
                del self.targets[name]

    def publish(self) -> list[Path]:
        names = [f"{name}.feather" for name in self.targets]
        return [(self.staging / name).replace(self.output / name) for name in names]

    def _spread(self, stage: str, mine: list[T], task: Callable[[T, _Report], None]) -> list[_Report]:
        """Do this rank's items in rounds, after each of which all ranks hear how it went."""
        counts = self.ranks.allgather(len(mine))
        reports: list[_Report] = []
        for turn in range(max(counts)):
            self.progress(stage, len(reports), sum(counts))
            report = _Report() if mine else None
            if report is not None:
                with report.catching():
                    task(mine.pop(0), report)
            reports += filter(None, self.ranks.allgather(report))
            if turn == max(counts) - 1:
                self.progress(stage, len(reports), sum(counts))
        for report in reports:
            self.hear(report)
        return reports

    def _check_pair(self, pair: Pair, report: _Report) -> None:
        checked = check_pair(*pair, self.sources, report.warnings.append)
        self._require_target(checked.par.name, str(pair[0]))
        self._checked.append(checked)
        report.pulsars.append((checked.par.name, str(pair[0])))

    def _time_pair(self, pair: CheckedPair, report: _Report) -> None:
        report.pulsars.append((pair.par.name, str(pair.par.path)))
        record = time_pair(pair, self.sources, report.warnings.append)
        write_record(record, self.staging / f"{record.name}.feather", report.warnings.append)

    def _stage_file(self, file: Path, report: _Report) -> None:
        for record in read_records(file):
            with report.catching():
                self._require_target(record.name, record.origin)
                write_record(record, self.staging / f"{record.name}.feather", report.warnings.append)
                report.pulsars.append((record.name, record.origin))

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


def _find(paths: Iterable[str | Path]) -> tuple[list[Pair], list[Path], _Report]:
    report = _Report()
    return *find_inputs(paths, report.warnings.append, report.failures.append), report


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
    return InputError(
        "\n  ".join([f"{len(failures)} inputs cannot be converted:", *sorted(failures)]) + remedy
    )
