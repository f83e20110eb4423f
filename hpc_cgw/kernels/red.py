"""Red noise for eight models at once, one in each lane, by Woodbury's identity.

With F the red basis and Phi its variances, the inner product (the paper's Eq. 24) is
(x, y) = x.y - (L^-1 F'x).(L^-1 F'y), where L L' = F'F + 1/Phi.
Rows placed below that matrix come out of its Cholesky factorisation multiplied by L^-1.

Modes too faint to matter beyond first order are not coupled to one another, which saves most of the work for
quiet models and changes an inner product by less than one part in a million.
"""

import math

from hpc_cgw.constants import Floats
from hpc_cgw.kernels.compiled import inlined, inner, kernel
from hpc_cgw.kernels.elementary import exp, log
from hpc_cgw.kernels.lanes import DOUBLES, ROOMY, Lanes, anywhere, load, maximum, splat, sqrt, store, where

TILE = 4  # the factorisation works on 4 x 4 tiles, so the red basis is padded with empty columns
LN100 = math.log(100)
ABSENT = -500.0  # ln(variance) of a mode that a process does not have
FAINT = 2e-3  # summed variance of the last modes, in units of the white noise in them


@inlined
def _less(row: Lanes, x: Lanes, y: Lanes) -> Lanes:
    return row[0] - x * y[0], row[1] - x * y[1], row[2] - x * y[2], row[3] - x * y[3]


@inlined
def _start(work: Floats, gram: Floats, i: int, j: int) -> Lanes:
    if i < len(gram):
        return splat(gram[i, j]), splat(gram[i, j + 1]), splat(gram[i, j + 2]), splat(gram[i, j + 3])
    return load(work, (i, j, 0), rows=4)


@inlined
def _rows(work: Floats, a: Lanes, b: Lanes, i: int, j: int, depth: int) -> Lanes:
    """Two rows of a tile, two columns at a time."""
    a0, a1, a2, a3 = a
    b0, b1, b2, b3 = b
    for k in range(depth):
        x, y = load(work, (i, k, 0)), load(work, (i + 1, k, 0))
        u, v = load(work, (j, k, 0)), load(work, (j + 1, k, 0))
        a0, a1, b0, b1 = a0 - x * u, a1 - x * v, b0 - y * u, b1 - y * v
    for k in range(depth if i != j else 0):  # nothing reads the upper corner of a diagonal tile
        x, y = load(work, (i, k, 0)), load(work, (i + 1, k, 0))
        u, v = load(work, (j + 2, k, 0)), load(work, (j + 3, k, 0))
        a2, a3, b2, b3 = a2 - x * u, a3 - x * v, b2 - y * u, b3 - y * v
    return (a0, a1, a2, a3), (b0, b1, b2, b3)


@inlined
def _tile(work: Floats, gram: Floats, i: int, j: int, depth: int) -> Lanes:
    """Rows i.. and columns j.. of the matrix, less what the first `depth` columns account for."""
    a, b = _start(work, gram, i, j), _start(work, gram, i + 1, j)
    c, d = _start(work, gram, i + 2, j), _start(work, gram, i + 3, j)
    if not ROOMY:
        return _rows(work, a, b, i, j, depth) + _rows(work, c, d, i + 2, j, depth)
    for k in range(depth):
        y = (
            load(work, (j, k, 0)),
            load(work, (j + 1, k, 0)),
            load(work, (j + 2, k, 0)),
            load(work, (j + 3, k, 0)),
        )
        a, b = _less(a, load(work, (i, k, 0)), y), _less(b, load(work, (i + 1, k, 0)), y)
        c, d = _less(c, load(work, (i + 2, k, 0)), y), _less(d, load(work, (i + 3, k, 0)), y)
    return a, b, c, d


@inlined
def _solve_row(work: Floats, row: Lanes, i: int, j: int, kept: Lanes) -> None:
    """Divide by the diagonal tile, whose diagonal is stored inverted; `kept` is 0 in lanes that drop it."""
    a = row[0] * load(work, (j, j, 0))
    b = (row[1] - a * load(work, (j + 1, j, 0))) * load(work, (j + 1, j + 1, 0))
    c = row[2] - a * load(work, (j + 2, j, 0)) - b * load(work, (j + 2, j + 1, 0))
    c *= load(work, (j + 2, j + 2, 0))
    d = row[3] - a * load(work, (j + 3, j, 0)) - b * load(work, (j + 3, j + 1, 0))
    d = (d - c * load(work, (j + 3, j + 2, 0))) * load(work, (j + 3, j + 3, 0))
    store(work, (i, j, 0), (a * kept, b * kept, c * kept, d * kept))


@inlined
def _variance(spectrum: Floats, mode: int, models: Floats, at: int) -> Lanes:
    own = load(models, (0, at)) * LN100 - load(models, (1, at)) * spectrum[mode, 0] + spectrum[mode, 1]
    if spectrum[mode, 2] == ABSENT:
        return exp(own)
    common = load(models, (2, at)) * LN100 - load(models, (3, at)) * spectrum[mode, 0] + spectrum[mode, 2]
    return exp(own) + exp(common)


