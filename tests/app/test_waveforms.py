"""Any waveform, through the commands. One file and one entry in the table are all that the toy needs."""

import json
from pathlib import Path

import numpy as np
import pytest
from parallel.launching import mpi
from toy_waveform import Swelling

from hpc_cgw import read_result
from hpc_cgw.model.waveforms import WAVEFORMS

CONFIG = """
[simulation]
pulsars = 4
cadence_days = 60
red_log10_A = [-15.5, -14.5]
red_gamma = 3
red_components = 4

[injection]
snr = 25
snr_definition = "post-fit"
log10_fgw = -7.7
log10_mc = 9.2
{0}

[source]
cos_gwtheta = 0.12
gwphi = 3.2
log10_fgw = [-7.72, -7.68]
log10_mc = 9.2
cos_inc = 0.3
psi = 1.2
log10_h = [-15.5, -13]
{1}

[noise]
log10_A = [-16, -14]
gamma = 3
red_components = 4

[search]
statistics = ["evidence"]
effort = 0.25

[evidence]
samples = 100
limits = false

[background]
realizations = 2

[campaign]
realizations = 1
snr = [0, 20]
"""
KEYS = {
    "swelling": ("swell = 2", "swell = [-1, 3]"),
    "spinning": (
        "spin = 0.9\nmass_ratio = 0.1\ncos_tilt = 0",
        "spin = [0, 0.98]\nmass_ratio = 0.1\ncos_tilt = 0",
    ),
    "eccentric": ("eccentricity = 0.2", "eccentricity = [0, 0.3]\nmass_ratio = 1\nmean_anomaly = 0"),
}
TOY = Swelling()
toy_and_spin = pytest.mark.parametrize("waveform", ["swelling", "spinning"], indirect=True)
only_spin = pytest.mark.parametrize("waveform", ["spinning"], indirect=True)


@pytest.fixture(params=["spinning", "eccentric"])
def waveform(request, cli, monkeypatch):
    monkeypatch.setitem(WAVEFORMS, TOY.name, TOY)
    Path("w.toml").write_text(CONFIG.format(*KEYS[request.param]))
    return WAVEFORMS[request.param]


def page(cli, *files):
    cli("report", *files, "--output", "page")
    return Path("page/index.html").read_text()


@toy_and_spin
def test_it_is_in_a_search_a_tail_and_a_report(cli, waveform):
    cli("background", "w.toml", background__kind="tail")
    noise, *injected = read_result("w.tail.h5").rows
    assert np.isnan(noise["true_orbit"]).all() and noise["log_ratio"] < 2
    assert all(
        np.isfinite(row["true_orbit"]).all() and row["log_ratio"] > noise["log_ratio"] for row in injected
    )

    summary = cli.json("search", "w.toml", "--background", "w.tail.h5")
    found, true = summary["statistics"]["evidence"], summary["injection"]["source"][waveform.key]
    ends = found["posterior"][waveform.key]
    assert found["waveform"] == waveform.name and found["circular"]["against"] > 3
    assert ends["low"] > 0.1 and abs(ends["median"] - true) < 1.5 * (ends["high"] - ends["low"])
    record = read_result("w.search.h5")
    assert record.result.statistics["evidence"].source._asdict() == found["source"]
    assert type(record.injection.source) is waveform.SOURCE
    text = page(cli, "w.search.h5", "w.tail.h5")
    assert f"{waveform.kind.capitalize()} or {waveform.plain_kind}?" in text
    assert f"favour a {waveform.key} of" in text


def test_it_takes_correlations(cli, waveform):
    """A background too faint to matter must leave ln B as it is."""
    common = {"noise__common_log10_A": -17, "noise__common_components": 4, "injection__snr": 9}
    plain, correlated = (
        cli.json("search", "w.toml", "--overwrite", noise__common_correlations=kind, **common)["statistics"][
            "evidence"
        ]
        for kind in ("none", "hellings-downs")
    )
    assert plain["value"] > 5 and correlated["models"]
    assert correlated["value"] == pytest.approx(
        plain["value"], abs=4 * np.hypot(plain["error"], correlated["error"])
    )


def test_a_second_source_is_found(cli, waveform):
    cli("simulate", "w.toml", "--output", "files", injection__snr=14)
    text = Path("w.toml").read_text()
    Path("two.toml").write_text('[data]\npulsars = "files"\n' + text[text.index("[injection]") :])
    keys = {"source__log10_fgw": [-7.72, -7.5], "noise__common_log10_A": "none", "search__sources": 2}
    found = cli.json("search", "two.toml", injection__log10_fgw=-7.52, injection__snr=12, **keys)
    sources = found["statistics"]["evidence"]["sources"]
    assert sorted(one["frequency_nhz"] for one in sources) == pytest.approx([19.95, 30.2], abs=1)
    assert all(tuple(one["source"]) == waveform.SOURCE._fields for one in sources)


@only_spin
def test_it_is_in_a_catalogue_and_a_campaign(cli, waveform):
    Path("few.csv").write_text(
        "name,ra,dec,frequency_nhz,distance_mpc\nthere,183.35,6.89,19.95,50\nelse,20,-40,11,50\n"
    )
    removed = dict.fromkeys(("source__cos_gwtheta", "source__gwphi", "source__log10_fgw", "source__log10_h"))
    there, elsewhere = cli.json(
        "search",
        "w.toml",
        target__catalog="few.csv",
        background__realizations=1,
        evidence__limits=True,
        source__log10_mc=[8.5, 9.6],
        **removed,
    )["targets"]
    assert there["value"] > 5 > elsewhere["value"] and np.isfinite(elsewhere["chirp_mass_limit"])
    assert tuple(there["source"]) == waveform.SOURCE._fields
    cli("campaign", "w.toml")
    noise, loud = read_result("w.campaign.h5").rows
    assert loud["evidence"] > noise["evidence"] + 10 and loud["evidence_orbit"][0] > 0
    assert waveform.further[-1] in page(cli, "w.catalog.h5", "w.campaign.h5")


@only_spin
def test_ranks_change_nothing(cli, waveform):
    arguments = ("search", "w.toml", "--overwrite", "--set=injection.snr=10")
    alone = cli.json(*arguments)
    assert (
        json.loads(mpi().run(2, "-m", "hpc_cgw", *arguments, "--json").stdout)["statistics"]
        == alone["statistics"]
    )


@only_spin
def test_what_spin_cannot_do_is_refused(cli, waveform):
    assert "[source]: no waveform has both eccentricity and spin" in cli.refusal(
        "search", "w.toml", source__eccentricity=[0, 0.5]
    )
    assert "did you mean 'spin'" in cli.refusal("search", "w.toml", source__spn=0.5)
    assert "[source] spin: 1.5 is outside" in cli.refusal("search", "w.toml", source__spin=1.5)
    assert "a third of the speed of light" in cli.refusal("search", "w.toml", injection__log10_mc=10.5)
    assert "only leading-order" in cli.refusal("uncertainty", "w.toml")
