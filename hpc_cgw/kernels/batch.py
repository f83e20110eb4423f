"""The likelihood of a batch of particles, one pulsar at a time. Equation numbers are the paper's."""

import math

import numpy as np

from hpc_cgw.constants import KPC, SOLAR_MASS, Floats, Ints
from hpc_cgw.kernels.compiled import inlined, inner, kernel
from hpc_cgw.kernels.elementary import cos_sin, exp
from hpc_cgw.kernels.lanes import DOUBLES, ROOMY, Lanes, lane, load, splat, sqrt, store, total
from hpc_cgw.kernels.levels import coarsest_level
from hpc_cgw.kernels.phase import best_phase
from hpc_cgw.kernels.red import absorbed, factorise
from hpc_cgw.kernels.templates import antenna_pattern, chirp_phase
from hpc_cgw.model.source import COS_INC, COS_THETA, LOG_F, LOG_H, LOG_MC, PHASE, PHI, PSI

STRIP = 4 * DOUBLES  # columns that one pass of the projection keeps in registers
_LN10 = math.log(10)
_OMEGA, _LIFETIME, _SKY, _AMPLITUDES = 0, 1, 2, 6  # rows of the prepared sources, which refer to mid-span
_X, _Y, _D, _R = range(4)  # pulsar-term quadratures, their in-phase sum with the Earth term, the residuals
# The prepared sources, their levels and their Earth-term chirps; then each level's count and times (s).
Shared = tuple[Floats, Ints, Floats, Ints, Floats]


@kernel
def prepare_sources(sources: Floats, tref_to_middle: float, half_span: float, shared: Shared) -> None:
    """What all pulsars share: each source at mid-span (Eqs. 8 to 10), its level and its Earth-term chirp."""
    prepared, levels, earth, counts, times = shared
    for at in range(0, sources.shape[1], DOUBLES):
        log_f, log_mc = load(sources, (LOG_F, at)) * _LN10, load(sources, (LOG_MC, at)) * _LN10
        omega = math.tau * exp(log_f)
        exponent = -5 / 3 * (log_mc + math.log(SOLAR_MASS)) - 8 / 3 * (log_f + math.log(math.pi))
        lifetime = 5 / 256 * exp(exponent)
        q, advance = chirp_phase(splat(tref_to_middle), omega, lifetime)
        cos_theta, cos_inc = load(sources, (COS_THETA, at)), load(sources, (COS_INC, at))
        cos_phi, sin_phi = cos_sin(load(sources, (PHI, at)))
        cos_psi, sin_psi = cos_sin(2.0 * load(sources, (PSI, at)))
        cosine, sine = cos_sin(load(sources, (PHASE, at)) + advance)
        size = q * exp(load(sources, (LOG_H, at)) * _LN10) / omega
        plus, cross = size * (1.0 + cos_inc * cos_inc), size * 2.0 * cos_inc
        rows = (
            omega / (q * q * q),
            lifetime - tref_to_middle,
            cos_theta,
            sqrt((1.0 - cos_theta) * (1.0 + cos_theta)),
            cos_phi,
            sin_phi,
            cross * sin_psi * cosine + plus * cos_psi * sine,
            cross * sin_psi * sine - plus * cos_psi * cosine,
            cross * cos_psi * cosine - plus * sin_psi * sine,
            cross * cos_psi * sine + plus * sin_psi * cosine,
        )
        store(prepared, (0, at), rows)
    for i in range(len(levels)):
        levels[i] = coarsest_level(counts, half_span, prepared[_OMEGA, i], prepared[_LIFETIME, i])
        for k in range(0, counts[levels[i]], DOUBLES):
            q, phase = chirp_phase(load(times, (levels[i], k)), prepared[_OMEGA, i], prepared[_LIFETIME, i])
            cosine, sine = cos_sin(phase)
            store(earth, (i, 0, k), (q * cosine, q * sine))


@inlined
def _plus(sums: Lanes, x: float, row: Lanes) -> Lanes:
    return sums[0] + x * row[0], sums[1] + x * row[1], sums[2] + x * row[2], sums[3] + x * row[3]


