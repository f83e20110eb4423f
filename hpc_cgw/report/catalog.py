"""The targets of a catalogue: their Bayes factors, limits and p-values."""

import math

import numpy as np
from matplotlib.figure import Figure

from hpc_cgw.report import style
from hpc_cgw.report.content import Chapter, Item, Plot, Summary, Table, by_column, counted, limit_cell
from hpc_cgw.report.provenance import study_chapter
from hpc_cgw.results.ledger import Ledger
from hpc_cgw.studies import catalog
from hpc_cgw.tabular import NO_LIMIT

NAMED = 3  # the loudest targets, in the figure
_HEADINGS = {
    "name": "target",
    "ra_deg": "right ascension (deg)",
    "dec_deg": "declination (deg)",
    "distance_mpc": "distance (Mpc)",
    "frequency_nhz": "frequency (nHz)",
    "epoch_mjd": "epoch (MJD)",
    "value": "ln B",
    "error": "error",
    "chirp_mass_limit": "95% limit on the chirp mass",
    "chirp_mass_limit_error": "error of the mass limit",
    "strain_limit": "95% limit on the strain",
    "strain_limit_error": "error of the strain limit",
    "p_value": "p-value",
    "p_value_with_trials": "p-value with trials",
    "note": "note",
}


def catalog_chapter(stem: str, ledger: Ledger) -> Chapter:
    """The loudest target leads the verdict and the table."""
    summary = catalog.summarize(ledger)
    searched = [one for one in summary["targets"] if math.isfinite(one["value"])]
    targets = sorted(searched, key=lambda one: -one["value"])
    caption = (
        "A p-value ranks ln B among that target's values on noise; with trials, among the loudest target of "
        "each realization. Masses are in solar masses, redshifted. Each limit has a prior flat in itself."
    )
    cells = (one | {"chirp_mass_limit": limit_cell(one["chirp_mass_limit"])} for one in targets)
    rows = [{heading: one[key] for key, heading in _HEADINGS.items()} for one in cells]
    items: list[Item] = [Table("targets", "Targets", caption, rows)]
    if targets:
        caption = "Each target's ln B, and its 95% limit on the chirp mass where it has one."
        items.append(Plot("targets", "Evidence and limits", caption, _draw, targets))
    chapter = study_chapter(stem, ledger, _verdict(targets, summary["realizations"]), items)
    chapter.alarms += [f"Not searched: {text}" for text in summary["skipped"]]
    chapter.notes = [note for note in chapter.notes if note not in summary["skipped"]]
    return chapter


def _verdict(targets: list[Summary], realizations: int) -> str:
    if not targets:
        return "No target has been searched yet."
    best = targets[0]
    start = (
        f"The loudest of {counted(len(targets), 'target')} is {best['name']}, with ln B = {best['value']:.2f}"
    )
    if not realizations:
        return f"{start}; its significance is unknown, because no noise has been searched yet."
    return (
        f"{start}. Against {counted(realizations, 'realization')} of noise its p-value is "
        f"{best['p_value']:.2g}, and {best['p_value_with_trials']:.2g} with the catalogue's trials; "
        f"the least that so many can give is {1 / (realizations + 1):.2g}."
    )


def _draw(targets: list[Summary]) -> Figure:
    figure, (left, right) = style.panels(2, columns=2, height=2.8)
    nanohertz, values, errors, limits = by_column(
        targets, "frequency_nhz", "value", "error", "chirp_mass_limit"
    )
    left.errorbar(nanohertz, values, errors, fmt="o", color=style.BLUE, markersize=3)
    left.axhline(0, color=style.GREY, linewidth=0.8)
    for one in targets[:NAMED]:
        place, label = (one["frequency_nhz"], one["value"]), style.name_label(one["name"])
        left.annotate(label, place, (3, 3), textcoords="offset points", fontsize="x-small")
    right.plot(nanohertz, limits, "v", color=style.BLUE)
    left.set(xlabel=style.FREQUENCY, ylabel="ln B")
    right.set(xlabel=style.FREQUENCY, ylabel="chirp mass (solar masses)")
    style.logarithmic(left, "x")
    if np.isfinite(limits).any():
        style.logarithmic(right, "x")
        style.logarithmic(right, "y")
    else:
        right.text(0.5, 0.5, NO_LIMIT, ha="center", transform=right.transAxes)
    return figure
