"""Factors that keep a pulsar's inner products, in far fewer rows than it has TOAs."""

from typing import NamedTuple

import numpy as np
import scipy.linalg
from scipy.linalg.lapack import dgeqrt

from hpc_cgw.constants import Floats
from hpc_cgw.data.pulsar import Pulsar
from hpc_cgw.likelihood.knots import Knots
from hpc_cgw.model.whitening import Marginaliser, WhiteNoise, fixed_processes, independent_stretches

QR_BLOCK = 32
UNRESOLVED = 1e-12  # share of a smooth delay that may be dropped; templates are interpolated to 1e-10


class _Reduced(NamedTuple):
    """Columns in few coordinates whose white noise is 1. Smooth delays lie in the first of them."""

    smooth: Floats  # (those first coordinates, modes and fine knots)
    axes: Floats  # (all coordinates, the first): the leading columns of the identity
    rough: list[Floats]  # each (all coordinates, any)


def triangular_factor(columns: Floats) -> Floats:
    """R of the QR factorisation: columns with the same dot products, in at most as many rows."""
    size = min(columns.shape)
    if not size:
        return columns[:0]
    packed = dgeqrt(min(QR_BLOCK, size), columns)[0]  # twice as fast as numpy's `qr`
    return np.ascontiguousarray(np.triu(packed[:size]))


def factorise_by_panel(pulsar: Pulsar, knots: Knots, modes: Floats, rough: Floats) -> tuple[Floats, int]:
    """The whitened [red basis, template interpolation, rough] with the timing model marginalised.

    `modes` and the `rough` columns (s), such as the residuals, are given at the TOAs. Also returns the
    degrees of freedom that are left.
    """
    smooth, axes, (design, processes, rough) = _reduce(
        pulsar, knots, modes, pulsar.design, fixed_processes(pulsar), rough.reshape(len(rough), -1)
    )
    marginalise = Marginaliser(design, processes)
    factor = triangular_factor(marginalise(np.hstack([axes, rough])))
    columns = np.hstack([factor[:, : len(smooth)] @ smooth, factor[:, len(smooth) :]])
    return columns, len(pulsar.toas) - marginalise.timing_parameters


def snr_factors(pulsar: Pulsar, knots: Knots, red: Floats) -> tuple[Floats, Floats]:
    """Matrices that take a signal (s) at the fine knots to vectors as long as its paper and post-fit SNRs.

    `red` has columns (s) that give the red noise at the TOAs when weighted by unit normal deviates.
    """
    smooth, axes, (design, processes) = _reduce(
        pulsar, knots, red[:, :0], pulsar.design, np.hstack([fixed_processes(pulsar), red])
    )
    paper, post_fit = (Marginaliser(timing, processes)(axes) for timing in (design[:, :0], design))
    return triangular_factor(paper) @ smooth, triangular_factor(post_fit) @ smooth


def _reduce(pulsar: Pulsar, knots: Knots, modes: Floats, *rough: Floats) -> _Reduced:
    """Reduce the Fourier `modes`, the template interpolation, and any other columns given at the TOAs.

    A TOA depends on the knots of its own panel alone. Reducing panel by panel therefore costs the same for
    each TOA, however many panels the array's TOAs call for.
    """
    others, smooth_rows, rough_rows, remainders = np.hstack(rough), [], [], []
    for rows in independent_stretches(pulsar, knots.panel_starts):
        used, interpolation = knots.to_toas(pulsar.toas[rows])
        present = others[rows].any(axis=0)  # a DMX window, for one, is zero in most panels
        white = WhiteNoise(pulsar.part(rows))(np.hstack([modes[rows], interpolation, others[rows, present]]))
        smooth, its_others = _smooth_first(white, modes.shape[1] + interpolation.shape[1])
        templates, wide = np.zeros((len(smooth), len(knots.fine))), np.zeros((len(its_others), present.size))
        templates[:, used], wide[:, present] = smooth[:, modes.shape[1] :], its_others
        smooth_rows.append(np.hstack([smooth[:, : modes.shape[1]], templates]))
        rough_rows.append(wide[: len(smooth)])
        remainders.append(wide[len(smooth) :])
    smooth = np.vstack(smooth_rows)
    others = np.vstack([*rough_rows, triangular_factor(np.vstack(remainders))])
    edges = np.cumsum([part.shape[1] for part in rough[:-1]])
    return _Reduced(smooth, np.eye(len(others), len(smooth)), np.hsplit(others, edges))


def _smooth_first(white: Floats, count: int) -> tuple[Floats, Floats]:
    """The first `count` columns in the few leading coordinates that they span, and the others in all.

    TOAs come in short sessions, and a smooth delay has only a value and a slope or so in each.
    """
    factor = triangular_factor(white)
    axes, upper, _ = scipy.linalg.qr(factor[:count, :count], pivoting=True, check_finite=False)
    rank = np.count_nonzero(np.abs(upper.diagonal()) > UNRESOLVED * abs(upper[0, 0]))
    factor[:count] = axes.T @ factor[:count]
    return factor[:rank, :count], factor[:, count:]
