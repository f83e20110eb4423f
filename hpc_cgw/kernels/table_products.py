"""The inner products that fill the sampler's tables, with one of sixteen noise models in each lane."""

import numpy as np

from hpc_cgw.constants import Floats, Ints
from hpc_cgw.kernels.compiled import inlined, kernel
from hpc_cgw.kernels.elementary import rough_exp
from hpc_cgw.kernels.lanes import largest, load, splat, splat32, store, total

_NEIGHBOURS = 3  # sinusoids that share one reading of their partners, and fit the fastest cache with it


@kernel
def pair_products(rows: Floats, white: Floats, starts: Ints, lowest: Ints, out: Floats) -> None:
    """Add to `white` (pairs, 4) the products of `rows` (sinusoids, 2, coordinates, models)."""
    for first in range(0, len(rows), _NEIGHBOURS):
        last = min(first + _NEIGHBOURS, len(rows))
        for k in range(lowest[max(first - 1, 0)], min(last + 1, len(rows))):
            for j in range(max(first, k - 1), last):
                if k >= lowest[max(j - 1, 0)]:
                    _pair_product(rows[j], rows[k], white[starts[j] + k], out[starts[j] + k])


@inlined
def _pair_product(earth: Floats, pulsar: Floats, white: Floats, out: Floats) -> None:
    x11, x12, x21, x22 = splat(white[0]), splat(white[1]), splat(white[2]), splat(white[3])
    for i in range(earth.shape[1]):
        e1, e2 = load(earth, (0, i, 0)), load(earth, (1, i, 0))
        p1, p2 = load(pulsar, (0, i, 0)), load(pulsar, (1, i, 0))
        x11, x12, x21, x22 = x11 + e1 * p1, x12 + e1 * p2, x21 + e2 * p1, x22 + e2 * p2
    store(out, (0, 0), (x11, x12, x21, x22))


@kernel
def model_products(matrix: Floats, vectors: Floats, out: Floats) -> None:
    """`matrix` times each of `vectors` (pulsars, any, models).

    The matrix is read once for all pulsars, and unlike BLAS's, a value does not depend on their number.
    """
    last = len(matrix) - 1
    for block in range(0, len(matrix), 40):
        for p in range(len(vectors)):
            for at in range(block, min(block + 40, len(matrix)), 5):
                rows = at, min(at + 1, last), min(at + 2, last), min(at + 3, last), min(at + 4, last)
                a = b = c = d = e = splat32(0.0)
                for k in range(matrix.shape[1]):
                    x = load(vectors, (p, k, 0))
                    a, b = a + x * matrix[rows[0], k], b + x * matrix[rows[1], k]
                    c, d = c + x * matrix[rows[2], k], d + x * matrix[rows[3], k]
                    e += x * matrix[rows[4], k]
                for place, product in enumerate((a, b, c, d, e)):
                    store(out, (p, rows[place], 0), product)


@kernel
def chirp_norms(tracks: Floats, norms: Floats) -> None:
    """Fill the last rows of `norms`, the chirps', from the sinusoids' at the steps of their `tracks`."""
    first = len(norms) - tracks.shape[1]
    for chirp in range(tracks.shape[1]):
        norm = splat32(0.0)
        for node in range(tracks.shape[2]):
            step, power = int(tracks[0, chirp, node]), tracks[1, chirp, node]
            above = power * (tracks[0, chirp, node] - np.float32(step))
            norm += load(norms, (step, 0)) * (power - above) + load(norms, (step + 1, 0)) * above
        store(norms, (first + chirp, 0), norm)


@kernel
def favoured_products(data: Floats, norms: Floats, mean_norms: Floats, weights: Floats, out: Floats) -> None:
    """Each template's five products, averaged over the noise models by how well it fits under each."""
    for t in range(len(data)):
        z1, z2, n11 = load(data, (t, 0, 0)), load(data, (t, 1, 0)), load(mean_norms, (t, 0))
        n12, n22 = splat32(0.0), n11
        if t < len(norms):
            n11, n12, n22 = load(norms, (t, 0, 0)), load(norms, (t, 1, 0)), load(norms, (t, 3, 0))
        floor = 1e-5 * (n11 + n22) + 1e-20
        favour = load(weights, 0) + 0.4 * (z1 * z1 / (n11 + floor) + z2 * z2 / (n22 + floor))
        favour = rough_exp(favour - largest(favour))
        favour = favour / total(favour)
        for field, product in enumerate((z1, z2, n11, n12, n22)):
            out[field, t] = total(favour * product)
