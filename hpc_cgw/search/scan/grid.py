"""The scan's grid points in frequency and chirp mass, and their place in the template bank."""

import math
from typing import NamedTuple

import numpy as np

from hpc_cgw.constants import KPC, Floats
from hpc_cgw.errors import InputError
from hpc_cgw.kernels.chirps import describe
from hpc_cgw.kernels.lanes import DOUBLES, padded
from hpc_cgw.likelihood import bank
from hpc_cgw.likelihood.compress import CompressedArray
from hpc_cgw.model.source import LOG_F, LOG_MC
from hpc_cgw.model.waveform import time_to_merger
from hpc_cgw.search.box import Box

MOST_POINTS = 250_000  # the paper's box has 1,600; their number grows as (frequency x span)^2
STEPS_APART = 2  # bank steps between grid points: 0.4 frequency bins
LAG_APART = 2.0  # rad of sweep by which a typical pulsar term moves between grid points
MASS_APART = (0.1, 1.0)  # dex; the first is about what a 20 % error in distance blurs


class Chirps(NamedTuple):
    """Sources as the bank sees them."""

    sweep: Floats  # rad that the GW phase advances, on average, in half the span
    family: Floats  # not rounded
    excess: Floats  # share of the sweep that is due to the chirp
    lifetime: Floats  # s, at mid-span
    advance: Floats  # complex: takes an amplitude at `tref` to that of the bank's template


def chirps(array: CompressedArray, log10_mc: Floats, log10_fgw: Floats) -> Chirps:
    """Describe sources that outlive the data."""
    (grid, shapes), shape = bank.shapes(), np.broadcast(log10_mc, log10_fgw).shape
    count = math.prod(shape)
    sources, out = np.zeros((2, padded(count, DOUBLES))), np.empty((6, padded(count, DOUBLES)))
    sources[0, :count].reshape(shape)[...], sources[1, :count].reshape(shape)[...] = log10_mc, log10_fgw
    describe(sources, array.tref_to_middle, array.knots.half_span, grid[0], np.array(shapes), out)
    sweep, bend, excess, lifetime, real, imaginary = out[:, :count].reshape(6, *shape)
    return Chirps(sweep, bend / bank.BEND_STEP, excess, lifetime, real + 1j * imaginary)


def frequency_for(array: CompressedArray, log10_mc: Floats, sweep: Floats) -> Floats:
    """log10 of the frequency (Hz) at `tref` that gives this sweep (rad)."""
    half_span = array.knots.half_span
    slope: Floats = np.ones(1)
    for _ in range(5):
        middle = np.log10(sweep / slope / (math.tau * half_span))
        lifetime = time_to_merger(log10_mc, middle)
        slope = bank.shape(half_span / lifetime).slope
    return middle - 0.375 * np.log10(np.maximum(1 + array.tref_to_middle / lifetime, 1e-9))


class Grid(NamedTuple):
    """The grid points."""

    log10_mc: Floats
    log10_fgw: Floats
    mass_spacing: Floats  # dex to the neighbouring grid points


def lay_grid(array: CompressedArray, box: Box) -> Grid:
    """Grid points along lines of constant sweep, and along the two ends of the frequency range."""
    corner = box.clip(np.array([box.high, box.low]))
    masses = np.linspace(box.low[LOG_MC], box.high[LOG_MC], 2000 if box.free[LOG_MC] else 1)
    others = np.tile(box.low[:LOG_MC], (len(masses), 1))
    ends = box.clip(np.column_stack([others, masses, np.zeros(len(masses))]))
    fastest = bank.step_of(chirps(array, ends[:, LOG_MC], ends[:, LOG_F]).sweep.max())
    slowest = bank.step_of(chirps(array, corner[:, LOG_MC], corner[:, LOG_F]).sweep.min())
    lines = [np.full(len(masses), end) for end in np.unique([box.low[LOG_F], box.high[LOG_F]])]
    if box.free[LOG_F]:
        steps = np.arange(math.ceil(slowest) + 1, fastest, STEPS_APART)
        lines += [frequency_for(array, masses, bank.sweep_of(step)) for step in steps]
    points, count = [], 0
    for number, frequencies in enumerate(lines):
        inside = (frequencies >= box.low[LOG_F]) & (frequencies <= box.high[LOG_F])
        inside &= box.alive(np.column_stack([np.zeros((len(masses), LOG_MC)), masses, frequencies]))
        if inside.any():
            points.append(_along(array, masses[inside], frequencies[inside], (0.3, 0.7)[number % 2]))
            count += points[-1].shape[1]
        if count > MOST_POINTS:
            raise InputError(
                f"[source] log10_fgw up to {box.high[LOG_F]:g} needs over {MOST_POINTS:,} grid points "
                "on this array; search the band in parts, or lower the upper end of log10_mc"
            )
    return Grid(*np.concatenate(points, axis=1))


def _along(array: CompressedArray, masses: Floats, frequencies: Floats, offset: float) -> Floats:
    """Space grid points along a line by whichever changes fastest: the Earth template or the pulsar terms."""
    line = chirps(array, masses, frequencies)
    delay = float(np.median(array.catalog.distances_kpc[:, 0])) * KPC
    lag = line.sweep * (1 - (1 + delay / line.lifetime) ** -0.375)
    by_mass = np.diff(masses)
    by_lag = np.clip(np.abs(np.diff(lag)) / LAG_APART, by_mass / MASS_APART[1], by_mass / MASS_APART[0])
    by_step = np.abs(np.diff(bank.step_of(line.sweep))) / STEPS_APART
    by_earth = np.maximum(np.abs(np.diff(line.family)), by_step)
    length = np.concatenate([[0.0], np.cumsum(np.maximum(by_lag, by_earth))])
    count = max(1, math.ceil(length[-1]))
    marks = (np.arange(count) + offset) * length[-1] / count
    spacing = np.interp(marks + 0.5, length, masses) - np.interp(marks - 0.5, length, masses)
    return np.array([np.interp(marks, length, masses), np.interp(marks, length, frequencies), spacing])
