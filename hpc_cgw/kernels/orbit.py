"""The eccentric waveform on vectors; `model.orbit` and `model.eccentric` are the plain versions."""

import math

import numpy as np

from hpc_cgw.constants import Floats
from hpc_cgw.kernels.chebyshev import chebyshev_points
from hpc_cgw.kernels.compiled import inlined, inner, kernel
from hpc_cgw.kernels.elementary import cos_sin, exp, log
from hpc_cgw.kernels.lanes import DOUBLES, Lanes, load, maximum, minimum, nearest, splat, sqrt, store, where
from hpc_cgw.model.orbit import BETA, BETA_POWER, CLOCK_STEP, FIRST_CLOCK

# Columns of a signal, at mid-span. The orbit: ln of its frequency less `log_pace`, the cube root of that
# frequency, its clock, lifetime (s), total mass^(2/3), eta and mean anomaly. Then one pulsar's c (2) and b
# (s), the delay (s) of one kiloparsec, and 1 if there is a pulsar term.
PACE, ROOT, CLOCK, LIFETIME, MASS, ETA, ANOMALY, REAL, IMAGINARY, BREATHING, LAG, PRESENT, COLUMNS = range(13)
_MOST_TERMS = 16
_POINTS, _FITS = np.zeros((3, _MOST_TERMS)), np.zeros((3, _MOST_TERMS, _MOST_TERMS))
for _rule, _count in enumerate((4, 8, _MOST_TERMS)):
    _POINTS[_rule, :_count] = chebyshev_points(_count)
    _FITS[_rule, :_count, :_count] = np.linalg.inv(np.vander(chebyshev_points(_count), increasing=True))


@inner
def orbit_after(signal: Floats, seconds: float, curve: Floats) -> tuple[float, float, float, float]:
    """The orbital and radial frequencies (rad/s), the eccentricity, and the amplitude over mid-span's.

    `curve` holds the cubics of the shape against the clock.
    """
    place = (signal[CLOCK] + math.log1p(-seconds / signal[LIFETIME]) - FIRST_CLOCK) / CLOCK_STEP
    row = min(max(int(place), 0), len(curve) - 1)
    x = min(max(place - row, 0.0), 1.0) * CLOCK_STEP
    shape = ((curve[row, 0] * x + curve[row, 1]) * x + curve[row, 2]) * x + curve[row, 3]
    odds = math.exp(2 * shape)
    square = odds / (1 + odds)
    pace = -(1.5 - 9 / 19) * math.log1p(odds) - 18 / 19 * shape - BETA_POWER * math.log1p(BETA * square)
    root = math.exp((signal[PACE] + pace) / 3)
    omega, y, eta = root * root * root, signal[MASS] * root * root * (1 + odds), signal[ETA]
    radial = omega * (1 - y * (3 + y * (18 - 28 * eta + (51 - 26 * eta) * square) / 4))
    return omega, radial, math.sqrt(square), signal[ROOT] / root


@inlined
def _progress(share: float) -> float:
    """1 - (1 - share)^(1/8), without cancellation. A circular orbit's phase is a quintic in it."""
    q4 = math.sqrt(1 - share)
    q2 = math.sqrt(q4)
    return share / ((1 + math.sqrt(q2)) * (1 + q2) * (1 + q4))


@inner
def _fit(
    signal: Floats, delay: float, half_span: float, curve: Floats, series: Floats
) -> tuple[int, float, float]:
    """Polynomials of the orbital phase, mean anomaly, e and amplitude, in (progress - middle) / radius."""
    lifetime = signal[LIFETIME] + delay
    rule = int(half_span > 0.003 * lifetime) + int(half_span > 0.15 * lifetime)
    count, first, last = 4 << rule, _progress(-half_span / lifetime), _progress(half_span / lifetime)
    middle, radius = (last + first) / 2, (last - first) / 2
    for row in range(4):
        for power in range(count + 1):
            series[row, power] = 0.0
    for point in range(count):
        progress = middle + radius * _POINTS[rule, point]
        q = 1 - progress
        time = lifetime * progress * (1 + q) * (1 + q * q) * (1 + q**4)
        omega, radial, e, growth = orbit_after(signal, time - delay, curve)
        stretch = 8 * lifetime * radius * q**7
        for power in range(count):
            weight = _FITS[rule, power, point]
            series[0, power + 1] += weight * stretch * omega
            series[1, power + 1] += weight * stretch * radial
            series[2, power] += weight * e
            series[3, power] += weight * growth
    for row in range(2):
        at_zero = 0.0
        for power in range(count, 0, -1):
            series[row, power] /= power
            at_zero = (at_zero + series[row, power]) * (-middle / radius)
        series[row, 0] = -at_zero
    return count, middle, radius


