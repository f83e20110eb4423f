"""Steady tones in one pulsar, and their evidence ratio with that pulsar's red noise averaged over.

The frequency is flat in its logarithm. The cosine and sine amplitudes are Gaussian, with a standard deviation
h / (2 pi f) whose strain h is flat in its logarithm. Amplitudes are in units of `tables.UNIT`.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hpc_cgw.constants import Floats, Ints
from hpc_cgw.kernels.lanes import SINGLES, padded
from hpc_cgw.kernels.marginal import tone_ratios
from hpc_cgw.likelihood.bank import step_of, sweep_of
from hpc_cgw.likelihood.knots import Knots
from hpc_cgw.likelihood.marginal import MarginalPulsar
from hpc_cgw.likelihood.noise_grid import allowed_amplitudes
from hpc_cgw.likelihood.tables import UNIT

STRAIN_STEP = 0.5  # dex
MOST_HALVINGS = 12
TONES_AT_ONCE = 32


class Tones(NamedTuple):
    """A cosine and a sine at each of some frequencies, in one pulsar."""

    red: Floats  # (tones, 2, red coordinates)
    outside: Floats  # (tones, 2, 3): products outside those, with the two themselves and with the residuals

    def products(self, red: Floats, whiteners: Floats) -> Floats:
        """(models, tones, 2, 3): the whole products under each noise model, for residuals with this `red`."""
        rows = np.concatenate([self.red, np.tile(red, (len(self.red), 1, 1))], axis=1)
        white = (rows.reshape(-1, len(red)) @ whiteners.swapaxes(1, 2)).reshape(len(whiteners), *rows.shape)
        return self.outside + white[:, :, :2] @ white.swapaxes(2, 3)

    def subtract(self, red: Floats, which: Ints, amplitudes: Floats) -> tuple[Floats, Floats]:
        """As `MarginalPulsar.subtract`, for (signals, draws, 2) amplitudes of the tones `which`."""
        outside = self.outside[which]
        pulls = outside[:, None, :, 2] - amplitudes @ outside[..., :2] / 2
        return red - amplitudes @ self.red[which], (pulls * amplitudes).sum(axis=2)

    def log_ratios(self, pulsar: MarginalPulsar, anchor: int, variances: Floats) -> Floats:
        """Of each tone, averaged over noise and over its row of `variances`, under one common process."""
        sheet, posterior, out = pulsar.sheet(anchor), pulsar.log_posterior(anchor), np.empty(len(self.red))
        allowed = padded(allowed_amplitudes(posterior), SINGLES)
        kept, posterior = sheet.kept(allowed), np.ascontiguousarray(posterior[:, :allowed])
        data = sheet.project(pulsar.red[None])
        rest = self.outside[:, [0, 1, 0, 0, 1], [2, 2, 0, 1, 1]].T.astype(np.float32)
        for start in range(0, len(out), TONES_AT_ONCE):
            part = slice(start, start + TONES_AT_ONCE)
            red = sheet.project(self.red[part].reshape(-1, len(pulsar.red)))
            cosine, sine = red[:, ::2], red[:, 1::2]
            by_axis = np.array([cosine * data, sine * data, cosine**2, cosine * sine, sine**2])
            products = sheet.weigh(by_axis, kept)
            products += rest[:, None, part, None]
            tone_ratios(products, posterior, variances[part].astype(np.float32), out[part])
        return out


class ToneMaker:
    """Keeps one pulsar's tones. They serve any data that differ from its own in the red coordinates alone."""

    def __init__(self, pulsar: MarginalPulsar, knots: Knots) -> None:
        self._pulsar, self._times, self._known = pulsar, knots.fine, dict[float, Floats]()

    def __call__(self, hertz: Floats) -> Tones:
        if new := sorted(set(hertz.tolist()) - self._known.keys()):
            grid, phases = self._pulsar.grid, math.tau * np.outer(new, self._times)
            values = UNIT * np.stack([np.cos(phases), np.sin(phases)], axis=1).reshape(-1, len(self._times))
            white = values @ grid.pulsar.templates.T
            red = white @ grid.red_axes
            rest = (white - red @ grid.red_axes.T).reshape(len(new), 2, -1)
            parts = red, rest @ rest.swapaxes(1, 2), values @ self._pulsar.dual
            rows = np.concatenate([part.reshape(len(new), 2, -1) for part in parts], axis=2)
            self._known.update(zip(new, rows, strict=True))
        rows = np.array([self._known[one] for one in hertz.tolist()])
        return Tones(rows[..., :-3], rows[..., -3:])


class Rule(NamedTuple):
    """A mean over frequency."""

    hertz: Floats
    log_weights: Floats
    curves: Floats  # (any, frequencies): the logarithms that it resolves


class TonePrior(NamedTuple):
    """The ranges of the two logarithms."""

    log10_fgw: Floats
    log10_h: Floats

    def variances(self, hertz: Floats, step: float = STRAIN_STEP) -> Floats:
        """(frequencies, strains): equally likely ones of an amplitude, for strains a `step` (dex) apart."""
        low, high = self.log10_h
        count = max(math.ceil((high - low) / step), 1)
        strains = 10 ** (low + (high - low) * (np.arange(count) + 0.5) / count)
        return np.outer(1 / (math.tau * UNIT * hertz), strains) ** 2

    def rule(self, knots: Knots, curves: Callable[[Floats], Floats]) -> Rule:
        """Trapezoids, halved about the peaks of some logarithms that `curves` gives at any frequencies."""
        radians = math.tau * knots.half_span
        low, high = step_of(radians * 10**self.log10_fgw)
        count = math.ceil(0.6 * (high - low)) + 8 * (high > low) + 1
        grid = np.log(sweep_of(np.linspace(low, high, count)) / radians)
        values = curves(np.exp(grid))
        if len(grid) == 1:
            return Rule(np.exp(grid), np.zeros(1), values)
        for _ in range(MOST_HALVINGS):
            widths = np.diff(grid)
            bends = np.abs(np.diff(np.diff(values) / widths)) * np.maximum(widths[1:], widths[:-1])
            bends = np.hstack([bends[:, :1], bends, bends[:, -1:]])
            sharp = ((bends > 1) & (values + bends > values.max(axis=1, keepdims=True) - 6)).any(axis=0)
            if not (split := np.flatnonzero(sharp[1:] | sharp[:-1])).size:
                break
            middles = grid[split] + widths[split] / 2
            values = np.insert(values, split + 1, curves(np.exp(middles)), axis=1)
            grid = np.insert(grid, split + 1, middles)
        widths = np.convolve(np.diff(grid), [0.5, 0.5])
        return Rule(np.exp(grid), np.log(widths / widths.sum()), values)
