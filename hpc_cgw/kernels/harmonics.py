"""One pulsar's likelihood ratio for eccentric sources, averaged over its term's distance and two angles.

The pulsar term is a sum of steady harmonics, in a basis that makes every noise model nearly diagonal. Each
lane holds one mean anomaly; `steering` averages over the other angle.
"""

import math

import numpy as np

from hpc_cgw.constants import Floats, Ints
from hpc_cgw.kernels.compiled import inlined, inner, kernel
from hpc_cgw.kernels.elementary import cos_sin, rough_exp
from hpc_cgw.kernels.lanes import (
    DOUBLES,
    SINGLES,
    Lanes,
    anywhere,
    gather,
    largest,
    load,
    nearest,
    splat32,
    sqrt,
    store,
    total,
    where,
)
from hpc_cgw.kernels.marginal import draw_angle, interpolate, pick
from hpc_cgw.kernels.orbit import BREATHING, IMAGINARY, LAG, REAL, orbit_after
from hpc_cgw.kernels.steering import MOST_ANGLES, MOST_CELLS, angles_for, at_angles, over_phase

LOWEST, HIGHEST = -8, 40  # of p, in the harmonics exp(i p l) that c multiplies; b's are sin(p l), from p = 1
ROWS_A_RADIAN, ROWS_A_ROOT = 7.0, 50.0  # of the table of sinusoids, against their sweep and its square root
WEAK = 0.002  # share of a term's power below which a harmonic is left out
_MOST = HIGHEST - LOWEST
_WIDE_ORDERS = np.arange(LOWEST, HIGHEST, dtype=np.float64)
_ORDERS = _WIDE_ORDERS.astype(np.float32)
_ONE, _TWO, _THREE = map(np.uint64, (1, 2, 3))
_TURNS = np.exp(2j * np.pi / SINGLES * np.outer(_WIDE_ORDERS, np.arange(SINGLES)))
_COSINES, _SINES = _TURNS.real.astype(np.float32), _TURNS.imag.astype(np.float32)
_LOUDEST = 10.0  # SNR beyond which the grids of distance and anomaly are no finer
_ORDER, _ROW, _REACH = range(3)
# The orbit's curve; harmonics by eccentricity, (any, 2, p); and half the span (s).
Shared = tuple[Floats, Floats, float]
# Rows of a cosine and a sine in the basis, interleaved; how far into it each reaches; each one's squared SNR;
# the weights of the basis under typical noise; the ends of its bands; each model's share of those weights.
Tables = tuple[Floats, Ints, Floats, Floats, Ints, Floats]
Scratch = tuple[Ints, Floats, Floats, Floats, Floats, Floats]


@kernel
def _scratch() -> Scratch:
    return (
        np.empty((2, 3, _MOST), np.int64),
        np.empty((2, 3, _MOST), np.float32),
        np.empty((2, _MOST, 4, SINGLES), np.float32),
        np.empty((32, 6, SINGLES), np.float32),
        np.empty((MOST_ANGLES, SINGLES), np.float32),
        np.empty((2, _MOST)),
    )


@inner
def _choose(
    signal: Floats, distance: float, shared: Shared, tables: Tables, scratch: Scratch
) -> tuple[int, int, float, float, float]:
    """List the harmonics of c and of b. Return their counts, the SNR, and the rms of p and of the sweep."""
    omega, radial, e, growth = orbit_after(signal, -distance * signal[LAG], shared[0])
    at, chosen, values = int(e * (len(shared[1]) - 1) + 0.5), scratch[0], scratch[1]
    sizes = growth * math.hypot(signal[REAL], signal[IMAGINARY]), growth * signal[BREATHING]
    powers = firsts = seconds = sweeps = splat32(0.0)
    for part in range(2):
        for k in range(0, _MOST, SINGLES):
            p, size = load(_ORDERS, k), load(shared[1], (at, part, k)) * sizes[part]
            sweep = p * (radial * shared[2]) + 2 * omega * (1 - part) * shared[2]
            row = nearest(abs(sweep) * ROWS_A_RADIAN + sqrt(abs(sweep)) * ROWS_A_ROOT)
            row = where(row < len(tables[2]) - 0.5, row, 0.0)
            own, order = size * size * gather(tables[2], row), p - 2.0 * part
            store(values, (part, 0, k), (own, size, where(sweep > 0.0, row, row * -1.0)))
            powers, sweeps = powers + own, sweeps + own * sweep * sweep
            firsts, seconds = firsts + own * order, seconds + own * order * order
    power, turning, breathing = total(powers) + 1e-30, 0, 0
    least = np.float32(WEAK * power + 1e-4)
    for part in range(2):
        count = reach = 0
        for start in range(0, _MOST, SINGLES):
            for k in range(start, start + SINGLES * anywhere(load(values, (part, 0, start)) > least)):
                if values[part, 0, k] > least:
                    row = int(values[part, 2, k])
                    reach = max(reach, tables[1][abs(row)])
                    chosen[part, _ORDER, count], chosen[part, _ROW, count] = k, row
                    chosen[part, _REACH, count] = reach
                    count += 1
        turning, breathing = breathing, count
    spread = math.sqrt(max(total(seconds) / power - (total(firsts) / power) ** 2, 0.0))
    return turning, breathing, math.sqrt(power), spread, math.sqrt(total(sweeps) / power) / omega


