"""`steering` for spinning sources. A pulsar term is still a sinusoid of the tables, but its frequency and its
amplitude at each distance are those of the precessing orbit.

A source's *history* is its frame at mid-span and then at evenly spaced earlier ages.
"""

import math

import numpy as np

from hpc_cgw.constants import KPC, Floats
from hpc_cgw.kernels import spin, steering
from hpc_cgw.kernels.compiled import inlined, inner, kernel
from hpc_cgw.kernels.elementary import cos_sin
from hpc_cgw.kernels.lanes import (
    DOUBLES,
    SINGLES,
    Lanes,
    lane,
    load,
    maximum,
    minimum,
    nearest,
    splat,
    sqrt,
    store,
)
from hpc_cgw.kernels.marginal import interpolate, pick
from hpc_cgw.kernels.screen import EXCESS, SKY, STEP, SWEEP
from hpc_cgw.kernels.steering import COUNT, GROWTH, PLACE, SIZE, Tables
from hpc_cgw.kernels.tables import EXTRA_STEPS, EXTRA_SWEEP, SWEEP_STEP
from hpc_cgw.kernels.templates import antenna_pattern

# After the columns of `spin`: at mid-span the age, the GW phase gained and P; the seconds from tref to then;
# and 2 h / omega at tref, in the tables' unit.
AGE, GAINED, SLOWNESS, MIDDLE, SCALE, COLUMNS = range(spin.COLUMNS, spin.COLUMNS + 6)
FRAMES, AGE_STEP = 33, 0.04  # of a history
FAINT = 0.03  # cells for each step, below which a pulsar term counts as not precessing
Spins = tuple[Floats, Floats]  # (sources, COLUMNS), and each one's history as a flat row


@kernel
def trace(sources: Floats, histories: Floats) -> None:
    """Fill in the histories, and the columns at mid-span."""
    for i in range(len(sources)):
        source, frames = sources[i], histories[i]
        ages = spin.age_at(source, splat(source[MIDDLE]))
        source[AGE], source[GAINED] = lane(ages, 0), lane(spin.phase_at(source, ages), 0)
        source[SLOWNESS] = lane(spin.series(source, 1.0 + ages), 0) / (1 + source[AGE]) ** 4
        frames[0] = source[spin.FRAME : spin.REAL]
        spin.march(source, 0.0, source[AGE] / DOUBLES, DOUBLES, frames, 0, 1)
        frames[0] = frames[DOUBLES]
        spin.march(source, source[AGE], AGE_STEP, FRAMES - 1, frames, 0, 1)


@kernel
def polarisations(times: Floats, spins: Spins, out: Floats) -> None:
    """The plus and cross Earth terms (s) at times from mid-span: (2, real and imaginary, sources, times)."""
    for i in range(len(spins[0])):
        source = spins[0][i]
        for k in range(0, len(times), DOUBLES):
            age = spin.age_at(source, source[MIDDLE] + load(times, k))
            rows, start = _frame_for(source, age)
            for cross in range(2):
                x, y, twist = spin.response(source, spins[1][i], rows, start, age, 1.0 - cross, float(cross))
                cosine, sine = cos_sin(spin.phase_at(source, age) - 2.0 * twist)
                x, y = x * cosine - y * sine, x * sine + y * cosine
                store(out, (cross, 0, i, k), x * source[spin.REAL] - y * source[spin.IMAGINARY])
                store(out, (cross, 1, i, k), x * source[spin.IMAGINARY] + y * source[spin.REAL])


@inlined
def _frame_for(source: Floats, age: Lanes) -> tuple[Lanes, Lanes]:
    """The row of the history from which to step to this age, and its own age."""
    rows = minimum(maximum(nearest((age - source[AGE]) * (1 / AGE_STEP) - 0.5), 0.0), FRAMES - 1.0)
    return rows, source[AGE] + rows * AGE_STEP


@inlined
def _place(sources: Floats, i: int, middle: float, age: Lanes) -> Lanes:
    """As `screen.pulsar_step`, for a term of this age."""
    ratio = (1.0 + middle) / (1.0 + age)
    slower, rest = ratio * ratio * ratio, ratio * ratio
    rest = rest * rest * rest * rest
    sweep = sources[SWEEP, i] * slower * (1.0 - sources[EXCESS, i] * (1.0 - rest * rest))
    return minimum(sweep * (1 / SWEEP_STEP + EXTRA_STEPS / (sweep + EXTRA_SWEEP)), sources[STEP, i])


@inner
def _terms(sources: Floats, spins: Spins, i: int, pattern: tuple, distances: Lanes) -> tuple[Lanes, Lanes]:
    """The amplitude of the pulsar term at these distances (kpc), and its place in the bank."""
    source, (f_plus, f_cross, lag) = spins[0][i], pattern
    age = spin.age_at(source, source[MIDDLE] - lag * distances)
    rows, start = _frame_for(source, age)
    real, imaginary, _ = spin.response(source, spins[1][i], rows, start, age, f_plus, f_cross)
    return source[SCALE] * sqrt(real * real + imaginary * imaginary), _place(sources, i, source[AGE], age)


