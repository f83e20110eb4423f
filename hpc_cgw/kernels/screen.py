"""Both statistics from the survey's tables, approximately and in single precision, sixteen cells at a time.

A cell is a frequency, a chirp mass and a sky position. Its strain, inclination, polarisation and phase are
four linear amplitudes, fitted by a few Gauss-Newton steps from the Earth-term solution. Values only rank
places for the exact likelihood. They depend on the other fifteen cells, so callers keep vectors whole.
"""

import math

import numpy as np

from hpc_cgw.constants import Floats, Ints
from hpc_cgw.kernels.compiled import inlined, inner, kernel
from hpc_cgw.kernels.elementary import rough_exp, rough_log
from hpc_cgw.kernels.lanes import (
    SINGLES,
    Lanes,
    anywhere,
    gather,
    largest,
    load,
    maximum,
    minimum,
    nearest,
    rough_inverse_root,
    splat,
    splat32,
    sqrt,
    store,
    where,
)
from hpc_cgw.kernels.tables import EXTRA_STEPS, EXTRA_SWEEP, MARGIN, MOST_MODELS, PAIR, SWEEP_STEP
from hpc_cgw.kernels.templates import antenna_pattern

# Rows of the cells: four of sky, the Earth template's place in the bank, its sweep, the share of that
# due to its chirp, one kiloparsec in lifetimes, four amplitudes (plus and cross, complex), and the value.
SKY, AMPLITUDES, VALUE = 0, 11, 15
STEP, TEMPLATE, OFFSET, WIDTH, SWEEP, EXCESS, PER_KPC = range(4, AMPLITUDES)
MOST_DISTANCES = 12
_EARTH, _SAMPLE = 6, 10  # vectors kept for a noise model's Earth term and for each of its distances
KEPT_VECTORS = 2 + MOST_MODELS * (_EARTH + _SAMPLE * MOST_DISTANCES)  # for one pulsar
_DIRECTIONS = np.array([(math.cos(a), math.sin(a)) for a in np.arange(8) * math.pi / 8], dtype=np.float32)
_RADIAL, _ANY_WAY = 0.5, 0.2  # shares of the pulsar term's curvature that a step allows for


@inlined
def pulsar_step(cells: Floats, at: int, delay: Lanes) -> tuple[Lanes, Lanes]:
    """A pulsar term's relative amplitude and its place on the bank's grid, given its delay in lifetimes."""
    shrink = rough_inverse_root(1.0 + delay)
    growth = rough_inverse_root(sqrt(shrink))
    slower, rest = shrink * growth, shrink * shrink
    sweep = load(cells, (SWEEP, at)) * slower * (1.0 - load(cells, (EXCESS, at)) * (1.0 - rest * rest))
    return growth, sweep * (1 / SWEEP_STEP + EXTRA_STEPS / (sweep + EXTRA_SWEEP))


