"""One file and one entry in the table are all that a new statistic needs."""

from pathlib import Path

import numpy as np
import pytest
from toy_statistic import Toy

import hpc_cgw
from hpc_cgw.report.chapters import read_chapters
from hpc_cgw.search.settings import DEFAULT_STATISTICS
from hpc_cgw.statistics.table import STATISTICS

NAME = Toy.name
pytestmark = pytest.mark.filterwarnings("ignore:glrt")


@pytest.fixture(autouse=True)
def _entered(monkeypatch):
    monkeypatch.setitem(STATISTICS, NAME, Toy())


def test_it_is_in_a_search_a_background_a_campaign_and_a_report(cli):
    both = {"search__statistics": [NAME, "glrt"]}
    noise = cli.json("background", "tiny.toml", **both)["statistics"][NAME]
    assert len(set(noise["values"])) == 4 and noise["thresholds"][0]["value"] in noise["values"]
    text = cli("search", "tiny.toml", "--background", "tiny.background.h5", **both).out
    record = hpc_cgw.read_result("tiny.search.h5")
    found, summary = record.result.statistics[NAME], hpc_cgw.summarize(record)["statistics"][NAME]
    assert f"The worst dart scored {found.tried.min():.2f}" in text
    assert summary["p_value"] == (1 + sum(value >= found.tried.max() for value in noise["values"])) / 5
    assert cli.json("campaign", "tiny.toml", **both)["statistics"][NAME]["thresholds_from"] == "snr 0"
    rows = hpc_cgw.read_result("tiny.campaign.h5").rows
    assert np.array_equal(rows[NAME], rows["darts_tried"].max(axis=1))
    assert cli.json("check", "tiny.toml", "--quick", **both)["plans"]["search"]["megabytes_per_rank"] > 0

    chapters = read_chapters(sorted(Path().glob("*.h5")))
    assert len(chapters) == 3 and all(f"`{NAME}`" in chapter.verdict for chapter in chapters)
    generic = {"spectrum", "sky", "darts", "peaks", "histograms", f"errors-{NAME}"}
    plots = [item for chapter in chapters for item in chapter.items if hasattr(item, "draw")]
    assert generic <= {plot.name for plot in plots if plot.name in generic and plot.draw()}


def test_it_serves_scrambles_limits_and_uncertainties(cli):
    alone = {"search__statistics": [NAME], "background__max_match": 0.95}
    scrambled = cli.json("background", "tiny.toml", background__kind="scrambles", **alone)
    assert len(set(scrambled["statistics"][NAME]["values"])) == 4
    limit = cli.json("limit", "tiny.toml", limit__bins=2, limit__realizations=16, **alone)
    assert (limit["statistic"], limit["done"]) == (NAME, 32)
    assert cli.json("uncertainty", "tiny.toml", uncertainty__realizations=2, **alone)["done"] == 2


def test_a_new_default_leaves_stored_studies_and_limits_their_statistics(cli, monkeypatch):
    cli("background", "tiny.toml", background__realizations=2)
    monkeypatch.setitem(DEFAULT_STATISTICS, "swarm", (NAME, "glrt"))
    assert list(cli.json("background", "tiny.toml")["statistics"]) == ["glrt"]
    assert list(cli.json("search", "tiny.toml", "--background", "tiny.background.h5")["statistics"]) == [
        "glrt"
    ]
    assert NAME not in cli.json("campaign", "tiny.toml", "--background", "tiny.background.h5")["statistics"]
    assert cli.json("uncertainty", "tiny.toml", uncertainty__realizations=1)["statistic"] == "glrt"
    assert cli.json("limit", "tiny.toml", limit__bins=1, limit__realizations=16)["statistic"] == "glrt"
    assert "statistics" in cli.refusal("background", "tiny.toml", search__statistics=[NAME, "glrt"])
    assert list(cli.json("background", "tiny.toml", "--overwrite")["statistics"]) == [NAME, "glrt"]


def test_a_file_with_an_unknown_statistic_is_refused(cli):
    cli("search", "tiny.toml", search__statistics=[NAME])
    del STATISTICS[NAME]
    assert f"no statistic {NAME!r}" in cli.refusal("report", "tiny.search.h5")
    STATISTICS[NAME] = Toy()
