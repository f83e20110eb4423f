"""The order of a campaign's figures and tables, and the comparison of several campaigns."""

from collections.abc import Sequence

from hpc_cgw.report import style
from hpc_cgw.report.campaign import bands, detection, noise, recovery, signals
from hpc_cgw.report.campaign.trials import Trials
from hpc_cgw.report.content import Chapter, Table, counted
from hpc_cgw.report.provenance import closing_tables, study_chapter


def campaign_chapter(trials: Trials) -> Chapter:
    """Whatever the finished rows allow."""
    chapter = study_chapter(trials.name, trials.ledger, _verdict(trials))
    levels = (level for name in trials.statistics for level in trials.summary[name]["thresholds"])
    chapter.notes += dict.fromkeys(level["note"] for level in levels if level["note"])
    chapter.add(signals.design_tables(trials))
    if trials.finished:
        chapter.add(signals.residuals_plot(trials))
        chapter.add(detection.detection_items(trials))
        chapter.add(bands.band_items(trials))
        chapter.add(recovery.recovery_items(trials))
        chapter.add(signals.waveform_plot(trials))
        chapter.add(noise.noise_items(trials))
    chapter.add([signals.pulsars_table(trials), *closing_tables(trials.ledger)])
    return chapter


def comparison_chapter(stem: str, campaigns: Sequence[Trials]) -> Chapter:
    """Detection and accuracy of several campaigns, side by side."""
    each = (f"{t.name} ({counted(len(t.arrays['names']), 'pulsar')}, {_method(t)})" for t in campaigns)
    chapter = Chapter(stem, "Campaigns side by side", f"Compared here: {', '.join(each)}.")
    chapter.alarms += [
        f"{trials.name} is incomplete, or has failed realizations."
        for trials in campaigns
        if trials.ledger.done.sum() < trials.ledger.header.total
    ]
    chapter.alarms += [
        f"{trials.name} has too little noise for a threshold, so it has no detection fractions here."
        for trials in campaigns
        if trials.level(trials.statistics[0]) is None
    ]
    labels = {trials.snr_label for trials in campaigns}
    if len(labels) > 1:
        chapter.alarms.append(
            "These campaigns define SNR differently: some with the timing model, some without."
        )
    series = [(trials, name) for trials in campaigns for name in trials.statistics]
    curves = [
        (style.look(index, label=f"{style.name_label(t.name)}: {style.statistic_label(name)}"), t, name)
        for index, (t, name) in enumerate(series)
    ]
    chapter.add(detection.fraction_plot(curves, min(labels, key=len)))
    found = [
        {"campaign": t.name} | row for t in campaigns for row in detection.detection_rows(t, t.statistics)
    ]
    accuracy = [
        {"campaign": trials.name} | row for trials in campaigns for row in recovery.accuracy_rows(trials)
    ]
    chapter.add([Table("detections", "Detection fractions", detection.DETECTIONS, found)])
    chapter.add([Table("accuracy", "Bias and uncertainty", recovery.ACCURACY, accuracy)])
    return chapter


def _method(trials: Trials) -> str:
    return trials.identity["search"]["method"]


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
        f"With the {_method(trials)} on {counted(len(trials.arrays['names']), 'pulsar')}, `{name}` has a "
        f"threshold of {level['value']:.2f} at a false-alarm probability of {level['fap']:g}"
        + (f", and detects {found}." if found else "; no injection has finished.")
    )