@inner
def _look_up(
    cells: Floats,
    at: int,
    tables: tuple[Floats, Floats, Floats],
    pulsar: Floats,
    average: bool,
    spacing: float,
    places: Floats,
    kept: Floats,
) -> tuple[int, int]:
    """Copy one pulsar's table entries to `kept`; count the noise models that may win, and the distances."""
    penalties, singles, pairs = tables
    f_plus, f_cross, separation = antenna_pattern(cells[SKY:], at, pulsar)
    store(kept, (0, 0), (f_plus, f_cross))
    per_kpc = separation * load(cells, (PER_KPC, at))
    step, earth = load(cells, (STEP, at)), load(cells, (TEMPLATE, at))
    middle = pulsar_step(cells, at, per_kpc * (0.5 * (pulsar[3] + pulsar[4])))
    window = 2 * largest(pulsar_step(cells, at, per_kpc * pulsar[3])[1] - middle[1])
    count = min(int(window / spacing + (1.0 if average else 1.6)), MOST_DISTANCES)
    for d in range(count):
        share = (d + 0.5) / count if average else (d + 0.1) / (count - 0.8)
        delay = per_kpc * (pulsar[3] + share * (pulsar[4] - pulsar[3]))
        growth, its_step = middle if 2 * d + 1 == count else pulsar_step(cells, at, delay)
        below = minimum(maximum(step - nearest(its_step), 0.0), step)
        overlaps = below < load(cells, (WIDTH, at))
        single = where(overlaps, earth, step + MARGIN) - below
        pair = where(overlaps, load(cells, (OFFSET, at)) + PAIR * SINGLES * below, 0.0)
        store(places, (d, 0, 0), (growth, single, pair))
    central, row, active, to_beat = load(places, (count // 2, 1, 0)), 2, 0, splat32(0.0)
    for model in range(len(penalties)):
        own, shared = singles[model], pairs[model]
        if len(penalties) > 1:
            hope = gather(own[5], earth) + gather(own[5], central) + penalties[model]
            if model == 0:
                to_beat = hope + 0.3
            elif not anywhere(hope > to_beat):
                continue
        store(kept, (row + 5, 0), splat(penalties[model]))
        for field in range(5):
            store(kept, (row + field, 0), gather(own[field], earth))
        row, active = row + _EARTH, active + 1
        for d in range(count):
            growth, single, pair = load(places, (d, 0, 0), rows=3)
            store(kept, (row + 9, 0), growth)
            for field in range(5):
                store(kept, (row + field, 0), gather(own[field], single))
            overlap = anywhere(pair > 0.0)
            for field in range(PAIR):
                product = gather(shared[field * SINGLES :], pair) if overlap else splat32(0.0)
                store(kept, (row + 5 + field, 0), product)
            row += _SAMPLE
    return active, count


@inlined
def _round_phase(b1: Lanes, b2: Lanes, form: tuple[Lanes, Lanes, Lanes], average: bool) -> tuple[Lanes, ...]:
    """lnL, mean u and mean u.A.u, for a nearly isotropic A; sqrt(b^2 + 4) - 2 stands in for ln I0(b)."""
    mean, skew, a12 = form
    square = b1 * b1 + b2 * b2 + (4.0 if average else 1e-12)
    inverse = rough_inverse_root(square)
    u1, u2 = b1 * inverse, b2 * inverse
    power = mean + skew * (u1 * u1 - u2 * u2) + 2.0 * a12 * u1 * u2
    return square * inverse - (2.0 if average else 0.0) - 0.5 * power, u1, u2, power


@inner
def _any_phase(b1: Lanes, b2: Lanes, form: tuple[Lanes, Lanes, Lanes], average: bool) -> tuple[Lanes, ...]:
    """The same for any A, from sixteen phases."""
    mean, skew, a12 = form
    peak, u1, u2, power = _round_phase(b1, b2, form, False)
    for k in range(len(_DIRECTIONS)):
        cosine, sine = _DIRECTIONS[k, 0], _DIRECTIONS[k, 1]
        along = b1 * cosine + b2 * sine
        its_power = mean + skew * (cosine * cosine - sine * sine) + a12 * (2 * cosine * sine)
        value, sign = abs(along) - 0.5 * its_power, where(along > 0.0, splat32(1.0), -1.0)
        better = value > peak
        peak, power = where(better, value, peak), where(better, its_power, power)
        u1, u2 = where(better, sign * cosine, u1), where(better, sign * sine, u2)
    if not average:
        return peak, u1, u2, power
    weight = splat32(1e-10)
    u1 = u2 = power = splat32(0.0)
    for k in range(len(_DIRECTIONS)):
        cosine, sine = _DIRECTIONS[k, 0], _DIRECTIONS[k, 1]
        along = b1 * cosine + b2 * sine
        its_power = mean + skew * (cosine * cosine - sine * sine) + a12 * (2 * cosine * sine)
        ahead, behind = rough_exp(along - 0.5 * its_power - peak), rough_exp(-0.5 * its_power - along - peak)
        weight, power = weight + ahead + behind, power + (ahead + behind) * its_power
        u1, u2 = u1 + (ahead - behind) * cosine, u2 + (ahead - behind) * sine
    share = 1.0 / weight
    return peak + rough_log(weight * (1 / 16)), u1 * share, u2 * share, power * share


@inlined
def _pulsar_term(
    kept: Floats, row: int, c1: Lanes, c2: Lanes, size: Lanes, average: bool
) -> tuple[Lanes, ...]:
    """At one distance: lnL, its gradient in c less the radial part, that part times |c|, and SNR^2."""
    a = size * load(kept, (row + 9, 0))
    x11, x12 = a * load(kept, (row + 5, 0)), a * load(kept, (row + 6, 0))
    x21, x22 = a * load(kept, (row + 7, 0)), a * load(kept, (row + 8, 0))
    b1 = a * load(kept, (row, 0)) - x11 * c1 - x21 * c2
    b2 = a * load(kept, (row + 1, 0)) - x12 * c1 - x22 * c2
    n11, n22, half = load(kept, (row + 2, 0)), load(kept, (row + 4, 0)), 0.5 * a * a
    form = half * (n11 + n22), half * (n11 - n22), 2.0 * half * load(kept, (row + 3, 0))
    if anywhere(form[1] * form[1] + form[2] * form[2] > maximum(0.09 * form[0] * form[0], 0.36)):
        value, u1, u2, power = _any_phase(b1, b2, form, average)
    else:
        value, u1, u2, power = _round_phase(b1, b2, form, average)
    return value, -1.0 * (x11 * u1 + x12 * u2), -1.0 * (x21 * u1 + x22 * u2), b1 * u1 + b2 * u2 - power, power


@inlined
def _over_distances(
    kept: Floats, row: int, count: int, c1: Lanes, c2: Lanes, size: Lanes, average: bool
) -> tuple[Lanes, ...]:
    """`_pulsar_term`, averaged or maximised."""
    g1 = g2 = radial = power = weight = splat32(0.0)
    peak = splat32(-1e30)
    for d in range(count):
        term = _pulsar_term(kept, row + _SAMPLE * d, c1, c2, size, average)
        better = term[0] > peak
        lesser = rough_exp(-1.0 * abs(term[0] - peak)) if average and d else splat32(0.0)
        old, new = where(better, lesser, 1.0), where(better, 1.0, lesser)
        g1, g2, radial = old * g1 + new * term[1], old * g2 + new * term[2], old * radial + new * term[3]
        power, weight, peak = old * power + new * term[4], old * weight + new, maximum(term[0], peak)
    if count == 1 or not average:
        return peak, g1, g2, radial, power
    share = 1.0 / weight
    return peak + rough_log(weight * (1 / count)), g1 * share, g2 * share, radial * share, power * share


@inlined
def _accumulate(
    normal: Floats, kept: Floats, g1: Lanes, g2: Lanes, curvature: tuple[Lanes, Lanes, Lanes]
) -> None:
    """Add one pulsar to the normal equations: four right-hand sides, then blocks ++, +x and xx."""
    f_plus, f_cross = load(kept, (0, 0), rows=2)
    for row, term in enumerate((f_plus * g1, f_plus * g2, f_cross * g1, f_cross * g2)):
        store(normal, (row, 0), load(normal, (row, 0)) + term)
    for block, pattern in enumerate((f_plus * f_plus, f_plus * f_cross, f_cross * f_cross)):
        for k in range(3):
            row = 4 + 3 * block + k
            store(normal, (row, 0), load(normal, (row, 0)) + pattern * curvature[k])


@inner
def _add_pulsar(
    kept: Floats, models: int, count: int, amplitudes: tuple[Lanes, ...], average: bool, normal: Floats
) -> Lanes:
    """One pulsar's term, under each lane's best noise model."""
    f_plus, f_cross = load(kept, (0, 0), rows=2)
    c1 = f_plus * amplitudes[0] + f_cross * amplitudes[2]
    c2 = f_plus * amplitudes[1] + f_cross * amplitudes[3]
    square = c1 * c1 + c2 * c2 + 1e-10
    inverse = rough_inverse_root(square)
    best = splat32(-1e30)
    g1 = g2 = power = h11 = h12 = h22 = splat32(0.0)
    for model in range(models):
        row = 2 + model * (_EARTH + _SAMPLE * count)
        value, its1, its2, radial, its_power = _over_distances(
            kept, row + _EARTH, count, c1, c2, square * inverse, average
        )
        z1, z2, n11, n12, n22, penalty = load(kept, (row, 0), rows=_EARTH)
        rest1, rest2 = z1 - n11 * c1 - n12 * c2, z2 - n12 * c1 - n22 * c2
        value += penalty + 0.5 * (c1 * (z1 + rest1) + c2 * (z2 + rest2))
        better, radial = value > best, radial * inverse * inverse
        best, power = maximum(value, best), where(better, its_power, power)
        g1, g2 = where(better, rest1 + its1 + radial * c1, g1), where(better, rest2 + its2 + radial * c2, g2)
        h11, h12, h22 = where(better, n11, h11), where(better, n12, h12), where(better, n22, h22)
    power, c1, c2 = power * inverse * inverse, c1 * inverse, c2 * inverse
    h11, h22 = h11 + power * (_ANY_WAY + _RADIAL * c1 * c1), h22 + power * (_ANY_WAY + _RADIAL * c2 * c2)
    _accumulate(normal, kept, g1, g2, (h11, h12 + power * _RADIAL * c1 * c2, h22))
    return best


@inner
def _add_start(kept: Floats, count: int, normal: Floats) -> None:
    """The Earth term alone, held back by the power that its pulsar term would add."""
    row = 2 + _EARTH + _SAMPLE * (count // 2)
    growth = load(kept, (row + 9, 0))
    extra = 0.2 * growth * growth * (load(kept, (row + 2, 0)) + load(kept, (row + 4, 0)))
    z1, z2, n11, n12, n22 = load(kept, (2, 0), rows=5)
    _accumulate(normal, kept, z1, z2, (n11 + extra, n12, n22 + extra))


@inner
def _advance(normal: Floats, amplitudes: tuple[Lanes, ...]) -> tuple[Lanes, ...]:
    """Add the solution of the normal equations, by 2 x 2 blocks, and clear them."""
    r1, r2, r3, r4, a11, a12, a22, b11, b12, b22, d11, d12, d22 = load(normal, (0, 0), rows=13)
    for row in range(len(normal)):
        store(normal, (row, 0), splat32(0.0))
    ridge = 1e-4 * (a11 + a22 + d11 + d22) + 1e-12
    a11, a22, d11, d22 = a11 + ridge, a22 + ridge, d11 + ridge, d22 + ridge
    scale = 1.0 / (a11 * a22 - a12 * a12)
    y1, y2 = (a22 * r1 - a12 * r2) * scale, (a11 * r2 - a12 * r1) * scale
    m11, m12 = (a22 * b11 - a12 * b12) * scale, (a22 * b12 - a12 * b22) * scale
    m21, m22 = (a11 * b12 - a12 * b11) * scale, (a11 * b22 - a12 * b12) * scale
    d11, d12, d22 = d11 - b11 * m11 - b12 * m21, d12 - b11 * m12 - b12 * m22, d22 - b12 * m12 - b22 * m22
    r3, r4, scale = r3 - b11 * y1 - b12 * y2, r4 - b12 * y1 - b22 * y2, 1.0 / (d11 * d22 - d12 * d12)
    x3, x4 = (d22 * r3 - d12 * r4) * scale, (d11 * r4 - d12 * r3) * scale
    x1, x2 = y1 - m11 * x3 - m12 * x4, y2 - m21 * x3 - m22 * x4
    return amplitudes[0] + x1, amplitudes[1] + x2, amplitudes[2] + x3, amplitudes[3] + x4


@kernel
def fit_amplitudes(
    cells: Floats,
    tables: tuple[Ints, Floats, Floats, Floats],
    geometry: Floats,
    average: bool,
    steps: int,
    spacing: float,
    fresh: bool,
    kept: Floats,
) -> None:
    """Improve the cells' amplitudes and fill in their values, in place, with `steps` evaluations.

    `geometry` is (pulsars, 5): position, and least and most distance (kpc), which are sampled `spacing` bank
    steps apart. With `fresh`, the amplitudes given are ignored. `kept` is scratch.
    """
    counts, penalties, singles, pairs = tables
    places, normal = np.empty((MOST_DISTANCES, 3, SINGLES), np.float32), np.zeros((13, SINGLES), np.float32)
    models, distances = np.empty(len(counts), np.int64), np.empty(len(counts), np.int64)
    for at in range(0, cells.shape[1], SINGLES):
        end = 0
        for i in range(len(counts)):
            start, end = end, end + counts[i]
            own = penalties[start:end], singles[start:end], pairs[start:end]
            models[i], distances[i] = _look_up(cells, at, own, geometry[i], average, spacing, places, kept[i])
            if fresh:
                _add_start(kept[i], distances[i], normal)
        for k in range(4 * fresh):
            store(cells, (AMPLITUDES + k, at), splat32(0.0))
        amplitudes, best = load(cells, (AMPLITUDES, at), rows=4), splat32(-1e30)
        for _ in range(steps):
            amplitudes, value = _advance(normal, amplitudes), splat32(0.0)
            for i in range(len(counts)):
                value += _add_pulsar(kept[i], models[i], distances[i], amplitudes, average, normal)
            better = (value > best) & (value < 1e30)
            best = where(better, value, best)
            for k in range(4):
                before = load(cells, (AMPLITUDES + k, at))
                store(cells, (AMPLITUDES + k, at), where(better, amplitudes[k], before))
        store(cells, (VALUE, at), best)
        _advance(normal, amplitudes)
