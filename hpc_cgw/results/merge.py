"""Join the shards of a study into the ledger that one job would have written."""

import dataclasses
import os
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from hpc_cgw.errors import InputError
from hpc_cgw.results.identity import first_few
from hpc_cgw.results.ledger import Header, read_blocks, read_header, read_ledger, write_ledger
from hpc_cgw.results.lock import JobLock
from hpc_cgw.results.shard import Shard

_MOST_NAMED = 12


def merge_shards(paths: Sequence[Path], output: Path, overwrite: bool = False) -> None:
    """Write `output` from every shard of one study, each finished. Failed rows stay marked as failed."""
    if not paths:
        raise InputError("there is nothing to merge; give the files of all the shards")
    if os.path.realpath(output) in map(os.path.realpath, paths):
        raise InputError(f"{output} is among the files to merge; leave it out, or give another --output")
    shards = [(path, read_header(path)) for path in paths]
    problems = list(_mismatches(shards)) or list(_flaws(shards))
    if problems:
        raise InputError("these shards cannot be merged:\n  " + first_few(problems, _MOST_NAMED, "\n  "))
    shards.sort(key=lambda shard: shard[1].shard)
    with JobLock(output):
        if output.exists() and not overwrite:
            raise InputError(f"{output} exists; pass --overwrite to replace it, or give another --output")
        write_ledger(output, dataclasses.replace(shards[0][1], shard=Shard()), _interleave(shards))


def _mismatches(shards: list[tuple[Path, Header]]) -> Iterator[str]:
    first_path, first = shards[0]
    for path, header in shards[1:]:
        if found := first.differences(header, str(first_path), str(path)):
            yield f"{path} is from another study: {found}. Leave it out, or run it again with these settings"
        elif header.shard.parts != first.shard.parts:
            yield (
                f"{path} is shard {header.shard} but {first_path} is {first.shard}. "
                "Give the shards of one split only"
            )
        elif header.total != first.total:
            yield (
                f"{path} is part of {header.total} realizations but {first_path} of {first.total}. "
                "Run the shorter one again with the larger number, which extends it"
            )


def _flaws(shards: list[tuple[Path, Header]]) -> Iterator[str]:
    """What keeps shards of one split from being the whole study."""
    files = defaultdict(list)
    for path, header in shards:
        files[header.shard].append(str(path))
    for shard, names in files.items():
        if len(names) > 1:
            yield f"shard {shard} is a duplicate, in {first_few(names, _MOST_NAMED)}. Give it once"
    parts = shards[0][1].shard.parts
    if absent := [f"{part}/{parts}" for part in range(parts) if Shard(part, parts) not in files]:
        yield f"missing: shard {first_few(absent, _MOST_NAMED)}. Run it with --shard, and add its file"
    for path, header in shards:
        if count := int(read_ledger(path, columns=()).missing.sum()):
            yield (
                f"{path} (shard {header.shard}) is unfinished: it lacks {count} of {len(header.numbers)} "
                "realizations. Run its command again"
            )


def _interleave(shards: list[tuple[Path, Header]]) -> Iterator[tuple[slice, np.ndarray]]:
    for path, header in shards:
        for start, block in read_blocks(path, header):
            numbers = header.numbers[start : start + len(block)]
            yield slice(numbers[0], numbers[-1] + 1, numbers.step), block
