"""Files that releases wrote, with their commands and summaries. Never regenerate or edit them.

Each folder is from one release, and write.py makes a new one.
"""

import json
import math
import shutil
from contextlib import chdir
from pathlib import Path

import h5py
import numpy as np
import pytest

import hpc_cgw
from hpc_cgw.cli import main
from hpc_cgw.pipeline.provenance import COMMON_FIT_REVISION
from hpc_cgw.report.chapters import read_chapters
from hpc_cgw.results.migration import read_provenance
from hpc_cgw.statistics.table import STATISTICS

HERE = Path(__file__).parent
COMMANDS = {path.parent.name: json.loads(path.read_text()) for path in sorted(HERE.glob("*/commands.json"))}
RESULTS = [(release, name) for release, names in COMMANDS.items() for name in names if name != "swarm"]
MORE_ROWS = {"background": 3, "campaign": 2, "limit": 32, "uncertainty": 3}


def having(*names):
    return [(release, name) for release, name in RESULTS if name in names]


@pytest.fixture
def files(release, tmp_path):
    with chdir(shutil.copytree(HERE / release, tmp_path / "files")):
        yield


def provenance(name):
    with h5py.File(name) as file:
        return read_provenance(file)


def revised(name):
    """What is computed otherwise today than in this file."""
    today = {one.name: one.revision for one in STATISTICS.values()} | {"common_fit": COMMON_FIT_REVISION}
    return [part for part, revision in provenance(name)[0]["revisions"].items() if revision != today[part]]


def run(command, like, *more):
    """A command, with the settings that the file `like` records for the keys whose defaults have changed."""
    config = provenance(like)[1]["config"]
    keys = {"noise": ("common_log10_A", "common_correlations"), "background": ("noise",)}
    stated = [f"--set={part}.{key}={json.dumps(config[part][key])}" for part in keys for key in keys[part]]
    return main([*command, *stated, *more])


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
        assert new == pytest.approx(old, rel=1e-6, abs=0 if old else 1e-12, nan_ok=True), where


@pytest.mark.parametrize(("release", "name"), RESULTS)
def test_results_are_read_whole(release, name):
    with chdir(HERE / release):
        stored = json.loads(Path(f"{name}.json").read_text())
        assert_still_holds(stored, hpc_cgw.summarize(hpc_cgw.read_result(f"{name}.h5")), name)


@pytest.mark.parametrize("release", COMMANDS)
def test_results_are_reported(release):
    paths = sorted((HERE / release).glob("*.h5"))
    reported = {chapter.stem for chapter in read_chapters(paths) if chapter.items}
    assert reported >= {path.stem for path in paths}


@pytest.mark.parametrize("release", [one for one in COMMANDS if one.startswith("format1")])
def test_version_1_has_the_settings_of_its_day(release):
    identity, metadata = provenance(HERE / release / "campaign.h5")
    config = metadata["config"]
    assert (config["noise"]["common_log10_A"], config["noise"]["common_correlations"]) == ("none", "none")
    assert config["background"]["noise"] == identity["draws"]["noise"]
    assert set(identity["revisions"].values()) == {1}


@pytest.mark.parametrize(
    ("release", "name"),
    having(*MORE_ROWS, "scrambles", "common_background", "injected_background", "evidence_background"),
)
def test_studies_go_on_with_the_same_numbers_or_are_left_alone(files, release, name, capsys):
    path, command = Path(f"{name}.h5"), COMMANDS[release][name][0]
    stored, changed = hpc_cgw.read_result(path), revised(path)
    old, arrays = stored.rows, stored.header.arrays
    with h5py.File(path, "r+") as file:  # as if the job had been killed in its last row
        last = file["rows"][-1]
        last["status"] = 0
        file["rows"][-1] = last
    before = path.read_bytes()
    status = run(COMMANDS[release][name], path, f"--set={command}.realizations={MORE_ROWS[command]}")
    if changed:
        assert status == 2 and f"revisions.{changed[0]}" in capsys.readouterr().err
        assert path.read_bytes() == before
        return
    assert status == 0
    new = hpc_cgw.read_result(path)
    assert len(new.rows) > len(old) and new.done.all()
    assert new.rows[: len(old) - 1].tobytes() == old[:-1].tobytes()
    if command == "uncertainty":  # a fit's last digits redraw the pulsars' phases, and so each row's value
        assert new.header.arrays["fitted_value"] == pytest.approx(arrays["fitted_value"], abs=0.1)
        return
    for column in set(old.dtype.names) & {*STATISTICS, "value"}:
        assert new.rows[column][len(old) - 1] == pytest.approx(old[column][-1], abs=0.1), column


@pytest.mark.parametrize(("release", "name"), having("background", "evidence_background", "tail"))
def test_a_background_ranks_a_new_search_unless_it_was_revised(files, release, name, capsys):
    command = ["search", *COMMANDS[release][name][1:], "-o", "new.h5"]
    status = run(command, f"{name}.h5", "--background", f"{name}.h5")
    if changed := revised(f"{name}.h5"):
        assert status == 2 and f"revisions.{changed[0]}" in capsys.readouterr().err
        return
    assert status == 0
    rows = hpc_cgw.read_result(f"{name}.h5").rows
    for statistic, values in hpc_cgw.read_result("new.h5").background.items():
        assert len(values) and np.isin(values, rows[statistic]).all()


@pytest.mark.parametrize("release", COMMANDS)
def test_a_checkpoint_is_continued_if_it_records_its_red_modes(files, release, capsys):
    path = Path("swarm.h5.checkpoint")
    with h5py.File(path, "r+") as file:
        file["state/history"][0, 0] -= 1000  # a mark that starting again would wipe
    before, status = path.read_bytes(), run(COMMANDS[release]["swarm"], "background.h5")
    if release.startswith("format1"):
        assert status == 2 and "not recorded" in capsys.readouterr().err and path.read_bytes() == before
    else:
        (history,) = hpc_cgw.read_result("swarm.h5").result.statistics["glrt"].history
        assert history[1] - history[0] >= 999.9
