"""A generous estimate of a rank's peak memory, for a command that no trial has measured."""

from typing import NamedTuple

import numpy as np

from hpc_cgw.likelihood.bank import Bank, step_of
from hpc_cgw.likelihood.noise_bank import KEPT_BYTES, bank_size
from hpc_cgw.likelihood.noise_grid import most_kept_bytes, slope_count
from hpc_cgw.model.source import LOG_F, LOG_MC
from hpc_cgw.search.problem import Problem
from hpc_cgw.search.scan.grid import chirps

WORKSPACE = 400.0  # MB of compiled kernels, samples and temporary arrays
SHEETS = (2, 30, 300)  # noise grids a pulsar, by the common process's number of free parameters
BYTES_A_KNOT, BYTES_A_PULSAR = 32, 1000  # of one template


class Memory(NamedTuple):
    """Megabytes, with every pulsar on one rank."""

    fixed: float  # on any rank
    grids: float  # divided with the pulsars
    pulsars: int
    banks: float = 0.0  # of [noise] vary; divided too
    free_slope: bool = False  # of the common process

    def of_rank(self, share: float) -> float:
        """On a rank that holds this share of the pulsars."""
        grids = min(share * self.grids, most_kept_bytes(round(share * self.pulsars), self.free_slope) / 1e6)
        return self.fixed + grids + share * self.banks


def memory_bound(problem: Problem, peak: float) -> Memory:
    """`peak` is the megabytes that reading, compression and the H0 fit took. Collective."""
    array, noise = problem.array, problem.analysis.noise
    own = [
        slope_count(noise.gamma, pulsar.basis.components) * 4 * pulsar.basis.size * (pulsar.basis.size + 32)
        for pulsar in array.pulsars
    ]
    sheet = problem.likelihood.gather(np.array(own, dtype=float)).sum()
    common = (noise.common_log10_A, noise.common_gamma) if noise.common_log10_A else ()
    sheets = SHEETS[sum(high > low for low, high in common)]
    grids, banks = float(sheet) * sheets, _banks(problem, sheets)
    templates = _templates(problem) * (BYTES_A_KNOT * len(array.knots.fine) + BYTES_A_PULSAR * array.size)
    return Memory(peak + WORKSPACE + templates / 1e6, grids / 1e6, array.size, banks / 1e6, noise.free_slope)


def _banks(problem: Problem, sheets: int) -> float:
    """Bytes of the lenses, and of so many sheets, for the observed data and one realization. Collective."""
    own = [
        (len(one.gram), one.varied.columns.shape[1]) if one.varied else (0, 0)
        for one in problem.array.pulsars
    ]
    red, varied = problem.likelihood.gather(np.array(own, dtype=float).reshape(-1, 2)).T
    each = 4 * bank_size(problem.analysis.search.effort)
    return 2 * float(
        each * np.sum((red + varied) ** 2 + 6 * red**2) + min(each * sheets * red @ (red + 400), KEPT_BYTES)
    )


def _templates(problem: Problem) -> int:
    """How many the bank needs to cover the box."""
    box, count = problem.box, 40
    axes = (np.linspace(box.low[at], box.high[at], count) for at in (LOG_MC, LOG_F))
    lattice = np.tile(box.low, (count**2, 1))
    lattice[:, [LOG_MC, LOG_F]] = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2)
    covered = chirps(problem.array, *box.clip(lattice)[:, [LOG_MC, LOG_F]].T)
    return len(Bank(step_of(covered.sweep), covered.family).steps)
