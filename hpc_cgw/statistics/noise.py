"""Fitted noise in files, in JSON and on the console."""

import math
from collections.abc import Mapping

import numpy as np

from hpc_cgw.constants import Floats
from hpc_cgw.likelihood.noise_fit import Noise
from hpc_cgw.statistics.base import Values
from hpc_cgw.tabular import number

ABSENT_PAIR = (math.nan, math.nan)
NULL_HEADER = ("pulsar", "chi2/dof", "H0 log10_A", "H0 gamma")


def noise_arrays(noise: Noise, prefix: str = "") -> Values:
    """`red` and `common`, as they are stored."""
    return {f"{prefix}red": noise.red, f"{prefix}common": noise.common or ABSENT_PAIR}


def read_noise(arrays: Mapping[str, np.ndarray]) -> Noise:
    """The inverse of `noise_arrays`."""
    return Noise(arrays["red"], read_pair(arrays["common"]))


def read_pair(values: Floats) -> tuple[float, float] | None:
    """Two stored numbers, or None for ABSENT_PAIR."""
    return None if np.isnan(values).all() else (float(values[0]), float(values[1]))


def summarize_common(noise: Noise) -> dict[str, float] | None:
    """The common process's JSON."""
    return noise.common and {"log10_A": float(noise.common[0]), "gamma": float(noise.common[1])}


def null_cells(name: str, search: Values) -> list[str]:
    """One pulsar's row under NULL_HEADER, from a search's JSON."""
    null, flag = search["null"][name], "!! " * (name in search["ill_fitted"])
    reduced = null["chi_squared"] / max(null["degrees_of_freedom"], 1)
    return [name, f"{flag}{reduced:.2f}", number(null["log10_A"]), number(null["gamma"])]


def common_line(hypothesis: str, common: Values | None) -> str:
    """A further line for a table of noise, if there is a common process."""
    if common is None:
        return ""
    law = f"log10_A {common['log10_A']:.2f}, gamma {common['gamma']:.2f}"
    return f"\n  common process under {hypothesis}: {law}"
