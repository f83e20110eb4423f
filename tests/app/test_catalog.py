"""[target] catalog: its table, and its searches."""

import json
import math
from pathlib import Path

import numpy as np
import pytest
from parallel.launching import mpi

import hpc_cgw
from hpc_cgw.config.candidates import luminosity_distance_mpc, read_candidates

PLAIN = "name,ra,dec,orbital_period_years,period_error,distance_mpc\n3C 66B,35.8,-0.5,1.05,0.03,85.5\n"
TABLE = """name,ra,dec,frequency_nhz,frequency_error,distance_mpc,redshift
=here $x^$,183.35,6.89,10,0.1,30,
elsewhere,10,-40,20,0.2,,0.02
broken,400,0,10,0.1,30,
"""
CONFIG = """
[simulation]
pulsars = 5
cadence_days = 60
red_log10_A = [-15, -14]
red_components = 6
[injection]
snr = 30
[source]
log10_mc = [8.5, 9.6]
[target]
catalog = "targets.csv"
[search]
effort = 0.25
[background]
realizations = 2
"""


def read(tmp_path, text, encoding="utf-8"):
    (tmp_path / "table.csv").write_bytes(text.encode(encoding))
    return read_candidates(tmp_path / "table.csv")


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (PLAIN, "utf-8"),
        (PLAIN.replace("\n", "\r\n") + ",,,,,\r\n", "utf-8-sig"),
        (PLAIN.replace(",", "\t").replace("-", "\N{MINUS SIGN}"), "utf-16"),
        ("sep=;\nMy candidates\n\n" + PLAIN.replace(",", ";").replace(".", ","), "utf-8"),
        ("# " + PLAIN.replace("3C 66B", '"3C 66B"').replace(",", "   "), "utf-8"),
        (
            "Source,R.A. (J2000),Dec. (J2000),P [days],e_P,D_L (Gpc),Ref\n"
            "3C 66B,02:23:12,-00:30:00,383.5125,10.9575,0.0855,2003",
            "utf-8",
        ),
        (
            "Name|RA (h)|Dec|Period (yr)|Distance (Mpc)\n---|---\n3C 66B|2.386666667|-0d30m|1.05 ± 0.03|85.5",
            "utf-8",
        ),
    ],
)
def test_a_table_is_read_as_it_was_saved(tmp_path, text, encoding):
    table = read(tmp_path, text, encoding)
    ((name, target),) = table.rows
    assert (name, table.skipped) == ("3C 66B", [])
    numbers = [target.ra, target.dec, *target.orbital_period_years, *target.distance_mpc]
    assert numbers == pytest.approx([35.8, -0.5, 0.96, 1.14, 85.5, 85.5])


@pytest.mark.parametrize(
    ("row", "words"),
    [
        ("bad,35,95,1,0.1,85", "dec"),
        ("bad,35,5,,0.1,85", "period is missing"),
        ("bad,35,5,1,0.5,85", "over a third"),
        ('bad,35,5,1,0.1,"1,234"', "ambiguous"),
        ("bad,35,5,1,0.1,1,234", "7 fields"),
        ("bad,35,5,1,0.1,85,", "7 fields"),
        ("bad,35,5,1,-0.1,85", "negative"),
        ("bad,35,5h30m,1,0.1,85", "not an angle"),
        ("bad,12.5 30,5,1,0.1,85", "not an angle"),
        ("bad,35,5,nan,0.1,85", "not a number"),
        ('"bad,35,5,1,0.1,85', "missing"),
    ],
)
def test_a_bad_row_is_named_and_the_rest_go_on(tmp_path, row, words):
    table = read(tmp_path, PLAIN + row + "\n" + PLAIN.splitlines()[1])
    (text,) = table.skipped
    assert len(table.rows) == 2 and "line 3 (bad" in text and words in text


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "no header"),
        (PLAIN.replace("orbital_period_years", "period"), "no unit"),
        (PLAIN.replace("distance_mpc", "far"), "distance or redshift"),
        (PLAIN.replace("period_error", "P (d)"), "two columns"),
        (PLAIN.splitlines()[0], "no rows"),
        (PLAIN.replace("period_error", "period_hwhm"), "may be an uncertainty"),
        (PLAIN.replace("period_error", "log10_period_error"), "logarithm"),
        (PLAIN.replace("distance_mpc", "log10_dist").replace("85.5", "855"), "no logarithm"),
        (PLAIN.replace(",ra,", ",ra_hms,"), "not in hms"),
        (PLAIN.replace("35.8", "x"), "No row is usable"),
    ],
)
def test_a_bad_table_is_refused(tmp_path, text, words):
    with pytest.raises(hpc_cgw.InputError, match=words):
        read(tmp_path, text)