@inlined
def _note_variances(work: Floats, gram: Floats, spectrum: Floats, models: Floats, at: int) -> int:
    """Count the columns not faint; note each tile's variances, and 0 if faint, in the spare column."""
    size, tail, coupled = len(gram), splat(0.0), 0
    for j in range(size - TILE, -1, -TILE):
        for k in range(j, j + TILE, 2):
            variance = _variance(spectrum, k // 2, models, at)
            tail += variance * (gram[k, k] + gram[k + 1, k + 1])
            store(work, (k, size, 0), variance)
        store(work, (j + 1, size, 0), where(tail > FAINT, splat(1.0), 0.0))
        if anywhere(tail > FAINT):
            coupled = max(coupled, j + TILE)
    return coupled


@inlined
def _pivot(work: Floats, j: int, remainder: Lanes, variance: Lanes) -> tuple[Lanes, Lanes]:
    """Store and return the inverse pivot, and return this column's factor of det(1 + Phi F'F)."""
    factor = 1.0 + variance * maximum(remainder, 0.0)  # rounding can make a dependent column negative
    inverse = sqrt(variance / factor)
    store(work, (j, j, 0), inverse)
    return inverse, factor


@inner
def factorise(work: Floats, gram: Floats, spectrum: Floats, models: Floats, at: int) -> Lanes:
    """Whiten the rows of `work` below the matrix; return ln det(1 + Phi F'F).

    `models[:, at:at + 8]` holds log10_A and gamma of the pulsar's own noise, then of the common process.
    """
    size, log_det, coupled = len(gram), splat(0.0), _note_variances(work, gram, spectrum, models, at)
    for j in range(0, size, TILE):
        a, b, c, d = _tile(work, gram, j, j, min(j, coupled))
        first, second = load(work, (j, size, 0)), load(work, (j + 2, size, 0))
        inverse, factor_a = _pivot(work, j, a[0], first)
        b0, c0, d0 = b[0] * inverse, c[0] * inverse, d[0] * inverse
        inverse, factor_b = _pivot(work, j + 1, b[1] - b0 * b0, first)
        c1, d1 = (c[1] - c0 * b0) * inverse, (d[1] - d0 * b0) * inverse
        inverse, factor_c = _pivot(work, j + 2, c[2] - c0 * c0 - c1 * c1, second)
        d2 = (d[2] - d0 * c0 - d1 * c1) * inverse
        _, factor_d = _pivot(work, j + 3, d[3] - d0 * d0 - d1 * d1 - d2 * d2, second)
        store(work, (j + 1, j, 0), b0)
        store(work, (j + 2, j, 0), (c0, c1))
        store(work, (j + 3, j, 0), (d0, d1, d2))
        log_det += log(factor_a * factor_b * factor_c * factor_d)
        for i in range(j + TILE if j < coupled else size, len(work), TILE):
            a, b, c, d = _tile(work, gram, i, j, min(j, coupled))
            kept = load(work, (j + 1, size, 0)) if i < size else splat(1.0)
            _solve_row(work, a, i, j, kept)
            _solve_row(work, b, i + 1, j, kept)
            _solve_row(work, c, i + 2, j, kept)
            _solve_row(work, d, i + 3, j, kept)
    return log_det


@inner
def set_rows(work: Floats, rows: Floats) -> None:
    """Put the same rows below the matrix in every lane, and zeros below those."""
    size = work.shape[1] - 1
    for i in range(len(work) - size):
        for k in range(size):
            store(work, (size + i, k, 0), splat(rows[i, k] if i < len(rows) else 0.0))


@inner
def absorbed(work: Floats, first: int, second: int) -> Lanes:
    """What the red noise takes from the inner product of two of the rows below the matrix."""
    size = work.shape[1] - 1
    even, odd = splat(0.0), splat(0.0)
    for k in range(0, size, 2):
        even += load(work, (size + first, k, 0)) * load(work, (size + second, k, 0))
        odd += load(work, (size + first, k + 1, 0)) * load(work, (size + second, k + 1, 0))
    return even + odd


@inner
def absorbed_by_pairs(work: Floats, out: Floats) -> None:
    """For rows (r, X0, Y0, X1, Y1, ...), `absorbed` of rX, rY, XX, XY and YY, into `out[field, pair]`."""
    size = work.shape[1] - 1
    for pair in range(out.shape[1]):
        rx = ry = xx = xy = yy = splat(0.0)
        for k in range(size):
            r = load(work, (size, k, 0))
            x, y = load(work, (size + 1 + 2 * pair, k, 0)), load(work, (size + 2 + 2 * pair, k, 0))
            rx, ry, xx, xy, yy = rx + r * x, ry + r * y, xx + x * x, xy + x * y, yy + y * y
        for field, product in enumerate((rx, ry, xx, xy, yy)):
            store(out, (field, pair, 0), product)


@kernel
def null_values(
    work: Floats, gram: Floats, spectrum: Floats, rows: Floats, models: Floats, out: Floats, taken: Floats
) -> None:
    """For each model, lnL without a signal (the paper's Eq. 21), less its value without red noise.

    `taken` (5, pairs, models) gets `absorbed_by_pairs` of any rows after the first, which is the residuals'.
    """
    for at in range(0, len(out), DOUBLES):
        set_rows(work, rows)
        log_det = factorise(work, gram, spectrum, models, at)
        store(out, at, 0.5 * (absorbed(work, 0, 0) - log_det))
        absorbed_by_pairs(work, taken[:, :, at:])
