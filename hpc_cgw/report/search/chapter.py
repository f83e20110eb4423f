"""The order and the captions of a search's figures and tables."""

import pkgutil
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path

from hpc_cgw.report.background import background_items
from hpc_cgw.report.content import Chapter, Item, Plot, Summary
from hpc_cgw.report.provenance import provenance
from hpc_cgw.report.ranking import Background
from hpc_cgw.report.search import figures, tables
from hpc_cgw.report.search.tables import Fits
from hpc_cgw.report.search.verdict import alarms, verdict
from hpc_cgw.report.timing import array_plot
from hpc_cgw.results.search_file import SearchRecord
from hpc_cgw.statistics.fit import Fit
from hpc_cgw.statistics.table import statistic

_SPECTRUM = {
    "scan": "Only the scan's candidates are polished on the exact likelihood. Elsewhere "
    "its curve is an approximation from tables, on a coarse grid of frequency, chirp mass and "
    "noise, and can lie above or below the exact value.",
    "swarm": "The swarm keeps no curve: the candidates are the distinct ends of its runs.",
}
_CONVERGENCE = {
    "scan": "Each line is one candidate of the scan as it is polished. Those far behind the best stop after "
    "the first round.",
    "swarm": "Each line is one run of the swarm; the low early values are off the scale. Runs that end apart "
    "have not all reached the maximum, and the best of them may not have either.",
}


def search_chapter(
    stem: str,
    path: Path,
    record: SearchRecord,
    backgrounds: Sequence[Background],
    regions: Mapping[str, Summary],
) -> Chapter:
    """`regions` holds, by statistic, the summaries of any `uncertainty` studies of this search's fits."""
    statistics, method = record.result.statistics, record.identity["search"]["method"]
    fits = {name: fit for name, finding in statistics.items() if (fit := Fit.of(finding))}
    items: list[Item] = [tables.statistics_table(record, backgrounds), tables.parameters_table(record)]
    for name in statistics:
        if own := statistic(name).figures:
            items += pkgutil.resolve_name(own)(record, name)
    items += _spectrum(record, fits, next((one for one in backgrounds if not one.scrambled), None))
    caption = "Equatorial coordinates, with each statistic's best position."
    if fits:
        caption += f" A pulsar's marker grows with its share of `{next(iter(fits))}`; the largest are named."
    items.append(Plot("sky", "Sky map", caption, figures.draw_sky, record, fits, regions))
    # A point fit's waveform would muddle a posterior's.
    items += _pulsars(record, fits, waveforms=not any(item.name == "signal" for item in items))
    if fits:
        caption, swarm = _CONVERGENCE[method], method == "swarm"
        items.append(Plot("convergence", "Convergence", caption, figures.draw_convergence, fits, swarm))
    for ranking in backgrounds:
        items += background_items(ranking, {name: fit.value for name, fit in statistics.items()})
    items.append(provenance(path, record.metadata))
    doubts = alarms(record)
    notes = [text for text in record.metadata["warnings"] if text not in doubts]
    return Chapter(stem, f"Search: {path}", verdict(record, backgrounds), doubts, notes, items)


def _spectrum(record: SearchRecord, fits: Fits, noise: Background | None) -> Iterator[Item]:
    caption = "Each statistic against frequency; a diamond is a candidate, or the value for the whole band."
    if fits:
        caption += f" {_SPECTRUM[record.identity['search']['method']]}"
    if noise:
        caption += " Thresholds apply to the value for the whole band."
    yield Plot("spectrum", "Statistic against frequency", caption, figures.draw_spectrum, record, noise)
    yield tables.spectrum_table(record)
    yield tables.candidates_table(fits)


def _pulsars(record: SearchRecord, fits: Fits, waveforms: bool) -> Iterator[Item]:
    if fits:
        caption = (
            "Top: what each pulsar adds to the statistic; the shares sum to it. A real source is spread over "
            "the sensitive pulsars. Bottom: the SNR of the fitted signal, with the timing model marginalised."
        )
        draw = partial(figures.draw_contributions, record, fits)
        yield Plot("contributions", "Each pulsar's contribution", caption, draw)
    for name, fit in fits.items() if waveforms else ():
        caption = (
            "The pulsars that contribute most. Points are weighted daily means, with errors before EFAC and "
            "EQUAD; they still hold all red and chromatic noise, and the farthest may be off the scale. The "
            "waveform takes each pulsar's most likely distance and phase. A quadratic is removed from points "
            "and curves alike, as the timing model absorbs it; its other terms are not."
        )
        draw = partial(figures.draw_waveforms, record, name, fit)
        yield Plot(f"waveforms-{name}", f"Residuals and the waveform of {name}", caption, draw)
    if record.injection:
        data = [(timing.toas, timing.residuals) for timing in record.timing]
        yield array_plot("All pulsars as they were searched, and the signal alone.", data, record.injection)
    caption = (
        "Red noise fitted without a source (H0) and with one (H1). An amplitude that falls under H1 had "
        "taken up the signal; where it is very low, the index means nothing. Error bars are the scatter "
        "expected of a good fit, and ill-fitted pulsars are named in bold."
    )
    yield Plot("noise", "Noise under H0 and H1", caption, figures.draw_noise, record, fits)
    yield tables.common_table(record, fits)
    yield tables.pulsars_table(record, fits)