@inner
def _sums(counts: tuple[int, int], anomaly: float, left: Floats, tables: Tables, scratch: Scratch) -> int:
    """Each band's six sums, for mean anomalies that rise evenly from this one. Return the bands in use."""
    chosen, values, phasors, sums, _, parts = scratch
    waves, weights, ends, reach = tables[0], tables[3], tables[4], 0
    for k in range(0, _MOST, DOUBLES):
        store(parts, (0, k), cos_sin(load(_WIDE_ORDERS, k) * anomaly))
    for part in range(2):
        for h in range(counts[part]):
            k, sign = chosen[part, _ORDER, h], 1.0 if chosen[part, _ROW, h] > 0 else -1.0
            c, s = values[part, 1, k] * parts[0, k], values[part, 1, k] * parts[1, k]
            real = load(_COSINES, (k, 0)) * c - load(_SINES, (k, 0)) * s
            imaginary = load(_SINES, (k, 0)) * c + load(_COSINES, (k, 0)) * s
            store(phasors, (part, h, 0, 0), (real, imaginary, real * sign, imaginary * sign))
            reach = max(reach, chosen[part, _REACH, h])
    turning = breathing = band = 0
    while ends[band] < reach:
        alone = b1 = b2 = xx = xy = yy = splat32(0.0)
        for k in range(ends[band], min(ends[band + 1], reach), 2):  # two at once, which share their loads
            while turning < counts[0] and chosen[0, _REACH, turning] <= k:
                turning += 1
            while breathing < counts[1] and chosen[1, _REACH, breathing] <= k:
                breathing += 1
            x = y = z = x2 = y2 = z2 = splat32(0.0)
            at = np.uint64(2 * k)  # unsigned indices need no test for a negative one
            for h in range(np.uint64(turning), np.uint64(counts[0])):
                row = np.uint64(abs(chosen[0, _ROW, h]))
                c1, s1 = waves[row, at], waves[row, at + _ONE]
                c2, s2 = waves[row, at + _TWO], waves[row, at + _THREE]
                real, imaginary, signed_real, signed_imaginary = load(phasors, (0, h, 0, 0), rows=4)
                x, x2 = x + real * c1 - signed_imaginary * s1, x2 + real * c2 - signed_imaginary * s2
                y, y2 = y - imaginary * c1 - signed_real * s1, y2 - imaginary * c2 - signed_real * s2
            for h in range(np.uint64(breathing), np.uint64(counts[1])):
                row = np.uint64(abs(chosen[1, _ROW, h]))
                real, imaginary = load(phasors, (1, h, 0, 0), rows=2)
                z += imaginary * waves[row, at] + real * waves[row, at + _ONE]
                z2 += imaginary * waves[row, at + _TWO] + real * waves[row, at + _THREE]
            for j, (u, v, w) in enumerate(((x, y, z), (x2, y2, z2))):
                rest, wu, wv = left[k + j] - w, u * weights[k + j], v * weights[k + j]
                alone += w * (rest + left[k + j]) * weights[k + j]
                b1, b2, xx, xy, yy = b1 + wu * rest, b2 + wv * rest, xx + wu * u, xy + wu * v, yy + wv * v
        store(sums, (band, 0, 0), (b1, b2, 0.25 * (xx + yy) - 0.5 * alone, 0.25 * (xx - yy), 0.5 * xy))
        band += 1
    return band


