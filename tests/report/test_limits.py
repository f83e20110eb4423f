"""The chapters of upper limits and of a detection's intervals."""

import math

import numpy as np
import pytest
from report.samples import chapter, edit_search, figure, grown, line, plots, table, write_rows

from hpc_cgw import read_result
from hpc_cgw.model.source import COS_THETA, LOG_F, PHI
from hpc_cgw.report import sky


@pytest.fixture
def copies(made):
    """Copies of the fit that are all found 0.001 dex off in frequency, and scattered on the sky."""
    header, rows = grown(made("uncertainty"), 40)
    rows["value"], rows["source"] = header.arrays["fitted_value"], rows["true_source"]
    rows["source"][:, LOG_F] += 0.001
    rows["source"][:, [COS_THETA, PHI]] += np.random.default_rng(0).normal(0, 0.03, (40, 2))
    return write_rows("u.h5", header, rows)


def test_the_limit_is_drawn_as_it_is_tabulated(made):
    report = chapter(made("limit", "injection.snr=0"))
    (row,) = table(report, "limits")
    assert row["strain_low"] <= row["strain"] <= row["strain_high"]
    mass_m, wavenumber = 1e9 * 1476.625, math.pi * row["low_nhz"] * 1e-9 / 299792458
    metres = 2 * mass_m ** (5 / 3) * wavenumber ** (2 / 3) / row["strain"]
    assert row["distance_mpc"] == pytest.approx(metres / 3.0856776e22, rel=1e-5)
    for name, key in (("strain", "strain"), ("distance", "distance_mpc")):
        assert figure(report, name).axes[0].lines[0].get_xydata().tolist() == [
            [row["frequency_nhz"], row[key]]
        ]
    assert f"{row['strain']:.2g}" in report.verdict
    strains, shares = figure(report, "efficiency").axes[0].lines[0].get_data()
    assert np.interp(row["strain"], strains, shares) == pytest.approx(0.95, abs=0.01)


def test_an_unfinished_limit_claims_none(made):
    report = chapter(write_rows("l.h5", *grown(made("limit", "injection.snr=0"), 32), missing=range(4, 32)))
    assert report.verdict == "No frequency bin has a limit."
    assert table(report, "limits")[0]["strain"] == "" and not plots(report)
    assert "too few realizations" in report.alarms[-1]


def test_intervals(copies):
    report = chapter(copies)
    assert len(line(figure(report, "sky").axes[0], "copies")[0]) == 40
    assert sum(bar.get_height() for bar in figure(report, "errors").axes[0].patches) == 40
    (row,) = table(report, "intervals", parameter="frequency_nhz")
    assert (row["low"], row["high"]) == pytest.approx((row["value"] / 10**0.001, row["value"] * 10**0.001))


def test_the_region_is_drawn_around_its_own_fit_only(made, copies):
    (region,) = table(chapter(copies), "region")
    (axes,) = figure(chapter(made("search"), copies), "sky").axes
    (label,) = (one.get_label() for one in axes.lines if "90% region" in one.get_label())
    across, up = line(axes, label)
    enclosed = abs(np.sum(np.diff(across) * (np.sin(up[1:]) + np.sin(up[:-1])) / 2))
    assert enclosed * math.degrees(1) ** 2 == pytest.approx(region["area_deg2"], rel=0.02)
    assert across.min() < line(axes, "averaged")[0][0] < across.max()

    source = read_result(made("search")).result.statistics["averaged"].source
    other = chapter(edit_search(made("search"), "s.h5", fit={"source": source._replace(gwphi=1.0)}), copies)
    assert "copies another fit" in other.alarms[-1]
    assert not any("region" in one.get_label() for one in figure(other, "sky").axes[0].lines)


def test_a_region_over_the_edge_of_the_map_is_not_drawn_across_it():
    boundary = {"ra_deg": [5, 5, 355, 355], "dec_deg": [5, -5, -5, 5]}
    _, axes = sky.sky_map()
    sky.outline(axes, {"confidence": 0.9, "sky": {"area_deg2": 100.0, "boundary": boundary}}, "k")
    assert np.nanmax(np.abs(np.diff(axes.lines[0].get_xdata()))) < 1
