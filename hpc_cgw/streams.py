"""Random streams keyed by what they are for, never by rank, so that no result depends on the layout."""

import hashlib

import numpy as np

OBSERVED = -1  # the realization number of the data themselves


def stream(seed: int, realization: int, run: int, purpose: str) -> np.random.Generator:
    """Return the generator for one (seed, realization, run, purpose)."""
    key = hashlib.sha256(f"{seed}/{realization}/{run}/{purpose}".encode()).digest()
    return np.random.Generator(np.random.PCG64(int.from_bytes(key, "little")))