@inlined
def _form(sums: Floats, bands: int, shares: Floats) -> tuple[Lanes, ...]:
    """As `over_phase` takes it, under the noise model that has these shares."""
    b1 = b2 = mean = s1 = s2 = splat32(0.0)
    for band in range(bands):
        own, share = load(sums, (band, 0, 0), rows=5), shares[band]
        b1, b2, mean = b1 + own[0] * share, b2 + own[1] * share, mean + own[2] * share
        s1, s2 = s1 + own[3] * share, s2 + own[4] * share
    return b1, b2, mean, s1, s2


@inner
def _over_models(
    bands: int, bases: Floats, floor: float, tables: Tables, scratch: Scratch
) -> tuple[Lanes, float]:
    """The likelihood at each anomaly is first times exp(second). Terms far below `floor` are skipped."""
    sums, peak = splat32(0.0), floor
    for model in range(len(bases)):
        form = _form(scratch[3], bands, tables[5][model])
        most = abs(form[0]) + abs(form[1]) + abs(form[3]) + abs(form[4]) - form[2]
        if bases[model] + largest(most) > peak - 6:
            value, factor = over_phase(form, splat32(bases[model]), scratch[4])
            top = largest(value)
            if top > peak:
                sums, peak = sums * math.exp(max(peak - top, -30.0)), top
            sums += rough_exp(value - peak) * factor
    return sums, peak


@inner
def _grids(
    signal: Floats, bounds: Floats, fine: float, shared: Shared, tables: Tables, scratch: Scratch
) -> tuple[int, int, tuple[int, int]]:
    """How many distances, and how many vectors of anomalies; and the harmonics at the median distance."""
    turning, breathing, snr, spread, sweep = _choose(signal, bounds[1], shared, tables, scratch)
    if snr < 0.15 / fine:
        return 1, 1, (0, 0)
    near = orbit_after(signal, -bounds[0] * signal[LAG], shared[0])[0]
    far = orbit_after(signal, -bounds[2] * signal[LAG], shared[0])[0]
    snr = fine * min(snr, _LOUDEST)
    cells = min(int(1.5 + 0.2 * snr * sweep * (near - far)), int(12 * fine), MOST_CELLS)
    return cells, min(1 + int(2.4 * snr * spread / SINGLES), int(3 * fine)), (turning, breathing)


@kernel
def log_ratios(
    signals: Floats,
    lefts: Floats,
    bases: Floats,
    shared: Shared,
    tables: Tables,
    bounds: Floats,
    rules: Floats,
    out: Floats,
) -> None:
    """ln of the likelihood ratio of each signal.

    `lefts` is what their Earth terms leave, and `bases` ln of each model's weight times that term's ratio.
    `bounds` are the 1%, 50% and 99% distances (kpc), and `rules` as in `steering.log_ratios`.
    """
    scratch = _scratch()
    for i in range(len(out)):
        cells, passes, counts = _grids(signals[i], bounds, 1.0, shared, tables, scratch)
        if counts[0] + counts[1] == 0:
            peak = bases[i].max()
            out[i] = peak + math.log(np.exp(bases[i] - peak).sum())
            continue
        peak, mean = -1e30, 0.0
        for cell in range(cells):
            if cells > 1:
                counts = _choose(signals[i], rules[0, cells, cell], shared, tables, scratch)[:2]
            for turn in range(passes):
                anomaly = math.tau * (turn + 0.5 + 0.618 * cell) / (passes * SINGLES)
                bands = _sums(counts, anomaly, lefts[i], tables, scratch)
                sums, top = _over_models(bands, bases[i], peak, tables, scratch)
                mean, peak = mean * math.exp(peak - top) + total(sums) * rules[1, cells, cell], top
        out[i] = peak + math.log(mean / (passes * SINGLES) + 1e-300)


