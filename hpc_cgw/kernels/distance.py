"""Maximise or average one pulsar's likelihood over its distance, with the phase eliminated alike.

The inner products are smooth in the pulsar term's delay, so they are computed at a few Chebyshev points and
interpolated. The likelihood itself may be a spike, so intervals are halved wherever it matters.
"""

import functools
import math

import numpy as np

from hpc_cgw.constants import Floats, Ints
from hpc_cgw.kernels.chebyshev import chebyshev_points
from hpc_cgw.kernels.compiled import inlined, inner
from hpc_cgw.kernels.elementary import exp
from hpc_cgw.kernels.lanes import DOUBLES, Lanes, largest, load, smallest, splat, store, total, where
from hpc_cgw.kernels.phase import MOST_CELLS, eliminate_phase

TOLERANCE = 2e-4  # in lnL, of the interpolation and of the maximum
MOST_POINTS = 32  # in one panel
MOST_PANELS = 1024
MOST_INTERVALS = 4096
PANEL_PHASE = 3.0  # rad that the pulsar term may drift, at the ends of the span, over half a panel

LOW, HIGH, FIRST, COUNT, PIECES = range(5)  # columns of a panel: delays (s), its points, its first intervals
WEIGHT, VALUE, U1, U2, U11, U12, POINT, DELAY, SPAN = range(9)  # rows of an interval's record

_POINTS = np.array([np.resize(chebyshev_points(max(n, 1)), MOST_POINTS) for n in range(MOST_POINTS + 1)])
_BARYCENTRIC = (-1.0) ** np.arange(MOST_POINTS) * np.sqrt(1 - _POINTS**2)
_GAUSS_POINTS, _GAUSS_WEIGHTS = (np.array(part) for part in np.polynomial.legendre.leggauss(DOUBLES))
_EVEN_POINTS = np.linspace(-1, 1, DOUBLES)

Scratch = tuple[Floats, Floats, Ints]


@functools.cache
def scratch() -> Scratch:
    """Room for the panels, the interval records and the phase cells of one pulsar; all calls share it."""
    return (
        np.empty((MOST_PANELS, 5)),
        np.empty((MOST_INTERVALS, 9, DOUBLES)),
        np.empty((2, MOST_CELLS), np.int64),
    )


@inlined
def _edge_phase(delay: float, omega: float, lifetime: float, half_span: float) -> float:
    """The pulsar term's phase at the last TOA, where it is largest."""
    span_share = half_span / (lifetime + delay)
    return omega * half_span * (1 + delay / lifetime) ** -0.375 * (1 + 0.6 * span_share * span_share)


@inner
def lay_panels(
    low: float, high: float, omega: float, lifetime: float, half_span: float, snr: float, panels: Floats
) -> int:
    """Cover the delays (s) for a pulsar term of about this SNR; return the number of panels."""
    margin, first = lifetime - half_span, 0
    log_accuracy = math.log(2 + 2 * snr * (snr + 10) / TOLERANCE)
    for index in range(MOST_PANELS):
        start = _edge_phase(low, omega, lifetime, half_span)
        end = high if index == MOST_PANELS - 1 else min(high, 2 * low + margin + 1.0)
        drift = (start - _edge_phase(end, omega, lifetime, half_span)) / 2
        while drift > PANEL_PHASE and index < MOST_PANELS - 1:
            end = low + (end - low) * 0.9 * PANEL_PHASE / drift
            drift = (start - _edge_phase(end, omega, lifetime, half_span)) / 2
        count = 1
        if end > low:
            # As in `levels`, the widest ellipse is the one that reaches a merger within the span.
            widest = min(0.8 * math.acosh(1 + 2 * (low + margin + 1.0) / (end - low)), 14.0)
            count = MOST_POINTS
            for share in (0.3, 0.45, 0.6, 0.8, 1.0):
                needed = (log_accuracy + 1.5 * drift * math.sinh(share * widest)) / (share * widest)
                count = min(count, max(2, math.ceil(needed)))
        panels[index, LOW], panels[index, HIGH], panels[index, PIECES] = low, end, 1 + int(drift / 1.5)
        panels[index, FIRST], panels[index, COUNT] = first, count
        if end >= high:
            return index + 1
        low, first = end, first + count
    return MOST_PANELS


@inner
def panel_delay(panel: Floats, k: int) -> float:
    """The delay (s) at a panel's k-th point."""
    return panel[LOW] + (panel[HIGH] - panel[LOW]) * (1 + _POINTS[int(panel[COUNT]), k]) / 2


@inlined
def _term(points: Lanes, count: int, k: int) -> Lanes:
    gaps = points - _POINTS[count, k]
    return _BARYCENTRIC[count, k] / where(abs(gaps) < 1e-100, 1e-100, gaps)