@inner
def _look_up(
    sources: Floats,
    spins: Spins,
    i: int,
    pattern: tuple,
    tables: Tables,
    pulsar: Floats,
    rule: Floats,
    fine: float,
    found: Floats,
) -> None:
    """Mend one source's column of `steering.look_up`. Its cells resolve the swing of the orbit, too."""
    source, slot = spins[0][i], i % SINGLES
    if not found[COUNT, slot]:
        return
    snr = source[SCALE] * math.hypot(pattern[0], pattern[1]) * (1 + source[AGE]) * found[GROWTH, slot]
    snr *= tables[6][int(found[PLACE, slot] + 0.5)]
    if snr * fine < FAINT:
        return
    ends = pulsar[3] + minimum(load(spin.LANE, 0), 1.0) * (pulsar[4] - pulsar[3])
    ages = spin.age_at(source, source[MIDDLE] - pattern[2] * ends)
    places, swing = _place(sources, i, source[AGE], ages), spin.rates(source, ages)[0]
    arc = abs(lane(swing, 0) + lane(swing, 1)) / 2 * (lane(ages, 1) - lane(ages, 0))
    window = abs(lane(places, 0) - lane(places, 1)) + arc / SWEEP_STEP
    count = int(min(window * snr / 2 * fine + 1.5, pulsar[5]))
    found[SIZE, slot], found[COUNT, slot], found[steering.SPLIT, slot] = 1.0, count, 1.0
    for first in range(0, count, DOUBLES):
        sizes, places = _terms(sources, spins, i, pattern, load(rule, (count, first)))
        for k in range(min(DOUBLES, count - first)):
            found[GROWTH + first + k, slot], found[PLACE + first + k, slot] = lane(sizes, k), lane(places, k)


@inlined
def _pattern(patterns: tuple, slot: int) -> tuple[float, float, float]:
    """F+, Fx and the delay (s) of one kiloparsec."""
    f_plus, f_cross, separation = patterns
    return np.float64(lane(f_plus, slot)), np.float64(lane(f_cross, slot)), KPC * lane(separation, slot)


@kernel
def log_ratios(
    sources: Floats,
    spins: Spins,
    tables: Tables,
    weights: Floats,
    pulsar: Floats,
    rules: Floats,
    fine: float,
    out: Floats,
) -> None:
    """As `steering.log_ratios`, whose `sources` are here the circular ones that match at mid-span."""
    (found, terms, room), rule = steering.scratch(), rules[0].astype(np.float64)
    for at in range(0, len(spins[0]), SINGLES):
        steering.look_up(sources, at, tables, pulsar, rules[0].ravel(), fine, found)
        patterns = antenna_pattern(sources[SKY:], at, pulsar)
        for i in range(at, min(at + SINGLES, len(spins[0]))):
            _look_up(sources, spins, i, _pattern(patterns, i - at), tables, pulsar, rule, fine, found)
            base, peak = steering.over_distances(sources, i, tables, weights, found, terms, room)
            out[i] = peak + math.log(steering.mean_ratio(terms, base, peak, rules, int(found[COUNT, i - at])))


@kernel
def draw_pulsar_terms(
    sources: Floats,
    spins: Spins,
    tables: Tables,
    weights: Floats,
    pulsar: Floats,
    rules: Floats,
    fine: float,
    prior: Floats,
    uniforms: Floats,
    out: Floats,
) -> None:
    """As `steering.draw_pulsar_terms`."""
    (found, terms, room), rule = steering.scratch(), rules[0].astype(np.float64)
    cells, heights = np.empty((2, steering.MOST_CELLS + 2)), np.empty(steering.MOST_ANGLES)
    for i in range(len(out)):
        slot = i % SINGLES
        at = i - slot
        if slot == 0:
            steering.look_up(sources, at, tables, pulsar, rules[0].ravel(), fine, found)
        pattern = _pattern(antenna_pattern(sources[SKY:], at, pulsar), slot)
        _look_up(sources, spins, i, pattern, tables, pulsar, rule, fine, found)
        base, peak = steering.over_distances(sources, i, tables, weights, found, terms, room)
        count, (earth, c1, c2) = int(found[COUNT, slot]), steering.overlapping(sources, i, tables, found)
        steering.weigh_cells(terms, peak, rules[1, count, :count], cells)
        for draw in range(uniforms.shape[1]):
            cell, rest, whole = pick(cells[0], count, uniforms[i, draw, 0])
            distance = interpolate(rules[2, count, cell] + rest * rules[1, count, cell], prior[1], prior[0])
            sizes, places = _terms(sources, spins, i, pattern, splat(distance))
            size, place = np.float32(lane(sizes, 0)), np.float32(lane(places, 0))
            form = steering.pulsar_form(tables, earth, c1, c2, size, place)
            angle, density = steering.draw_phase(form, base, uniforms[i, draw, 1], room, heights)
            out[i, draw, 0], out[i, draw, 1] = distance, angle
            out[i, draw, 2] = density * cells[0, cell] / (whole * rules[1, count, cell])