def test_a_comma_beside_decimal_points_is_not_taken_for_one(tmp_path):
    (text,) = read(tmp_path, PLAIN.replace(",", ";") + "far;35.8;5;1;0.1;1,250").skipped
    assert "'1,250' is ambiguous" in text


@pytest.mark.parametrize(
    ("ra", "dec", "expected"),
    [
        ("03 00 00", "--1 30 00", (45, -1.5)),
        ("190d30m00s", "\N{EN DASH}0 30", (190.5, -0.5)),
        ("08h06m48.60", "+31d17m56.s", (121.7025, 31.298889)),
        ("12:30.5", "+42°59\N{PRIME}31\N{DOUBLE PRIME}", (187.625, 42.991944)),
        ("12.5h", "$-$00:00:36", (187.5, -0.01)),
        ("12.5°", "-3.5°", (12.5, -3.5)),
    ],
)
def test_angles_are_read_as_they_are_published(tmp_path, ra, dec, expected):
    ((_, target),) = read(tmp_path, f"ra,dec,period_days,z\n{ra},{dec},1500,1").rows
    assert (target.ra, target.dec) == pytest.approx(expected)


def test_angles_agree_with_astropy(tmp_path):
    angle, generator = pytest.importorskip("astropy.coordinates").Angle, np.random.default_rng(0)
    places, lines = generator.uniform([0, -1], [359, 1], (12, 2)) * [1, 2], ["ra,dec,period_days,z"]
    for (ra, dec), style in zip(
        places, [{}, {"sep": ":"}, {"sep": " "}, {"format": "unicode"}] * 3, strict=True
    ):
        lines.append(
            f"{angle(ra, 'deg').to_string('hour', **style)},{angle(dec, 'deg').to_string(**style)},900,1"
        )
    rows = read(tmp_path, "\n".join(lines)).rows
    assert np.array([(one.ra, one.dec) for _, one in rows]) == pytest.approx(places)


@pytest.mark.parametrize(
    ("headings", "cells", "nanohertz"),
    [
        ("log10_freq,freq citation", "-8.0,Xin 2021", (10, 10)),
        ("log10_fgw,log10_fgw_sigma", "-8.0,0.1", (10**0.7, 10**1.3)),
        ("f (Hz),f_std", "1e-8,1e-9", (7, 13)),
        ("f (Hz),ferr (nHz)", "1e-8,1", (7, 13)),
        ("f_nhz,f_err_minus,f_err_plus", "10,-1,0.5", (7, 13)),
    ],
)
def test_logarithms_and_uncertainties(tmp_path, headings, cells, nanohertz):
    text = (
        f"Target,RA,DEC,RA/DEC citation,epoch,epoch_mjd,log10_dist,{headings}\na,1,2,b,2000,52640,2.0,{cells}"
    )
    ((_, target),) = read(tmp_path, text).rows
    assert (*target.frequency_nhz, *target.distance_mpc) == pytest.approx((*nanohertz, 100, 100))
    assert target.epoch_mjd == 52640


