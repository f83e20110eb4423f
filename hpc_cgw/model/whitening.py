"""Whiten one pulsar by all its fixed noise and project out its timing model, in time linear in the TOAs."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
import scipy.linalg
import scipy.sparse

from hpc_cgw.constants import Floats, Ints

if TYPE_CHECKING:
    from hpc_cgw.data.pulsar import Pulsar

EPOCH_SECONDS = 1.0  # enterprise's window for ECORR
DEPENDENT_COLUMN = 1e-12  # singular values of the normalised design matrix below this share are rounding


def white_variances(pulsar: Pulsar) -> Floats:
    """Variance (s^2) of each TOA from EFAC and EQUAD."""
    efac, equad = np.array([(b.efac, b.equad) for b in pulsar.noise.backends])[pulsar.backend_index].T
    return (efac * pulsar.errors) ** 2 + equad**2


def epochs(pulsar: Pulsar) -> tuple[Ints, Ints]:
    """Each TOA's epoch of its backend's ECORR, or -1 if it is in none; and each epoch's backend."""
    labels = np.full(len(pulsar.toas), -1)
    backends: list[int] = []
    for backend in range(len(pulsar.noise.backends)):
        rows = np.flatnonzero(pulsar.backend_index == backend)
        for first, end in _epoch_bounds(pulsar.toas[rows]):
            labels[rows[first:end]] = len(backends)
            backends.append(backend)
    return labels, np.array(backends, dtype=int)


def _epoch_bounds(times: Floats) -> Iterator[tuple[int, int]]:
    """As in enterprise, an epoch is the TOAs within a second of its first, and a lone TOA is none."""
    ends, first = np.searchsorted(times, times + EPOCH_SECONDS).tolist(), 0
    while first < len(ends):
        if ends[first] - first > 1:
            yield first, ends[first]
        first = max(ends[first], first + 1)


def epoch_members(pulsar: Pulsar) -> tuple[scipy.sparse.csr_array, Ints, Floats]:
    """A row of ones over the TOAs of each epoch: first the backends' epochs, then those of shared ECORRs.

    Also each of the former's backend, and each of the latter's ECORR (s).
    """
    labels, backends = epochs(pulsar)
    columns = [np.flatnonzero(labels >= 0)]
    rows = [labels[columns[0]]]
    shared: list[float] = []
    for term in pulsar.noise.ecorrs:
        selected = np.flatnonzero(pulsar.columns[term.column])
        for first, end in _epoch_bounds(pulsar.toas[selected]):
            rows.append(np.full(end - first, len(backends) + len(shared)))
            columns.append(selected[first:end])
            shared.append(term.ecorr)
    places = np.concatenate(rows), np.concatenate(columns)
    shape = len(backends) + len(shared), len(labels)
    return scipy.sparse.csr_array((np.ones(len(places[0])), places), shape), backends, np.array(shared)


def block_eigh(matrix: scipy.sparse.csr_array) -> tuple[Floats, scipy.sparse.csr_array]:
    """Eigenvalues, and eigenvectors as rows, of a positive semi-definite matrix of small blocks."""
    from scipy.sparse.csgraph import connected_components  # slow to import, and few models need it

    blocks = connected_components(matrix, directed=False)[1]
    order, sizes = np.argsort(blocks, kind="stable"), np.bincount(blocks)
    values, vectors = np.zeros(len(blocks)), scipy.sparse.csr_array(matrix.shape)
    for size in np.unique(sizes):
        members = order[sizes[blocks[order]] == size].reshape(-1, size)
        rows, columns = np.repeat(members, size, axis=1).ravel(), np.tile(members, size).ravel()
        values[members], axes = np.linalg.eigh(matrix[rows, columns].reshape(-1, size, size))
        vectors = vectors + scipy.sparse.csr_array((axes.ravel(), (columns, rows)), matrix.shape)
    return np.maximum(values, 0), vectors


def fixed_processes(pulsar: Pulsar) -> Floats:
    """The bases of all the processes that a search holds fixed, side by side."""
    bases = [process.basis(pulsar) for process in pulsar.noise.processes]
    return np.hstack([np.zeros((len(pulsar.toas), 0)), *bases])


def dip_delays(pulsar: Pulsar) -> Floats:
    """The summed delay (s) of the pulsar's dips and other deterministic terms."""
    delays = np.zeros(len(pulsar.toas))
    for term in (*pulsar.noise.dips, *pulsar.noise.delays):
        delays += term.delay(pulsar)
    return delays


def column_space(design: Floats) -> Floats:
    """An orthonormal basis of the columns, less the empty and dependent ones."""
    norms = np.linalg.norm(design, axis=0)
    if not norms.any():
        return design[:, :0]
    left, singular, _ = scipy.linalg.svd(design[:, norms > 0] / norms[norms > 0], full_matrices=False)
    return left[:, singular > DEPENDENT_COLUMN * singular[0]]


