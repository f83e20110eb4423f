"""One pulsar's likelihood ratio from the sampler's tables, with one of sixteen noise models in each lane.

A term between two of the bank's sinusoids is their weighted sum. That is a real template, about 1% from the
true one, so no error of interpolation can fit the data better than a signal could.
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
    lane,
    largest,
    load,
    maximum,
    minimum,
    nearest,
    rough_inverse_root,
    splat32,
    sqrt,
    store,
    total,
    where,
)
from hpc_cgw.kernels.marginal import draw_angle, interpolate, pick
from hpc_cgw.kernels.screen import AMPLITUDES, PER_KPC, SKY, STEP, pulsar_step
from hpc_cgw.kernels.templates import antenna_pattern

# A source has the rows of a cell of `screen`, but for these: its row of weights for the common process, the
# share of its Earth term that is a plain sinusoid, the share of its overlaps that its chirp leaves, and four
# chirping templates with their weights. The gains make up for what beating between families, and between
# steps, takes from a product with the residuals.
COMMON, STEADY, COHERENCE = STEP + 1, STEP + 2, STEP + 3
CHIRPS, CHIRP_WEIGHTS = AMPLITUDES + 4, AMPLITUDES + 8
GAIN, CHIRP_GAIN, ROWS = range(CHIRP_WEIGHTS + 4, CHIRP_WEIGHTS + 7)
MOST_CELLS = 64  # of a distance prior
MOST_ANGLES = 1024
_MOST_PARTS = 32  # of a cell that may hold a pulsar term's peak
_CELL_SWEEP = 0.7  # rad: cells so wide cannot step over that peak
_DOUBT = 0.01  # share of a pulsar term's draws that ignore the data
_TURNS = np.array([wave(math.tau / np.arange(MOST_ANGLES + 1).clip(1)) for wave in (np.cos, np.sin)])
REAL, IMAGINARY, SIZE, COUNT, SPLIT, SNR, GROWTH, PLACE = *range(7), 6 + MOST_CELLS  # rows of a look-up
# Products with the residuals; the pairs of sinusoids, where each step's row of them would start, and its
# lowest partner; norms; the sweep (rad) between steps; and each step's SNR at unit amplitude.
Tables = tuple[Floats, Floats, Ints, Ints, Floats, Floats, Floats]


@inlined
def between(place: float, gaps: Floats) -> tuple[int, float, float]:
    """The step below, and the weights of it and the next, raised by what their beating loses."""
    step = int(place)
    share = place - np.float32(step)
    gain = np.float32(1.0) + share * (np.float32(1.0) - share) * gaps[step]
    return step, gain - gain * share, gain * share


@inlined
def pair(pairs: Floats, starts: Ints, first: tuple, second: tuple, field: int) -> Lanes:
    at, above = starts[first[0]] + second[0], starts[first[0] + 1] + second[0]
    lower = load(pairs, (at, field, 0)) * second[1] + load(pairs, (at + 1, field, 0)) * second[2]
    upper = load(pairs, (above, field, 0)) * second[1] + load(pairs, (above + 1, field, 0)) * second[2]
    return lower * first[1] + upper * first[2]


@inlined
def _sinusoid(tables: Tables, term: tuple) -> tuple[Lanes, ...]:
    """Products with the residuals (2) and with itself (3)."""
    data, pairs, starts = tables[0], tables[1], tables[2]
    return (
        load(data, (term[0], 0, 0)) * term[1] + load(data, (term[0] + 1, 0, 0)) * term[2],
        load(data, (term[0], 1, 0)) * term[1] + load(data, (term[0] + 1, 1, 0)) * term[2],
        pair(pairs, starts, term, term, 0),
        pair(pairs, starts, term, term, 1),
        pair(pairs, starts, term, term, 3),
    )


@inner
def look_up(
    sources: Floats, at: int, tables: Tables, pulsar: Floats, rule: Floats, fine: float, out: Floats
) -> None:
    """For sixteen sources: the amplitude, and the pulsar term's growth and step at each distance."""
    f_plus, f_cross, separation = antenna_pattern(sources[SKY:], at, pulsar)
    plus1, plus2, cross1, cross2 = load(sources, (AMPLITUDES, at), rows=4)
    c1, c2 = f_plus * plus1 + f_cross * cross1, f_plus * plus2 + f_cross * cross2
    size, per_kpc = sqrt(c1 * c1 + c2 * c2), separation * load(sources, (PER_KPC, at))
    earth = load(sources, (STEP, at))
    growth, far = pulsar_step(sources, at, per_kpc * pulsar[4])
    window = pulsar_step(sources, at, per_kpc * pulsar[3])[1] - far
    snr = size * growth * gather(tables[6], maximum(minimum(far + 0.5 * window, earth), 0.0))
    needed = maximum(nearest(window * snr * fine + 1.0), 1.0)
    coarse = maximum(nearest(window * np.float32(math.sqrt(6 * tables[5][-1]) / _CELL_SWEEP)), 10.0)
    count = minimum(minimum(needed, coarse), pulsar[5])
    split = minimum(nearest(needed / maximum(count, 1.0) + 0.3), _MOST_PARTS)
    store(out, (REAL, 0), (c1, c2, size, count, split, snr))
    for d in range(int(largest(count))):
        growth, place = pulsar_step(sources, at, per_kpc * gather(rule, count * MOST_CELLS + d))
        store(out, (GROWTH + d, 0), growth)
        store(out, (PLACE + d, 0), maximum(minimum(place, earth), 0.0))