def test_what_has_two_readings_is_named_and_no_row_vanishes(tmp_path):
    lines = [
        "name ra_deg dec_deg period_days distance_mpc",
        "far 36 43 900 1,250",
        "colons 12:30:00 42:59:31 900 85",
        "#3 36 42 900 85",
        '"#4" 12h30m 42:59:31 900 85',
        "# a remark",
    ]
    table = read(tmp_path, "\n".join(lines).replace(" ", "\t"))
    assert [(name, target.ra) for name, target in table.rows] == [("#4", 187.5)]
    causes = (
        "line 2 (far): the distance '1,250' is ambiguous",
        "line 3 (colons): the ra",
        "line 4 (#3): a #",
    )
    assert all(cause in text for cause, text in zip(causes, table.skipped, strict=True))


def test_the_table_shows_whether_a_mark_is_decimal(tmp_path):
    table = read(tmp_path, "ra;dec;period_days;distance_mpc\n35,8;5;900;1,250\n2:23:11.4;5;1.500;85")
    assert table.rows[0].target.distance_mpc == (1.25, 1.25) and "'1.500' is ambiguous" in table.skipped[0]


def test_a_redshift_gives_the_distance_of_planck_2018():
    planck = pytest.importorskip("astropy.cosmology").Planck18
    for redshift in (0.02, 0.5, 2.0):
        assert luminosity_distance_mpc(redshift) == pytest.approx(
            planck.luminosity_distance(redshift).value, rel=1e-3
        )


@pytest.fixture
def catalog(cli):
    Path("targets.csv").write_text(TABLE)
    Path("many.toml").write_text(CONFIG)
    return cli


def test_each_target_has_the_values_of_its_own_search(catalog):
    found = catalog.json("search", "many.toml")
    (here, elsewhere), (skipped,) = found["targets"], found["skipped"]
    assert "line 4 (broken)" in skipped and skipped in found["warnings"]
    assert here["p_value"] == here["p_value_with_trials"] == 1 / 3 and here["value"] > 10 > elsewhere["value"]
    for one, width in ((here, 0.3), (elsewhere, 0.6)):
        centre = round(one["frequency_nhz"])
        keys = {
            "ra": one["ra_deg"],
            "dec": one["dec_deg"],
            "distance_mpc": one["distance_mpc"],
            "catalog": None,
        }
        keys = {f"target__{key}": value for key, value in keys.items()}
        keys |= {
            "target__frequency_nhz": [centre - width, centre + width],
            "search__statistics": ["evidence"],
        }
        alone = catalog.json("search", "many.toml", "--overwrite", evidence__samples=300, **keys)
        alone = alone["statistics"]["evidence"]
        assert one["value"] == pytest.approx(alone["value"], abs=4 * math.hypot(one["error"], alone["error"]))
        assert one["chirp_mass_limit"] == pytest.approx(alone["chirp_mass_limit"], rel=0.12)
    report = catalog.json("report", "many.catalog.h5")
    assert "is =here $x^$, with ln B" in next(iter(report["verdicts"].values()))
    assert "\"'=here" in Path("many.catalog.report/many_catalog-targets.csv").read_text()
    assert "only `search`" in catalog.refusal("background", "many.toml")


def test_ranks_and_extension_change_no_row(catalog):
    correlated = ["--set=noise.common_log10_A=-15", "--set=noise.common_correlations=hellings-downs"]
    catalog("search", "many.toml", *correlated, background__realizations=1)
    assert "2 targets, against 2 realizations" in catalog("search", "many.toml", *correlated).out
    arguments = ("search", "many.toml", *correlated, "-o", "ranks.h5", "--set=parallel.pulsars=2", "--json")
    assert json.loads(mpi().run(4, "-m", "hpc_cgw", *arguments).stdout)["done"] == 4
    assert (
        hpc_cgw.read_result("ranks.h5").rows.tobytes()
        == hpc_cgw.read_result("many.catalog.h5").rows.tobytes()
    )
    Path("targets.csv").write_text(TABLE + "new,10,10,15,1,30,")
    assert "targets" in catalog.refusal("search", "many.toml", *correlated)
