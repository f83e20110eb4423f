"""Inner products (the paper's Eq. 24) of the bank's templates, for each pulsar under a few noise models.

The white-noise part does not depend on the residuals and is computed once. A signal inflates the H0 noise
fit, so beside that fit a pulsar keeps the quieter models under which one or two free sinusoids do best.
"""

from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from hpc_cgw.constants import Floats, Ints
from hpc_cgw.kernels.lanes import SINGLES, padded
from hpc_cgw.kernels.red import null_values
from hpc_cgw.kernels.tables import MARGIN, MOST_MODELS, PAIR, SINGLE, add_products
from hpc_cgw.likelihood.bank import Bank, step_of, sweep_of
from hpc_cgw.likelihood.compress import CompressedArray, CompressedPulsar, PulsarData
from hpc_cgw.likelihood.red import in_lanes, red_whitener, workspace

UNIT = 1e-7  # s; amplitudes in this unit keep single precision far from its limits
WORTH_A_MODEL = 0.5  # lnL that a further noise model must gain for some sinusoid
FAINT_MODES = 0.01  # summed signal-to-noise of the red modes that a table may leave out
ABSORBED = 1e-3  # a template with less than this share of the best one's power needs double precision
ROUNDING = 5e-7  # error of a template's norm in single precision, as a share of its power in white noise


class Tables(NamedTuple):
    """The noise models of one pulsar or of several, in single precision and units of `UNIT`."""

    counts: Ints  # noise models of each pulsar
    penalties: Floats  # each noise model's lnL without a signal, less that of its pulsar's first
    singles: Floats  # (noise models, SINGLE, templates)
    pairs: Floats  # (noise models, blocks * PAIR * SINGLES); see `TableMaker.pair_offsets`

    @classmethod
    def join(cls, parts: list["Tables"]) -> "Tables":
        """Several pulsars' tables as one. It empties `parts` as it goes, so no table is held twice."""
        counts = np.concatenate([part.counts for part in parts])
        whole = [np.empty((counts.sum(), *column.shape[1:]), column.dtype) for column in parts[0][1:]]
        for end, count in zip(np.cumsum(counts), counts, strict=True):
            for column, part in zip(whole, parts.pop(0)[1:], strict=True):
                column[end - count : end] = part
        return cls(counts, *whole)


class _White(NamedTuple):
    red: Floats  # (red columns, 2 * templates), in single precision like the next two
    singles: Floats
    pairs: Floats
    probes_red: Floats  # (2 * probes, red columns), in double precision like the next
    probes_gram: Floats  # (probes, 2, 2)


