"""One pulsar's H0 likelihood as a function of all its noise parameters, in time linear in the TOAs.

The covariance is N + F Phi F^T: N holds EFAC, EQUAD and ECORR, and F the Fourier modes of every power law.
The timing model joins F with a flat prior. Values omit a constant that no noise parameter changes.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse

from hpc_cgw.constants import DEFAULT_MODES, Floats, Ints
from hpc_cgw.data.pulsar import Process, Pulsar
from hpc_cgw.model.noise.power_laws import PowerLaw
from hpc_cgw.model.whitening import block_eigh, column_space, dip_delays, epoch_members

GAMMA_RANGE = (0.0, 7.0)
GAMMAS = np.linspace(*GAMMA_RANGE, 15)
RED_AMPLITUDES = (-20.0, -11.0)  # range of log10_A
JITTER = 1e-13  # relative; keeps the factorisation alive where loud modes mimic the timing model
PIVOTS_TO_A_LOGARITHM = 8  # each is far under 1e38, so their product is finite


@dataclass(frozen=True, eq=False)
class Gram:
    """Everything that depends on the white noise alone."""

    products: Floats  # [timing model, modes, residuals] against itself, under N
    log_determinant: float
    weights: Floats  # 1 / variance of each TOA
    epoch_weights: scipy.sparse.csr_array  # their sum over the TOAs that two epochs share
    epoch_gains: scipy.sparse.csr_array  # the inverse of (that matrix + 1 / ECORR^2)


class NoiseLikelihood:
    """The likelihood for processes with the bases of these.

    `white` has a row (EFAC^2, EQUAD^2, ECORR^2) for each backend, the last two in s^2, and `spectra` a row
    (log10_A, gamma) for each process.
    """

    def __init__(self, pulsar: Pulsar, processes: Sequence[PowerLaw]) -> None:
        self._pulsar, self._processes = pulsar, processes
        self._timing = self._lay_out(pulsar, processes)
        edges = self._timing + 2 * np.cumsum([0, *(process.components for process in processes)])
        self._blocks = [np.arange(start, stop) for start, stop in itertools.pairwise(edges)]
        self._slopes = [
            np.log(each.variances(pulsar, 0, 1) / each.variances(pulsar, 0, 0)) for each in processes
        ]
        self._epochs, self.epoch_backends, self._shared_ecorrs = epoch_members(pulsar)
        self._spread = self._epochs.T.tocsr()

    def _lay_out(self, pulsar: Pulsar, processes: Sequence[PowerLaw]) -> int:
        """Store the columns [timing model, modes, residuals], and return the number of the first."""
        timing = column_space(pulsar.design / pulsar.errors[:, None])
        residuals = (pulsar.residuals - dip_delays(pulsar)) / pulsar.errors
        residuals -= timing @ (timing.T @ residuals)  # changes nothing but the rounding
        bases = [process.waves(pulsar) * process.scaling(pulsar)[:, None] for process in processes]
        self._columns = np.column_stack([timing * pulsar.errors[:, None], *bases, residuals * pulsar.errors])
        return timing.shape[1]

    def _products(self, weights: Floats) -> Floats:
        scaled = self._columns * np.sqrt(weights)[:, None]
        return scaled.T @ scaled

    def _sums(self, weighted: scipy.sparse.csr_array) -> Floats:
        return weighted @ self._columns

    def gram(self, white: Floats) -> Gram:
        """The one step whose cost grows with the number of TOAs."""
        efac2, equad2, _ = white[self._pulsar.backend_index].T
        weights = 1 / (efac2 * self._pulsar.errors**2 + equad2)
        members = self._epochs
        weighted = scipy.sparse.csr_array(
            (weights[members.indices], members.indices, members.indptr), members.shape
        )
        overlaps = weighted @ self._spread
        strengths, roots, gains = _epoch_gains(
            np.append(white[self.epoch_backends, 2], self._shared_ecorrs**2), overlaps
        )
        products = self._products(weights)
        if strengths.any():
            sums = roots @ self._sums(weighted)
            products -= sums.T @ sums
        log_determinant = np.log1p(strengths).sum() - np.log(weights).sum()
        return Gram(products, float(log_determinant), weights, overlaps, gains)

    def value(self, gram: Gram, spectra: Floats) -> float:
        """The log-likelihood alone."""
        scales = self._scales(spectra)
        factor = self._factor(gram, scales, np.arange(len(scales)))
        data = scipy.linalg.solve_triangular(factor, scales * gram.products[:-1, -1], lower=True)
        twice = data @ data - gram.products[-1, -1] - gram.log_determinant
        return float(twice / 2 - np.log(np.diag(factor)).sum())

    def evaluate(self, gram: Gram, spectra: Floats, by_white: bool = False) -> tuple[float, Floats, Floats]:
        """The log-likelihood, its gradient by `spectra`, and if asked for its gradient by `white`."""
        scales = self._scales(spectra)
        factor = self._factor(gram, scales, np.arange(len(scales)))
        inverse = scipy.linalg.lapack.dtrtri(factor, lower=True)[0]
        data = inverse @ (scales * gram.products[:-1, -1])
        value = (data @ data - gram.products[-1, -1] - gram.log_determinant) / 2 - np.log(
            np.diag(factor)
        ).sum()
        by_log_variance = ((data @ inverse) ** 2 + (inverse**2).sum(axis=0) - 1) / 2
        by_spectra = np.zeros((len(spectra), 2))
        for row, block, slopes in zip(by_spectra, self._blocks, self._slopes, strict=True):
            row[:] = 2 * math.log(10) * by_log_variance[block].sum(), slopes @ by_log_variance[block]
        by_backend = self._white_gradient(gram, inverse * scales, data) if by_white else np.zeros((0, 3))
        return float(value), by_spectra, by_backend

    def profile(self, gram: Gram, spectra: Floats, index: int, amplitudes: Floats, gammas: Floats) -> Floats:
        """The log-likelihood as process `index` runs over a grid (gamma, log10_A)."""
        left, without = self.marginalised(gram, spectra, index)
        flat = self._processes[index].variances(self._pulsar, 0, 0)
        roots = np.sqrt(flat * np.exp(np.outer(gammas, self._slopes[index])))
        return without + _gains(left, roots, 100.0**amplitudes)

    def best_on_grid(
        self, gram: Gram, spectra: Floats, index: int, amplitudes: Floats, gammas: Floats = GAMMAS
    ) -> tuple[float, Floats]:
        """The highest value of the `profile`, and a copy of `spectra` that has process `index` there."""
        values, best = self.profile(gram, spectra, index, amplitudes, gammas), spectra.copy()
        row, column = np.unravel_index(values.argmax(), values.shape)
        best[index] = amplitudes[column], gammas[row]
        return values[row, column], best

    def marginalised(self, gram: Gram, spectra: Floats, index: int) -> tuple[Floats, float]:
        """[residuals, modes of process `index`] against itself under all other noise; and lnL without it."""
        scales, free = self._scales(spectra), np.append(-1, self._blocks[index])
        fixed = np.delete(np.arange(len(scales)), self._blocks[index])
        factor, columns = self._factor(gram, scales, fixed), gram.products[free].T
        cross = columns[fixed] * scales[fixed, None]
        if len(fixed):
            cross = scipy.linalg.solve_triangular(factor, cross, lower=True, check_finite=False)
        left = columns[free] - cross.T @ cross
        return left, -(left[0, 0] + gram.log_determinant) / 2 - np.log(np.diag(factor)).sum()

    def _scales(self, spectra: Floats) -> Floats:
        pairs = zip(spectra, self._processes, strict=True)
        variances = [process.variances(self._pulsar, *spectrum) for spectrum, process in pairs]
        return np.sqrt(np.concatenate([np.ones(self._timing), *variances]))

    def _factor(self, gram: Gram, scales: Floats, chosen: Ints) -> Floats:
        precision = gram.products[chosen].take(chosen, axis=1)
        precision *= scales[chosen]
        precision *= scales[chosen, None]
        np.fill_diagonal(precision, np.diag(precision) * (1 + JITTER) + (chosen >= self._timing))
        return scipy.linalg.cholesky(precision.T, lower=True, overwrite_a=True, check_finite=False)

    def _white_gradient(self, gram: Gram, inverse: Floats, data: Floats) -> Floats:
        """Variance added along a vector u changes lnL at the rate ((u.P.r)^2 - u.P.u) / 2, where P = C^-1."""
        weights, spread = gram.weights, self._spread
        solved = self._columns * weights[:, None]
        if gram.epoch_gains.count_nonzero():
            solved -= weights[:, None] * (spread @ (gram.epoch_gains @ (self._epochs @ solved)))
        modes = scipy.linalg.blas.dtrmm(1.0, inverse, solved[:, :-1].T, lower=True).T
        residuals = solved[:, -1] - modes @ data
        diagonal = weights - weights**2 * ((spread @ gram.epoch_gains) * spread).sum(axis=1)
        by_toa = (residuals**2 - diagonal + np.einsum("ij,ij->i", modes, modes)) / 2
        kept = scipy.sparse.eye_array(spread.shape[1]) - gram.epoch_weights @ gram.epoch_gains
        within = (gram.epoch_weights * kept).sum(axis=1)
        by_epoch = ((self._epochs @ residuals) ** 2 - within + ((self._epochs @ modes) ** 2).sum(axis=1)) / 2
        index, count = self._pulsar.backend_index, len(self._pulsar.noise.backends)
        return np.column_stack(
            [
                np.bincount(index, by_toa * self._pulsar.errors**2, count),
                np.bincount(index, by_toa, count),
                np.bincount(self.epoch_backends, by_epoch[: len(self.epoch_backends)], count),
            ]
        )


def _gains(products: Floats, roots: Floats, powers: Floats) -> Floats:
    """What a process adds to lnL, for each row of standard deviations `roots` times each root of `powers`.

    `products` is [residuals, modes] against itself. Made tridiagonal, it has the residuals along the first
    mode alone, so one pass up the pivots of 1 + power x (modes against modes) serves every power.
    """
    forms = [_tridiagonal(products * row * row[:, None]) for row in np.insert(roots, 0, 1, axis=1)]
    diagonal, beside = (np.array(part).T[..., None] for part in zip(*forms, strict=True))
    diagonal, beside = diagonal[1:] + JITTER * diagonal[1:].max(axis=0), beside**2
    log_determinant, taken = np.zeros((2, len(roots), len(powers)))
    for start in reversed(range(0, len(diagonal), PIVOTS_TO_A_LOGARITHM)):
        determinant = np.ones_like(taken)
        for mode in reversed(range(len(diagonal))[start : start + PIVOTS_TO_A_LOGARITHM]):
            pivot = 1 + powers * np.maximum(diagonal[mode] - taken, 0)
            determinant *= pivot
            taken = powers / pivot * beside[mode]  # from the mode before; at last, from chi-squared
        log_determinant += np.log(determinant)
    return (taken - log_determinant) / 2


def _tridiagonal(matrix: Floats) -> tuple[Floats, Floats]:
    """The diagonal and the one beside it, after a rotation that keeps the first axis. Spoils `matrix`."""
    return scipy.linalg.lapack.dsytrd(matrix.T, lower=True, lwork=16 * len(matrix), overwrite_a=True)[1:3]


def _epoch_gains(ecorr2: Floats, overlaps: scipy.sparse.csr_array) -> tuple[Floats, Any, Any]:
    """The variances that ECORR adds, in units of the rest; R; and `Gram.epoch_gains`, which is R^T R."""

    def diagonal(values: Floats) -> scipy.sparse.csr_array:
        places = np.arange(len(values) + 1)
        return scipy.sparse.csr_array((values, places[:-1], places), overlaps.shape)

    if overlaps.nnz == len(ecorr2):  # no two epochs share a TOA
        strengths = ecorr2 * overlaps.diagonal()
        gains = ecorr2 / (1 + strengths)
        return strengths, diagonal(np.sqrt(gains)), diagonal(gains)
    ecorr = diagonal(np.sqrt(ecorr2))
    strengths, axes = block_eigh(ecorr @ overlaps @ ecorr)
    roots = diagonal((1 + strengths) ** -0.5) @ axes @ ecorr
    return strengths, roots, roots.T @ roots


def white_table(pulsar: Pulsar) -> Floats:
    """The pulsar's own white noise, as `NoiseLikelihood` takes it."""
    return np.array([(each.efac, each.equad, each.ecorr) for each in pulsar.noise.backends]) ** 2


def spectrum_table(processes: Sequence[PowerLaw]) -> Floats:
    """The processes' own parameters, as `NoiseLikelihood` takes them."""
    return np.array([(process.log10_A, process.gamma) for process in processes], dtype=float)


def red_process(pulsar: Pulsar) -> Process:
    """The red noise that is fitted along with anything else, at first switched off."""
    return Process("red", RED_AMPLITUDES[0], 0.0, pulsar.noise.red_components or DEFAULT_MODES, 0.0)
