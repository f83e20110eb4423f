"""Inner products of the bank's templates, for each pulsar under a few noise models (its rungs).

The white-noise part does not depend on the residuals and is computed once. A signal inflates the H0 noise fit,
so beside that fit a pulsar keeps the quieter models under which one or two free sinusoids do best.
"""

from typing import NamedTuple

import numpy as np

from hpc_cgw.constants import Floats, Ints
from hpc_cgw.likelihood.bank import Bank, step_of, sweep_of
from hpc_cgw.likelihood.compiled import inlined, kernel
from hpc_cgw.likelihood.compress import ArrayData, CompressedArray, CompressedPulsar, PulsarData
from hpc_cgw.likelihood.lanes import DOUBLES, load, maximum, padded, splat, store, total
from hpc_cgw.likelihood.profile import red_whitener
from hpc_cgw.likelihood.red import absorbed, factorise, in_lanes, set_rows, workspace

UNIT = 1e-7  # s; amplitudes in this unit keep single precision far from its limits
MOST_RUNGS = 4
WORTH_A_RUNG = 0.5  # lnL
FAINT_MODES = 0.01  # summed signal-to-noise of the red modes that a table may leave out
SINGLE = 6  # fields of one template: products with the residuals (2), with itself (3), and its best-fit lnL
PAIR = 4  # fields of one Earth and one pulsar template


class Tables(NamedTuple):
    """The rungs of one pulsar or of several, in single precision and units of `UNIT`."""

    counts: Ints  # rungs of each pulsar
    penalties: Floats  # each rung's lnL without a signal, less that of its pulsar's first
    singles: Floats  # (rungs, SINGLE * templates)
    pairs: Floats  # (rungs, PAIR * pairs)

    @classmethod
    def join(cls, parts: list["Tables"]) -> "Tables":
        """Several pulsars' tables as one."""
        return cls(*(np.concatenate(columns) for columns in zip(*parts, strict=True)))


class _White(NamedTuple):
    red: Floats  # (2 * templates, red columns)
    singles: Floats
    pairs: Floats


class TableMaker:
    """Holds what this rank's pulsars' tables share among realizations."""

    def __init__(self, array: CompressedArray, bank: Bank) -> None:
        self._array, self._bank = array, bank
        self._white = [self._white_products(pulsar) for pulsar in array.pulsars]
        # Probes are half a bin apart up to the tenth bin, and a bin apart above.
        sweeps = np.pi * np.concatenate([np.arange(1, 20) / 2, np.arange(10, 31)])
        self._probes = np.unique(np.minimum(np.rint(step_of(sweeps)).astype(int), bank.sinusoids - 1))
        self._below = np.searchsorted(sweep_of(self._probes), sweep_of(self._probes) - 2.8)

    def _white_products(self, pulsar: CompressedPulsar) -> _White:
        bank, size = self._bank, len(self._bank.steps)
        rows = bank.values @ _to_vectors(UNIT * pulsar.templates).T
        singles, pairs = np.zeros((size, SINGLE)), np.zeros((bank.pairs, PAIR))
        _add_products(rows, np.zeros(rows.shape[1]), 1.0, bank.offsets, bank.widths, singles, pairs)
        return _White(rows[:, : len(pulsar.red)] @ pulsar.red, singles, pairs)

    def __call__(self, data: ArrayData, ladders: list[Floats]) -> list[Tables]:
        """Each own pulsar's tables; a ladder's rows are noise models as the kernels take them, H0's first."""
        # Every rank multiplies the same shapes, as BLAS may round differently for others.
        fine = np.zeros((self._array.size, self._bank.values.shape[1]))
        for index, residuals in zip(self._array.own, data, strict=True):
            fine[index] = UNIT * residuals.fine
        with_data = (fine @ self._bank.values.T)[self._array.own]
        tables = []
        for residuals, white, products, ladder in zip(data, self._white, with_data, ladders, strict=True):
            white.singles[:, :2] = products.reshape(-1, 2)
            chosen, penalties = self._choose(residuals, white, ladder)
            singles, pairs = zip(
                *(self._rung(residuals, white, model) for model in ladder[chosen]), strict=True
            )
            single_precision = (np.array(part, dtype=np.float32) for part in (penalties, singles, pairs))
            tables.append(Tables(np.array([len(chosen)]), *single_precision))
        return tables

    def _choose(self, data: PulsarData, white: _White, ladder: Floats) -> tuple[list[int], Floats]:
        pulsar, probes, models = data.pulsar, self._probes, in_lanes(ladder)
        rows = np.vstack(
            [data.red, white.red.reshape(-1, 2, len(data.red))[probes].reshape(-1, len(data.red))]
        )
        scores, work = np.empty((1 + len(probes), models.shape[1])), workspace(len(data.red), len(rows))
        _probe(work, pulsar.gram, pulsar.spectrum, rows, white.singles[probes], models, scores)
        penalties, gains = scores[0, : len(ladder)] - scores[0, 0], scores[1:, : len(ladder)]
        lower_tone = np.maximum.accumulate(np.vstack([np.zeros(len(ladder)), gains]))[self._below]
        scores = penalties + np.vstack([gains, gains + lower_tone])
        # A probe counts by how loud it is: a rung must help where a signal could be.
        chosen = [0]
        while len(chosen) < MOST_RUNGS:
            advantage = np.maximum(scores - scores[:, chosen].max(axis=1, keepdims=True), 0)
            best = int((advantage**2).sum(axis=0).argmax())
            if advantage[:, best].max() < WORTH_A_RUNG:
                break
            chosen.append(best)
        return chosen, penalties[chosen]

    def _rung(self, data: PulsarData, white: _White, model: Floats) -> tuple[Floats, Floats]:
        variances = data.pulsar.basis.variances(model[:2], (model[2], model[3]))
        felt = int(np.count_nonzero(np.cumsum((variances * data.pulsar.gram.diagonal())[::-1]) > FAINT_MODES))
        singles, pairs = white.singles.copy(), white.pairs.copy()
        # L^-1 is triangular, so its first rows alone are the model without its faint modes.
        whitener = _to_vectors(red_whitener(data.pulsar, variances)[0][:felt, :felt])
        rows, residuals = white.red[:, :felt] @ whitener.T, whitener @ data.red[:felt]
        _add_products(rows, residuals, -1.0, self._bank.offsets, self._bank.widths, singles, pairs)
        return singles.ravel(), pairs.ravel()