@inner
def _project_one(
    packed: Floats, first_row: int, strips: int, red_strips: int, count: int, vectors: Floats, template: int
) -> None:
    zero = splat(0.0)
    for strip in range(strips):
        sums = (zero, zero, zero, zero)
        for k in range(max(strip - red_strips, 0) * STRIP, count):
            at = first_row + strip * count + k
            row = load(packed, (at, 0)), load(packed, (at, 8)), load(packed, (at, 16)), load(packed, (at, 24))
            sums = _plus(sums, vectors[0, template, k], row)
        for part in range(4):
            store(vectors, (1, template, strip * STRIP + part * DOUBLES), sums[part])


@inner
def _project(
    packed: Floats, first_row: int, strips: int, red_strips: int, count: int, vectors: Floats
) -> None:
    """Multiply the three templates in `vectors[0]` by one level's matrix, into `vectors[1]`."""
    if not ROOMY:
        for template in range(3):
            _project_one(packed, first_row, strips, red_strips, count, vectors, template)
        return
    zero = splat(0.0)
    for strip in range(strips):
        x = y = d = (zero, zero, zero, zero)
        for k in range(max(strip - red_strips, 0) * STRIP, count):
            at = first_row + strip * count + k
            row = load(packed, (at, 0)), load(packed, (at, 8)), load(packed, (at, 16)), load(packed, (at, 24))
            x, y = _plus(x, vectors[0, _X, k], row), _plus(y, vectors[0, _Y, k], row)
            d = _plus(d, vectors[0, _D, k], row)
        for part in range(4):
            store(vectors, (1, _X, strip * STRIP + part * DOUBLES), (x[part], y[part], d[part]))


@inner
def _white_products(vectors: Floats, start: int, stop: int, products: Floats, slot: int) -> None:
    xx = xy = yy = xd = yd = dd = splat(0.0)
    for k in range(start, stop, DOUBLES):
        x, y, d = load(vectors, (1, _X, k), rows=3)
        xx, xy, yy, xd, yd, dd = xx + x * x, xy + x * y, yy + y * y, xd + x * d, yd + y * d, dd + d * d
    products[_X, _X, slot], products[_X, _Y, slot], products[_Y, _Y, slot] = total(xx), total(xy), total(yy)
    products[_X, _D, slot], products[_Y, _D, slot], products[_D, _D, slot] = total(xd), total(yd), total(dd)


@inner
def _sample(
    times: Floats,
    earth: Floats,
    residuals: Floats,
    pulsar_term: Floats,
    vectors: Floats,
    products: Floats,
    slot: int,
) -> None:
    """One particle's three templates (Eq. 16) at the knots, and their white products with the residuals."""
    real, imaginary, growth, omega, lifetime = pulsar_term
    xr = yr = dr = splat(0.0)
    for k in range(0, len(times), DOUBLES):
        q, phase = chirp_phase(load(times, k), omega, lifetime)
        cosine, sine = cos_sin(phase)
        x = growth * q * (real * cosine - imaginary * sine)
        y = growth * q * (imaginary * cosine + real * sine)
        d = x - (real * load(earth, (0, k)) - imaginary * load(earth, (1, k)))
        store(vectors, (0, _X, k), (x, y, d))
        r = load(residuals, k)
        xr, yr, dr = xr + x * r, yr + y * r, dr + d * r
    products[_X, _R, slot], products[_Y, _R, slot], products[_D, _R, slot] = total(xr), total(yr), total(dr)


@inner
def _product(products: Floats, work: Floats, first: int, second: int) -> Lanes:
    return load(products, (first, second, 0)) - absorbed(work, first, second)


@inner
def _in_phase(products: Floats, work: Floats) -> Lanes:
    """The paper's Eq. 25 for the signal D."""
    return _product(products, work, _D, _R) - 0.5 * _product(products, work, _D, _D)


@inner
def _at_best_phase(products: Floats, work: Floats) -> Lanes:
    """The paper's Eq. 26 at its maximum over u = (cos, sin) of the pulsar term's phase.

    The signal is D + (u1 - 1) X + u2 Y, so an Earth term that cancels its pulsar term costs no digits.
    """
    xx, xy = _product(products, work, _X, _X), _product(products, work, _X, _Y)
    yy = _product(products, work, _Y, _Y)
    along_x = _product(products, work, _X, _R) - _product(products, work, _X, _D)
    along_y = _product(products, work, _Y, _R) - _product(products, work, _Y, _D)
    u1, u2 = best_phase((along_x + xx, along_y + xy, xx, xy, yy))
    u1 -= 1.0
    in_phase = _in_phase(products, work)
    return in_phase + u1 * (along_x - 0.5 * xx * u1 - xy * u2) + u2 * (along_y - 0.5 * yy * u2)


