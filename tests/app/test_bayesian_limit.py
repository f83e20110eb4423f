"""`limit` with kind = "bayesian", from the command line to its report."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest
from parallel.launching import mpi

CONFIG = """
[simulation]
pulsars = 5
cadence_days = 90
red_log10_A = [-15, -14]
red_components = 6

[noise]
red_components = 6

[source]
log10_fgw = [-8.2, -7.9]
log10_mc = [8.5, 9.4]

[search]
effort = 0.25

[limit]
kind = "bayesian"
"""


@pytest.fixture
def limit(cli):
    Path("map.toml").write_text(CONFIG)
    return lambda *more, **keys: cli.json("limit", "map.toml", *more, **keys)


def test_shards_give_the_same_map_and_the_report_writes_it(cli, limit):
    keys = {"limit__bins": 2, "limit__nside": 1}
    whole = limit(**keys)
    first = limit("--shard", "0/2", "-o", "a.h5", **keys)["bins"][0]
    assert "merge" in first["note"] and first["pixels"]["strain"] == [None] * 12
    limit("--shard", "1/2", "-o", "b.h5", **keys)
    assert cli.json("merge", "a.h5", "b.h5", "-o", "c.h5")["bins"] == whole["bins"]
    for one in whole["bins"]:
        strains = np.array(one["pixels"]["strain"])
        assert (
            strains.min() < one["strain"] < strains.max() and 0 < one["strain_error"] < 0.15 * one["strain"]
        )
        # A binary of 1e9 solar masses at 1 Mpc and 1 nHz has a strain of 5.94e-14.
        at_1_mpc = 5.94e-14 * one["low_nhz"] ** (2 / 3)
        assert one["pixels"]["distance_mpc"] == pytest.approx(at_1_mpc / strains, rel=2e-3)
    heavier = limit(limit__log10_mc=9.6, **keys)["bins"][0]
    assert heavier["distance_mpc"] == pytest.approx(10 * whole["bins"][0]["distance_mpc"])
    assert "confidence" in cli.refusal("limit", "map.toml", limit__confidence=0.9, **keys)
    assert "worst pixel" in cli("limit", "map.toml", **keys).out

    cli("report", "c.h5", "-o", "out")
    assert all(Path(f"out/c-{name}.pdf").exists() for name in ("strain", "strain-sky", "distance-sky"))
    rows = list(csv.DictReader(Path("out/c-pixels.csv").read_text().splitlines()))
    assert [float(row["strain"]) / 1e-15 for row in rows[12:]] == pytest.approx(strains / 1e-15, rel=1e-3)
    healpy = pytest.importorskip("healpy")
    assert healpy.read_map("out/c-healpix.fits", hdu=2).tolist() == strains.tolist()


def test_ranks_give_the_same_map(limit):
    alone = limit(limit__bins=1, limit__nside=1)["bins"]
    sets = [f"--set={key}" for key in ("limit.bins=1", "limit.nside=1", "parallel.pulsars=2")]
    shared = mpi().run(2, "-m", "hpc_cgw", "limit", "map.toml", "-o", "ranks.h5", "--json", *sets)
    assert json.loads(shared.stdout)["bins"] == alone and np.isfinite(alone[0]["pixels"]["strain"]).all()


def test_a_loud_source_at_a_target_lies_just_under_its_limit(limit):
    source = {"log10_h": -12.8, "log10_fgw": -8, "cos_gwtheta": 0.5, "gwphi": np.pi, "cos_inc": 0.2}
    keys = {f"injection__{key}": value for key, value in source.items()}
    found = limit(target__ra=180, target__dec=30, limit__frequencies_nhz=[10], **keys)
    (one,) = found["bins"]
    assert found["position"] == pytest.approx({"ra_deg": 180, "dec_deg": 30}) and "pixels" not in one
    assert 1 < one["strain"] / 10**-12.8 < 1.6 and "favour a source" in one["note"]


def test_a_prior_that_sets_the_limit_leaves_none(limit):
    (one,) = limit(limit__bins=1, source__log10_h=[-18, -16])["bins"]
    assert one["strain"] is None and "log10_h" in one["note"]


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"limit__kind": "frequentist", "limit__nside": 2}, "only a Bayesian"),
        ({"limit__nside": 3}, "nside"),
        ({"limit__nside": 2, "target__ra": 10, "target__dec": 5}, "whole sky"),
        ({"source__log10_h": -14}, "give it a range"),
        ({"source__log10_fgw": [-7.6, -7], "source__log10_mc": 10}, "lasts until the last TOA"),
    ],
)
def test_what_cannot_be_done_is_refused(cli, limit, keys, words):
    assert words in cli.refusal("limit", "map.toml", **keys)
