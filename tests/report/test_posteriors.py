"""What the report makes of `evidence` and `robust`, mostly from posteriors with known answers."""

import math
import sys
from pathlib import Path

import numpy as np
import pytest
from report.samples import EVIDENCE, Page, chapter, edit_search, figure, line, plots, table
from scipy import stats

from hpc_cgw import read_result
from hpc_cgw.report.content import Chapter
from hpc_cgw.report.folder import write_report

COUNT = 4000


@pytest.fixture
def searched(made):
    """searched(columns, fields...) is the chapter on a search with these samples, the rest being fixed."""
    path = made("search", *EVIDENCE)
    real = read_result(path).result.statistics["evidence"]

    def edit(columns=None, **fields):
        if columns is not None:
            samples = np.column_stack(
                [columns.get(name, np.full(COUNT, value)) for name, value in real.source._asdict().items()]
            )
            blank = {"weights": np.full(COUNT, 1 / COUNT), "common_samples": np.full((COUNT, 2), np.nan)}
            fields = {"samples": samples, **blank, **fields}
        if fields.keys() & {"bands", "sky_limits"}:
            fields = {"limit_errors": np.zeros(0), **fields}
        return chapter(edit_search(path, "s.h5", fit=fields))

    edit.real = real
    return edit


def spot(ra, dec, sigma_deg):
    centre = [math.cos(dec) * math.cos(ra), math.cos(dec) * math.sin(ra), math.sin(dec)]
    x, y, z = stats.vonmises_fisher(centre, math.radians(sigma_deg) ** -2, seed=0).rvs(COUNT).T
    return np.array(centre), {"cos_gwtheta": z, "gwphi": np.arctan2(y, x) % math.tau}


def only(report, name):
    return Chapter("s", "", "", items=[item for item in report.items if item.name == name])


@pytest.mark.parametrize(
    ("value", "words"),
    [
        (31.0, "The data favour a source at"),
        (1.0, "The data only weakly favour a source over noise alone (ln B = 1.00 +- 0.10). They set"),
        (
            -0.5,
            "The data set their tightest 95% limit on the strain, 2e-14, at 2 to 4 nHz. They do not favour",
        ),
    ],
)
def test_the_first_sentence_follows_ln_b(searched, value, words):
    bands = np.array([[1, 2, 0, 0.1, 3e-14], [2, 4, 0, 0.1, 2e-14], [4, 8, np.nan, np.nan, np.nan]])
    report = searched(value=value, error=0.1, bands=bands, follow_up=None)
    assert report.verdict.startswith(words) and "significance is unknown" in report.verdict
    assert ("2e-14, at 2 to 4 nHz." in report.verdict) == (value < 2)
    assert ("evidence" in table(report, "parameters")[0]) == (value > 0)
    assert table(report, "statistics")[0]["Monte Carlo error"] == 0.1


def test_the_bands_are_drawn_where_they_lie(searched):
    report = searched(bands=np.array([[1, 4, -0.5, 0.1, 3e-14], [4, 16, 40, 0.2, 2e-14]]))
    points, _, (widths, errors) = figure(report, "bands").axes[0].containers[0].lines
    assert np.array_equal(points.get_xydata(), [[2, -0.5], [8, 40]])
    assert widths.get_segments()[1][:, 0] == pytest.approx([4, 16])
    assert errors.get_segments()[1][:, 1] == pytest.approx([39.8, 40.2])
    limits = figure(report, "strain-limit").axes[0].containers[0].lines[0]
    assert (
        list(limits.get_ydata())
        == [row["95% limit on h"] for row in table(report, "bands")]
        == [3e-14, 2e-14]
    )


def test_a_limit_that_the_data_do_not_set_is_called_none(searched):
    report = searched(value=-1.0, bands=np.array([[1, 4, -0.5, 0.1, np.nan], [4, 16, 0, 0.2, np.nan]]))
    assert [row["95% limit on h"] for row in table(report, "bands")] == ["no limit"] * 2
    assert "no limit on the strain" in report.verdict and "strain-limit" not in plots(report)
    ranges = {
        name.replace("log10_h", "log10_dist"): ends for name, ends in searched.real.priors["uniform"].items()
    }
    priors = searched.real.priors | {"uniform": ranges | {"log10_mc": [8, 9]}}
    assert "no limit on the chirp mass" in searched(value=-1.0, priors=priors).verdict


