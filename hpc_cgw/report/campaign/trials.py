"""A campaign's rows, grouped by injection and ranked against noise."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from hpc_cgw.constants import Floats
from hpc_cgw.report import style
from hpc_cgw.results.ledger import Ledger
from hpc_cgw.statistics.table import statistic
from hpc_cgw.studies import detections
from hpc_cgw.studies.background import Sample, counted, statistic_names

RIVALS = ("fp_true", "fp_h0", "fe_h0")  # drawn beside the campaign's own statistics


@dataclass(frozen=True, eq=False)
class Group:
    """The realizations of one injection."""

    index: int  # in the campaign's list
    name: str  # as configured, such as "log10_h = -14.75"
    snr: float  # the median, by the campaign's definition; 0 is noise alone
    attempted: np.ndarray  # mask over the ledger's rows, failed ones included
    rows: np.ndarray  # those that are done

    @property
    def label(self) -> str:
        """Its name in a figure."""
        return f"SNR {self.snr:.3g}" if self.snr else "noise alone"

    @property
    def cells(self) -> dict[str, Any]:
        """Its name in a table."""
        return {"injection": self.name, "SNR": self.snr}


class Trials:
    """`background` holds any statistic whose thresholds come from a file of noise alone."""

    def __init__(self, name: str, ledger: Ledger, background: Mapping[str, Sample]) -> None:
        header = ledger.header
        self.name, self.ledger, self.background = name, ledger, background
        self.identity, self.arrays = header.identity, header.arrays
        self.method = header.identity["search"]["method"]
        self.faps = tuple(header.metadata["config"]["background"]["faps"])
        self.statistics = statistic_names(ledger)
        self.fits = [name for name in self.statistics if statistic(name).fits_pulsars]
        self.located = [name for name in self.statistics if statistic(name).fits_source]
        self.summary = detections.summarize(ledger, self.faps, background)["statistics"]
        self.post_fit = self.identity["injection"]["snr_definition"] == "post-fit"
        self.snr_label = "injected post-fit SNR" if self.post_fit else "injected SNR"
        # The columns that figures compare. A search's own fp and fe are those under the H0 fit.
        rivals = [name for name in RIVALS if name.removesuffix("_h0") not in self.statistics]
        self.compared = self.statistics + rivals
        groups = [self._group(*pair) for pair in enumerate(detections.injection_masks(ledger))]
        self.groups = sorted((group for group in groups if group.attempted.any()), key=_loudness)
        self.finished = [group for group in self.groups if len(group.rows)]
        self.signals = [group for group in self.finished if group.snr]

    def values(self, column: str, group: Group) -> Floats:
        """One statistic over an injection's realizations; NaN is one that failed."""
        return self.ledger.rows[column][group.attempted]

    def noise(self, column: str) -> Floats:
        """The values on noise alone that set this statistic's thresholds; there may be none."""
        if column in self.background:
            return counted(self.background[column])
        return next((self.values(column, group) for group in self.groups if group.snr == 0), np.zeros(0))

    def level(self, column: str) -> dict[str, Any] | None:
        """The threshold, with its detections, at the first false-alarm probability that has one."""
        return next((one for one in self.summary[column]["thresholds"] if np.isfinite(one["value"])), None)

    def look(self, group: Group, **changes: Any) -> dict[str, Any]:
        """The colour, dashes and marker that a finished injection has in every figure."""
        if group.snr == 0:
            return {"color": style.BLACK, "linestyle": "-", "marker": "x"} | changes
        return style.look(self.signals.index(group), len(self.signals), **changes)

    def _group(self, index: int, attempted: np.ndarray) -> Group:
        ((key, amplitude),) = self.identity["campaign"]["injections"][index].items()
        rows = self.ledger.rows[attempted & self.ledger.done]
        snrs = rows["true_snr_post_fit" if self.post_fit else "true_snr_paper"]
        snr = amplitude if key == "snr" else float(np.median(snrs)) if len(rows) else np.nan
        return Group(index, f"{key} = {amplitude:g}", snr, attempted, rows)


def _loudness(group: Group) -> float:
    return np.inf if np.isnan(group.snr) else group.snr
