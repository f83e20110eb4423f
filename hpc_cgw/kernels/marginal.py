"""The exact likelihood of many signals in one pulsar, and what the draws of its pulsar term share."""

import math

import numpy as np

from hpc_cgw.constants import Floats
from hpc_cgw.kernels.compiled import inner, kernel
from hpc_cgw.kernels.elementary import cos_sin, rough_exp
from hpc_cgw.kernels.lanes import (
    DOUBLES,
    SINGLES,
    anywhere,
    largest,
    load,
    maximum,
    minimum,
    rough_inverse_root,
    splat32,
    store,
    total,
)
from hpc_cgw.kernels.profile import pulsar_term
from hpc_cgw.kernels.templates import chirp_phase

# Columns of a signal, at mid-span: angular frequency (rad/s), lifetime (s), the complex amplitude (s), the
# pulsar term's delay (s), its amplitude over the Earth term's size (0 or 1), and its GW phase (rad).
OMEGA, LIFETIME, REAL, IMAGINARY, LAG, PRESENT, ANGLE = range(7)


@kernel
def sample_signals(times: Floats, signals: Floats, out: Floats) -> None:
    """Each signal's residuals (s) at the times (s from mid-span)."""
    for i in range(len(signals)):
        omega, lifetime, real, imaginary, delay, present, angle = signals[i]
        growth, its_omega, its_lifetime = pulsar_term(omega, lifetime, delay)
        size = present * growth * math.hypot(real, imaginary)
        for k in range(0, len(times), DOUBLES):
            q, phase = chirp_phase(load(times, k), omega, lifetime)
            cosine, sine = cos_sin(phase)
            its_q, its_phase = chirp_phase(load(times, k), its_omega, its_lifetime)
            earth = q * (real * cosine - imaginary * sine)
            store(out, (i, k), size * its_q * cos_sin(its_phase + angle)[0] - earth)


@kernel
def kept_shares(strengths: Floats, powers: Floats, out: Floats) -> None:
    """1 / (1 + strength * power), as (slopes, strengths, powers); none is so small as to slow the sums."""
    for s in range(len(out)):
        for i in range(out.shape[1]):
            for a in range(out.shape[2]):
                variance = min(np.float32(1.0) + strengths[s, i] * powers[s, a], np.float32(1e25))
                out[s, i, a] = np.float32(1.0) / variance


@kernel
def log_sums(squares: Floats, log_weights: Floats, out: Floats) -> None:
    """ln of the sum of exp(log_weights - squares / 2), for `squares` of (slopes, rows, amplitudes)."""
    slopes, _, amplitudes = squares.shape
    for row in range(len(out)):
        peaks, sums = splat32(-3e38), splat32(0.0)
        for s in range(slopes):
            for a in range(0, amplitudes, SINGLES):
                peaks = maximum(load(log_weights, (s, a)) - 0.5 * load(squares, (s, row, a)), peaks)
        peak = largest(peaks)
        for s in range(slopes):
            for a in range(0, amplitudes, SINGLES):
                sums += rough_exp(load(log_weights, (s, a)) - 0.5 * load(squares, (s, row, a)) - peak)
        out[row] = np.float64(peak) + math.log(total(sums))


@inner
def pick(weights: Floats, count: int, uniform: float) -> tuple[int, float, float]:
    """Draw one of the first `count` indices by weight: it, a fresh uniform deviate, and the summed weight."""
    whole = 0.0
    for k in range(count):
        whole += weights[k]
    rest, index = uniform * whole, 0
    while index < count - 1 and rest >= weights[index]:
        rest, index = rest - weights[index], index + 1
    return index, min(rest / max(weights[index], 1e-300), 1.0), whole


@inner
def draw_angle(weights: Floats, count: int, uniform: float) -> tuple[float, float]:
    """An angle from the density that is linear between `count` even points, and that over a uniform one."""
    index, rest, whole = pick(weights, count, uniform)
    offset = math.sqrt(2 * rest) - 1 if rest < 0.5 else 1 - math.sqrt(2 - 2 * rest)
    beside = weights[(index + (1 if offset > 0 else count - 1)) % count]
    height = weights[index] + abs(offset) * (beside - weights[index])
    return math.tau * (index + offset) / count, count * height / whole


@inner
def interpolate(x: float, known: Floats, values: Floats) -> float:
    """Linear interpolation in a table whose `known` rises."""
    low, high = 0, len(known) - 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if known[middle] <= x else (low, middle)
    share = min(max((x - known[low]) / (known[high] - known[low]), 0.0), 1.0)
    return values[low] + share * (values[high] - values[low])


@kernel
def tone_ratios(products: Floats, log_posterior: Floats, variances: Floats, out: Floats) -> None:
    """ln of a tone's likelihood ratio, averaged over noise models and the variance of its amplitudes.

    `products` is (5, slopes, tones, amplitudes): with the residuals (2), and with itself (3). `variances` is
    (tones, any), rising. For one variance v the ratio is exp[z (N + 1 / v)^-1 z / 2] / sqrt(det(1 + v N)).
    """
    _, slopes, _, amplitudes = products.shape
    for tone in range(len(out)):
        peak, sums = np.float32(0.0), splat32(0.0)
        for s in range(slopes):
            for a in range(0, amplitudes, SINGLES):
                z1, z2 = load(products, (0, s, tone, a)), load(products, (1, s, tone, a))
                n11, n12 = load(products, (2, s, tone, a)), load(products, (3, s, tone, a))
                n22 = load(products, (4, s, tone, a))
                prior, trace = load(log_posterior, (s, a)), n11 + n22 + 1e-20
                n11, n12, n22, inverse = n11 / trace, n12 / trace, n22 / trace, 1.0 / trace
                along, area = (z1 * z1 + z2 * z2) * inverse, maximum(n11 * n22 - n12 * n12, 1e-6)
                across = maximum(z1 * z1 * n22 + z2 * z2 * n11 - 2.0 * z1 * z2 * n12, 0.0) * inverse
                if largest(prior + 0.5 * maximum(along, across / area)) < peak - 12:
                    continue
                faint = 0.003 / largest(trace * maximum(along, 1.0))  # up to here the ratio is 1
                first = 0
                while first < variances.shape[1] and variances[tone, first] < faint:
                    first += 1
                sums += rough_exp(prior - peak) * first
                for variance in variances[tone, first:]:
                    x = minimum(trace * variance, 1e12)
                    shrink = rough_inverse_root(1.0 + x + x * x * area)
                    value = prior + 0.5 * (x * shrink) * shrink * (along + x * across)
                    if anywhere(value > peak):
                        sums, peak = sums * math.exp(peak - largest(value)), largest(value)
                    sums += rough_exp(value - peak) * shrink
        out[tone] = peak + math.log(total(sums) / variances.shape[1] + 1e-300)