def test_the_corner_weighs_its_samples_and_keeps_an_angle_whole(searched):
    generator = np.random.default_rng(0)
    strains = generator.uniform(-20, -10, COUNT)
    weights = stats.norm.pdf(strains, -14, 0.3)
    report = searched(
        {"log10_h": strains, "gwphi": generator.normal(0.05, 0.1, COUNT) % math.tau},
        weights=weights / weights.sum(),
    )
    rows = {row["parameter"]: row for row in table(report, "posterior")}
    assert list(rows) == ["gwphi", "log10_h", "log10_dist"]
    assert [rows["log10_h"][key] for key in ("5%", "95%")] == pytest.approx([-14.49, -13.51], abs=0.05)
    angle, joint, strain = figure(report, "corner").axes
    assert (joint.get_xlabel(), joint.get_ylabel()) == ("φ", "log₁₀ h")
    assert np.ptp(angle.get_xlim()) < 1 and strain.get_xlim() == pytest.approx((-14.93, -13.07), abs=0.1)
    assert "corner" not in plots(searched({})) and "posterior-sky" not in plots(searched({}))


@pytest.mark.parametrize(("ra", "dec", "sigma_deg"), [(0.0, 0.4, 25.0), (4.0, -1.5, 1.5), (1.0, 0.2, 0.4)])
def test_healpy_finds_the_posterior_in_the_fits_file(searched, ra, dec, sigma_deg):
    healpy = pytest.importorskip("healpy")
    centre, columns = spot(ra, dec, sigma_deg)
    page, path = write_report([only(searched(columns), "healpix")], Path("out"), False, lambda *_: None)
    assert Page(page.read_text()).values("href") == [path.name] == ["s-healpix.fits"]
    chances, header = healpy.read_map(path, nest=None, h=True)
    nside, nested = healpy.get_nside(chances), dict(header)["ORDERING"] == "NESTED"
    assert chances.sum(dtype=float) == pytest.approx(1, abs=1e-5) and dict(header)["COORDSYS"] == "C"
    sigma = math.radians(sigma_deg)
    for share in (0.5, 0.9):  # of a von Mises-Fisher distribution
        disc = healpy.query_disc(nside, centre, math.acos(1 + sigma**2 * math.log(1 - share)), nest=nested)
        assert chances[disc].sum() == pytest.approx(share, abs=0.08)
    assert len(disc) > 150
    assert (dict(header)["OBJECT"], dict(header)["LOGBSN"]) == ("s", pytest.approx(searched.real.value))
    sky_map, enclosed = (
        read_result("s.h5").result.statistics["evidence"].sky_map,
        np.cumsum(np.sort(chances)[::-1], dtype=float),
    )
    for share in (0.5, 0.9):
        area = np.searchsorted(enclosed, share) * healpy.nside2pixarea(nside, degrees=True)
        assert area == pytest.approx(sky_map.area_deg2(share), rel=0.03)


def test_without_the_extra_the_report_says_what_to_install(searched, monkeypatch):
    monkeypatch.setitem(sys.modules, "astropy_healpix", None)
    (page,) = write_report([only(searched(), "healpix")], Path("out"), False, lambda *_: None)
    assert "pip install astropy-healpix" in page.read_text() and not Page(page.read_text()).values("href")


def test_the_regions_are_drawn_about_the_source(searched):
    whole, close = figure(searched(spot(1.0, 0.5, 2.0)[1]), "posterior-sky").axes
    across, up = whole.collections[0].get_paths()[0].vertices.mean(axis=0)
    assert (math.pi - across, up) == pytest.approx((1.0, 0.5), abs=0.02)
    for region, share in zip(close.collections, (0.9, 0.5), strict=True):
        rings = [ring.T for ring in region.get_paths()[0].to_polygons()]
        area = abs(sum(x[:-1] @ y[1:] - x[1:] @ y[:-1] for x, y in rings)) / 2
        assert area == pytest.approx(-math.tau * 2.0**2 * math.log(1 - share), rel=0.15)


