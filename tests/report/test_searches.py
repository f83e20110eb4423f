"""The chapters of searches and of their backgrounds."""

import math

import numpy as np
import pytest
from report.samples import SCRAMBLES, chapter, edit_search, figure, grown, line, table, write_rows
from scipy import stats

from hpc_cgw import InputError, read_result
from hpc_cgw.constants import DAY, YEAR
from hpc_cgw.report import sky
from hpc_cgw.report.style import drawing
from hpc_cgw.report.timing import daily_means
from hpc_cgw.results.shard import Shard


@pytest.fixture
def noise(made):
    """A background whose values of `averaged` are 1 to 20."""
    header, rows = grown(made("background"), 20)
    rows["averaged"] = np.random.default_rng(0).permutation(20) + 1.0
    return header, rows


def searched(made, value, **changes):
    return edit_search(
        made("search"), "s.h5", fit={"value": value, "terms": np.full(5, value / 5)}, **changes
    )


def test_without_a_background_significance_is_unknown(made):
    report = chapter(searched(made, 1000.0, injection=None))
    assert report.verdict.endswith(
        "its significance is unknown, because there is no background of noise to rank it against."
    )
    assert "p-value" not in table(report, "statistics")[0]


@pytest.mark.parametrize(
    ("value", "louder", "words"),
    [
        (
            25.0,
            0,
            "the least that so many can give), and exceeds the threshold at a false-alarm probability of 0.1",
        ),
        (16.5, 4, "exceeds the threshold at a false-alarm probability of 0.25"),
        (15.0, 6, "no detection at a false-alarm probability of 0.25"),
    ],
)
def test_the_verdict_follows_the_rank(made, noise, value, louder, words):
    report = chapter(searched(made, value), write_rows("b.h5", *noise))
    (row,) = table(report, "statistics", statistic="averaged")
    assert (row["as loud"], row["of"], row["p-value"]) == (louder, 20, (louder + 1) / 21)
    assert row["high"] == pytest.approx(stats.beta.ppf(stats.norm.cdf(1), louder + 1, 20 - louder))
    assert words in report.verdict
    assert "injected" in report.verdict


def test_a_stored_background_serves_until_a_file_is_given(made, noise):
    path = searched(made, 25.0, background={"averaged": np.array([1.0, 30.0]), "fe": np.ones(2)})
    assert "1 of 2 noise realizations (p = 0.67), which are too few to decide" in chapter(path).verdict
    assert "20 noise realizations" in chapter(write_rows("b.h5", *noise), path).verdict


def test_scrambles_never_make_a_detection(made, noise):
    header, rows = grown(made("background", *SCRAMBLES), 20)
    rows["averaged"] = 1.0
    path, scrambles = searched(made, 25.0), write_rows("c.h5", header, rows)
    verdict = chapter(path, scrambles).verdict
    assert (
        "significance is unknown" in verdict and "20 sky scrambles" in verdict and "threshold" not in verdict
    )
    both = table(chapter(path, scrambles, write_rows("b.h5", *noise)), "statistics", statistic="averaged")
    assert [row["against"] for row in both] == ["noise realizations", "sky scrambles"]
    stored = {"averaged": np.ones(20), "fe": np.ones(20)}
    assert (
        chapter(searched(made, 25.0, background=stored, metadata={"background_kind": "scrambles"})).verdict
        == verdict
    )


def test_scrambles_of_other_residuals_are_not_used(made):
    identity = read_result(made("search")).identity | {"residual_checksums": {"J0": "other"}, "recipes": {}}
    report = chapter(searched(made, 25.0, identity=identity), made("background", *SCRAMBLES))
    assert "scramble" not in report.verdict
    assert "other residuals" in report.alarms[0]


def test_a_background_of_other_settings_is_named_and_not_used(made, noise):
    header, rows = noise
    for change, used in (({"seed": 7}, True), ({"effort": 2.0}, False)):
        identity = header.identity | {"search": header.identity["search"] | change}
        report = chapter(searched(made, 25.0), write_rows("b.h5", header, rows, identity=identity))
        assert ("significance is unknown" not in report.verdict) == used
        assert any("search.effort is 2.0" in alarm for alarm in report.alarms) != used


def test_two_backgrounds_of_one_search_are_refused(made, noise):
    with pytest.raises(InputError, match=r"b\.h5 and c\.h5 are both backgrounds"):
        chapter(made("search"), write_rows("b.h5", *noise), write_rows("c.h5", *noise))


def test_failures_count_against_a_detection_and_missing_rows_are_named(made, noise):
    path = write_rows("b.h5", *noise, failed={3}, missing={18, 19})
    report = chapter(searched(made, 25.0), path)
    assert table(report, "statistics")[0]["p-value"] == 2 / 19
    assert "only 18 of its 20" in report.alarms[0] and "1 of the 18" in report.alarms[1]
    own = chapter(path)
    assert table(own, "failures") == [{"row": 3, "message": "<b>it broke</b>"}]
    assert table(own, "values", realization=3)[0]["averaged"] == ""
    assert np.nanmin(line(figure(own, "background").axes[1], "noise realizations")[1]) == 1 / 18


