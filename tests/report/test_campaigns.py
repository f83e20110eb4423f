"""The tables of campaigns, against arithmetic done here."""

import math

import numpy as np
import pytest
from report.samples import chapter, figure, grown, line, plots, table, write_rows
from scipy import stats

from hpc_cgw.model.source import LOG_F, LOG_H, LOG_MC, PHASE, PHI, PSI, Source
from hpc_cgw.model.waveform import signal
from hpc_cgw.report.campaign.recovery import errors

COUNT = 20
LOUD, SILENT = slice(0, None, 2), slice(1, None, 2)  # the campaign lists snr = [30, 0]
SIGNAL = "snr = 30"


@pytest.fixture
def study(made):
    """Noise alone has `averaged` = 1 to 20, and the injections have 10.5 to 29.5."""
    header, rows = grown(made("campaign"), 2 * COUNT)
    rows["averaged"][SILENT], rows["averaged"][LOUD] = np.arange(1, 21), np.arange(10.5, 30)
    return header, rows


def test_detection_fractions_and_their_intervals(study):
    report = chapter(write_rows("c.h5", *study))
    quiet, loud = table(report, "detections", statistic="averaged", FAP=0.1)
    assert (quiet["SNR"], quiet["detected"], loud["SNR"], loud["threshold"]) == (0, 2, 30, 18)
    assert (loud["detected"], loud["of"], loud["fraction"]) == (12, 20, 0.6)
    interval = stats.binomtest(12, 20).proportion_ci(math.erf(0.5**0.5))
    assert (loud["low"], loud["high"]) == pytest.approx(interval)
    assert report.verdict.endswith(
        "of 18.00 at a false-alarm probability of 0.1, and detects 12 of 20 at SNR 30."
    )


def test_a_failed_injection_is_missed_and_a_missing_one_is_not_counted(study):
    report = chapter(write_rows("c.h5", *study, failed={38}, missing={0, 2}))
    (loud,) = table(report, "detections", statistic="averaged", FAP=0.1, injection=SIGNAL)
    assert (loud["detected"], loud["of"]) == (11, 18)
    assert [(row["finished"], row["failed"]) for row in table(report, "injections")] == [(20, 0), (17, 1)]
    assert len(report.alarms) == 2


def test_a_background_sets_the_thresholds(made, study):
    header, rows = grown(made("background"), 10)
    rows["averaged"] = np.arange(20.0, 30)
    report = chapter(write_rows("c.h5", *study), write_rows("b.h5", header, rows), index=1)
    (loud,) = table(report, "detections", statistic="averaged", FAP=0.1, injection=SIGNAL)
    assert (loud["threshold"], loud["detected"], loud["threshold from"]) == (28, 2, "background")
    assert len(table(report, "roc", statistic="averaged")) == 9
    assert not report.alarms


def test_roc_curve(study):
    points = table(chapter(write_rows("c.h5", *study)), "roc", statistic="averaged")
    assert [row["FAP"] for row in points] == [count / 20 for count in range(1, 20)]
    assert [row["fraction"] for row in points] == [min(10 + count, 20) / 20 for count in range(1, 20)]


def test_detection_by_frequency(study):
    header, rows = study
    assert "by-frequency" not in plots(chapter(write_rows("c.h5", header, rows)))
    rows["true_source"][LOUD, LOG_F] = np.repeat([-9.0, -8.4, -7.0], [6, 4, 10])
    identity = header.identity | {"injection": header.identity["injection"] | {"log10_fgw": [-9, -7]}}
    report = chapter(write_rows("c.h5", header, rows, identity=identity))
    found = table(report, "by-frequency", statistic="averaged")
    assert [(row["detected"], row["of"]) for row in found] == [(0, 6), (2, 4), (10, 10)]
    assert [row["from (nHz)"] for row in found] == pytest.approx([1, 10**0.5, 10**1.5])
    bars = {bar.get_label(): bar.lines[0] for bar in figure(report, "by-frequency").axes[0].containers}
    assert bars["averaged"].get_ydata().tolist() == [0, 0.5, 1]


def test_fp_is_compared_at_its_chi_squared_threshold(study):
    header, rows = study
    level = stats.chi2.isf(1 - 0.9 ** (1 / len(header.arrays["grid_frequencies"])), 2 * 5) / 2
    for column, above in (("fp_true", 17), ("fp_h0", 9), ("fp_h1_averaged", 13)):
        rows[column][LOUD] = level + np.where(np.arange(COUNT) < above, 1e-6, -1e-6)
    (row,) = table(chapter(write_rows("c.h5", header, rows)), "fp-comparison", FAP=0.1, injection=SIGNAL)
    assert list(row.values())[3:] == ["17 of 20", "9 of 20", "13 of 20", "12 of 20"]


def test_bias_and_uncertainty_with_folded_angles(study):
    header, rows = study
    generator = np.random.default_rng(1)
    offsets = generator.normal(0.02, 0.05, (COUNT, 8))
    found = rows["true_source"][LOUD] + offsets
    turns = generator.integers(-3, 4, COUNT)
    found[:, PSI] += turns * math.pi / 2
    found[:, PHASE] += turns * math.pi
    found[:, PHI] -= turns * math.tau
    rows["averaged_source"][LOUD] = found
    ratios = [
        Source(*one).luminosity_distance_mpc / Source(*true).luminosity_distance_mpc
        for one, true in zip(found, rows["true_source"][LOUD], strict=True)
    ]
    expected = dict(zip(Source._fields, offsets.T, strict=True)) | {"log10_dist": np.log10(ratios)}
    bias, uncertainty = table(chapter(write_rows("c.h5", header, rows)), "accuracy")
    assert (bias["measure"], uncertainty["measure"]) == ("bias", "uncertainty")
    for parameter, error in expected.items():
        low, median, high = np.percentile(error, [16, 50, 84])
        assert (bias[parameter], uncertainty[parameter]) == pytest.approx((median, (high - low) / 2))