@kernel
def draw_pulsar_terms(
    signals: Floats,
    lefts: Floats,
    bases: Floats,
    shared: Shared,
    tables: Tables,
    bounds: Floats,
    rules: Floats,
    fine: float,
    prior: Floats,
    uniforms: Floats,
    out: Floats,
) -> None:
    """Draw from nearly the posterior, on grids `fine` times as close as those of `log_ratios`.

    The grids are shifted at random by the last two of the first draw's four `uniforms`, so that a sum over
    them has no bias. `out` is (signals, draws, 4), as `orbit.sample_signals` takes it, with the density.
    """
    scratch, heights = _scratch(), np.empty(MOST_ANGLES)
    peaks = np.empty(MOST_CELLS * int(3 * fine))
    weights = np.empty(len(peaks) * SINGLES, np.float32)
    distances, forms = np.empty(MOST_CELLS), np.zeros((7, SINGLES), np.float32)
    for i in range(len(out)):
        cells, passes, _ = _grids(signals[i], bounds, fine, shared, tables, scratch)
        step, peak = math.tau / (passes * SINGLES), -1e30
        for cell in range(cells):
            share = rules[2, cells, cell] + uniforms[i, 0, 2] * rules[1, cells, cell]
            distances[cell] = interpolate(share, prior[1], prior[0])
            counts = _choose(signals[i], distances[cell], shared, tables, scratch)[:2]
            for turn in range(passes):
                anomaly = step * (turn + uniforms[i, 0, 3] + 0.618 * cell)
                bands = _sums(counts, anomaly, lefts[i], tables, scratch)
                sums, peak = _over_models(bands, bases[i], peak, tables, scratch)
                store(weights, (cell * passes + turn) * SINGLES, sums * rules[1, cells, cell])
                peaks[cell * passes + turn] = peak
        mean = _flatten(weights, peaks, cells * passes, peak)
        for node in range(cells * passes * SINGLES):  # a few draws go wherever the prior does
            weights[node] += 0.02 * mean * rules[1, cells, node // (passes * SINGLES)] * cells + 1e-20
        for draw in range(uniforms.shape[1]):
            node, _, whole = pick(weights, cells * passes * SINGLES, uniforms[i, draw, 0])
            (cell, turn), slot = divmod(node // SINGLES, passes), node % SINGLES
            counts = _choose(signals[i], distances[cell], shared, tables, scratch)[:2]
            anomaly = step * (turn + uniforms[i, 0, 3] + 0.618 * cell)
            bands = _sums(counts, anomaly, lefts[i], tables, scratch)
            angles = _over_angles(bands, slot, bases[i], tables[5], scratch, forms, heights)
            angle, density = draw_angle(heights, angles, uniforms[i, draw, 1])
            out[i, draw, 0], out[i, draw, 1] = distances[cell], angle
            out[i, draw, 2] = density * weights[node] / whole * passes * SINGLES / rules[1, cells, cell]
            out[i, draw, 3] = anomaly + math.tau * slot / SINGLES


@inner
def _flatten(weights: Floats, peaks: Floats, vectors: int, peak: float) -> float:
    """Bring the weights to one scale, and return their mean."""
    whole = 0.0
    for at in range(vectors):
        scaled = load(weights, at * SINGLES) * math.exp(max(peaks[at] - peak, -30.0))
        store(weights, at * SINGLES, scaled)
        whole += total(scaled)
    return whole / (vectors * SINGLES)


@inner
def _over_angles(
    bands: int, slot: int, bases: Floats, shares: Floats, scratch: Scratch, forms: Floats, heights: Floats
) -> int:
    """The likelihood at even phases, and their count, for the anomaly in one lane. Lanes now hold models."""
    for model in range(SINGLES):
        forms[5, model] = bases[model] if model < len(bases) else -1e20
        for field in range(5):
            forms[field, model] = 0.0
            for band in range(bands if model < len(bases) else 0):
                forms[field, model] += scratch[3][band, field, slot] * shares[model, band]
    form, base, room = load(forms, (0, 0), rows=5), load(forms, (5, 0)), scratch[4]
    value = over_phase(form, base, room)[0]
    angles = angles_for(form, value > largest(value) - 8.0, 3.5)
    top = largest(at_angles(form, base, angles, room))
    for k in range(angles):
        heights[k] = total(rough_exp(0.9 * (load(room, (k, 0)) - top))) + 3e-3
    return angles
