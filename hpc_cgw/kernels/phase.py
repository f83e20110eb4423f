"""Eliminate the pulsar phase from b.u - u.A.u / 2, with u = (cos, sin) of twice that phase.

This is the part of the paper's Eq. 26 that depends on the phase. `form` is always (b1, b2, A11, A12, A22),
each a vector.
"""

import math

import numpy as np

from hpc_cgw.constants import Floats, Ints
from hpc_cgw.kernels.compiled import inlined, inner, kernel
from hpc_cgw.kernels.elementary import exp, log
from hpc_cgw.kernels.lanes import DOUBLES, Lanes, anywhere, largest, load, maximum, splat, sqrt, store, where

NEGLIGIBLE = 18.0  # a point this far below the largest log-likelihood adds nothing to a mean
MOST_CELLS = 1 << 15
_TABLE = 96
_COS, _SIN = np.cos(math.tau * np.arange(_TABLE) / _TABLE), np.sin(math.tau * np.arange(_TABLE) / _TABLE)


@inlined
def value_at(form: tuple[Lanes, ...], u1: Lanes, u2: Lanes) -> Lanes:
    """b.u - u.A.u / 2."""
    b1, b2, a11, a12, a22 = form
    return b1 * u1 + b2 * u2 - a11 * (0.5 * u1 * u1) - a12 * (u1 * u2) - a22 * (0.5 * u2 * u2)


@inner
def best_phase(form: tuple[Lanes, ...]) -> tuple[Lanes, Lanes]:
    """The maximising u: the paper's quartic (Eq. 27), solved as a secular equation, which keeps its digits.

    On A's axes u = (b_weak / m, b_strong / (m + gap)); Newton's method on 1/|u| = 1 rises to m from below.
    """
    b1, b2, a11, a12, a22 = form
    skew = 0.5 * (a11 - a22)
    scale = 1.0 / (abs(b1) + abs(b2) + abs(skew) + abs(a12) + 1e-200)
    b1, b2, skew, a12 = b1 * scale, b2 * scale, skew * scale, a12 * scale
    half_gap = sqrt(skew * skew + a12 * a12)
    major = abs(skew) + half_gap + 1e-100
    axis1, axis2 = where(skew > 0.0, major, a12), where(skew > 0.0, a12, major)
    norm = 1.0 / sqrt(axis1 * axis1 + axis2 * axis2)
    axis1, axis2 = axis1 * norm, axis2 * norm
    strong, weak, gap = b1 * axis1 + b2 * axis2, b2 * axis1 - b1 * axis2, 2.0 * half_gap
    weak = where(abs(weak) < 1e-18, 1e-18, weak)  # b may be orthogonal to the weak axis
    shift = maximum(abs(weak), sqrt(weak * weak + strong * strong) - gap)
    u_weak, u_strong = weak, strong
    for _ in range(200):
        by_weak, by_strong = 1.0 / shift, 1.0 / (shift + gap)
        u_weak, u_strong = weak * by_weak, strong * by_strong
        square = u_weak * u_weak + u_strong * u_strong
        norm = sqrt(square)
        moving = norm > 1.0 + 1e-14
        if not anywhere(moving):
            break
        slope = u_weak * u_weak * by_weak + u_strong * u_strong * by_strong
        shift = where(moving, shift + (norm - 1.0) * square / slope, shift)
    return (u_strong * axis1 - u_weak * axis2) / norm, (u_strong * axis2 + u_weak * axis1) / norm


@inlined
def _accumulate(sums: tuple[Lanes, ...], weight: Lanes, u1: float, u2: float) -> tuple[Lanes, ...]:
    return (
        sums[0] + weight,
        sums[1] + weight * u1,
        sums[2] + weight * u2,
        sums[3] + weight * (u1 * u1),
        sums[4] + weight * (u1 * u2),
    )