@inlined
def earth_term(sources: Floats, i: int, tables: Tables, earth: tuple, c1: float, c2: float) -> Lanes:
    """lnL of the Earth term alone.

    A norm is even in the bend, so the first family's enters as its square. Near 1/yr that is most of it.
    """
    z1, z2, n11, n12, n22 = _sinusoid(tables, earth)
    half, bent = np.float32(0.5), np.float32(1.0) - sources[STEADY, i]
    value = (z1 * c1 + z2 * c2) * (sources[GAIN, i] * sources[STEADY, i])
    norm = n11 * (half * c1 * c1) + n12 * (c1 * c2) + n22 * (half * c2 * c2)
    value -= norm * (np.float32(1.0) - bent * bent)
    if bent > 0:
        gain, power = sources[GAIN, i] * sources[CHIRP_GAIN, i], half * bent * (c1 * c1 + c2 * c2)
        for k in range(4):
            at = int(sources[CHIRPS + k, i])
            fit = load(tables[0], (at, 0, 0)) * c1 + load(tables[0], (at, 1, 0)) * c2
            value += (fit * gain - load(tables[4], (at, 0)) * power) * sources[CHIRP_WEIGHTS + k, i]
    return value


@inlined
def pulsar_form(
    tables: Tables, earth: tuple, c1: float, c2: float, size: float, place: float
) -> tuple[Lanes, ...]:
    """The pulsar term adds b.u - m - s1 cos(2 angle) - s2 sin(2 angle) to lnL: return b1, b2, m, s1, s2."""
    pairs, starts, term = tables[1], tables[2], between(place, tables[5])
    z1, z2, n11, n12, n22 = _sinusoid(tables, term)
    if term[0] >= tables[3][earth[0]]:
        z1 -= pair(pairs, starts, earth, term, 0) * c1 + pair(pairs, starts, earth, term, 2) * c2
        z2 -= pair(pairs, starts, earth, term, 1) * c1 + pair(pairs, starts, earth, term, 3) * c2
    quarter = np.float32(0.25) * size * size
    return z1 * size, z2 * size, (n11 + n22) * quarter, (n11 - n22) * quarter, n12 * (quarter + quarter)


