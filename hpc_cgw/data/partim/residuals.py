"""Residuals and design matrix of a pair, under the reading of its par file that the TOAs bear out."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from hpc_cgw.constants import DAY, Floats
from hpc_cgw.data.limits import require_size
from hpc_cgw.data.partim.geometry import Geometry, pint_toas
from hpc_cgw.data.partim.lines import Warn, parse_number, without_fortran
from hpc_cgw.data.partim.model import build_model, design_matrix, to_ecliptic
from hpc_cgw.data.partim.offsets import Term, flag_sum, terms
from hpc_cgw.data.partim.par import ParFile
from hpc_cgw.data.partim.readings import Reading, doubts
from hpc_cgw.data.partim.sites import BARYCENTRE
from hpc_cgw.data.partim.toas import Mask, Toas
from hpc_cgw.errors import InputError

LOST_PHASE = 0.2  # rms of residuals in turns; phases at random give 0.29
NOTICEABLE = 1.0  # chi-squared of the difference that two readings leave after the fit


@dataclass(frozen=True, eq=False)
class Observations:
    """What every reading shares."""

    par: ParFile
    toas: Toas
    geometry: Geometry
    troposphere: Floats  # s
    kept: Mask

    @cached_property
    def errors(self) -> Floats:
        """In seconds."""
        return self.toas.numbers("error_us") * 1e-6


class Solution:
    """One reading, evaluated. Arrays have a row for each TOA, kept or not."""

    def __init__(self, seen: Observations, reading: Reading, model: Any) -> None:
        self.seen, self.reading, self.model = seen, reading, model
        par, toas, geometry = seen.par, seen.toas, seen.geometry
        if np.all(geometry.sites == BARYCENTRE):
            model.NE_SW.frozen = True
        stated = toas.numbers("radio_mhz")
        dispersed = (stated > 0) & (reading.dispersed_at_barycentre | (geometry.sites != BARYCENTRE))
        self._table = pint_toas(geometry, toas.mjds, np.where(dispersed, stated, np.inf), to_ecliptic(model))
        shifted = np.asarray(model.barycentric_radio_freq(self._table).to_value("MHz"), dtype=float)
        self.radio_mhz = np.where(dispersed | (stated == 0), shifted, stated)
        mjds = model.get_barycentric_toas(self._table).to_value("d")
        self._terms: list[Term] = []
        for term in terms(par, toas, geometry.sites, reading, shifted, mjds.astype(float)):
            self._terms.append(term)
            require_size(str(par.path), len(toas), len(self._terms))
        early = seen.troposphere + sum(term.value * term.shape for term in self._terms if term.early)
        late = sum(term.value * term.shape for term in self._terms if not term.early)
        self._table.table["tdbld"] = geometry.tdb - early.astype(np.longdouble) / DAY
        self.mjds = mjds - early / DAY
        self.spin = float(model.F0.value)
        phase = model.phase(self._table, abs_phase=False)
        added = late * self.spin + flag_sum(toas, "padd") + toas.numbers("turns")
        turns = _count_pulses(seen, np.asarray(phase.int), np.asarray(phase.frac, dtype=float) + added)
        if not np.isfinite(turns).all():
            raise InputError(f"{par.path}: the timing model gives no finite phase; check its parameters")
        self._turns = turns
        for mjd, step in (*par.phase_steps, *toas.phase_steps):
            turns = turns + step * (toas.mjds > mjd)
        weights = seen.kept / seen.errors**2
        self.residuals = (turns - np.average(turns, weights=weights)) / self.spin

    @cached_property
    def design(self) -> tuple[Floats, list[str]]:
        """The columns of the fitted parameters that affect some TOA, and their names."""
        matrix, names = design_matrix(self.model, self._table)
        fitted = [term for term in self._terms if term.fitted]
        matrix = np.column_stack([matrix, *(term.shape if term.early else -term.shape for term in fitted)])
        names = [*names, *(term.name for term in fitted)]
        scales = np.abs(matrix[self.seen.kept]).max(axis=0)
        if not np.isfinite(scales).all():
            name = names[np.isfinite(scales).argmin()]
            raise InputError(
                f"{self.seen.par.path}: {name} cannot be fitted at its value; clear its fit flag"
            )
        matrix[:, scales > 1e50] /= scales[scales > 1e50]  # high derivatives, whose squares would overflow
        return matrix[:, scales > 0], [name for name, scale in zip(names, scales, strict=True) if scale > 0]

    def after_fit(self, residuals: Floats) -> Floats:
        """What a weighted fit of this timing model leaves of the kept TOAs' residuals, over their errors."""
        kept, errors = self.seen.kept, self.seen.errors
        basis = self.design[0][kept] / errors[kept, None]
        basis /= np.abs(basis).max(axis=0)
        whitened = residuals[kept] / errors[kept]
        return whitened - basis @ np.linalg.lstsq(basis, whitened, rcond=1e-12)[0]

    def rms_after_fit(self) -> float:
        """The weighted rms (s), which tempo2 writes as TRES."""
        weights = self.seen.errors[self.seen.kept] ** -2
        return float(np.sqrt(np.sum(self.after_fit(self.residuals) ** 2) / weights.sum()))

    def scatter_turns(self) -> float:
        """The rms of the pulse phases; after the fit if they are tracked, and so may drift far."""
        kept = self.seen.kept
        track = _tracking(self.seen.par)
        if track > 0 or (track == -2 and "pn" in self.seen.toas.flag_names):
            return float(np.std(self.after_fit(self.residuals) * self.seen.errors[kept])) * self.spin
        return float(min(self._turns[kept].std(), self.residuals[kept].std() * self.spin))


