"""The noise likelihood at a fraction of the cost, for comparing a few white-noise models.

Most columns of a large design matrix (DMX, JUMP) are zero at most TOAs, and red noise is all but constant
over the TOAs of one observation. Neither is ever held as a dense matrix here.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse

from hpc_cgw.calibration.likelihood import NoiseLikelihood, red_process, spectrum_table, white_table
from hpc_cgw.constants import Floats, Ints
from hpc_cgw.data.pulsar import Pulsar
from hpc_cgw.model.noise.power_laws import PowerLaw
from hpc_cgw.model.spectra import fourier_basis
from hpc_cgw.model.whitening import DEPENDENT_COLUMN, dip_delays

SPARSE_SHARE = 0.2  # of the TOAs, at most, in a column that is kept sparse
DISTINCT = 1e-4  # the share of its squared length that such a column must have outside the others
INSTANT = 10.0  # s; within it the phase of a mode at 100 nHz moves by 6e-6


class SparseLikelihood(NoiseLikelihood):
    """Gives values, but no gradient by white noise. The first process must be achromatic, on all TOAs."""

    def __init__(self, pulsar: Pulsar, processes: Sequence[PowerLaw], red_span: float | None = None) -> None:
        """The first process has its modes on `red_span` (s), or else on the pulsar's span."""
        self._red_span = red_span or float(np.ptp(pulsar.toas))
        super().__init__(pulsar, processes)

    def _lay_out(self, pulsar: Pulsar, processes: Sequence[PowerLaw]) -> int:
        sparse, timing, residuals = _split_design(pulsar)
        _, firsts, instants = np.unique(pulsar.toas // INSTANT, return_index=True, return_inverse=True)
        rows, red = len(instants), processes[0]
        members = scipy.sparse.csr_array((np.ones(rows), instants, np.arange(rows + 1)))
        waves = fourier_basis(pulsar.toas[firsts] - pulsar.toas[0], self._red_span, red.components)
        # The sparse timing columns and the red modes are `_sparse @ _mixing`.
        self._sparse = scipy.sparse.hstack([sparse, members], format="csr")
        self._mixing = scipy.linalg.block_diag(np.eye(sparse.shape[1]), waves)
        bases = [process.waves(pulsar) * process.scaling(pulsar)[:, None] for process in processes[1:]]
        self._columns = np.column_stack([timing, *bases, residuals])
        mixed, dense = np.split(
            np.arange(self._mixing.shape[1] + self._columns.shape[1]), [self._mixing.shape[1]]
        )
        self._order = np.concatenate([dense[: timing.shape[1]], mixed, dense[timing.shape[1] :]])
        return timing.shape[1] + sparse.shape[1]

    def _products(self, weights: Floats) -> Floats:
        weighted = _scaled_rows(self._sparse, weights).T
        own = self._mixing.T @ ((weighted @ self._sparse) @ self._mixing)
        cross = self._mixing.T @ (weighted @ self._columns)
        products = np.block([[own, cross], [cross.T, super()._products(weights)]])
        return products[self._order].take(self._order, axis=1)

    def _sums(self, weighted: scipy.sparse.csr_array) -> Floats:
        return np.hstack([(weighted @ self._sparse) @ self._mixing, weighted @ self._columns])[:, self._order]


def white_red_modes(pulsar: Pulsar, span: float, components: int) -> tuple[Floats, Floats]:
    """The residuals, and Fourier modes on `span` (s), in few coordinates where the fixed noise is white."""
    processes = [replace(red_process(pulsar), components=components), *pulsar.noise.processes]
    likelihood = SparseLikelihood(pulsar, processes, span)
    products, _ = likelihood.marginalised(likelihood.gram(white_table(pulsar)), spectrum_table(processes), 0)
    norms = np.sqrt(np.abs(products.diagonal())) + np.finfo(float).tiny ** 0.25
    factor, pivots, rank, _ = scipy.linalg.lapack.dpstrf(products / norms / norms[:, None])
    columns = np.triu(factor[:rank])[:, np.argsort(pivots)] * norms
    return columns[:, 0], columns[:, 1:]


def _split_design(pulsar: Pulsar) -> tuple[scipy.sparse.csr_array, Floats, Floats]:
    """Sparse and dense columns, far from dependent, that span the timing model; and post-fit residuals."""
    design, errors, filled = pulsar.design, pulsar.errors, pulsar.design != 0
    counts = np.count_nonzero(filled, axis=0)
    few = np.flatnonzero((counts > 0) & (counts <= SPARSE_SHARE * len(errors)))
    rows, columns = np.divmod(np.flatnonzero(filled[:, few]), max(len(few), 1))
    entries = design[rows, few[columns]] / errors[rows]
    entries /= np.sqrt(np.bincount(columns, entries**2))[columns]
    sparse = scipy.sparse.csr_array((entries, (rows, columns)), (len(errors), len(few)))
    kept, factor = _distinct((sparse.T @ sparse).toarray())
    sparse = sparse[:, kept]

    others = design[:, np.setdiff1d(np.flatnonzero(counts), few[kept])] / errors[:, None]
    residuals = (pulsar.residuals - dip_delays(pulsar)) / errors
    dense = np.column_stack([others / np.sqrt(np.einsum("ij,ij->j", others, others)), residuals])
    for _ in range(2 if len(kept) else 0):  # the second pass removes the rounding of the first
        dense -= sparse @ scipy.linalg.cho_solve((factor, False), sparse.T @ dense)
    timing, residuals = dense[:, :-1], dense[:, -1]
    if timing.size:
        left, singular, _ = scipy.linalg.svd(timing, full_matrices=False, check_finite=False)
        timing = left[:, singular > DEPENDENT_COLUMN * max(singular[0], 1)]
    residuals = residuals - timing @ (residuals @ timing)
    return _scaled_rows(sparse, errors), timing * errors[:, None], residuals * errors


def _distinct(products: Floats) -> tuple[Ints, Floats]:
    """From their products: which columns to keep, and the upper Cholesky factor of those."""
    if not products.size:
        return np.zeros(0, dtype=int), products
    factor, pivots, rank, _ = scipy.linalg.lapack.dpstrf(products, tol=DISTINCT)
    return pivots[:rank] - 1, factor[:rank, :rank]


def _scaled_rows(matrix: Any, factors: Floats) -> scipy.sparse.csr_array:
    entries = matrix.data * np.repeat(factors, np.diff(matrix.indptr))
    return scipy.sparse.csr_array((entries, matrix.indices, matrix.indptr), matrix.shape)