@inlined
def angles_for(form: tuple[Lanes, ...], relevant: Lanes, density: float) -> int:
    b1, b2, _, s1, s2 = form
    curvature = largest(where(relevant, sqrt(b1 * b1 + b2 * b2) + 4.0 * sqrt(s1 * s1 + s2 * s2), 0.0))
    return 2 * (3 + int(min(density * math.sqrt(curvature), MOST_ANGLES // 2 - 3)))


@inner
def at_angles(form: tuple[Lanes, ...], base: Lanes, count: int, out: Floats) -> Lanes:
    """lnL at `count` even angles, and each lane's largest."""
    b1, b2, mean, s1, s2 = form
    peak, cosine, sine = splat32(-1e30), 1.0, 0.0
    turn_cosine, turn_sine = _TURNS[0, count], _TURNS[1, count]
    for k in range(count // 2):
        along = b1 * cosine + b2 * sine
        rest = base - mean - s1 * (cosine * cosine - sine * sine) - s2 * (2 * cosine * sine)
        store(out, (k, 0), rest + along)
        store(out, (k + count // 2, 0), rest - along)
        peak = maximum(rest + abs(along), peak)
        cosine, sine = cosine * turn_cosine - sine * turn_sine, sine * turn_cosine + cosine * turn_sine
    return peak


@inner
def _sharp(form: tuple[Lanes, ...], base: Lanes) -> tuple[Lanes, Lanes, bool]:
    """As `over_phase` by Laplace's method, and whether that holds in every lane that matters.

    On the form's own axes lnL is p x + q y - s (x^2 - y^2). Its maximum on the circle lies at
    x = p / (m + 4 s), y = q / m, for the multiplier m that Newton's method finds.
    """
    b1, b2, mean, s1, s2 = form
    square, skew = b1 * b1 + b2 * b2, sqrt(s1 * s1 + s2 * s2)
    along = (s1 * (b1 * b1 - b2 * b2) + s2 * (2.0 * b1 * b2)) / (skew + 1e-20)
    p2, q2 = maximum(0.5 * (square + along), 1e-6), maximum(0.5 * (square - along), 1e-6)
    multiplier = maximum(sqrt(q2), sqrt(square) - 4.0 * skew)
    for _ in range(3):
        first, second = 1.0 / (multiplier + 4.0 * skew), 1.0 / multiplier
        x2, y2 = p2 * first * first, q2 * second * second
        multiplier += (x2 + y2) * (sqrt(x2 + y2) - 1.0) / (x2 * first + y2 * second)
    y2 = q2 / (multiplier * multiplier)
    value = base - mean + skew + 0.5 * (multiplier + p2 / (multiplier + 4.0 * skew) + multiplier * y2)
    relevant, broad = value > largest(value) - 6.0, multiplier < 8.0
    twofold = (multiplier * y2 < 3.0) & (skew > 0.1 * multiplier * multiplier)
    factor = rough_inverse_root(math.tau * (multiplier + 4.0 * skew * minimum(y2, 1.0)) + 1.0)
    return value, factor, not anywhere(relevant & (broad | twofold))


@inlined
def over_phase(form: tuple[Lanes, ...], base: Lanes, room: Floats) -> tuple[Lanes, Lanes]:
    """The mean likelihood is exp(first) times second. A nearly round form needs only Bessel functions."""
    b1, b2, mean, s1, s2 = form
    square = b1 * b1 + b2 * b2
    inverse = rough_inverse_root(square + 1.0)
    root, skew = (square + 1.0) * inverse, s1 * s1 + s2 * s2
    along = (s1 * (b1 * b1 - b2 * b2) + s2 * (2.0 * b1 * b2)) / (square + 2.0 * root + 6.0)  # times I2 / I0
    value = base - mean + root - 1.0 - along
    relevant = value + sqrt(skew) > largest(value) - 5.0
    if not anywhere(relevant & (skew > 0.05 + 0.02 * root)):
        scaled_bessel = 1.08444 + inverse * (-0.44080 + inverse * (0.64697 - 0.29061 * inverse))  # to 0.2%
        return value + minimum(skew, 1.0) * (0.25 * inverse), sqrt(inverse) * scaled_bessel
    count = angles_for(form, relevant, 1.6)
    if count > 16:
        value, factor, holds = _sharp(form, base)
        if holds:
            return value, factor
    peak, sums = at_angles(form, base, count, room), splat32(0.0)
    for k in range(count):
        sums += rough_exp(load(room, (k, 0)) - peak)
    return peak, sums * (1 / count)


@inner
def _averaged(
    tables: Tables, earth: tuple, c1: float, c2: float, size: float, place: float, base: Lanes, room: Floats
) -> tuple[Lanes, Lanes]:
    return over_phase(pulsar_form(tables, earth, c1, c2, size, place), base, room)


@inlined
def overlapping(sources: Floats, i: int, tables: Tables, found: Floats) -> tuple[tuple, float, float]:
    """A source's Earth term as `pulsar_form` takes it."""
    slot, share = i % SINGLES, sources[COHERENCE, i]
    return between(sources[STEP, i], tables[5]), share * found[REAL, slot], share * found[IMAGINARY, slot]


@inlined
def over_distances(
    sources: Floats, i: int, tables: Tables, weights: Floats, found: Floats, terms: Floats, room: Floats
) -> tuple[Lanes, float]:
    """Fill `terms` with `over_phase` at each distance; return lnL of the Earth term, and the peak."""
    slot, (earth, c1, c2) = i % SINGLES, overlapping(sources, i, tables, found)
    count, split = int(found[COUNT, slot]), int(found[SPLIT, slot])
    base = earth_term(sources, i, tables, earth, found[REAL, slot], found[IMAGINARY, slot])
    base += load(weights, (int(sources[COMMON, i]), 0))
    peak = splat32(-1e30) if count else base
    for d in range(count):
        size = found[SIZE, slot] * found[GROWTH + d, slot]
        form = pulsar_form(tables, earth, c1, c2, size, found[PLACE + d, slot])
        value, factor = over_phase(form, base, room)
        store(terms, (d, 0, 0), (value, factor))
        peak = maximum(value, peak)
    top = largest(peak)
    for d in range(count if split > 1 else 0):  # a loud term's peak is narrower than a cell
        if largest(load(terms, (d, 0, 0))) > top - 8.0 - 0.03 * found[SNR, slot] ** 2:
            low, high = max(d - 1, 0), min(d + 1, count - 1)
            scale = np.float32(1 / (split * max(high - low, 1)))
            rise = (found[GROWTH + high, slot] - found[GROWTH + low, slot]) * scale
            run = (found[PLACE + high, slot] - found[PLACE + low, slot]) * scale
            best, sums = splat32(-1e30), splat32(0.0)
            for part in range(split):
                offset = np.float32(part + 0.5 - 0.5 * split)
                size = found[SIZE, slot] * (found[GROWTH + d, slot] + offset * rise)
                place = min(max(found[PLACE + d, slot] + offset * run, np.float32(0.0)), sources[STEP, i])
                value, factor = _averaged(tables, earth, c1, c2, size, place, base, room)
                higher = maximum(value, best)
                best, sums = higher, sums * rough_exp(best - higher) + factor * rough_exp(value - higher)
            store(terms, (d, 0, 0), (best, sums * np.float32(1 / split)))
    if split > 1 and count:
        peak = load(terms, (0, 0, 0))
        for d in range(count):
            peak = maximum(load(terms, (d, 0, 0)), peak)
    return base, largest(peak)


@inlined
def mean_ratio(terms: Floats, base: Lanes, peak: float, rules: Floats, count: int) -> float:
    """The likelihood ratio over exp(peak), from what `over_distances` gives for `count` cells."""
    mean = splat32(0.0) if count else rough_exp(base - peak)
    for d in range(count):
        mean += rough_exp(load(terms, (d, 0, 0)) - peak) * load(terms, (d, 1, 0)) * rules[1, count, d]
    return total(mean)


@kernel
def log_ratios(
    sources: Floats, tables: Tables, weights: Floats, pulsar: Floats, rules: Floats, fine: float, out: Floats
) -> None:
    """ln of the likelihood ratio, averaged over phase, distance and noise, for `sources` (ROWS, any).

    `weights` holds the noise models' ln weights, and `pulsar` its position, two distances (kpc) that bound
    most of its prior, and the most cells to cut that into, 0 for no pulsar term. `rules[:, n]` has n cells'
    distances, probabilities and lower cumulative probabilities. A bank step gets `fine` points at SNR 1.
    """
    found, terms, room = scratch()
    sums = np.empty(SINGLES, np.float32)
    for at in range(0, len(out), SINGLES):
        look_up(sources, at, tables, pulsar, rules[0].ravel(), fine, found)
        for slot in range(SINGLES):
            base, peak = over_distances(sources, at + slot, tables, weights, found, terms, room)
            out[at + slot], sums[slot] = peak, mean_ratio(terms, base, peak, rules, int(found[COUNT, slot]))
        store(out, at, load(out, at) + rough_log(load(sums, 0)))


@kernel
def scratch() -> tuple[Floats, Floats, Floats]:
    return (
        np.empty((PLACE + MOST_CELLS, SINGLES), np.float32),
        np.empty((MOST_CELLS, 2, SINGLES), np.float32),
        np.empty((MOST_ANGLES, SINGLES), np.float32),
    )


@inner
def weigh_cells(terms: Floats, peak: float, chances: Floats, cells: Floats) -> None:
    """Fill `cells[0]` with the weights by which to draw cells of distance that have these prior `chances`."""
    count, floor = len(chances), 0.0
    for d in range(count):
        cells[1, d + 1] = total(rough_exp(load(terms, (d, 0, 0)) - peak) * load(terms, (d, 1, 0)))
        floor += _DOUBT * chances[d] * cells[1, d + 1]
    cells[1, 0], cells[1, count + 1] = cells[1, 1], cells[1, count]
    for d in range(count):  # a peak may lie between two cells' points
        cells[0, d] = chances[d] * (cells[1, d + 1] + 0.08 * (cells[1, d] + cells[1, d + 2]) + floor)


@inlined
def draw_phase(
    form: tuple[Lanes, ...], base: Lanes, uniform: float, room: Floats, heights: Floats
) -> tuple[float, float]:
    """A pulsar term's phase, and its density over the prior's."""
    value = over_phase(form, base, room)[0]
    angles = angles_for(form, value > largest(value) - 8.0, 3.5)
    top = largest(at_angles(form, base, angles, room))
    for k in range(angles):
        heights[k] = total(rough_exp(load(room, (k, 0)) - top)) + 2 * _DOUBT / angles
    return draw_angle(heights, angles, uniform)


@inner
def _pick_part(values: Floats, count: int, uniform: float) -> tuple[int, float, float]:
    """Turn lnL into weights, in place. Return one part, a fresh uniform deviate, and the mean weight."""
    top = values[0]
    for k in range(count):
        top = max(top, values[k])
    for k in range(count):
        values[k] = math.exp(0.8 * (values[k] - top)) + 2 * _DOUBT / count
    part, rest, whole = pick(values, count, uniform)
    return part, rest, whole / count


@kernel
def draw_pulsar_terms(
    sources: Floats,
    tables: Tables,
    weights: Floats,
    pulsar: Floats,
    rules: Floats,
    fine: float,
    prior: Floats,
    uniforms: Floats,
    out: Floats,
) -> None:
    """Draw from nearly the posterior of distance and phase; the first arguments are those of `log_ratios`.

    `prior` holds distances (kpc) and their cumulative probability. `uniforms` is (signals, draws, 2), and
    `out` (signals, draws, 3): the distance, the GW phase at mid-span, and their density over the prior's.
    """
    found, terms, room = scratch()
    cells, heights, parts = np.empty((2, MOST_CELLS + 2)), np.empty(MOST_ANGLES), np.empty(_MOST_PARTS + 1)
    for i in range(len(out)):
        slot = i % SINGLES
        at = i - slot
        if slot == 0:
            look_up(sources, at, tables, pulsar, rules[0].ravel(), fine, found)
        base, peak = over_distances(sources, i, tables, weights, found, terms, room)
        count, (earth, c1, c2) = int(found[COUNT, slot]), overlapping(sources, i, tables, found)
        weigh_cells(terms, peak, rules[1, count, :count], cells)
        per_kpc = antenna_pattern(sources[SKY:], at, pulsar)[2] * load(sources, (PER_KPC, at))
        for draw in range(uniforms.shape[1]):
            cell, rest, whole = pick(cells[0], count, uniforms[i, draw, 0])
            split, density = int(found[SPLIT, slot]), cells[0, cell] / (whole * rules[1, count, cell])
            part = 0
            for trial in range(split + 1 if split > 1 else 1):  # each part of the cell, and then the draw
                if trial == split:
                    part, rest, mean = _pick_part(parts, split, rest)
                    density *= parts[part] / mean
                share = (trial + 0.5 if split > 1 and trial < split else part + rest) / split
                below = rules[2, count, cell] + share * rules[1, count, cell]
                distance = interpolate(below, prior[1], prior[0])
                growth, places = pulsar_step(sources, at, per_kpc * distance)
                place = lane(maximum(minimum(places, load(sources, (STEP, at))), 0.0), slot)
                size = found[SIZE, slot] * lane(growth, slot)
                value = _averaged(tables, earth, c1, c2, size, place, base, room)[0]
                parts[trial] = largest(value)
            form = pulsar_form(tables, earth, c1, c2, size, place)
            angle, its_density = draw_phase(form, base, uniforms[i, draw, 1], room, heights)
            out[i, draw, 0], out[i, draw, 1], out[i, draw, 2] = distance, angle, density * its_density