@inner
def _turn(vectors: Floats, residuals: Floats, count: int, angle: float, products: Floats, slot: int) -> None:
    """Make D the whole signal, with its pulsar term at this angle."""
    along, across, dr = math.cos(angle) - 1.0, math.sin(angle), splat(0.0)
    for k in range(0, count, DOUBLES):
        d = load(vectors, (0, _D, k)) + along * load(vectors, (0, _X, k)) + across * load(vectors, (0, _Y, k))
        store(vectors, (0, _D, k), d)
        dr += d * load(residuals, k)
    products[_D, _R, slot] = total(dr)


@inner
def _pulsar_terms(prepared: Floats, position: Floats, distances: Floats, out: Floats) -> None:
    """Rows of `out`: the amplitude's two parts, then the pulsar term's growth, frequency and lifetime."""
    for at in range(0, len(distances), DOUBLES):
        f_plus, f_cross, separation = antenna_pattern(prepared[_SKY:], at, position)
        plus1, plus2, cross1, cross2 = load(prepared, (_AMPLITUDES, at), rows=4)
        real, imaginary = f_plus * plus1 + f_cross * cross1, f_plus * plus2 + f_cross * cross2
        lifetime = load(prepared, (_LIFETIME, at)) + load(distances, at) * KPC * separation
        growth = sqrt(sqrt(sqrt(lifetime / load(prepared, (_LIFETIME, at)))))
        omega = load(prepared, (_OMEGA, at)) / (growth * growth * growth)
        store(out, (0, at), (real, imaginary, growth, omega, lifetime))


@kernel
def evaluate_pulsar(
    shared: Shared,
    fixed: tuple[Floats, Ints, Floats, Floats, Floats, Floats],
    position: Floats,
    distances: Floats,
    models: Floats,
    angles: Floats | None,
    vectors: Floats,
    work: Floats,
    out: Floats,
) -> None:
    """One pulsar's term for each particle: Eq. 23 at the best phase, or Eq. 25 at the given `angles`."""
    prepared, levels, earth, counts, times = shared
    packed, directory, at_knots, red_residuals, gram, spectrum = fixed
    size, products, own_models = len(gram), np.zeros((4, 4, DOUBLES)), np.empty((4, DOUBLES))
    red_strips, terms = (size + STRIP - 1) // STRIP, np.empty((5, len(out)))
    _pulsar_terms(prepared, position, distances, terms)
    # Quiet models are cheap only in a vector of quiet models.
    loudness = np.empty(len(levels))
    for i in range(len(levels)):
        loudness[i] = 2 * _LN10 * models[0, i] - models[1, i] * spectrum[len(spectrum) // 4, 0]
    order = np.argsort(loudness)
    for at in range(0, len(order), DOUBLES):
        particles = order[at : at + DOUBLES]
        for k in range(size):
            for row in range(4):
                store(work, (size + row, k, 0), splat(red_residuals[k] if row == _R else 0.0))
        for slot, i in enumerate(particles):
            level = levels[i]
            count, first_row, strips = counts[level], directory[level, 0], directory[level, 1]
            _sample(times[level, :count], earth[i], at_knots[level], terms[:, i], vectors, products, slot)
            if angles is None:
                _project(packed, first_row, strips, red_strips, count, vectors)
            else:
                _turn(vectors, at_knots[level], count, angles[i], products, slot)
                _project_one(packed, first_row, strips, red_strips, count, vectors, _D)
            _white_products(vectors, red_strips * STRIP, strips * STRIP, products, slot)
            for k in range(size):
                for row in range(_X if angles is None else _D, _R):
                    work[size + row, k, slot] = vectors[1, row, k]
        for slot in range(DOUBLES):
            for row in range(4):
                own_models[row, slot] = models[row, particles[min(slot, len(particles) - 1)]]
        log_det = factorise(work, gram, spectrum, own_models, 0)
        if angles is None:
            values = _at_best_phase(products, work) + 0.5 * (absorbed(work, _R, _R) - log_det)
        else:
            values = _in_phase(products, work)
        for slot, i in enumerate(particles):
            out[i] = lane(values, slot)
