"""The intervals and the sky region of a fitted source."""

from collections.abc import Iterator

from matplotlib.figure import Figure

from hpc_cgw.model.source import COS_THETA, PHI
from hpc_cgw.report import sky, style
from hpc_cgw.report.campaign.recovery import errors
from hpc_cgw.report.content import Chapter, Item, Plot, Summary, Table, counted
from hpc_cgw.report.provenance import study_chapter
from hpc_cgw.results.ledger import Ledger
from hpc_cgw.studies import uncertainty

_UNITS = {"gwphi": " (rad)", "phase0": " (rad)", "psi": " (rad)"}


def uncertainty_chapter(stem: str, ledger: Ledger) -> Chapter:
    """Intervals, the region among the pulsars, and the errors that they rest on."""
    if not ledger.done.any():
        return study_chapter(stem, ledger, "No realization has finished, so there are no intervals.")
    summary = uncertainty.summarize(ledger)
    chapter = study_chapter(stem, ledger, _verdict(summary), _items(ledger, summary))
    chapter.alarms += summary["notes"]
    return chapter


def _items(ledger: Ledger, summary: Summary) -> Iterator[Item]:
    level = f"{100 * summary['confidence']:g}%"
    rows = [{"parameter": name, **interval} for name, interval in summary["intervals"].items()]
    caption = (
        "From copies of the fitted source in fresh noise. The ends of a periodic angle may leave its range."
    )
    yield Table("intervals", f"{level} intervals", caption, rows)
    if region := summary["sky"]:
        caption = f"The {level} region around the fit, and where each copy of the source was found."
        cells = {key: value for key, value in region.items() if key != "boundary"}
        yield Plot("sky", "Sky region", caption, _draw_sky, ledger, summary)
        caption = "An ellipse: its centre, area and semi-axes, and the longer one's angle east of north."
        yield Table("region", "Size of the sky region", caption, [cells])
    caption = (
        "Found less injected, over the copies, with the angles folded. The intervals come from these errors, "
        "each scaled by the root of its statistic over the observed one."
    )
    yield Plot("errors", "Errors of the copies", caption, _draw_errors, ledger)


def _verdict(summary: Summary) -> str:
    frequency = summary["intervals"]["frequency_nhz"]
    area = summary["sky"] and sky.three_digits(summary["sky"]["area_deg2"])
    region = f", within a region of {area} square degrees" if area else ""
    return (
        f"If the candidate of `{summary['statistic']}` is real, it lies between {frequency['low']:.4g} and "
        f"{frequency['high']:.4g} nHz{region}, {'each ' if region else ''}at "
        f"{100 * summary['confidence']:g}% confidence, from {counted(summary['injections'], 're-injection')}."
    )


def _draw_sky(ledger: Ledger, summary: Summary) -> Figure:
    figure, axes = sky.sky_map()
    arrays, found = ledger.header.arrays, ledger.rows["source"][ledger.done]
    sky.mark_pulsars(axes, arrays["positions"], arrays["names"].tolist())
    axes.plot(*sky.place(found[:, COS_THETA], found[:, PHI]), ".", color=style.ORANGE, ms=2.5, label="copies")
    sky.mark(axes, arrays["fitted_source"][COS_THETA], arrays["fitted_source"][PHI], "fit", style.BLUE, "+")
    sky.outline(axes, summary, style.BLUE)
    return figure


def _draw_errors(ledger: Ledger) -> Figure:
    figure, grid = style.panels(len(style.SYMBOLS), height=1.5)
    rows = ledger.rows[ledger.done]
    for axes, (name, error) in zip(grid, errors(rows["source"], rows["true_source"]).items(), strict=True):
        axes.hist(error.round(9), 20, color=style.BLUE)  # rounding errors alone cannot be binned
        axes.axvline(0, color=style.BLACK, lw=0.6)
        axes.set_xlabel(f"Δ {style.SYMBOLS[name]}{_UNITS.get(name, '')}")
        axes.locator_params("x", nbins=4)
        style.whole_ticks(axes.yaxis)
    figure.supylabel("copies")
    return figure
