"""What both search methods are given, and what they hand back."""

from dataclasses import dataclass
from typing import NamedTuple

from hpc_cgw.constants import Floats
from hpc_cgw.likelihood.compress import CompressedArray
from hpc_cgw.parallel import Layout
from hpc_cgw.search.box import Box
from hpc_cgw.search.noise import NoiseFitter
from hpc_cgw.search.result import Noise
from hpc_cgw.search.settings import Analysis


@dataclass(frozen=True, eq=False)
class Problem:
    """Everything about a search that does not depend on the residuals."""

    array: CompressedArray
    box: Box
    fitter: NoiseFitter
    analysis: Analysis
    layout: Layout


class Maximum(NamedTuple):
    """A point that a method found, with the value that the fast kernels gave it."""

    log_likelihood: float  # relative to no signal and no red noise
    source: Floats
    noise: Noise
    distances_kpc: Floats | None = None  # None: eliminated over their ranges


class Outcome(NamedTuple):
    """One statistic's maxima, in any order. Values are log-likelihoods, with H0 not yet subtracted."""

    maxima: list[Maximum]
    history: Floats  # (runs or candidates, steps)
    spectrum: Floats  # (n, 2): frequency in Hz, value
