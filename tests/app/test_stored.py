"""Which stored files a run knows for its own, and what it reads and fits only once."""

import json
from dataclasses import replace
from functools import partial

import h5py
import numpy as np
import pytest
from arrays import simulated

import hpc_cgw
from hpc_cgw.data import load
from hpc_cgw.data.catalog import survey
from hpc_cgw.data.feather import write_feather
from hpc_cgw.likelihood.noise_fit import NoiseFitter
from hpc_cgw.pipeline import array, kept

FP = {"search__statistics": ["fp"]}


def rewrite(path, name, change):
    with h5py.File(path, "r+") as file:
        change(value := json.loads(file[name][()]))
        del file[name]
        file[name] = json.dumps(value)


def test_an_absent_key_means_its_default(cli):
    def forget(identity):
        for section, key in (("source", "psi"), ("noise", "gamma"), ("search", "seed"), ("injection", "psi")):
            identity.get(section, {}).pop(key, None)

    for command in ("background", "campaign"):
        cli(command, "tiny.toml", **FP)
        rewrite(f"tiny.{command}.h5", "identity", forget)
        assert "already holds 4" in cli(command, "tiny.toml", **FP).err
        assert "noise.gamma is [0.0, 7.0]" in cli.refusal(command, "tiny.toml", noise__gamma=[1, 7], **FP)
    assert "injection.psi" in cli.refusal("campaign", "tiny.toml", injection__psi=1, **FP)
    cli("search", "tiny.toml", "--background", "tiny.background.h5", **FP)


def test_a_study_that_knows_an_injection_by_its_bytes_continues(cli, real):
    keys = FP | {"injection__snr": 10}
    cli("background", real, background__realizations=2, **keys)
    rewrite("real.background.h5", "metadata", lambda metadata: metadata.pop("recipe"))
    names = cli.json("check", real)["pulsars"]
    rewrite(
        "real.background.h5",
        "identity",
        lambda one: one["draws"].update(residual_checksums=dict.fromkeys(names, "bytes")),
    )
    assert "residual_checksums" in cli.refusal("background", real, **keys | {"injection__snr": 11})
    cli("simulate", "tiny.toml", "-o", "other", injection__snr=0, simulation__noise_seed=1)
    assert "residual_checksums" in cli.refusal("background", real, data__pulsars="other", **keys)
    assert "taken to be these" in cli("background", real, background__realizations=3, **keys).err
    assert "taken to be these" not in cli("background", real, **keys).err
    assert "other residuals" not in cli("search", real, "--background", "real.background.h5", **keys).err
    assert "residual_checksums" in cli.refusal("background", real, data__pulsars="other", **keys)


def test_a_refusal_gives_the_corrections_of_the_pulsars_that_differ(cli, real, monkeypatch):
    """As if a later version read two pulsars otherwise, and only the first one's checksum changed."""
    cli("background", real, **FP)
    first, second = list(cli.json("check", real)["pulsars"])[:2]

    def corrected(pulsars, scale=1.01):
        changes = {first: {"corrections": ("its errors were too small",)}, second: {"corrections": ("x y",)}}
        return survey(
            replace(one, errors=one.errors * (scale if one.name == first else 1), **changes.get(one.name, {}))
            for one in pulsars
        )

    ranked, continued = ("search", real, "--background", "real.background.h5"), ("background", real)
    monkeypatch.setattr(array, "survey", partial(corrected, scale=1))
    assert "already holds 4" in cli(*continued, **FP).err
    monkeypatch.setattr(array, "survey", corrected)
    for command in (ranked, continued):
        refusal = cli.refusal(*command, **FP)
        assert f"{first}: its errors were too small" in refusal and second not in refusal
    cli(*continued, "--overwrite", **FP)
    monkeypatch.setattr(array, "survey", partial(corrected, scale=1.02))
    assert "too small" not in cli.refusal(*ranked, **FP)  # both have the correction, so it is not the cause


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
    wrong, (warning,) = search(noise__common_log10_A=-18, noise__red_span="array")
    assert wrong > 2 * alone and warning.startswith(short) and "[noise] red_components to 45" in warning
    assert search(noise__red_span="array", noise__red_components=45)[1] == []


def test_a_background_with_the_wrong_basis_opens_and_is_refused(cli, short):
    cli("background", "short.toml", noise__common_log10_A=-18)
    rewrite("short.background.h5", "identity", lambda identity: identity.pop("red_modes"))
    for command in (("search", "--background", "short.background.h5"), ("background",)):
        assert "wrong Fourier basis" in cli.refusal(*command, "short.toml", noise__common_log10_A=-18)
    assert cli.json("merge", "short.background.h5", "-o", "merged.h5")["done"] == 1


def test_files_are_read_once_and_h0_is_fitted_once(cli, real, monkeypatch):
    reads, fits, read, fit = [], [], load.read_records, NoiseFitter.null
    monkeypatch.setattr(load, "read_records", lambda path: reads.append(path) or read(path))
    monkeypatch.setattr(NoiseFitter, "null", lambda *arguments: fits.append(1) or fit(*arguments))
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