def _tracking(par: ParFile) -> float:
    return par.settings["TRACK"].number(1) if "TRACK" in par.settings else 0.0


def _count_pulses(seen: Observations, whole: np.ndarray, fraction: Floats) -> Floats:
    """Residuals in turns: from the nearest pulse, or from the one that TRACK and the flag -pn name."""
    toas, track = seen.toas, _tracking(seen.par)
    fraction = fraction - np.angle(np.exp(2j * np.pi * fraction[seen.kept]).mean()) / (2 * np.pi)
    nearest = np.round(fraction)
    turns = fraction - nearest
    if track == -2:
        numbers = {i: text for i, text in toas.occurrences("pn") if parse_number(text) is not None}
        if rows := list(numbers):
            stated = np.array([np.longdouble(without_fortran(text)) for text in numbers.values()])
            slips = (whole[rows] + nearest[rows]) - stated - np.cumsum(flag_sum(toas, "pnadd"))[rows]
            turns[rows] += (slips - np.sort(slips)[len(rows) // 2]).astype(float)
    elif track > 0:  # follow the phase across gaps of fewer days than this
        order = np.argsort(toas.mjds, kind="stable")
        slips = np.round(np.diff(turns[order])) * (np.diff(toas.mjds[order]) < track)
        turns[order[1:]] -= np.cumsum(slips)
    elif track and np.ptp(turns) > 0.5:
        raise seen.par.settings["TRACK"].error(
            "this tracking is not supported; number the pulses, with TRACK -2"
        )
    return turns


def solve(seen: Observations, usual: Reading, model: Any, warn: Warn) -> Solution:
    """Settle each doubt in turn by the chi-squared after the fit, and say so wherever the choice matters."""
    par, barycentred = seen.par, seen.geometry.sites == BARYCENTRE
    best = Solution(seen, usual, model)
    finite = seen.toas.numbers("radio_mhz") > 0
    for doubt in doubts(par, usual, bool(np.any(barycentred & finite)), not barycentred.all()):
        reading = replace(best.reading, **{doubt.field: doubt.other})
        other = Solution(seen, reading, build_model(par, reading))
        matters = np.sum(best.after_fit(best.residuals - other.residuals) ** 2) > NOTICEABLE
        if matters or doubt.field == "units" or best.scatter_turns() > LOST_PHASE:
            best, other = sorted(
                (best, other), key=lambda s: (s.scatter_turns() > LOST_PHASE, s.rms_after_fit())
            )
            meaning = doubt.meanings[getattr(best.reading, doubt.field)]
            warn(
                f"{par.path}: {doubt.cause}; it is read as {meaning}, which fits the TOAs better "
                f"({best.rms_after_fit() * 1e6:.4g} against {other.rms_after_fit() * 1e6:.4g} us rms)"
            )
    if (turns := best.scatter_turns()) > LOST_PHASE:
        raise InputError(
            f"{par.path}: the timing model does not predict the pulses (residuals of {turns:.2f} turns rms) "
            f"when read as {best.reading.units}; check its UNITS line, and that the tim file is this pulsar's"
        )
    return best