@inner
def _sum_everywhere(form: tuple[Lanes, ...], stride: int) -> tuple[Lanes, tuple[Lanes, ...]]:
    zero, peak = splat(0.0), splat(-math.inf)
    for k in range(0, _TABLE, stride):
        peak = maximum(value_at(form, _COS[k], _SIN[k]), peak)
    sums = zero, zero, zero, zero, zero
    for k in range(0, _TABLE, stride):
        sums = _accumulate(sums, exp(value_at(form, _COS[k], _SIN[k]) - peak), _COS[k], _SIN[k])
    return peak, sums


@inner
def _sum_near_peaks(
    form: tuple[Lanes, ...], curvature: Lanes, needed: float, cells: Ints
) -> tuple[Lanes, tuple[Lanes, ...], int]:
    """Halve the step until it is fine enough, keeping only the cells that may hold a peak."""
    u1, u2 = best_phase(form)
    peak, points, count, side = value_at(form, u1, u2), 16, 16, 0
    for k in range(count):
        cells[0, k] = k
    while points < needed and 2 * count <= MOST_CELLS:
        step, kept = math.tau / points, 0
        # A cell can rise above its ends by no more than the curvature allows.
        floor = peak - NEGLIGIBLE - curvature * (step * step / 8 + 1e-15)
        for k in range(count):
            left, right = step * cells[side, k], step * (cells[side, k] + 1)
            at_left = value_at(form, math.cos(left), math.sin(left))
            if anywhere(maximum(at_left, value_at(form, math.cos(right), math.sin(right))) > floor):
                cells[1 - side, kept], cells[1 - side, kept + 1] = 2 * cells[side, k], 2 * cells[side, k] + 1
                kept += 2
        points, count, side = 2 * points, kept, 1 - side
    tiny, zero = splat(1e-200), splat(0.0)
    sums = tiny, zero, zero, zero, zero
    for k in range(count):
        angle = math.tau / points * cells[side, k]
        cosine, sine = math.cos(angle), math.sin(angle)
        sums = _accumulate(sums, exp(value_at(form, cosine, sine) - peak), cosine, sine)
    return peak, sums, points


@inner
def phase_mean(form: tuple[Lanes, ...], cells: Ints) -> tuple[Lanes, ...]:
    """ln of the mean likelihood over the phase, then the posterior means of u1, u2, u1^2 and u1 u2.

    The trapezoid rule errs by exp(-points^2 / 2 curvature), here below 1e-5. `cells` is scratch.
    """
    b1, b2, a11, a12, a22 = form
    curvature = sqrt(b1 * b1 + b2 * b2) + sqrt((a11 - a22) * (a11 - a22) + 4.0 * a12 * a12)
    needed = 5.0 * math.sqrt(largest(curvature)) + 6.0
    if needed <= _TABLE:
        stride = 1
        for coarser in (2, 3, 4, 6, 8, 12):
            if coarser * needed <= _TABLE:
                stride = coarser
        peak, sums = _sum_everywhere(form, stride)
        points = _TABLE // stride
    else:
        peak, sums, points = _sum_near_peaks(form, curvature, needed, cells)
    share = 1.0 / sums[0]
    return peak + log(sums[0] / points), sums[1] * share, sums[2] * share, sums[3] * share, sums[4] * share


@inner
def eliminate_phase(form: tuple[Lanes, ...], average: bool, cells: Ints) -> tuple[Lanes, ...]:
    """`phase_mean`, or the same five numbers at the best phase."""
    if average:
        return phase_mean(form, cells)
    u1, u2 = best_phase(form)
    return value_at(form, u1, u2), u1, u2, u1 * u1, u1 * u2


@kernel
def eliminate_each(forms: Floats, average: bool, cells: Ints, out: Floats) -> None:
    """The first three results of `eliminate_phase` for each column of `forms`, into the rows of `out`."""
    for at in range(0, forms.shape[1], DOUBLES):
        store(out, (0, at), eliminate_phase(load(forms, (0, at), rows=5), average, cells)[:3])
