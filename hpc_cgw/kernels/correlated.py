"""What correlations between pulsars add to lnL, for one vector of noise models at a time.

The symbols are those of `likelihood.correlations`. Every array's last axis holds the lanes. A pulsar's
`parts` are S in their first rows and x in their last, for the modes that are correlated, slowest last.
Only the lower triangle of S is kept, since the traffic with memory sets the speed.
"""

import numpy as np

from hpc_cgw.constants import Floats, Ints
from hpc_cgw.kernels.compiled import inlined, inner, kernel
from hpc_cgw.kernels.elementary import exp, log, rough_exp
from hpc_cgw.kernels.lanes import DOUBLES, SINGLES, Lanes, largest, load, maximum, splat, sqrt, store, total
from hpc_cgw.kernels.red import LN100

LEAST_LOG_VARIANCE = -230.0
PANEL = 4  # columns of a factor, whose rows stay in the nearest cache


@inlined
def _dots(first: Floats, i: int, second: Floats, j: int, start: int, stop: int) -> Lanes:
    """Rows i and i + 1 of `first`, each times rows j and j + 1 of `second`: one load for each product."""
    a = b = c = d = splat(0.0)
    for k in range(start, stop):
        x, y = load(first, (i, k, 0)), load(first, (i + 1, k, 0))
        u, v = load(second, (j, k, 0)), load(second, (j + 1, k, 0))
        a, b, c, d = a + x * u, b + x * v, c + y * u, d + y * v
    return a, b, c, d


@inlined
def _entry(matrix: Floats, i: int, j: int) -> Lanes:
    """Of a matrix that the lanes share, or of each one's own."""
    if matrix.ndim == 2:
        return splat(matrix[i, j])
    return load(matrix, (i, j, 0))


@inner
def _factorise(matrix: Floats, diagonal: Floats, least_share: float, rows: Floats) -> None:
    """The Cholesky factor of a matrix of even size plus each lane's diagonal, its own inverted.

    No pivot falls below `least_share` of that diagonal. The `matrix` may be the `rows` themselves.
    """
    for start in range(0, len(matrix), PANEL):
        for i in range(start, len(matrix), 2):
            for j in range(start, min(start + PANEL, i), 2):
                a, b, c, d = _dots(rows, i, rows, j, 0, j)
                first, below, second = (
                    load(rows, (j, j, 0)),
                    load(rows, (j + 1, j, 0)),
                    load(rows, (j + 1, j + 1, 0)),
                )
                a, c = (_entry(matrix, i, j) - a) * first, (_entry(matrix, i + 1, j) - c) * first
                store(rows, (i, j, 0), a)
                store(rows, (i + 1, j, 0), c)
                store(rows, (i, j + 1, 0), (_entry(matrix, i, j + 1) - b - a * below) * second)
                store(rows, (i + 1, j + 1, 0), (_entry(matrix, i + 1, j + 1) - d - c * below) * second)
            if i < start + PANEL:
                a, _, c, d = _dots(rows, i, rows, i, 0, i)
                upper, lower = load(diagonal, (i, 0)), load(diagonal, (i + 1, 0))
                first = 1.0 / sqrt(maximum(upper + _entry(matrix, i, i) - a, upper * least_share))
                below = (_entry(matrix, i + 1, i) - c) * first
                pivot = maximum(lower + _entry(matrix, i + 1, i + 1) - d - below * below, lower * least_share)
                store(rows, (i, i, 0), first)
                store(rows, (i + 1, i, 0), below)
                store(rows, (i + 1, i + 1, 0), 1.0 / sqrt(pivot))


@inner
def _substitute(lower: Floats, vector: Floats) -> None:
    """Divide by the factor, in place."""
    for i in range(0, len(lower), 2):
        a, b = load(vector, (i, 0)), load(vector, (i + 1, 0))
        for k in range(i):
            x = load(vector, (k, 0))
            a, b = a - load(lower, (i, k, 0)) * x, b - load(lower, (i + 1, k, 0)) * x
        a *= load(lower, (i, i, 0))
        store(vector, (i, 0), a)
        store(vector, (i + 1, 0), (b - load(lower, (i + 1, i, 0)) * a) * load(lower, (i + 1, i + 1, 0)))


