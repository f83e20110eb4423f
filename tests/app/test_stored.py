"""Which stored files a run knows for its own, and what it reads and fits only once."""

import json
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pytest
from arrays import simulated

import hpc_cgw
from hpc_cgw.data import load
from hpc_cgw.data.catalog import survey
from hpc_cgw.data.feather import write_feather
from hpc_cgw.likelihood.array import ArrayLikelihood
from hpc_cgw.pipeline import kept
from hpc_cgw.simulation import array as layout
from hpc_cgw.simulation.injection import Injection
from hpc_cgw.simulation.noise import RedProcess
from hpc_cgw.statistics.table import statistic

FP = {"search__statistics": ["fp"]}


def rewrite(path, name, change):
    with h5py.File(path, "r+") as file:
        change(value := json.loads(file[name][()]))
        del file[name]
        file[name] = json.dumps(value)


def test_a_file_is_judged_by_the_settings_that_it_was_made_under(cli, real):
    cli("background", real, **FP)
    rewrite("real.background.h5", "identity", lambda identity: identity["noise"].pop("common_log10_A"))
    assert "already holds 4" in cli("background", real, **FP).err
    refusal = cli.refusal("background", real, noise__common_log10_A=-15, **FP)
    assert 'noise.common_log10_A is "none" in the file' in refusal


@pytest.mark.parametrize("revised", ["fp", "common_fit"])
def test_another_revision_neither_ranks_nor_continues(cli, monkeypatch, revised):
    keys = FP | {"noise__common_log10_A": [-16, -15], "background__realizations": 1}
    cli("background", "tiny.toml", **keys)
    before = Path("tiny.background.h5").read_bytes()
    if revised == "fp":
        monkeypatch.setattr(statistic("fp"), "revision", 99)
    else:
        monkeypatch.setattr("hpc_cgw.pipeline.provenance.COMMON_FIT_REVISION", 99)
    for command in (("search", "--background", "tiny.background.h5"), ("background",)):
        refusal = cli.refusal(*command, "tiny.toml", **keys | {"background__realizations": 2})
        assert f"revisions.{revised} is" in refusal and "but 99" in refusal
    assert Path("tiny.background.h5").read_bytes() == before


def test_counts_of_red_modes_are_compared_whatever_chose_them(cli):
    cli("background", "tiny.toml", **FP)
    assert "already holds 4" in cli("background", "tiny.toml", noise__red_components=6, **FP).err
    ranked = ("search", "tiny.toml", "--background", "tiny.background.h5")
    assert "is 6 in the background but 7" in cli.refusal(*ranked, simulation__red_components=7, **FP)


def round_otherwise(monkeypatch):
    """As another processor does: the last bits of every sine, power and matrix product differ."""

    def nudged(function):
        return lambda *arguments: np.nextafter(function(*arguments), np.inf)

    monkeypatch.setattr(layout, "_design", nudged(layout._design))
    monkeypatch.setattr(RedProcess, "basis", nudged(RedProcess.basis))
    monkeypatch.setattr(Injection, "delays", nudged(Injection.delays))


@pytest.mark.parametrize(
    ("config", "source", "others"),
    [
        ("tiny.toml", {}, [{"injection__snr": 31}, {"simulation__noise_seed": 1}, {"simulation__efac": 2}]),
        ("real.toml", {"injection__snr": 9}, [{"injection__snr": 10}, {"data__pulsars": "other"}]),
        ("real.toml", {"injection__log10_h": -14}, [{"injection__psi": 1}, {"data__pulsars": "other"}]),
    ],
)
def test_computed_data_are_known_on_another_processor(cli, real, monkeypatch, config, source, others):
    cli("simulate", "tiny.toml", "-o", "other", injection__snr=0, simulation__noise_seed=1)
    keys = FP | source | {"background__kind": "scrambles", "background__max_match": 0.95}
    for shard in range(2):
        cli("background", config, "--shard", f"{shard}/2", "-o", f"{shard}.h5", **keys)
        round_otherwise(monkeypatch)
    sums = [hpc_cgw.read_result(f"{n}.h5").header.identity["draws"]["residual_checksums"] for n in range(2)]
    assert sums[0] != sums[1]
    cli("merge", "0.h5", "1.h5", "-o", "all.h5")
    assert "other residuals" not in cli("search", config, "--background", "all.h5", **keys).err
    for other in others:
        assert "_checksums" in cli.refusal("background", config, "-o", "all.h5", **keys | other)
    assert (
        "already holds 4" in cli("background", config, "-o", "all.h5", background__realizations=5, **keys).err
    )