def independent_stretches(pulsar: Pulsar, near: Floats) -> list[slice]:
    """Cut the TOAs at, or just before, the times `near` (s), so that no ECORR epoch is divided."""
    free = np.flatnonzero(np.diff(pulsar.toas, prepend=-np.inf, append=np.inf) > 2 * EPOCH_SECONDS)
    cuts = free[np.searchsorted(free, np.searchsorted(pulsar.toas, near), side="right") - 1]
    return [slice(*ends) for ends in itertools.pairwise(np.unique([0, *cuts, len(pulsar.toas)]))]


class WhiteNoise:
    """Whitens by EFAC, EQUAD and ECORR, which mixes TOAs only within an epoch."""

    def __init__(self, pulsar: Pulsar) -> None:
        self._weights = white_variances(pulsar) ** -0.5
        self._epochs, self._epoch_shrink = self._epoch_directions(pulsar)

    def __call__(self, columns: Floats) -> Floats:
        """Whiten residuals (s) of shape (TOAs, any)."""
        white = columns * self._weights[:, None]
        if self._epoch_shrink.size:
            white -= self._epochs.T @ (self._epoch_shrink[:, None] * (self._epochs @ white))
        return white

    def _epoch_directions(self, pulsar: Pulsar) -> tuple[scipy.sparse.csr_array, Floats]:
        """ECORR adds variance along one unit vector per epoch: return those and the share to remove."""
        ecorr = np.array([backend.ecorr for backend in pulsar.noise.backends])
        if pulsar.noise.ecorrs:
            return self._overlapping_directions(pulsar, ecorr)
        if not ecorr.any():
            return scipy.sparse.csr_array((0, len(pulsar.toas))), np.zeros(0)
        labels, backends = epochs(pulsar)
        rows = np.flatnonzero(labels >= 0)
        norms = np.sqrt(np.bincount(labels[rows], self._weights[rows] ** 2, len(backends)))
        entries = self._weights[rows] / norms[labels[rows]]
        directions = scipy.sparse.csr_array((entries, (labels[rows], rows)), (len(backends), len(labels)))
        return directions, 1 - 1 / np.hypot(1, ecorr[backends] * norms)

    def _overlapping_directions(self, pulsar: Pulsar, ecorr: Floats) -> tuple[scipy.sparse.csr_array, Floats]:
        """Where epochs share TOAs, orthogonal combinations of them take their place.

        One of squared length s has (1 - 1 / sqrt(1 + s)) / s to remove, which stays finite as s vanishes.
        """
        members, backends, shared = epoch_members(pulsar)
        if not members.shape[0]:
            return members, np.zeros(0)
        scaled = (members * np.append(ecorr[backends], shared)[:, None] * self._weights).tocsr()
        strengths, axes = block_eigh(scaled @ scaled.T)
        roots = np.sqrt(1 + strengths)
        return axes @ scaled, 1 / (roots * (1 + roots))


class Marginaliser:
    """Projects out the timing model and whitens by the fixed processes, in any coordinates with white noise.

    `design` and `processes` (from `fixed_processes`) are in those coordinates.
    """

    def __init__(self, design: Floats, processes: Floats) -> None:
        self._timing = column_space(design)
        self.timing_parameters = self._timing.shape[1]
        self._modes, self._mode_shrink = processes[:, :0], np.zeros(0)
        if processes.size:
            self._modes, singular, _ = scipy.linalg.svd(self(processes), full_matrices=False)
            self._mode_shrink = 1 - 1 / np.hypot(1, singular)

    def __call__(self, white: Floats) -> Floats:
        """Map columns of shape (coordinates, any)."""
        white = white - self._timing @ (self._timing.T @ white)
        if self._mode_shrink.size:
            white -= self._modes @ (self._mode_shrink[:, None] * (self._modes.T @ white))
        return white


class Whitener:
    """A map W with (W x) . (W y) the inner product under the fixed noise, timing model marginalised.

    With `timing_model=False` nothing is projected out, which is the paper's inner product for SNRs.
    """

    def __init__(self, pulsar: Pulsar, timing_model: bool = True) -> None:
        self._white = WhiteNoise(pulsar)
        design = pulsar.design if timing_model else pulsar.design[:, :0]
        self._marginalise = Marginaliser(self._white(design), self._white(fixed_processes(pulsar)))
        self.degrees_of_freedom = len(pulsar.toas) - self._marginalise.timing_parameters

    def __call__(self, columns: Floats) -> Floats:
        """Whiten residuals (s) of shape (TOAs,) or (TOAs, any)."""
        return self._marginalise(self._white(columns.reshape(len(columns), -1))).reshape(columns.shape)