@inlined
def _kepler(anomaly: Lanes, e: Lanes) -> tuple[Lanes, Lanes]:
    """Cosine and sine of the eccentric anomaly, by Mikkola's (1987) cubic and one step of Halley's."""
    wrapped = anomaly - nearest(anomaly * (1 / math.tau)) * math.tau
    target, scale = abs(wrapped), 1.0 / (4.0 * e + 0.5)
    alpha, beta = (1.0 - e) * scale, 0.5 * target * scale
    z = exp(log(beta + sqrt(beta * beta + alpha * alpha * alpha)) * (1 / 3))
    s = z - alpha / z
    s -= 0.078 * s * (s * s) * (s * s) / (1.0 + e)
    u = target + e * s * (3.0 - 4.0 * s * s)
    cosine, sine = cos_sin(u)
    miss, slope = u - e * sine - target, 1.0 - e * cosine
    step = miss * slope / (0.5 * miss * e * sine - slope * slope)
    along, across = 1.0 - 0.5 * step * step, step * (1.0 - step * step * (1 / 6))
    cosine, sine = cosine * along - sine * across, sine * along + cosine * across
    return cosine, where(wrapped < 0.0, sine * -1.0, sine)


@inner
def _term(
    times: Floats,
    half_span: float,
    signal: Floats,
    delay: float,
    anomaly: float,
    curve: Floats,
    series: Floats,
    out: Floats,
) -> None:
    """What c (2 rows) and b multiply, for a term whose orbital phase is zero at mid-span."""
    count, middle, radius = _fit(signal, delay, half_span, curve, series)
    inverse = 1 / (signal[LIFETIME] + delay)
    for k in range(0, len(times), DOUBLES):
        share = load(times, k) * inverse
        q4 = sqrt(1.0 - share)
        q2 = sqrt(q4)
        x = (share / ((1.0 + sqrt(q2)) * (1.0 + q2) * (1.0 + q4)) - middle) * (1 / radius)
        phase, mean, e, growth = splat(series[0, count]), splat(series[1, count]), splat(0.0), splat(0.0)
        for power in range(count - 1, -1, -1):
            phase, mean = phase * x + series[0, power], mean * x + series[1, power]
            e, growth = e * x + series[2, power], growth * x + series[3, power]
        mean, e = mean + anomaly, minimum(maximum(e, 0.0), 1 - 1e-14)
        (cosine, sine), (turn1, turn2) = _kepler(mean, e), cos_sin(2.0 * (phase - mean))
        root, radius_now = sqrt((1.0 - e) * (1.0 + e)), 1.0 - e * cosine
        along, across, size = cosine - e, root * sine, growth / (radius_now * radius_now)
        v1, v2 = (along - across) * (along + across) * size, 2.0 * along * across * size
        w1, w2 = root * v1 + e * sine * v2, root * v2 - e * sine * v1
        store(out, (0, k), (w1 * turn1 - w2 * turn2, w1 * turn2 + w2 * turn1, growth * e * sine))


@kernel
def earth_terms(times: Floats, half_span: float, signals: Floats, curve: Floats, out: Floats) -> None:
    """(signals, 3, times): what c and b multiply in the Earth term, at times (s) from mid-span."""
    series = np.empty((4, _MOST_TERMS + 1))
    for i in range(len(signals)):
        _term(times, half_span, signals[i], 0.0, signals[i, ANOMALY], curve, series, out[i])


@kernel
def weigh_terms(terms: Floats, signals: Floats, out: Floats) -> None:
    """One pulsar's Earth term (s), from `earth_terms`."""
    for i in range(len(out)):
        c1, c2, b = signals[i, REAL], signals[i, IMAGINARY], signals[i, BREATHING]
        for k in range(out.shape[1]):
            out[i, k] = c1 * terms[i, 0, k] - c2 * terms[i, 1, k] + b * terms[i, 2, k]


@kernel
def sample_signals(
    times: Floats, half_span: float, signals: Floats, draws: Floats, curve: Floats, out: Floats
) -> None:
    """Residuals (s), as (signals, draws, times).

    A draw is a distance (kpc), the pulsar term's GW phase at mid-span, anything, and its mean anomaly there.
    """
    series = np.empty((4, _MOST_TERMS + 1))
    earth, other = np.empty((3, len(times))), np.zeros((3, len(times)))
    for i in range(len(signals)):
        signal = signals[i]
        c1, c2, b, present = signal[REAL], signal[IMAGINARY], signal[BREATHING], signal[PRESENT]
        _term(times, half_span, signal, 0.0, signal[ANOMALY], curve, series, earth)
        for d in range(draws.shape[1]):
            if present:
                delay, anomaly = draws[i, d, 0] * signal[LAG], draws[i, d, 3]
                _term(times, half_span, signal, delay, anomaly, curve, series, other)
            size = present * math.hypot(c1, c2)
            p1, p2 = size * math.cos(draws[i, d, 1]), size * math.sin(draws[i, d, 1])
            for k in range(len(times)):
                here = c1 * earth[0, k] - c2 * earth[1, k] + b * earth[2, k]
                out[i, d, k] = p1 * other[0, k] - p2 * other[1, k] + present * b * other[2, k] - here