@inner
def _invert(lower: Floats, out: Floats) -> None:
    """Row j of `out` becomes column j of the inverse of a factor, from its diagonal tile onwards."""
    for j in range(0, len(lower), 2):
        first, second = load(lower, (j, j, 0)), load(lower, (j + 1, j + 1, 0))
        store(out, (j, j, 0), first)
        store(out, (j, j + 1, 0), load(lower, (j + 1, j, 0)) * first * second * -1.0)
        store(out, (j + 1, j, 0), splat(0.0))
        store(out, (j + 1, j + 1, 0), second)
        for i in range(j + 2, len(lower), 2):
            a, b, c, d = _dots(lower, i, out, j, j, i)
            first, second = load(lower, (i, i, 0)) * -1.0, load(lower, (i + 1, i + 1, 0)) * -1.0
            a, b, below = a * first, b * first, load(lower, (i + 1, i, 0))
            store(out, (j, i, 0), a)
            store(out, (j + 1, i, 0), b)
            store(out, (j, i + 1, 0), (c + a * below) * second)
            store(out, (j + 1, i + 1, 0), (d + b * below) * second)


@inner
def _to_lanes(rows: Floats, out: Floats) -> None:
    """Transpose, repeating the last row to fill the vector."""
    for lane in range(DOUBLES):
        row = rows[min(lane, len(rows) - 1)]
        for k in range(len(row)):
            out[k, lane] = row[k]


@inlined
def _variance(law: Floats, log_f: float, scale: float) -> Lanes:
    return exp(maximum(load(law, (0, 0)) * LN100 - load(law, (1, 0)) * log_f + scale, LEAST_LOG_VARIANCE))


