"""A campaign: the search, repeated over a list of injections.

Row = realization * injections + injection, so more realizations only append rows, and a campaign that is
partly done has about as many rows of each injection.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from hpc_cgw.errors import InputError
from hpc_cgw.likelihood.compress import ArrayData
from hpc_cgw.search.engine import Searcher
from hpc_cgw.search.monitor import Monitor
from hpc_cgw.search.result import Fit, Noise, NullFit
from hpc_cgw.simulation.injection import Injection
from hpc_cgw.simulation.settings import InjectionSettings
from hpc_cgw.studies import background
from hpc_cgw.studies.background import GRID_STATISTICS
from hpc_cgw.studies.draws import Injector
from hpc_cgw.studies.settings import CampaignSettings

KIND = "campaign"
_NO_COMMON = (math.nan, math.nan)


def amplitudes(settings: CampaignSettings) -> list[dict[str, float]]:
    """The injections, in the order of their numbers: {"snr": ...} or {"log10_h": ...}."""
    listed = [{"snr": snr} for snr in settings.snr] + [{"log10_h": strain} for strain in settings.log10_h]
    if not listed:
        raise InputError("[campaign] lists no injections; add, for instance, snr = [0, 10, 20]")
    return listed


def injections(settings: CampaignSettings, source: InjectionSettings) -> list[InjectionSettings]:
    """The source at each of the campaign's amplitudes, which replace its own."""
    shape = source.model_dump(exclude={"snr", "log10_h"})
    return [InjectionSettings(**shape, **amplitude) for amplitude in amplitudes(settings)]  # type: ignore[arg-type]


def columns(statistics: tuple[str, ...], pulsars: int) -> np.dtype:
    """The type of a row. Columns about the true source are NaN in rows of noise alone."""
    scalar, each = (), (pulsars,)
    shapes: dict[str, tuple[int, ...]] = {
        "true_source": (8,),
        "true_snr_paper": scalar,
        "true_snr_post_fit": scalar,
        "true_pulsar_snr_paper": each,
        "true_pulsar_snr_post_fit": each,
        "true_distance_kpc": each,
        "true_p_phase": each,
        "null_red": (pulsars, 2),
        "null_common": (2,),
    }
    for grid in GRID_STATISTICS:
        shapes |= {f"{grid}_true": scalar, f"{grid}_h0": scalar}
    for name in (name for name in statistics if name not in GRID_STATISTICS):
        shapes |= {f"{name}_red": (pulsars, 2), f"{name}_common": (2,)}
        shapes |= {f"{name}_{part}": each for part in ("distance_kpc", "p_phase", "snr", "terms")}
        shapes |= {f"{name}_at_truth": scalar, f"{name}_at_truth_maximized": scalar}
        shapes |= {f"{grid}_h1_{name}": scalar for grid in GRID_STATISTICS}
    floats = [(name, float, shape) for name, shape in shapes.items()]
    return np.dtype([("realization", "i8"), ("injection", "i8"), *background.columns(statistics), *floats])


@dataclass(frozen=True)
class Campaign:
    """Computes rows. `true_noise` is the noise drawn, as nearly as the search can hold it."""

    searcher: Searcher
    injector: Injector
    injections: Sequence[InjectionSettings]
    true_noise: Noise
    columns: np.dtype
    maximize_at_truth: bool = False

    def compute_row(self, number: int, monitor: Monitor) -> dict[str, Any]:
        """Draw and search one data set. Collective over the ranks of one search."""
        realization, index = divmod(number, len(self.injections))
        data, truth = self.injector.draw(self.injections[index], realization)
        result = self.searcher.run(data, realization, monitor)
        row: dict[str, Any] = {
            name: np.full(self.columns[name].shape, np.nan) for name in self.columns.names or ()
        }
        row |= {"realization": realization, "injection": index, **background.peaks(result)}
        row |= _noise_columns("null", result.null.noise)
        row |= self._grid_columns("true", data, self.true_noise)
        row |= self._grid_columns("h0", data, result.null.noise)
        if truth is not None:
            row |= _truth_columns(truth)
        for name, fit in result.statistics.items():
            if isinstance(fit, Fit):
                row |= _fit_columns(name, fit) | self._grid_columns(f"h1_{name}", data, fit.noise)
                if truth is not None:
                    row |= self._values_at_truth(name, data, result.null, truth)
        return row

    def _grid_columns(self, covariance: str, data: ArrayData, noise: Noise) -> dict[str, Any]:
        fits = self.searcher.grid_statistics(data, noise)
        return {f"{grid}_{covariance}": fit.value for grid, fit in fits.items()}

    def _values_at_truth(self, name: str, data: ArrayData, null: NullFit, truth: Injection) -> dict[str, Any]:
        value_at = self.searcher.value_at
        row = {
            f"{name}_at_truth": value_at(name, data, null, truth.source, self.true_noise, truth.distance_kpc)
        }
        if self.maximize_at_truth:
            row[f"{name}_at_truth_maximized"] = value_at(name, data, null, truth.source)
        return row


def _noise_columns(prefix: str, noise: Noise) -> dict[str, Any]:
    return {f"{prefix}_red": noise.red, f"{prefix}_common": noise.common or _NO_COMMON}


def _fit_columns(name: str, fit: Fit) -> dict[str, Any]:
    parts = {f"{name}_{part}": getattr(fit, part) for part in ("distance_kpc", "p_phase", "snr", "terms")}
    return parts | _noise_columns(name, fit.noise)


def _truth_columns(truth: Injection) -> dict[str, Any]:
    return {
        "true_source": truth.source,
        "true_snr_paper": np.linalg.norm(truth.snr_paper),
        "true_snr_post_fit": np.linalg.norm(truth.snr_post_fit),
        "true_pulsar_snr_paper": truth.snr_paper,
        "true_pulsar_snr_post_fit": truth.snr_post_fit,
        "true_distance_kpc": truth.distance_kpc,
        "true_p_phase": truth.p_phase,
    }
