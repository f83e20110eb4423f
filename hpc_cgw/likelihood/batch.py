"""The paper's likelihood (Eq. 23) for a batch of particles, each with its source, distances and red noise.

Pulsar phases are maximised analytically. A particle's value does not depend on the rest of its batch.
"""

import numpy as np

from hpc_cgw.constants import Floats, Ints
from hpc_cgw.kernels.batch import STRIP, evaluate_pulsar, prepare_sources
from hpc_cgw.kernels.lanes import aligned_zeros, padded
from hpc_cgw.likelihood.compress import ArrayData, CompressedArray, CompressedPulsar
from hpc_cgw.likelihood.factor import triangular_factor
from hpc_cgw.likelihood.knots import Knots
from hpc_cgw.likelihood.red import in_lanes, workspace


class BatchLikelihood:
    """Evaluates this rank's pulsars."""

    def __init__(self, array: CompressedArray) -> None:
        self._array = array
        self._projections = [_pack(pulsar, array.knots) for pulsar in array.pulsars]
        widest_basis = max((padded(len(pulsar.gram), STRIP) for pulsar in array.pulsars), default=0)
        self._vectors = aligned_zeros((2, 3, array.knots.times.shape[1] + STRIP + widest_basis))
        self._earth = aligned_zeros((0, 2, array.knots.times.shape[1]))
        self._data: ArrayData = []
        self._at_knots: list[Floats] = []

    def __call__(
        self, data: ArrayData, sources: Floats, pulsars: Floats, common: Floats, angles: Floats | None = None
    ) -> Floats:
        """lnL of shape (particles, own pulsars), relative to a model with neither signal nor red noise.

        `sources` is (particles, 8), none merging before the last TOA; `common` is (particles, 2);
        `pulsars` is (particles, own pulsars, 3): distance (kpc), log10_A, gamma.

        Given `angles` (particles, own pulsars; rad), each -2 times a pulsar phase counted from mid-span,
        nothing is maximised, and lnL is relative to the same noise without a signal (Eq. 25).
        """
        array, knots, count = self._array, self._array.knots, len(sources)
        if count == 0:
            return np.zeros((0, len(data)))
        self._use(data)
        lanes = in_lanes(sources)
        if len(self._earth) < count:
            self._earth = aligned_zeros((count, *self._earth.shape[1:]))
        prepared, levels = np.empty((10, lanes.shape[1])), np.empty(count, dtype=np.int64)
        shared = (prepared, levels, self._earth, knots.counts, knots.times)
        prepare_sources(lanes, array.tref_to_middle, knots.half_span, shared)
        own = in_lanes(pulsars.reshape(count, -1)).reshape(len(data), 3, lanes.shape[1])
        models = np.vstack([np.empty((2, lanes.shape[1])), in_lanes(common)])
        out = np.empty((len(data), lanes.shape[1]))
        angles = None if angles is None else np.ascontiguousarray(angles.T, dtype=np.float64)
        for i, (residuals, index) in enumerate(zip(data, array.own, strict=True)):
            pulsar, models[:2] = residuals.pulsar, own[i, 1:]
            fixed = (*self._projections[i], self._at_knots[i], residuals.red, pulsar.gram, pulsar.spectrum)
            work, position = workspace(len(pulsar.gram), 4), array.catalog.positions[index]
            its_angles = None if angles is None else angles[i]
            evaluate_pulsar(
                shared, fixed, position, own[i, 0], models, its_angles, self._vectors, work, out[i]
            )
        return out[:, :count].T

    def _use(self, data: ArrayData) -> None:
        if data is self._data:
            return
        knots = self._array.knots
        self._data, self._at_knots = data, [aligned_zeros(knots.times.shape) for _ in data]
        for residuals, at_knots in zip(data, self._at_knots, strict=True):
            for level, count in enumerate(knots.counts):
                at_knots[level, :count] = residuals.fine @ knots.to_fine(level)


def _pack(pulsar: CompressedPulsar, knots: Knots) -> tuple[Floats, Ints]:
    """Every level's map from knot values to [red products, white coordinates], in strips of columns.

    The second result gives each level's first row and number of strips. The white part is triangular.
    """
    strips: list[Floats] = []
    directory = []
    for level in range(len(knots.counts)):
        white = pulsar.templates @ knots.to_fine(level)
        parts = (white.T @ pulsar.red, triangular_factor(white).T)
        wide = np.hstack([np.pad(part, ((0, 0), (0, -part.shape[1] % STRIP))) for part in parts])
        directory.append((sum(map(len, strips)), wide.shape[1] // STRIP))
        strips += np.hsplit(wide, wide.shape[1] // STRIP)
    packed = aligned_zeros((sum(map(len, strips)), STRIP))
    return np.concatenate(strips, out=packed), np.array(directory)
