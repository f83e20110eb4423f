"""The saved state of one long search: named arrays, replaced atomically."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from hpc_cgw.errors import InputError
from hpc_cgw.results.files import atomic_hdf5, open_hdf5, read_arrays, to_json, write_arrays
from hpc_cgw.results.identity import differences
from hpc_cgw.results.migration import read_provenance


@dataclass(frozen=True)
class Checkpoint:
    """The file `path`, which only a search with this `identity` may continue."""

    path: Path
    identity: Mapping[str, Any]

    def save(self, state: Mapping[str, np.ndarray]) -> None:
        """Replace the saved state."""
        with atomic_hdf5(self.path, "checkpoint") as file:
            file["identity"] = to_json(self.identity)
            write_arrays(file.create_group("state"), state)

    def load(self, discard_unfit: bool = False) -> dict[str, np.ndarray] | None:
        """Return the saved state, if any. A damaged one, or another search's, is refused or discarded."""
        if not self.path.exists():
            return None
        try:
            with open_hdf5(self.path) as file:
                if found := differences(read_provenance(file)[0], self.identity, "the file", "this run"):
                    raise InputError(
                        f"{self.path} is the checkpoint of a search with other data or settings: {found}. "
                        "Give another --output, or pass --overwrite to discard it and start again"
                    )
                return read_arrays(file["state"])
        except InputError:
            if not discard_unfit:
                raise
        self.remove()
        return None

    def remove(self) -> None:
        """Delete the saved state, if there is one."""
        self.path.unlink(missing_ok=True)
