"""A campaign: the search, repeated over a list of injections.

Row = realization * injections + injection, so more realizations only append rows, and a campaign that is
partly done has about as many rows of each injection.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from hpc_cgw.errors import InputError
from hpc_cgw.model.waveforms import Waveform
from hpc_cgw.results.records import blank_row
from hpc_cgw.search.monitor import Monitor
from hpc_cgw.simulation.injection import Injection
from hpc_cgw.simulation.settings import InjectionSettings
from hpc_cgw.statistics.base import Shapes, Trial, source_cells, source_columns
from hpc_cgw.statistics.fe import Fe
from hpc_cgw.statistics.fit import Fit
from hpc_cgw.statistics.fp import Fp
from hpc_cgw.statistics.grid import FrequencyGrid
from hpc_cgw.statistics.noise import noise_arrays
from hpc_cgw.statistics.searcher import Searcher
from hpc_cgw.statistics.table import statistic
from hpc_cgw.studies import background
from hpc_cgw.studies.draws import Injector
from hpc_cgw.studies.settings import CampaignSettings

KIND = "campaign"
RIVALS = (Fp(), Fe())  # every campaign computes them under each covariance, as the paper does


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


def columns(statistics: tuple[str, ...], pulsars: int, searched: Waveform, injected: Waveform) -> np.dtype:
    """The type of a row. Columns about the true source are NaN in rows of noise alone."""
    scalar, each = (), (pulsars,)
    shapes: Shapes = {
        **source_columns("true_", injected),
        "true_snr_paper": scalar,
        "true_snr_post_fit": scalar,
        "true_pulsar_snr_paper": each,
        "true_pulsar_snr_post_fit": each,
        "true_distance_kpc": each,
        "true_p_phase": each,
        "null_red": (pulsars, 2),
        "null_common": (2,),
    }
    shapes |= {f"{rival.name}_{covariance}": scalar for rival in RIVALS for covariance in ("true", "h0")}
    for one in map(statistic, statistics):
        shapes |= one.campaign_columns(pulsars)
        shapes |= {f"{rival.name}_h1_{one.name}": scalar for rival in RIVALS if one.fits_pulsars}
    floats = background.columns(statistics, searched, **shapes)
    return np.dtype([("realization", "i8"), ("injection", "i8"), *floats.descr])


@dataclass(frozen=True)
class Campaign:
    """Computes rows."""

    searcher: Searcher
    injector: Injector
    injections: Sequence[InjectionSettings]
    columns: np.dtype
    grid: FrequencyGrid
    maximize_at_truth: bool

    def compute_row(self, number: int, monitor: Monitor) -> dict[str, Any]:
        """Draw and search one data set. Collective over the ranks of one search."""
        realization, index = divmod(number, len(self.injections))
        data, truth = self.injector.draw(self.injections[index], realization)
        result = self.searcher.run(data, realization, monitor)
        row = blank_row(self.columns)
        row |= {"realization": realization, "injection": index, **background.peaks(result.statistics)}
        row |= noise_arrays(result.null.noise, "null_") | (_truth_columns(truth) if truth else {})
        true_noise = self.injector.covariance(self.injections[index], realization)
        trial = Trial(self.searcher.problem, data, result.null, truth, true_noise, self.maximize_at_truth)
        covariances = {"true": true_noise, "h0": result.null.noise}
        for name, finding in result.statistics.items():
            row |= statistic(name).campaign_cells(finding, trial)
            covariances |= {f"h1_{name}": fit.noise} if (fit := Fit.of(finding)) else {}
        for covariance, noise in covariances.items():
            rivals = self.grid.under(noise, data, RIVALS)
            row |= {f"{rival}_{covariance}": fit.value for rival, fit in rivals.items()}
        return row


def _truth_columns(truth: Injection) -> dict[str, Any]:
    return {
        **source_cells("true_", truth.source),
        "true_snr_paper": np.linalg.norm(truth.snr_paper),
        "true_snr_post_fit": np.linalg.norm(truth.snr_post_fit),
        "true_pulsar_snr_paper": truth.snr_paper,
        "true_pulsar_snr_post_fit": truth.snr_post_fit,
        "true_distance_kpc": truth.distance_kpc,
        "true_p_phase": truth.p_phase,
    }
