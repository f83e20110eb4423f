"""`evidence` and `robust` through every command."""

import dataclasses
import json
import re
from pathlib import Path

import h5py
import numpy as np
import pytest
from parallel.launching import mpi

import hpc_cgw
from hpc_cgw.pipeline import array
from hpc_cgw.report.chapters import read_chapters

NAMES = ["evidence", "robust"]
SCAN = {"search__method": "scan", "search__effort": 0.25, "evidence__samples": 100}
BOTH = SCAN | {"search__statistics": NAMES}
DOCS = Path(__file__).parents[2] / "docs"


def test_they_are_ranked_in_a_background_and_run_in_a_campaign(cli):
    noise = cli.json("background", "tiny.toml", **BOTH)["statistics"]
    found = cli.json("search", "tiny.toml", "--background", "tiny.background.h5", **SCAN)["statistics"]
    trials = cli.json(
        "campaign", "tiny.toml", "--background", "tiny.background.h5", campaign__realizations=1, **SCAN
    )
    assert list(found) == NAMES and not trials["failures"]
    assert not [name for name in trials["statistics"] if name.endswith("_error")]
    for name in NAMES:
        assert len(set(noise[name]["values"])) == 4 and max(noise[name]["values"]) < 3 < found[name]["value"]
        assert found[name]["p_value"] == 1 / 5
        assert found[name]["frequency_nhz"] == pytest.approx(10, rel=0.05)
        assert trials["statistics"][name]["thresholds"][0]["detected"][1]["count"] == 1
    search, background, campaign = read_chapters(sorted(Path().glob("*.h5")))
    assert "louder than every one of 4 noise realizations" in search.verdict
    assert "`evidence` has a threshold" in background.verdict and "detects 1 of 1" in campaign.verdict
    wanted = {"peaks", "histograms", "detection-fractions"}
    plots = [item for item in background.items + campaign.items if hasattr(item, "draw")]
    assert wanted == {plot.name for plot in plots if plot.name in wanted and plot.draw()}


def test_they_run_in_scrambles(cli):
    keys = {"background__kind": "scrambles", "background__max_match": 0.95, "background__realizations": 2}
    scrambled = cli.json("background", "tiny.toml", injection__snr=10, **BOTH, **keys)
    assert not scrambled["failures"]
    assert [len(set(scrambled["statistics"][name]["values"])) for name in NAMES] == [2, 2]


@pytest.mark.parametrize("name", NAMES)
def test_they_run_in_a_limit(cli, name):
    keys = {"injection__snr": 0, "limit__bins": 1, "limit__realizations": 16, "limit__confidence": 0.8}
    keys |= {"simulation__pulsars": 3, "simulation__cadence_days": 120, "source__log10_mc": 9}
    part = ("--shard", "1/3", "-o", "part.h5")
    limit = cli.json("limit", "tiny.toml", *part, search__statistics=[name], **SCAN, **keys)
    assert (limit["statistic"], limit["done"]) == (name, 5)
    rows = hpc_cgw.read_result("part.h5").rows
    assert rows["value"][np.nanargmax(rows["true_snr"])] > np.min(rows["value"]) + 1


def test_the_default_leaves_limits_and_uncertainties_to_averaged(cli):
    keys = SCAN | {"source__log10_fgw": -8, "source__log10_mc": 9.2}
    assert (
        cli.json("uncertainty", "tiny.toml", uncertainty__realizations=1, **keys)["statistic"] == "averaged"
    )
    cli("limit", "tiny.toml", "--shard", "0/16", "-o", "l.h5", limit__bins=1, limit__realizations=16, **keys)
    assert hpc_cgw.read_result("l.h5").header.identity["search"]["statistics"] == ["averaged"]


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_file_holds_the_whole_result_and_the_docs_name_it(cli):
    settings = {
        "search": {"method": "scan", "statistics": NAMES, "effort": 0.25},
        "evidence": {"samples": 100},
    }
    settings |= {"noise": {"common_log10_A": [-16, -15.5]}, "injection": {"snr": 15}}
    made = hpc_cgw.run_search("tiny.toml", settings, output="s.h5")
    read = hpc_cgw.read_result("s.h5")
    for name in NAMES:
        before, after = made.result.statistics[name], read.result.statistics[name]
        for field in dataclasses.fields(before):
            assert type(getattr(after, field.name)) is type(getattr(before, field.name)) or isinstance(
                getattr(before, field.name), float
            )
        np.testing.assert_equal(dataclasses.asdict(after), dataclasses.asdict(before))
    summary = hpc_cgw.summarize(read)
    assert json.dumps(summary) == json.dumps(hpc_cgw.summarize(made))
    documented = set(re.findall(r"`([\w/]+)`", (DOCS / "result-files.md").read_text()))
    with h5py.File("s.h5") as file:
        assert {
            key for name in NAMES for key in (*file["statistics"][name], *summary["statistics"][name])
        } <= documented