@inner
def _form_at(points: Lanes, panel: Floats, forms: Floats) -> tuple[Lanes, ...]:
    first, count = int(panel[FIRST]), int(panel[COUNT])
    b1 = b2 = a11 = a12 = a22 = norm = splat(0.0)
    for k in range(count):
        term, at = _term(points, count, k), first + k
        b1, b2, norm = b1 + term * forms[at, 0], b2 + term * forms[at, 1], norm + term
        a11, a12, a22 = a11 + term * forms[at, 2], a12 + term * forms[at, 3], a22 + term * forms[at, 4]
    norm = 1.0 / norm
    return b1 * norm, b2 * norm, a11 * norm, a12 * norm, a22 * norm


@inner
def _evaluate(record: Floats, panels: Floats, forms: Floats, average: bool, cells: Ints) -> None:
    """Fill in a record, given its SPAN row: panel, centre and half-width in the panel's [-1, 1]."""
    panel, centre, half_width = panels[int(record[SPAN, 0])], record[SPAN, 1], record[SPAN, 2]
    points = centre + half_width * (load(_GAUSS_POINTS, 0) if average else load(_EVEN_POINTS, 0))
    width, whole = panel[HIGH] - panel[LOW], panels[-1, HIGH] - panels[0, LOW]
    store(record, (VALUE, 0), eliminate_phase(_form_at(points, panel, forms), average, cells))
    store(record, (POINT, 0), points)
    store(record, (DELAY, 0), panel[LOW] + 0.5 * width * (points + 1.0))
    share = 0.5 * half_width * (width / whole if whole else 1.0)
    store(record, (WEIGHT, 0), load(_GAUSS_WEIGHTS, 0) * share)


@inner
def _settled(record: Floats, peak: float, average: bool) -> bool:
    values = load(record, (VALUE, 0))
    top = largest(values)
    if record[SPAN, 2] < 1e-12:
        return True
    if average:
        return top - smallest(values) <= 3 + 2 * max(0.0, peak - top - 2)
    bend = 0.0
    for k in range(1, DOUBLES - 1):
        bend = max(bend, 2 * record[VALUE, k] - record[VALUE, k - 1] - record[VALUE, k + 1])
    return top + bend / 3 <= peak + TOLERANCE


@inlined
def _add_interval(records: Floats, count: int, panel: float, centre: float, half_width: float) -> int:
    records[count, SPAN, 0], records[count, SPAN, 1], records[count, SPAN, 2] = panel, centre, half_width
    return count + 1


@inner
def eliminate_distance(
    panels: Floats, forms: Floats, average: bool, records: Floats, cells: Ints
) -> tuple[float, int, float]:
    """Return the log mean (or maximum) of the likelihood, the records used, and the most likely delay (s).

    `forms` holds (b1, b2, A11, A12, A22) at the panels' points. The records' weights are left as the
    quadrature rule; for a maximum, that is 1 at the best delay.
    """
    count, done, peak, best, best_lane = 0, 0, -math.inf, 0, 0
    for index in range(len(panels)):
        pieces = min(int(panels[index, PIECES]), 3)
        for piece in range(pieces):
            count = _add_interval(records, count, float(index), (2 * piece + 1) / pieces - 1, 1 / pieces)
    while done < count:
        fresh, done = done, count
        for i in range(fresh, done):
            _evaluate(records[i], panels, forms, average, cells)
            for k in range(DOUBLES):
                if records[i, VALUE, k] > peak:
                    peak, best, best_lane = records[i, VALUE, k], i, k
        for i in range(fresh, done):
            if count + 2 <= len(records) and not _settled(records[i], peak, average):
                panel, centre, quarter = records[i, SPAN, 0], records[i, SPAN, 1], records[i, SPAN, 2] / 2
                count = _add_interval(records, count, panel, centre - quarter, quarter)
                count = _add_interval(records, count, panel, centre + quarter, quarter)
                store(records, (i, WEIGHT, 0), splat(0.0))
    mean = splat(0.0)
    for i in range(count):
        if not average:
            store(records, (i, WEIGHT, 0), splat(0.0))
            records[i, WEIGHT, best_lane] = 1.0 if i == best else 0.0
        mean += load(records, (i, WEIGHT, 0)) * exp(load(records, (i, VALUE, 0)) - peak)
    return peak + math.log(total(mean)), count, records[best, DELAY, best_lane]


@inner
def sensitivities(panels: Floats, records: Floats, value: float, out: Floats) -> None:
    """Add to `out` the posterior means of u1, u2, u1^2, u1 u2 and u2^2 that each panel point carries."""
    for record in records:
        posterior = load(record, (WEIGHT, 0)) * exp(load(record, (VALUE, 0)) - value)
        if largest(posterior) < 1e-9:
            continue
        panel, points, norm = panels[int(record[SPAN, 0])], load(record, (POINT, 0)), splat(0.0)
        first, count = int(panel[FIRST]), int(panel[COUNT])
        for k in range(count):
            norm += _term(points, count, k)
        for k in range(count):
            share = posterior / norm * _term(points, count, k)
            for row in range(4):
                out[first + k, row] += total(share * load(record, (U1 + row, 0)))
            out[first + k, 4] += total(share * (1.0 - load(record, (U11, 0))))