def test_folding_an_error_keeps_the_waveform():
    generator, times = np.random.default_rng(2), np.linspace(0, 3e8, 30)
    true, found = np.tile(Source(0.1, 3, -14, 0.3, 1, 1, 9, -8), (2, 50, 1))
    for sources in (true, found):
        sources[:, [PHI, PHASE, PSI]] = generator.uniform(0, math.tau, (50, 3))
    error = errors(found, true)
    assert np.abs(error["psi"]).max() <= math.pi / 4 and np.abs(error["phase0"]).max() <= math.pi
    rebuilt = true + np.column_stack([error[name] for name in Source._fields])
    for pair in zip(found, rebuilt, strict=True):
        first, second = (signal(Source(*source), times, np.array([0.6, 0, 0.8]), 1.0, 0.3) for source in pair)
        assert first == pytest.approx(second, rel=0, abs=1e-18)


def test_leakage_is_the_error_of_the_power_at_the_signal(study):
    header, rows = study
    truth = np.array([(-16, 2), (-14.5, 3), (-14.4, 4), (-13, 1), (-15, 5)])
    rows["null_red"] = truth + np.random.default_rng(3).normal(0.3, 0.5, (2 * COUNT, 5, 2))
    report = chapter(write_rows("c.h5", header, rows, arrays=header.arrays | {"drawn_red": truth}))

    def power(law, frequency):
        return 10 ** (2 * law[..., 0]) * (frequency * 365.25 * 86400) ** -law[..., 1]

    for name, part, frequency in ((SIGNAL, LOUD, 10 ** rows["true_source"][0, 7]), ("snr = 0", SILENT, 1e-8)):
        leak = np.log10(power(rows["null_red"][part], frequency) / power(truth, frequency))
        weak, strong = table(report, "leakage", fit="H0", injection=name)
        assert weak["median"] == pytest.approx(np.median(leak[:, truth[:, 0] <= -14.5]))
        assert strong["95%"] == pytest.approx(np.percentile(leak[:, truth[:, 0] > -14.5], 95))
    (row,) = table(report, "red-errors", fit="H0", injection=SIGNAL, parameter="gamma")
    assert row["25%"] == pytest.approx(np.percentile(rows["null_red"][LOUD, :, 1] - truth[:, 1], 25))


def test_found_against_true_and_the_pulsars(study):
    header, rows = study
    rows["averaged_at_truth"][LOUD] = 13.2
    report = chapter(write_rows("c.h5", header, rows))
    (row,) = table(report, "found-against-true")
    assert (row["median over truth"], row["least over truth"], row["short of truth"]) == pytest.approx(
        (6.8, -2.7, 3)
    )
    snrs = [row["SNR, no timing model"] for row in table(report, "pulsars")]
    assert snrs == sorted(snrs, reverse=True) and np.linalg.norm(snrs) == pytest.approx(30)


def test_a_perfect_fit_is_drawn_on_the_injected_waveform(study):
    header, rows = study
    for part in ("source", "distance_kpc", "p_phase"):
        rows[f"averaged_{part}"][LOUD] = rows[f"true_{part}"][LOUD]
    rows["averaged_source"][LOUD, LOG_H] += math.log10(2)
    rows["averaged_source"][0, LOG_MC] += 0.1
    report = chapter(write_rows("c.h5", header, rows))
    (axes,) = figure(report, "waveforms").axes
    assert line(axes, "fit of averaged")[1] == pytest.approx(2 * line(axes, "injected")[1])
    panels = figure(report, "errors-averaged").axes
    assert [text.get_text() for text in panels[0].texts] == ["no spread"]
    places, density = line(panels[1], "SNR 30")
    assert np.sum(density) * (places[1] - places[0]) == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize(
    ("finished", "verdict", "absent"),
    [
        ((), "No realization has finished", "histograms"),
        ((0,), "are unknown", "roc"),
        (range(1, 40, 2), "no injection has finished", "waveforms"),
    ],
)
def test_a_partly_finished_campaign_shows_what_it_can(study, finished, verdict, absent):
    report = chapter(write_rows("c.h5", *study, missing=set(range(2 * COUNT)) - set(finished)))
    assert verdict in report.verdict and absent not in plots(report)
    assert all(figure(report, name).axes for name in plots(report))


def test_campaigns_side_by_side(study):
    header, rows = study
    first = write_rows("a.h5", header, rows)
    rows["averaged"][LOUD] += 3
    report = chapter(first, write_rows("b.h5", header, rows))
    found = table(report, "detections", statistic="averaged", FAP=0.1, injection=SIGNAL)
    assert [(row["campaign"], row["detected"]) for row in found] == [("a", 12), ("b", 15)]
    bars = figure(report, "detection-fractions").axes[0].containers
    assert {bar.get_label(): bar.lines[0].get_ydata()[-1] for bar in bars}["b: averaged"] == 0.75
    barely_begun = write_rows("b.h5", header, rows, missing=range(2, 2 * COUNT))
    assert "b has too little noise for a threshold" in chapter(first, barely_begun).alarms[-1]
