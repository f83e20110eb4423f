"""Red noise: the factor of one model, and the likelihood of many without a signal."""

import functools
import math

import numpy as np
from scipy.linalg import lapack

from hpc_cgw.constants import Floats
from hpc_cgw.kernels.lanes import DOUBLES, aligned_zeros, padded
from hpc_cgw.kernels.red import TILE, null_values
from hpc_cgw.likelihood.compress import CompressedPulsar, PulsarData
from hpc_cgw.likelihood.factor import triangular_factor

_buffer = [aligned_zeros((0,))]
_NO_PAIRS = np.empty((5, 0, 0))


@functools.lru_cache(maxsize=256)
def workspace(size: int, extra_rows: int) -> Floats:
    """Scratch for `factorise`: (size + extra rows, size + 1, lanes). All calls share memory."""
    shape = (size + padded(extra_rows, TILE), size + 1, DOUBLES)
    if len(_buffer[0]) < math.prod(shape):
        _buffer[0] = aligned_zeros((2 * math.prod(shape),))
    return _buffer[0][: math.prod(shape)].reshape(shape)


def in_lanes(models: Floats) -> Floats:
    """Rows of parameters as (parameters, rows), padded to whole vectors by repeating the last row."""
    rows = np.arange(padded(len(models), DOUBLES))
    return np.asarray(models, dtype=float).T.take(rows, axis=1, mode="clip")


def red_factor(pulsar: CompressedPulsar, variances: Floats) -> Floats:
    """The lower triangular root of 1 + Phi^1/2 F'F Phi^1/2, for one model and with nothing left out."""
    scale = np.sqrt(variances)
    matrix = pulsar.gram * scale * scale[:, None]
    matrix.flat[:: len(matrix) + 1] += 1
    lower, failed = lapack.dpotrf(matrix, lower=True)
    if failed or (lower.diagonal() ** 2 < 1e-7 * matrix.diagonal()).any():  # squaring lost too many digits
        lower = triangular_factor(np.vstack([pulsar.red * scale, np.eye(len(scale))])).T
    return lower


def red_whitener(pulsar: CompressedPulsar, variances: Floats) -> tuple[Floats, float]:
    """L^-1 and ln det(1 + Phi F'F), for one model."""
    lower = red_factor(pulsar, variances)
    log_det = 2 * np.log(np.abs(lower.diagonal())).sum()
    return lapack.dtrtri(lower, lower=True)[0] * np.sqrt(variances), log_det


def null_log_likelihood(data: PulsarData, models: Floats) -> Floats:
    """lnL without a signal, relative to no red noise; each row is log10_A, gamma, and the same for common."""
    pulsar, lanes = data.pulsar, in_lanes(models)
    work, out = workspace(len(pulsar.gram), 1), np.empty(lanes.shape[1])
    null_values(work, pulsar.gram, pulsar.spectrum, data.red[None], lanes, out, _NO_PAIRS)
    return out[: len(models)]