def test_each_pixel_of_a_part_of_the_sky_shows_its_own_limit(searched):
    ranges = searched.real.priors["uniform"] | {"cos_gwtheta": [0, 1], "gwphi": [-1, 1]}
    pixels = np.array([[0.25, -0.5, 1e-14], [0.25, 0.5, 2e-14], [0.75, -0.5, 3e-14], [0.75, 0.5, 4e-14]])
    report = searched(sky_limits=pixels, priors=searched.real.priors | {"uniform": ranges})
    mesh = figure(report, "sky-limits").axes[0].collections[0]
    corners, values = mesh.get_coordinates()[:-1, :-1], mesh.get_array().filled(0)
    for height, phi, limit in [*pixels, (-0.5, 0.5, 0), (0.5, 3.0, 0)]:
        gaps = np.hypot(math.pi - phi % math.tau - corners[..., 0], math.asin(height) - corners[..., 1])
        assert values.flat[gaps.argmin()] == pytest.approx(limit / 1e-14)
    assert table(report, "sky-limits")[0]["right ascension (deg)"] == pytest.approx(360 - math.degrees(0.5))


def test_a_target_has_its_chirp_mass_under_both_priors(searched):
    masses = np.linspace(8, 9, COUNT)
    report = searched({"log10_mc": masses}, value=-1.0, chirp_mass_limit=9.55e8)
    assert "limit the chirp mass to 9.6e+08 solar masses" in report.verdict
    (axes,) = figure(report, "chirp-mass").axes
    (in_log, _, _), (flat, edges, _) = (steps.get_data() for steps in axes.patches)
    assert in_log == pytest.approx(1, abs=0.02)
    assert flat == pytest.approx(np.diff(10**edges) / np.diff(edges) / 9e8, rel=0.02)
    assert line(axes, "95% limit, 9.6e+08 M☉")[0][0] == pytest.approx(8.98, abs=1e-3)


def test_the_common_process_is_shown_under_both_hypotheses(searched):
    cells = np.arange(-18, -13, 0.02) + 0.01
    null = np.column_stack([cells, 0 * cells + 4, 0.02 * stats.norm.pdf(cells, -14.5, 0.1)])
    common = np.column_stack([np.random.default_rng(0).normal(-15, 0.2, COUNT), np.full(COUNT, 4.0)])
    ranges = searched.real.priors["uniform"] | {"common_log10_A": [-18, -13], "common_gamma": [4, 4]}
    report = searched(
        {}, common_samples=common, null_common=null, priors=searched.real.priors | {"uniform": ranges}
    )
    (axes,) = figure(report, "common-posterior").axes
    amplitudes, density = line(axes, "H₀, no source")
    assert density == pytest.approx(stats.norm.pdf(amplitudes, -14.5, 0.1))
    assert [row["median"] for row in table(report, "posterior")] == pytest.approx([-15, -14.5], abs=0.02)
    assert table(report, "priors", parameter="common_gamma")[0]["prior"] == "fixed"
    assert figure(report, "corner").axes[0].get_xlim()[0] < -15.4


def test_each_pulsar_has_its_tone_and_its_distance_prior(made, searched):
    result, report = read_result(made("search", *EVIDENCE)).result, searched()
    tones = dict(zip(result.names, result.statistics["robust"].tones, strict=True))
    assert {row["pulsar"]: row["ln B of a tone"] for row in table(report, "tones")} == tones
    (axes,) = figure(report, "tones").axes
    assert [bar.get_height() for bar in axes.patches] == [tones[t.get_text()] for t in axes.get_xticklabels()]
    assert [row["pulsar"] for row in table(report, "distance-priors")] == list(result.names)
