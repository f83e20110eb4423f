"""Eccentric sources, through the commands."""

import json
from pathlib import Path

import numpy as np
import pytest
from parallel.launching import mpi

from hpc_cgw import read_result

CONFIG = """
[simulation]
pulsars = 5
cadence_days = 40
red_log10_A = [-15.5, -14.5]
red_components = 6

[injection]
snr = 14
snr_definition = "post-fit"
log10_fgw = -7.7
log10_mc = 8.8
eccentricity = 0.5

[source]
cos_gwtheta = 0.12
gwphi = 3.2
log10_fgw = [-7.72, -7.68]
log10_mc = [8.6, 9.0]
eccentricity = [0, 0.7]

[noise]
red_components = 6

[search]
statistics = ["evidence"]
effort = 0.25

[evidence]
samples = 100
limits = false

[background]
realizations = 3

[campaign]
realizations = 1
snr = [0, 14]
"""


@pytest.fixture(autouse=True)
def config(cli):
    Path("e.toml").write_text(CONFIG)


def page(cli, *files):
    cli("report", *files, "--output", "page")
    return Path("page/index.html").read_text()


def test_a_search_finds_the_eccentricity_and_is_ranked_and_reported(cli):
    statistics = ["evidence", "robust", "averaged"]
    cli("background", "e.toml", search__statistics=statistics)
    summary = cli.json("search", "e.toml", "--background", "e.background.h5", search__statistics=statistics)
    found = summary["statistics"]["evidence"]
    assert 0.3 < found["posterior"]["eccentricity"]["low"] < found["posterior"]["eccentricity"]["high"] < 0.68
    assert found["circular"]["against"] > 3 and found["p_value"] == 0.25
    assert summary["injection"]["source"]["eccentricity"] == pytest.approx(0.5, abs=1e-3)
    assert any("averaged cannot use it" in warning for warning in summary["warnings"])
    stored = read_result("e.search.h5").result.statistics["evidence"]
    assert stored.source._asdict() == found["source"] and "mean_anomaly" in stored.parameters
    assert read_result("e.background.h5").rows["evidence_orbit"].shape == (3, 3)
    text = page(cli, "e.search.h5", "e.background.h5")
    assert "Eccentric or circular?" in text and "favour an eccentricity of" in text
    assert "eccentricity" in cli.refusal(
        "search",
        "e.toml",
        "--overwrite",
        "--background",
        "e.background.h5",
        search__statistics=statistics,
        source__eccentricity=None,
    )


@pytest.mark.parametrize("circular", ["source", "injection"])
def test_either_side_may_be_circular(cli, circular):
    keys = {f"{circular}__eccentricity": None, "search__statistics": ["evidence", "averaged"]}
    assert "eccentricity" in cli("search", "e.toml", **keys).out
    cli("campaign", "e.toml", **keys)
    rows = read_result("e.campaign.h5").rows
    assert (
        ("true_orbit" in rows.dtype.names) == (circular == "source") != ("evidence_orbit" in rows.dtype.names)
    )
    assert rows["evidence"][1] > rows["evidence"][0] + 3
    assert "mean_anomaly" in page(cli, "e.search.h5", "e.campaign.h5")


def test_a_tail_injects_eccentric_sources(cli):
    cli("background", "e.toml", background__kind="tail", evidence__pulsar_term=False)
    noise, *injected = read_result("e.tail.h5").rows
    assert np.isnan(noise["true_orbit"]).all() and noise["log_ratio"] < 2
    assert all(0 < row["true_orbit"][0] < 0.7 and row["log_ratio"] > noise["log_ratio"] for row in injected)


def test_ranks_change_nothing(cli):
    arguments = ("search", "e.toml", "--overwrite", "--set=noise.common_log10_A=[-16, -14]")
    alone = cli.json(*arguments)
    shared = json.loads(mpi().run(2, "-m", "hpc_cgw", *arguments, "--json").stdout)
    assert shared["statistics"] == alone["statistics"]


def test_a_catalogue_has_each_orbit(cli):
    Path("few.csv").write_text(
        "name,ra,dec,frequency_nhz,distance_mpc\nthere,183.35,6.89,19.95,50\nelse,20,-40,11,5\n"
    )
    removed = dict.fromkeys(("source__cos_gwtheta", "source__gwphi", "source__log10_fgw"))
    there, elsewhere = cli.json(
        "search",
        "e.toml",
        target__catalog="few.csv",
        background__realizations=1,
        evidence__limits=True,
        **removed,
    )["targets"]
    assert there["value"] > 5 > elsewhere["value"] and np.isfinite(elsewhere["chirp_mass_limit"])
    assert there["source"]["eccentricity"] == pytest.approx(0.5, abs=0.2)
    assert "there" in page(cli, "e.catalog.h5")


def test_what_the_waveform_or_a_study_cannot_do_is_refused(cli):
    assert "[0, 0.9]" in cli.refusal("search", "e.toml", source__eccentricity=[0, 0.95])
    assert "last stable orbit" in cli.refusal(
        "search", "e.toml", injection__eccentricity=0.9, injection__log10_mc=10
    )
    assert "eccentricity up to 0.9" in cli.refusal(
        "check",
        "e.toml",
        simulation__cadence_days=0.4,
        source__eccentricity=[0, 0.9],
        source__log10_fgw=[-8, -7],
    )
    for study in ("limit", "uncertainty"):
        assert "only circular" in cli.refusal(study, "e.toml")
