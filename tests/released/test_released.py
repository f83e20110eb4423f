"""Files that a release wrote, with the summaries that it gave of them. Never regenerate or edit them.

format1 is from commit 5cf6b59. A new format version gets a folder of its own beside it.
"""

import json
import math
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest

import hpc_cgw
from hpc_cgw.cli import main
from hpc_cgw.report.chapters import read_chapters

STUDIES = ("background", "campaign", "limit", "uncertainty", "scrambles")
pytestmark = pytest.mark.filterwarnings("ignore:(averaged|glrt)")  # so small an array draws advice


@pytest.fixture(autouse=True, params=["format1"])
def _among_the_files(request, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(Path(__file__).with_name(request.param), tmp_path / "files"))
    Path("array.toml").write_text(Path("array.toml").read_text() + '[noise]\ncommon_log10_A = "none"\n')


def assert_still_holds(old, new, where):
    """New keys may appear; none may go or change its value."""
    if isinstance(old, dict):
        new = {str(key): value for key, value in new.items()}
        for key, value in old.items():
            assert_still_holds(value, new[key], f"{where}.{key}")
    elif isinstance(old, list):
        for index, pair in enumerate(zip(old, new, strict=True)):
            assert_still_holds(*pair, f"{where}[{index}]")
    elif old is None:
        assert new is None or not math.isfinite(new), where
    elif isinstance(old, str):
        assert isinstance(new, str), where  # wording may improve
    else:
        assert new == pytest.approx(old, rel=1e-6, abs=0 if old else 1e-12), where


@pytest.mark.parametrize("kind", ["search", *STUDIES])
def test_results_are_read_whole(kind):
    stored = json.loads(Path(f"{kind}.json").read_text())
    assert_still_holds(stored, hpc_cgw.summarize(hpc_cgw.read_result(f"{kind}.h5")), kind)


def test_results_are_reported():
    chapters = read_chapters(sorted(Path().glob("*.h5")))
    assert [chapter.stem for chapter in chapters if chapter.items] == [
        "search",
        *("uncertainty", "limit", "background", "scrambles", "campaign"),
    ]


@pytest.mark.parametrize(
    ("kind", "overrides"),
    [
        ("background", ["background.realizations=3"]),
        ("scrambles", ["background.realizations=3", "background.kind=scrambles"]),
        ("campaign", ["campaign.realizations=2"]),
        ("uncertainty", ["uncertainty.realizations=3"]),
        ("limit", ["limit.realizations=32"]),
    ],
)
def test_studies_are_extended(kind, overrides):
    old, command = hpc_cgw.read_result(f"{kind}.h5").rows, "background" if kind == "scrambles" else kind
    assert main([command, "array.toml", "-o", f"{kind}.h5", *(f"--set={one}" for one in overrides)]) == 0
    new = hpc_cgw.read_result(f"{kind}.h5")
    assert len(new.rows) > len(old) and new.done.all()
    assert new.rows[: len(old)].tobytes() == old.tobytes()


def test_a_seed_gives_the_same_noise():
    assert main(["background", "array.toml", "-o", "again.h5"]) == 0
    old, new = (hpc_cgw.read_result(name).rows for name in ("background.h5", "again.h5"))
    assert new["fp"] == pytest.approx(old["fp"], abs=0.01)


def test_data_with_an_injected_snr_do_not_depend_on_the_rounding_of_searches(monkeypatch):
    arguments = ["background", "array.toml", "-o", "injected.h5", "--set=injection.snr=10"]
    assert main([*arguments, "--set=background.realizations=1"]) == 0
    monkeypatch.setattr("hpc_cgw.likelihood.factor.QR_BLOCK", 3)
    assert main(arguments) == 0


def test_a_background_ranks_a_new_search():
    record = hpc_cgw.run_search("array.toml", background="background.h5")
    assert np.array_equal(record.background["glrt"], hpc_cgw.read_result("background.h5").rows["glrt"])


def test_a_checkpoint_is_continued():
    with h5py.File("swarm.h5.checkpoint", "r+") as file:
        file["state/history"][0, 0] -= 1000  # a mark that starting again would wipe
    record = hpc_cgw.run_search(
        "array.toml", {"search": {"method": "swarm", "statistics": ["glrt"]}}, output="swarm.h5"
    )
    (history,) = record.result.statistics["glrt"].history
    assert history[1] - history[0] >= 999.9
