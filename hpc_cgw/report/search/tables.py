"""The tables of one search."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from hpc_cgw.constants import DAY, Floats
from hpc_cgw.model.waveforms import AnySource
from hpc_cgw.report.content import Table, by_row
from hpc_cgw.report.ranking import Background
from hpc_cgw.results.search_file import SearchRecord
from hpc_cgw.statistics.fit import Fit
from hpc_cgw.statistics.table import statistic

Fits = Mapping[str, Fit]


def statistics_table(record: SearchRecord, backgrounds: Sequence[Background]) -> Table:
    """Each statistic's value, and its p-value against each background."""
    rows = []
    for name, fit in record.result.statistics.items():
        found = {"statistic": name, "value": fit.value, "frequency (nHz)": 1e9 * fit.frequency}
        found |= {"Monte Carlo error": fit.error} if hasattr(fit, "error") else {}
        rows += [found | ranking.cells(name, fit.value) for ranking in backgrounds]
        rows += [] if backgrounds else [found]
    caption = "The first statistic decides significance. " + (
        " ".join(ranking.method for ranking in backgrounds)
        if backgrounds
        else "These values alone say nothing of it: run `background`, and give its file to `report` as well."
    )
    meanings = (f"`{name}` is the {statistic(name).meaning}." for name in record.result.statistics)
    return Table("statistics", "Statistics", " ".join([caption, *meanings]), rows)


def parameters_table(record: SearchRecord) -> Table:
    """The fitted sources, beside any injected one."""
    sources = {
        name: _described(one.source, fit.snr if (fit := Fit.of(one)) else None)
        for name, one in record.result.statistics.items()
        if one.source and statistic(name).names_source(one.value)
    }
    if record.injection:
        sources["injected"] = _described(record.injection.source, record.injection.snr_post_fit)
    keys = max(sources.values(), key=len, default={})  # a circular source lacks the last
    rows = [{"parameter": key, **{name: source.get(key) for name, source in sources.items()}} for key in keys]
    caption = (
        f"At tref = {record.result.tref:.1f} s (MJD {record.result.tref / DAY:.3f}). Angles are in radians, "
        "the chirp mass in solar masses and the frequency in Hz. The distance is only as well known as the "
        "chirp mass, which a slowly evolving source barely constrains."
    )
    return Table("parameters", "Source parameters", caption, rows)


def candidates_table(fits: Fits) -> Table:
    """The best few distinct maxima."""
    rows = [
        {"statistic": name, "value": found.value, **_place(found.source), **found.source._asdict()}
        for name, fit in fits.items()
        for found in fit.candidates
    ]
    return Table("candidates", "Candidates", "Distinct local maxima, best first.", rows, True)


def spectrum_table(record: SearchRecord) -> Table:
    """The points of the figure of statistic against frequency."""
    rows = [
        {"statistic": name, "frequency (nHz)": 1e9 * frequency, "value": value}
        for name, fit in record.result.statistics.items()
        for frequency, value in fit.spectrum
    ]
    return Table("spectrum", "Values against frequency", "The curves of the figure above.", rows, True)


def pulsars_table(record: SearchRecord, fits: Fits) -> Table:
    """Goodness of fit, noise and contribution of each pulsar."""
    names, null = record.result.names, record.result.null
    columns: dict[str, Any] = {
        "pulsar": names,
        "TOAs": [len(timing.toas) for timing in record.timing],
        "chi2/dof": null.chi_squared / np.maximum(null.degrees_of_freedom, 1),
        "ill-fitted": [name in record.metadata["ill_fitted"] for name in names],
        "H0 log10_A": null.noise.red[:, 0],
        "H0 gamma": null.noise.red[:, 1],
    }
    for name, fit in fits.items():
        parts = {"log10_A": fit.noise.red[:, 0], "gamma": fit.noise.red[:, 1], "share": fit.terms}
        parts |= {"SNR": fit.snr, "distance (kpc)": fit.distance_kpc, "phase (rad)": fit.p_phase}
        columns |= {f"{name} {part}": values for part, values in parts.items()}
    caption = "The fit of noise alone (H0), then the fit with a source (H1) of each statistic."
    return Table("pulsars", "Pulsars", caption, by_row(columns))


def common_table(record: SearchRecord, fits: Fits) -> Table:
    """The common process under each hypothesis; empty if the search had none."""
    noises = {"H0": record.result.null.noise} | {f"H1 of {name}": fit.noise for name, fit in fits.items()}
    rows = [
        {"hypothesis": name, "log10_A": noise.common[0], "gamma": noise.common[1]}
        for name, noise in noises.items()
        if noise.common
    ]
    return Table("common", "Common red process", "Its power law, shared by all pulsars.", rows)


def _place(source: AnySource) -> dict[str, float]:
    return {
        "frequency (nHz)": 10 ** (source.log10_fgw + 9),
        "right ascension (deg)": math.degrees(source.gwphi) % 360,
        "declination (deg)": math.degrees(math.asin(source.cos_gwtheta)),
    }


def _described(source: AnySource, snrs: Floats | None) -> dict[str, float]:
    return {
        **_place(source),
        "luminosity distance (Mpc)": source.luminosity_distance_mpc,
        "post-fit SNR": math.nan if snrs is None else float(np.linalg.norm(snrs)),
        **source._asdict(),
    }