def test_the_verdict_starts_with_a_missing_common_process_and_names_ignored_terms(cli, real, monkeypatch):
    loud = {"simulation__common_log10_A": -13.7, "simulation__red_log10_A": -17, "simulation__pulsars": 8}
    cli("simulate", "tiny.toml", "-o", "shared", injection__snr=0, **loud)
    survey = array.survey
    monkeypatch.setattr(
        array,
        "survey",
        lambda pulsars: survey(dataclasses.replace(p, ignored_terms=("<wobble>",)) for p in pulsars),
    )
    text = " ".join(cli("search", real, data__pulsars="shared", **SCAN).out.split())
    for old in ("Pulsars at the maximum of averaged", "Candidates of glrt", "H0 log10_A", "SNR, post-fit"):
        assert old in text
    for verdict in (text.split("Verdict - ")[1], read_chapters([Path("real.search.h5")])[0].verdict):
        assert verdict.startswith("The data prefer a common red process")
        assert "common_log10_A = [-18, -13] to [noise]" in verdict and "<wobble> (J" in verdict


CORRELATED = {"noise__common_log10_A": -14.6, "noise__common_correlations": "hellings-downs"}


def test_a_correlated_search_compares_the_models_and_names_the_statistics_that_cannot(cli):
    keys = SCAN | CORRELATED | {"search__statistics": ["evidence", "fp"], "search__sources": 2}
    keys["evidence__limits"] = False
    text = cli("search", "tiny.toml", **keys).out
    assert "fp cannot use them" in text and "hellings-downs" in text and "given the others" in text
    found = hpc_cgw.summarize(hpc_cgw.read_result("tiny.search.h5"))
    evidence = found["statistics"]["evidence"]
    none, _, correlated = evidence["models"]
    assert none["noise"] == 0 and correlated["source"] - correlated["noise"] == pytest.approx(
        evidence["value"]
    )
    assert found["further_sources"] == []
    assert {"models", "sources"} <= {item.name for item in read_chapters([Path("tiny.search.h5")])[0].items}
    shared = mpi().run(2, "-m", "hpc_cgw", "search", "tiny.toml", "-o", "two.h5", *cli.settings(**keys))
    assert shared.stdout.split("The search took")[0] == text.split("The search took")[0]


def test_the_default_search_of_real_data_marks_what_ignores_the_correlations(cli, real):
    text = cli("search", real, noise__common_log10_A=None, search__method="scan", search__effort=0.25).out
    found = hpc_cgw.summarize(hpc_cgw.read_result("real.search.h5"))
    marks = {name: fit["ignores_correlations"] for name, fit in found["statistics"].items()}
    assert marks == {"evidence": False, "averaged": True, "glrt": True}
    assert found["statistics"]["evidence"]["priors"]["common_correlations"] == "hellings-downs"
    assert not any("common_correlations" in warning for warning in found["warnings"])
    assert "taken as uncorrelated by averaged, glrt." in text


@pytest.mark.parametrize("kind", ["noise", "tail"])
def test_a_correlated_search_has_correlated_realizations(cli, kind):
    keys = BOTH | CORRELATED | {"background__kind": kind, "background__noise": "posterior"}
    made = cli.json("background", "tiny.toml", injection__snr=0, background__realizations=2, **keys)
    arrays = hpc_cgw.read_result(made["output"]).header.arrays
    assert made["done"] == 2 and arrays["drawn_gwb"][0] == -14.6 and np.isnan(arrays["drawn_common"]).all()