@pytest.mark.parametrize("mode", ["r", "r+"])
def test_a_result_that_the_user_has_open_can_be_read(cli, mode):
    value = cli.json("search", "tiny.toml", **FP)["statistics"]["fp"]["value"]
    with h5py.File("tiny.search.h5", mode):
        assert hpc_cgw.read_result("tiny.search.h5").result.statistics["fp"].value == value


@pytest.fixture
def short(cli, tmp_path):
    """Pure noise in three pulsars, of which the first has loud, flat red noise and half the array's span."""
    loud = simulated(pulsars=3, span_years=5, cadence_days=10, red_log10_A=-12.5, red_gamma=1.0)[0]
    (tmp_path / "short").mkdir()
    for pulsar in (loud, *simulated(pulsars=3, red_log10_A=-17)[1:]):
        write_feather(pulsar, tmp_path / "short" / f"{pulsar.name}.feather")
    (tmp_path / "short.toml").write_text(
        '[data]\npulsars = "short"\n[noise]\ncommon_log10_A = "none"\n'
        "[source]\nlog10_fgw = [-8, -6.85]\nlog10_mc = 8\n"
        '[search]\nstatistics = ["fp"]\n[background]\nrealizations = 1\n'
    )
    return loud.name


def test_a_negligible_common_process_leaves_a_short_pulsar_its_noise(cli, short):
    def search(**keys):
        summary = cli.json("search", "short.toml", "--overwrite", **keys)
        return summary["statistics"]["fp"]["value"], [w for w in summary["warnings"] if "highest mode" in w]

    (alone, quiet), (common, also_quiet) = search(), search(noise__common_log10_A=-18)
    assert common < alone + 2 and quiet == also_quiet == []
    wrong, (warning,) = search(noise__common_log10_A=-18, noise__red_span="array", noise__red_components=30)
    assert wrong > 2 * alone and warning.startswith(short) and "[noise] red_components to 45" in warning
    assert search(noise__red_span="array", noise__red_components=45)[1] == []


def test_files_are_read_once_and_h0_is_fitted_once(cli, real, monkeypatch):
    reads, fits, read, fit = [], [], load.read_records, ArrayLikelihood._fit_null
    monkeypatch.setattr(load, "read_records", lambda path: reads.append(path) or read(path))
    monkeypatch.setattr(ArrayLikelihood, "_fit_null", lambda *arguments: fits.append(1) or fit(*arguments))
    cli("search", real)
    assert (len(reads), len(fits)) == (5, 1)
    cli("background", real, background__kind="scrambles", background__max_match=0.95, injection__snr=9)
    assert (len(reads), len(fits)) == (10, 3)  # before the injection, and after it


@pytest.mark.parametrize(
    ("memory", "ranks", "folder", "passes"),
    [(10**9, 1, "absent", 1), (100, 1, ".", 1), (100, 10**6, ".", 2), (100, 1, "absent", 2)],
)
def test_kept_pulsars_are_those_read(monkeypatch, tmp_path, memory, ranks, folder, passes):
    monkeypatch.setattr(kept, "IN_MEMORY_BYTES", memory)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path / folder))
    pulsars = [replace(one, design=-np.triu(one.design)) for one in simulated(pulsars=2)]
    pulsars[1], calls = replace(pulsars[1], design=np.asfortranarray(pulsars[1].design)), []
    loader = kept.Kept(lambda: calls.append(1) or pulsars, ranks)
    first, again = survey(loader()), list(loader())
    assert survey(again).array_checksums == first.array_checksums and len(calls) == passes
    assert [np.isfortran(one.design) for one in again] == [False, True]