def test_thresholds_are_order_statistics(noise):
    rows = table(chapter(write_rows("b.h5", *noise)), "thresholds", statistic="averaged")
    assert [(row["FAP"], row["threshold"], row["above"]) for row in rows] == [(0.1, 18, 2), (0.25, 15, 5)]
    fewest, most = stats.binom.ppf(stats.norm.cdf([-1, 1]), 20, 0.25)
    assert (rows[1]["low"], rows[1]["high"]) == (20 - most, 21 - fewest)


def test_a_statistic_that_varies_by_rounding_alone_can_be_drawn(noise):
    header, rows = noise
    rows["fe"] = np.resize([7.0, np.nextafter(7, 8)], 20)
    report = chapter(write_rows("b.h5", header, rows))
    assert sum(bar.get_height() for bar in figure(report, "background").axes[2].patches) == 20
    assert len(figure(report, "peaks").axes[0].lines[0].get_xdata()) == 20


def test_an_empty_background_and_a_shard_say_so(made, noise):
    empty = write_rows("b.h5", *noise, missing=range(20))
    assert chapter(empty).verdict.startswith("No realization")
    assert "no finished realization" in chapter(searched(made, 25.0), empty).alarms[0]
    shard = write_rows("c.h5", noise[0], noise[1][:10], missing=range(1, 10), shard=Shard(0, 2))
    assert "merge its shards" in chapter(shard).alarms[0]


def test_ill_fitted_and_dominant_pulsars_are_in_the_verdict(made):
    names = read_result(made("search")).result.names
    fit, metadata = {"terms": np.array([1, 9, -4, 1, 1.0])}, {"ill_fitted": {names[3]: "a sentence"}}
    report = chapter(edit_search(made("search"), "s.h5", fit=fit, metadata=metadata))
    assert (
        f"rests on one pulsar, {names[1]}, and that the noise model does not fit {names[3]}" in report.verdict
    )
    assert report.alarms[0] == "a sentence" and "75%" in report.alarms[1]
    assert [row["ill-fitted"] for row in table(report, "pulsars")] == ["no", "no", "no", "yes", "no"]


def test_parameters_and_shares(made):
    fit, report = read_result(made("search")).result.statistics["averaged"], chapter(made("search"))
    found = {row["parameter"]: row["averaged"] for row in table(report, "parameters")}
    assert [found[name] for name in fit.source._fields] == list(fit.source)
    assert found["declination (deg)"] == pytest.approx(90 - math.degrees(math.acos(fit.source.cos_gwtheta)))
    mass_m, wavenumber = 10**fit.source.log10_mc * 1476.625, math.pi * 10**fit.source.log10_fgw / 299792458
    metres = 2 * mass_m ** (5 / 3) * wavenumber ** (2 / 3) / 10**fit.source.log10_h
    assert found["luminosity distance (Mpc)"] == pytest.approx(metres / 3.0856776e22, rel=1e-5)
    assert sum(row["averaged share"] for row in table(report, "pulsars")) == pytest.approx(fit.value)


def test_names_of_neighbouring_pulsars_do_not_collide():
    ra = np.radians([180, 183, 186])
    with drawing():
        page, axes = sky.sky_map()
        sky.mark_pulsars(axes, np.c_[np.cos(ra), np.sin(ra), 0 * ra], ["J1200+0000"] * 3, np.ones(3))
        page.draw_without_rendering()
        boxes = [text.get_window_extent() for text in axes.texts if text.get_text().startswith("J")]
    assert [box.count_overlaps(boxes) for box in boxes] == [1, 1, 1]


def test_the_sky_map_puts_a_source_under_its_labels(made):
    (axes,) = figure(chapter(made("search")), "sky").axes
    hours = {text.get_text(): text.xy[0] for text in axes.texts}
    (across,), (up,) = line(axes, "injected")
    assert np.interp(across, [hours["15h"], hours["12h"]], [15, 12]) == pytest.approx(3.2 * 12 / math.pi)
    assert math.sin(up) == pytest.approx(0.12)


def test_the_drawn_waveform_runs_through_the_drawn_data(made):
    axes = figure(chapter(made("search")), "waveforms-averaged").axes[0]
    years, data = axes.containers[0].lines[0].get_data()
    for label in ("injected", "fit of averaged"):
        assert np.std(data - np.interp(years, *line(axes, label))) < 0.6 * np.std(data)
    assert years[-1] == pytest.approx(10, abs=0.5)


def test_daily_means_are_weighted():
    times = np.array([0.1 * DAY, 0.6 * DAY, YEAR])
    _, means, errors = daily_means(times, np.array([1.0, 6.0, 3.0]), np.array([1.0, 2.0, 0.5]))
    assert means == pytest.approx([2.0, 3.0])
    assert errors == pytest.approx([0.8**0.5, 0.5])


def test_a_swarm_has_candidates_but_no_curve(made):
    swarm = (
        "search.method=swarm",
        "search.statistics=",
        "search.effort=",
        "swarm.iterations=10",
        "swarm.particles=8",
    )
    report = chapter(made("search", *swarm))
    assert "scan (approximate)" not in [one.get_label() for one in figure(report, "spectrum").axes[0].lines]
    (axes,) = figure(report, "convergence").axes
    ends = [one.get_ydata()[-1] for one in axes.lines[:4]]
    assert max(ends) == pytest.approx(table(report, "statistics")[0]["value"], abs=0.02)
    assert axes.get_ylim()[0] < min(ends)