def _to_vectors(matrix: Floats) -> Floats:
    """The matrix with zero rows added, up to whole vectors."""
    extended = np.zeros((padded(len(matrix), DOUBLES), matrix.shape[1]))
    extended[: len(matrix)] = matrix
    return extended


@inlined
def _best_fit(z1: Floats, z2: Floats, n11: Floats, n12: Floats, n22: Floats) -> tuple[Floats, Floats]:
    """Numerator and denominator of the lnL of a template with free amplitude and phase."""
    ridge = 1e-6 * (n11 + n22) + 1e-12
    n11, n22 = n11 + ridge, n22 + ridge
    return z1 * z1 * n22 - 2.0 * z1 * z2 * n12 + z2 * z2 * n11, 2.0 * (n11 * n22 - n12 * n12)


@kernel
def _add_products(
    rows: Floats, residuals: Floats, sign: float, offsets: Ints, widths: Ints, singles: Floats, pairs: Floats
) -> None:
    for t in range(len(widths)):
        z1 = z2 = splat(0.0)
        for k in range(0, rows.shape[1], DOUBLES):
            z1 += load(rows, (2 * t, k)) * load(residuals, k)
            z2 += load(rows, (2 * t + 1, k)) * load(residuals, k)
        own = singles[t]
        own[0], own[1] = own[0] + sign * total(z1), own[1] + sign * total(z2)
        for below in range(max(widths[t], 1)):
            p = t - below
            x11 = x12 = x21 = x22 = splat(0.0)
            for k in range(0, rows.shape[1], DOUBLES):
                e1, e2 = load(rows, (2 * t, k)), load(rows, (2 * t + 1, k))
                p1, p2 = load(rows, (2 * p, k)), load(rows, (2 * p + 1, k))
                x11, x12, x21, x22 = x11 + e1 * p1, x12 + e1 * p2, x21 + e2 * p1, x22 + e2 * p2
            products = sign * total(x11), sign * total(x12), sign * total(x21), sign * total(x22)
            if below == 0:
                own[2], own[3], own[4] = own[2] + products[0], own[3] + products[1], own[4] + products[3]
            if widths[t]:
                for field in range(PAIR):
                    pairs[offsets[t] + below, field] += products[field]
        numerator, denominator = _best_fit(own[0], own[1], own[2], own[3], own[4])
        own[5] = numerator / max(denominator, 1e-30)


@kernel
def _probe(
    work: Floats, gram: Floats, spectrum: Floats, rows: Floats, singles: Floats, models: Floats, out: Floats
) -> None:
    """For each model, lnL without a signal and then what each probe sinusoid adds."""
    for at in range(0, models.shape[1], DOUBLES):
        set_rows(work, rows)
        log_det = factorise(work, gram, spectrum, models, at)
        store(out, (0, at), 0.5 * (absorbed(work, 0, 0) - log_det))
        for k in range(len(singles)):
            x, y, own = 1 + 2 * k, 2 + 2 * k, singles[k]
            z1, z2 = own[0] - absorbed(work, 0, x), own[1] - absorbed(work, 0, y)
            n11, n12 = own[2] - absorbed(work, x, x), own[3] - absorbed(work, x, y)
            numerator, denominator = _best_fit(z1, z2, n11, n12, own[4] - absorbed(work, y, y))
            store(out, (1 + k, at), numerator / maximum(denominator, 1e-30))
