"""[target] epoch_mjd, on a source that chirps from 40 nHz at the first TOA."""

import math
from pathlib import Path

import pytest

from hpc_cgw.constants import DAY, SOLAR_MASS, YEAR
from hpc_cgw.model.source import distance_mpc
from hpc_cgw.search.epoch import earlier
from hpc_cgw.search.settings import SourceRanges

CONFIG = """
[simulation]
pulsars = 5
cadence_days = 30
red_log10_A = [-16, -15]
red_components = 6
[injection]
log10_fgw = -7.39794
log10_mc = 9.8
log10_h = -13.0
[source]
log10_mc = [9.0, 9.85]
[search]
effort = 0.25
statistics = ["evidence"]
[evidence]
samples = 100
[background]
realizations = 1
"""
LATE_MJD = 3500


def nanohertz_after(nanohertz, log10_mc, seconds):
    """Peters's law for a circular orbit."""
    rate = 256 / 5 * math.pi ** (8 / 3) * (10**log10_mc * SOLAR_MASS) ** (5 / 3)
    return 1e9 * ((1e-9 * nanohertz) ** (-8 / 3) - rate * seconds) ** (-3 / 8)


@pytest.fixture
def chirping(cli):
    """The keys of [target] for the injected source, with the frequency that it has at LATE_MJD."""
    Path("chirp.toml").write_text(CONFIG)
    checked = cli.json("check", "chirp.toml", "--quick", source__tref=0, source__log10_fgw=-7.4)
    truth = checked["injection"]["source"]
    return {
        "ra": math.degrees(truth["gwphi"]),
        "dec": math.degrees(math.asin(truth["cos_gwtheta"])),
        "distance_mpc": distance_mpc(truth["log10_h"], truth["log10_mc"], truth["log10_fgw"]),
        "frequency_nhz": nanohertz_after(40, 9.8, LATE_MJD * DAY),
    }


def test_the_heaviest_source_drifts_most():
    lowest = earlier(SourceRanges(log10_mc=(8, 9.5)), -7.3, 20 * YEAR)
    assert 10 ** (lowest + 9) == pytest.approx(nanohertz_after(10**1.7, 9.5, -20 * YEAR))


def test_a_target_is_asked_for_an_epoch_that_matters(cli, chirping):
    keys = {f"target__{key}": value for key, value in chirping.items()}
    assert "give that date as epoch_mjd" in cli.refusal("check", "chirp.toml", "--quick", **keys)
    assert "conflicts" in cli.refusal("check", "chirp.toml", **keys, target__epoch_mjd=1, source__tref=0)
    assert "Modified Julian" in cli.refusal("check", "chirp.toml", **keys, target__epoch_mjd=2452640)
    cli("check", "chirp.toml", "--quick", **keys | {"target__frequency_nhz": 10})


def test_each_row_of_a_catalogue_holds_at_its_own_epoch(cli, chirping):
    keys = {f"target__{key}": value for key, value in chirping.items()}
    alone = cli.json("search", "chirp.toml", **keys, target__epoch_mjd=LATE_MJD)
    assert alone["tref"] == LATE_MJD * DAY
    cells = ",".join(map(str, chirping.values()))
    rows = [f"right,{cells},{LATE_MJD}", f"wrong,{cells},0", f"unknown,{cells},", "far,10,10,1e5,5,"]
    Path("t.csv").write_text("\n".join([f"name,{','.join(chirping)},epoch_mjd", *rows]))
    right, wrong, unknown, far = cli.json("search", "chirp.toml", target__catalog="t.csv")["targets"]
    assert right["value"] == pytest.approx(alone["statistics"]["evidence"]["value"], abs=1.5)
    assert right["value"] - 8 < unknown["value"] < right["value"] and wrong["value"] < right["value"] - 10
    assert [one["epoch_mjd"] for one in (right, wrong, unknown)] == [LATE_MJD, 0, None]
    assert unknown["chirp_mass_limit"] is None and "epoch_mjd" in unknown["note"]
    assert far["chirp_mass_limit"] is None and "heaviest" in far["note"]
    assert "no limit" in cli("search", "chirp.toml", target__catalog="t.csv").out.split("far")[1]
    cli("report", "chirp.catalog.h5")
    table = Path("chirp.catalog.report/chirp_catalog-targets.csv").read_text()
    assert all("no limit" in line for line in table.splitlines() if line.startswith(('"far"', '"unknown"')))