@kernel
def pulsar_parts(
    grams: Floats, spectrum: Floats, pulls: Floats, red: Floats, common: Floats, room: Floats, parts: Floats
) -> None:
    """`grams` and the rows of `pulls` are the columns' white products: with one another, and the residuals.

    If there are several `grams`, each row of `red` ends in the number of its own.
    `spectrum` is that of `RedBasis`, slowest last. `room` is (2 columns + 5, columns, lanes). With P the
    inverse variances of all red noise, S is P - P (gram + P)^-1 P, scaled by the common process's deviations.
    """
    size, kept = grams.shape[1], parts.shape[1]
    rows, inverse, first = room[:size], room[size:], size - kept
    whitened, precisions, shares, scales, laws = room[-5], room[-4], room[-3], room[-2], room[-1]
    _to_lanes(red[:, :2], laws[:2])
    _to_lanes(common, laws[2:])
    _to_lanes(pulls, whitened)
    for i in range(0, size, 2):
        log_f, own, shared = spectrum[i // 2, 0], spectrum[i // 2, 1], spectrum[i // 2, 2]
        together = _variance(laws[2:], log_f, shared)
        precision = 1.0 / (_variance(laws, log_f, own) + together)
        store(precisions, (i, 0), precision)
        store(precisions, (i + 1, 0), precision)
        store(shares, (i, 0), together * precision)
        store(scales, (i, 0), sqrt(together) * precision)
    if len(grams) == 1:
        _factorise(grams[0], precisions, 1.0, rows)
    else:
        for i in range(size):
            for lane in range(DOUBLES):
                own = grams[int(red[min(lane, len(red) - 1), 2]), i]
                for j in range(i + 1):
                    rows[i, j, lane] = own[j]
        _factorise(rows, precisions, 1.0, rows)
    _substitute(rows, whitened)
    _invert(rows[first:, first:], inverse)
    for i in range(0, kept, 2):
        scale = load(scales, (first + i, 0))
        a, _, c, _ = _dots(inverse, i, room[-5:, first:], 0, i, kept)
        store(parts, (kept, i, 0), scale * a)
        store(parts, (kept, i + 1, 0), scale * c)
        for j in range(0, i + 2, 2):
            a, b, c, d = _dots(inverse, i, inverse, j, i, kept)
            both = scale * load(scales, (first + j, 0)) * -1.0
            share = load(shares, (first + i, 0)) * (1.0 if i == j else 0.0)
            store(parts, (i, j, 0), a * both + share)
            store(parts, (i, j + 1, 0), b * both)
            store(parts, (i + 1, j, 0), c * both)
            store(parts, (i + 1, j + 1, 0), d * both + share)


@kernel
def pull(parts: Floats, vectors: Floats, out: Floats) -> None:
    """S times each pulsar's vector."""
    for one in range(len(parts)):
        for i in range(0, parts.shape[2], 2):
            x, y = load(vectors, (one, i, 0)), load(vectors, (one, i + 1, 0))
            beside = load(parts, (one, i + 1, i, 0))
            upper = load(parts, (one, i, i, 0)) * x + beside * y
            lower = load(parts, (one, i + 1, i + 1, 0)) * y + beside * x
            for k in range(i):
                a, b, u = (
                    load(parts, (one, i, k, 0)),
                    load(parts, (one, i + 1, k, 0)),
                    load(vectors, (one, k, 0)),
                )
                upper, lower = upper + a * u, lower + b * u
                store(out, (one, k, 0), load(out, (one, k, 0)) + a * x + b * y)
            store(out, (one, i, 0), upper)
            store(out, (one, i + 1, 0), lower)


@kernel
def log_determinants(lower: Floats, out: Floats) -> None:
    """The sum of ln det(1 + M) over matrices whose lower triangles, row by row, are (entries, matrices)."""
    size, value = int(np.sqrt(2 * len(lower))), splat(0.0)
    rows = np.empty((size, size, DOUBLES))
    for matrix in range(lower.shape[1]):
        product = splat(1.0)
        for j in range(size):
            scale = splat(1.0)
            for i in range(j, size):
                entry = load(lower, (i * (i + 1) // 2 + j, matrix, 0))
                for k in range(j):
                    entry -= load(rows, (i, k, 0)) * load(rows, (j, k, 0))
                if i == j:
                    product, scale = product * (entry + 1.0), 1.0 / sqrt(entry + 1.0)
                store(rows, (i, j, 0), entry * scale)
        value += log(product)
    store(out, 0, value)


@kernel
def off_diagonal(parts: Floats, diagonal: Floats, patterns: Floats, out: Floats) -> None:
    """-sum of S_a[i, j] W_ab S_b[i, j] over i > j, where W is diag(diagonal) + patterns' patterns."""
    count, last, value = len(parts), len(patterns) - 1, splat(0.0)
    beside = np.empty((parts.shape[2], count, DOUBLES))
    for i in range(parts.shape[2]):
        for a in range(count):
            for j in range(i):
                entry = load(parts, (a, i, j, 0))
                store(beside, (j, a, 0), entry)
                value -= entry * entry * diagonal[a]
        for j in range(i):
            for k in range(0, last + 1, 4):
                rows = k, min(k + 1, last), min(k + 2, last), min(k + 3, last)
                w = x = y = z = splat(0.0)
                for a in range(count):
                    entry = load(beside, (j, a, 0))
                    w, x = w + entry * patterns[rows[0], a], x + entry * patterns[rows[1], a]
                    y, z = y + entry * patterns[rows[2], a], z + entry * patterns[rows[3], a]
                for at, mixed in enumerate((w, x, y, z)):
                    value -= mixed * mixed * (1.0 if k + at <= last else 0.0)
    store(out, 0, value)


@inner
def _quantile(weights: Floats, uniform: float) -> int:
    whole = 0.0
    for weight in weights:
        whole += weight
    rest, index = uniform * whole, 0
    while index < len(weights) - 1 and rest > weights[index]:
        rest, index = rest - weights[index], index + 1
    return index


@kernel
def sum_and_draw(squares: Floats, log_weights: Floats, uniforms: Floats, sums: Floats, cells: Ints) -> None:
    """As `marginal.log_sums`; and each row's slope and amplitude, at the quantiles in `uniforms`."""
    slopes, _, amplitudes = squares.shape
    weights, by_slope = np.empty((slopes, amplitudes), np.float32), np.empty(slopes)
    for row in range(len(sums)):
        peaks = splat(np.float32(-3e38))
        for s in range(slopes):
            for a in range(0, amplitudes, SINGLES):
                terms = load(log_weights, (s, a)) - 0.5 * load(squares, (s, row, a))
                store(weights, (s, a), terms)
                peaks = maximum(terms, peaks)
        peak = largest(peaks)
        for s in range(slopes):
            summed = splat(np.float32(0.0))
            for a in range(0, amplitudes, SINGLES):
                terms = rough_exp(load(weights, (s, a)) - peak)
                store(weights, (s, a), terms)
                summed += terms
            by_slope[s] = total(summed)
        sums[row] = np.float64(peak) + np.log(by_slope.sum())
        cells[row, 0] = slope = _quantile(by_slope, uniforms[row, 0])
        cells[row, 1] = _quantile(weights[slope], uniforms[row, 1])
