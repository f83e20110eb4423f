"""What a campaign injected: the source, its SNR in each pulsar, and its waveform."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from matplotlib.figure import Figure

from hpc_cgw.constants import YEAR, Floats
from hpc_cgw.model.source import LOG_F, LOG_H, Source
from hpc_cgw.model.waveforms import CIRCULAR, selected, signal
from hpc_cgw.report import style
from hpc_cgw.report.campaign.trials import Trials
from hpc_cgw.report.content import Plot, Table, by_row
from hpc_cgw.report.timing import TIME, array_plot, smooth_times, spin_down
from hpc_cgw.simulation.dataset import simulate
from hpc_cgw.simulation.injection import Injection
from hpc_cgw.simulation.settings import SimulationSettings
from hpc_cgw.statistics.base import stored_source


def design_tables(trials: Trials) -> Iterator[Table]:
    """The amplitudes, and the source's other parameters beside the search's ranges."""
    medians = {"SNR, no timing model": "true_snr_paper", "SNR, post-fit": "true_snr_post_fit"}
    rows = []
    for group in trials.groups:
        done = group.rows
        row = {"injection": group.name, "finished": len(done), "failed": group.attempted.sum() - len(done)}
        if group in trials.signals:
            row["log10_h"] = np.median(done["true_source"][:, LOG_H])
        rows.append(row | {heading: np.median(done[key]) for heading, key in medians.items() if len(done)})
    meant = "the post-fit one" if trials.post_fit else "the one with no timing model, as in the paper"
    yield Table("injections", "Injections", f"Medians over realizations. Elsewhere, SNR is {meant}.", rows)
    injected, searched = trials.identity["injection"], trials.identity["source"]
    headings = ("parameter", "injected from", "injected to", "searched from", "searched to")
    amplitude = "log10_dist" if "log10_dist" in searched else "log10_h"
    names = [amplitude if name == "log10_h" else name for name in Source._fields]
    cells = [(name, *injected.get(name, (None, None)), *searched[name]) for name in names]
    in_source, in_search, blank = selected(injected).further, selected(searched).further, (None, None)
    for name in dict.fromkeys(in_source + in_search):
        drawn = injected[name] if name in in_source else blank
        cells.append((name, *drawn, *(searched[name] if name in in_search else blank)))
    caption = f"Sources are drawn uniformly, at tref = {injected['tref']:.1f} s. Angles are in radians."
    rows = [dict(zip(headings, row, strict=True)) for row in cells]
    yield Table("source", "Source and search ranges", caption, rows, True)


def pulsars_table(trials: Trials) -> Table:
    """Each pulsar's true noise, and its SNR at the loudest injection."""
    arrays, red = trials.arrays, trials.arrays["drawn_red"]
    columns = {"pulsar": arrays["names"], "log10_A": red[:, 0], "gamma": red[:, 1]}
    columns["distance (kpc)"] = arrays["distances_kpc"][:, 0]
    caption = "The red noise that is drawn, and the catalogue's distance."
    if not trials.signals:
        return Table("pulsars", "Pulsars", caption, by_row(columns))
    loudest = trials.signals[-1]
    columns["SNR, no timing model"] = np.median(loudest.rows["true_pulsar_snr_paper"], axis=0)
    columns["SNR, post-fit"] = np.median(loudest.rows["true_pulsar_snr_post_fit"], axis=0)
    meant = "SNR, post-fit" if trials.post_fit else "SNR, no timing model"
    rows = sorted(by_row(columns), key=lambda row: -row[meant])
    return Table("pulsars", "Pulsars", f"{caption} SNRs are medians at {loudest.name}.", rows)


def residuals_plot(trials: Trials) -> Iterator[Plot]:
    """An example of the data, which only a simulated array with its own noise can give."""
    metadata = trials.ledger.header.metadata
    settings = metadata["config"].get("simulation")
    if not (trials.signals and settings and trials.identity["draws"]["noise"] == "true"):
        return
    row = trials.signals[-1].rows[0]
    snrs = row["true_pulsar_snr_paper"], row["true_pulsar_snr_post_fit"]
    source = stored_source("true_", row, selected(trials.identity["injection"]))
    positions = trials.arrays["positions"]
    truth = Injection(source, metadata["tref"], positions, row["true_distance_kpc"], *snrs)
    data = [(pulsar.toas, pulsar.residuals) for pulsar in simulate(SimulationSettings(**settings), truth)]
    caption = (
        f"All pulsars of the simulated array with a source at {trials.signals[-1].label}, and the signal "
        "alone. A campaign keeps no residuals, so this noise is drawn anew for the figure."
    )
    yield array_plot(caption, data, truth)


def waveform_plot(trials: Trials) -> Iterator[Plot]:
    """Injected and fitted waveforms, for a typical realization of each injection."""
    if trials.signals and trials.fits:
        caption = (
            f"For each injection, the realization with the median `{trials.fits[0]}`, in its loudest pulsar. "
            "A quadratic is removed from every curve, as the timing model absorbs it. A campaign keeps no "
            "residuals; the report of a search draws the fit over the data."
        )
        yield Plot("waveforms", "Waveform reconstruction", caption, _draw_waveforms, trials)


def _draw_waveforms(trials: Trials) -> Figure:
    count = len(trials.signals)
    figure, grid = style.panels(count, 1 + (count > 3), height=1.6, width=style.PAGE_WIDTH, sharex=True)
    for axes, group in zip(grid, trials.signals, strict=True):
        row = group.rows[np.argsort(group.rows[trials.fits[0]])[len(group.rows) // 2]]  # the median
        pulsar = int(row["true_pulsar_snr_post_fit"].argmax())
        first, last = trials.arrays["extents"][pulsar] - trials.ledger.header.metadata["tref"]
        fastest = max(row[f"{name}_source"][LOG_F] for name in ("true", *trials.fits))
        times = smooth_times(first, last, fastest)
        curve = partial(_waveform, trials, row, pulsar, times)
        axes.plot(times / YEAR, curve("true"), color=style.BLACK, label="injected")
        for index, name in enumerate(trials.fits):
            look = {"color": style.look(index)["color"], "linestyle": style.look(index + 1)["linestyle"]}
            axes.plot(times / YEAR, curve(name), **look, label=f"fit of {name}")
        axes.set_title(f"{group.label}: {style.name_label(trials.arrays['names'][pulsar])}")
    figure.supxlabel(TIME)
    figure.supylabel("signal (µs)")
    return figure


def _waveform(trials: Trials, row: np.void, pulsar: int, times: Floats, name: str) -> Floats:
    """In µs."""
    distance, phase = row[f"{name}_distance_kpc"][pulsar], row[f"{name}_p_phase"][pulsar]
    waveform = selected(trials.identity["injection"]) if name == "true" else CIRCULAR  # as every fit is
    source = stored_source(f"{name}_", row, waveform)
    delays = signal(source, times, trials.arrays["positions"][pulsar], distance, phase)
    return 1e6 * (delays - spin_down(times, delays)(times))
