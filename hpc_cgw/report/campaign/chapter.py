"""The order of a campaign's figures and tables, and the comparison of several campaigns."""

from collections.abc import Sequence

from hpc_cgw.report import style
from hpc_cgw.report.campaign import bands, detection, noise, recovery, signals
from hpc_cgw.report.campaign.trials import Trials
from hpc_cgw.report.content import Chapter, Item, Table, counted
from hpc_cgw.report.provenance import study_chapter


def campaign_chapter(trials: Trials) -> Chapter:
    """Whatever the finished rows allow."""
    items: list[Item] = [*signals.design_tables(trials)]
    if trials.finished:
        items += signals.residuals_plot(trials)
        items += detection.detection_items(trials)
        items += bands.band_items(trials)
        items += recovery.recovery_items(trials)
        items += signals.waveform_plot(trials)
        items += noise.noise_items(trials)
    items.append(signals.pulsars_table(trials))
    chapter = study_chapter(trials.name, trials.ledger, _verdict(trials), items)
    levels = (level for name in trials.statistics for level in trials.summary[name]["thresholds"])
    chapter.notes += dict.fromkeys(level["note"] for level in levels if level["note"])
    return chapter


def comparison_chapter(stem: str, campaigns: Sequence[Trials]) -> Chapter:
    """Detection and accuracy of several campaigns, side by side."""
    alarms = [
        f"{trials.name} is incomplete, or has failed realizations."
        for trials in campaigns
        if trials.ledger.done.sum() < trials.ledger.header.total
    ]
    alarms += [
        f"{trials.name} has too little noise for a threshold, so it has no detection fractions here."
        for trials in campaigns
        if trials.level(trials.statistics[0]) is None
    ]
    labels = {trials.snr_label for trials in campaigns}
    if len(labels) > 1:
        alarms.append("These campaigns define SNR differently: some with the timing model, some without.")
    series = [(trials, name) for trials in campaigns for name in trials.statistics]
    curves = [
        (style.look(index, label=f"{style.name_label(t.name)}: {style.statistic_label(name)}"), t, name)
        for index, (t, name) in enumerate(series)
    ]
    found = [
        {"campaign": t.name} | row for t in campaigns for row in detection.detection_rows(t, t.statistics)
    ]
    accuracy = [{"campaign": t.name} | row for t in campaigns for row in recovery.accuracy_rows(t)]
    items: list[Item] = [
        *detection.fraction_plot(curves, min(labels, key=len)),
        Table("detections", "Detection fractions", detection.DETECTIONS, found),
        Table("accuracy", "Bias and uncertainty", recovery.ACCURACY, accuracy),
    ]
    each = (f"{t.name} ({counted(len(t.arrays['names']), 'pulsar')}, {t.method})" for t in campaigns)
    return Chapter(stem, "Campaigns side by side", f"Compared here: {', '.join(each)}.", alarms, items=items)


def _verdict(trials: Trials) -> str:
    name = trials.statistics[0]
    if not trials.finished:
        return "No realization has finished."
    if (level := trials.level(name)) is None:
        return (
            f"Detection fractions of `{name}` are unknown: there are too few realizations of noise alone to "
            "set a threshold. Run more with 0 in [campaign] snr, or give a matching background as well."
        )
    counts = [(level["detected"][group.index], group.label) for group in trials.signals]
    found = ", ".join(f"{one['count']} of {one['total']} at {label}" for one, label in counts)
    return (
        f"With the {trials.method} on {counted(len(trials.arrays['names']), 'pulsar')}, `{name}` has a "
        f"threshold of {level['value']:.2f} at a false-alarm probability of {level['fap']:g}"
        + (f", and detects {found}." if found else "; no injection has finished.")
    )
