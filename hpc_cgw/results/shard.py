"""Shard I of N takes rows I, I + N, I + 2N and so on, so a study can grow without moving any row."""

import re
from typing import NamedTuple

from hpc_cgw.errors import InputError

MOST_SHARDS = 1_000_000


class Shard(NamedTuple):
    """Part `part` of `parts`, counted from 0. The default is the whole study."""

    part: int = 0
    parts: int = 1

    @classmethod
    def parse(cls, text: str) -> "Shard":
        """Read "I/N"."""
        match = re.fullmatch(r"\s*(\d{1,9})\s*/\s*(\d{1,9})\s*", text)
        if not match or not int(match[1]) < int(match[2]) <= MOST_SHARDS:
            raise InputError(
                f"--shard {text!r} is not a shard; write I/N with I from 0 to N - 1, such as 0/4 to 3/4, "
                f"and N at most {MOST_SHARDS}"
            )
        return cls(int(match[1]), int(match[2]))

    def numbers(self, total: int) -> range:
        """Return the numbers of this shard's rows, in a study of `total` rows."""
        return range(self.part, total, self.parts)

    def __str__(self) -> str:
        return f"{self.part}/{self.parts}"