class TableMaker:
    """Holds what this rank's pulsars' tables share among realizations."""

    def __init__(self, array: CompressedArray, bank: Bank) -> None:
        self._array, self._bank, count = array, bank, len(bank.steps)
        self._size = MARGIN + padded(count, SINGLES)
        widths = np.pad(bank.widths, (MARGIN, self._size - MARGIN - count))
        self._widths = widths.reshape(-1, SINGLES).max(axis=1)
        self._blocks = 1 + np.cumsum(self._widths) - self._widths  # block 0 stays zero: the orthogonal pair
        # A template's pair with the one d steps below it starts at its offset + d * PAIR * SINGLES.
        self.pair_offsets = (PAIR * SINGLES * self._blocks[:, None] + np.arange(SINGLES)).ravel()
        values = np.zeros((len(array.knots.fine), 2, self._size), dtype=np.float32)
        for part in _parts(count):
            values[..., MARGIN : MARGIN + count][..., part] = self._sample(part).transpose(2, 0, 1)
        self._values = values.reshape(len(values), -1)
        # Probes are half a bin apart up to the tenth bin, and a bin apart above.
        sweeps = np.pi * np.concatenate([np.arange(1, 20) / 2, np.arange(10, 31)])
        probes = np.unique(np.minimum(np.rint(step_of(sweeps)).astype(int), bank.sinusoids - 1))
        self._below = np.searchsorted(sweep_of(probes), sweep_of(probes) - 2.8)
        self._probes = self._sample(probes).swapaxes(0, 1).reshape(2 * len(probes), -1)
        self._white = WeakKeyDictionary[CompressedPulsar, _White]()

    def _sample(self, templates: slice | Ints) -> Floats:
        """(2, templates, fine knots), in double precision."""
        knots = self._array.knots
        return UNIT * self._bank.sample(knots.fine / knots.half_span, templates)

    def _white_products(self, pulsar: CompressedPulsar) -> _White:
        used = np.flatnonzero(pulsar.templates.any(axis=0))
        knots = slice(used[0], used[-1] + 1) if len(used) else slice(0)  # those in the pulsar's own span
        templates = pulsar.templates[:, knots]
        rows = templates.astype(np.float32) @ self._values[knots]
        power = np.einsum("kt,kt->t", rows, rows)
        faint = (power < ABSORBED * power.max()).reshape(2, -1)[:, MARGIN : MARGIN + len(self._bank.steps)]
        absorbed = np.flatnonzero(faint.any(axis=0))
        quadrature, which = np.nonzero(faint[:, absorbed])
        exact = templates @ self._sample(absorbed)[quadrature, which, knots].T
        rows[:, quadrature * self._size + MARGIN + absorbed[which]] = exact
        red = np.empty((pulsar.basis.size, rows.shape[1]), dtype=np.float32)
        for part in _parts(rows.shape[1]):
            red[:, part] = pulsar.red.T @ rows[:, part]
        probes = self._probes @ pulsar.templates.T
        singles = np.zeros((SINGLE, self._size), dtype=np.float32)
        pairs = np.zeros(PAIR * SINGLES * (1 + self._widths.sum()), dtype=np.float32)
        add_products(rows, 1.0, self._blocks, self._widths, (singles, pairs), (singles, pairs))
        by_probe = probes.reshape(-1, 2, probes.shape[1])
        return _White(red, singles, pairs, probes @ pulsar.red, by_probe @ by_probe.swapaxes(1, 2))

    def __call__(self, data: PulsarData, offered: Floats) -> Tables:
        """One pulsar's tables; `offered` are noise models as the kernels take them, H0 first."""
        if data.pulsar not in self._white:
            self._white[data.pulsar] = self._white_products(data.pulsar)
        white = self._white[data.pulsar]
        chosen, penalties = self._choose(data, white, offered)
        singles = np.empty((len(chosen), *white.singles.shape), dtype=np.float32)
        pairs = np.empty((len(chosen), len(white.pairs)), dtype=np.float32)
        duals = [
            self._fill(data, white, model, singles[k], pairs[k]) for k, model in enumerate(offered[chosen])
        ]
        singles[:, :2] = (np.array(duals, dtype=np.float32) @ self._values).reshape(len(chosen), 2, -1)
        singles[:, 5] = _free_fit(singles.swapaxes(0, 1), 1e-5 * (white.singles[2] + white.singles[4]))
        return Tables(np.array([len(chosen)]), penalties.astype(np.float32), singles, pairs)

    def _choose(self, data: PulsarData, white: _White, offered: Floats) -> tuple[list[int], Floats]:
        pulsar, models, rows = data.pulsar, in_lanes(offered), np.vstack([data.red, white.probes_red])
        null, taken = np.empty(models.shape[1]), np.empty((5, len(self._below), models.shape[1]))
        work = workspace(len(data.red), len(rows))
        null_values(work, pulsar.gram, pulsar.spectrum, rows, models, null, taken)
        gram = white.probes_gram.reshape(-1, 4)[:, [0, 1, 3]]
        products = np.hstack([(self._probes @ data.fine).reshape(-1, 2), gram]).T[..., None] - taken
        penalties = null[: len(offered)] - null[0]
        gains = _free_fit(products, 1e-12 * gram[:, :1])[:, : len(offered)]
        lower_tone = np.maximum.accumulate(np.vstack([np.zeros(len(offered)), gains]))[self._below]
        scores, chosen = penalties + np.vstack([gains, gains + lower_tone]), [0]
        while len(chosen) < MOST_MODELS:
            advantage = np.maximum(scores - scores[:, chosen].max(axis=1, keepdims=True), 0)
            best = int((advantage**2).sum(axis=0).argmax())
            if advantage[:, best].max() < WORTH_A_MODEL:
                break
            chosen.append(best)
        return chosen, penalties[chosen]

    def _fill(self, data: PulsarData, white: _White, model: Floats, singles: Floats, pairs: Floats) -> Floats:
        """Fill in one model's products among templates; return the residuals' dual at the fine knots."""
        pulsar, variances = data.pulsar, data.pulsar.basis.variances(model[:2], (model[2], model[3]))
        felt = int(np.count_nonzero(np.cumsum((variances * pulsar.gram.diagonal())[::-1]) > FAINT_MODES))
        # L^-1 is triangular, so its first rows alone are the model without its faint modes.
        whitener = red_whitener(pulsar, variances)[0][:felt, :felt] if felt else np.zeros((0, 0))
        rows = whitener.astype(np.float32) @ white.red[:felt]
        add_products(rows, -1.0, self._blocks, self._widths, (white.singles, white.pairs), (singles, pairs))
        # Where red noise takes nearly all of a norm, rounding would make a loud source of what is left.
        n11, n12, n22 = singles[2:5]
        least = (n11 + n22) / 2 - np.hypot((n11 - n22) / 2, n12)  # over the template's phase
        singles[2:5:2] += np.maximum(ROUNDING * (white.singles[2] + white.singles[4]) - least, 0)
        red_fit = pulsar.red[:, :felt] @ (whitener @ data.red[:felt] @ whitener)
        return (data.values - red_fit) @ pulsar.templates


def _parts(count: int) -> list[slice]:
    """A few templates at a time keep temporary arrays in the processor's cache."""
    return [slice(start, start + 512) for start in range(0, count, 512)]


def _free_fit(products: Floats, floor: Floats) -> Floats:
    """lnL of templates with free amplitude and phase; `floor` is the rounding error of their norms."""
    z1, z2, n11, n12, n22 = products[:5]
    n11, n22 = np.maximum(n11, 0) + floor + 1e-12, np.maximum(n22, 0) + floor + 1e-12
    across = np.maximum(n22 - n12 * n12 / n11, floor + 1e-12)
    return (z1 * z1 / n11 + (z2 - z1 * n12 / n11) ** 2 / across) / 2
