import json
import math
import os
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import hpc_cgw
from hpc_cgw.cli import COMMANDS
from hpc_cgw.cli.console import printable
from hpc_cgw.config.load import load_config
from hpc_cgw.data.catalog import survey
from hpc_cgw.data.feather import write_feather
from hpc_cgw.data.load import load_pulsars
from hpc_cgw.data.settings import DataSettings
from hpc_cgw.model.source import Source
from hpc_cgw.model.waveform import signal
from hpc_cgw.parallel import Layout
from hpc_cgw.pipeline import array
from hpc_cgw.search.problem import Problem
from hpc_cgw.statistics.searcher import Searcher

ROOT = Path(__file__).parents[2]
SCAN = {"search__method": "scan", "search__statistics": ["averaged"]}


@pytest.fixture
def no_search(monkeypatch):
    def forbid():
        monkeypatch.setattr(Searcher, "run", lambda *_, **__: pytest.fail("a search was started"))

    return forbid


def files(folder="files"):
    return list(load_pulsars(DataSettings(pulsars=folder)))


def test_search_prints_the_agreed_json_and_the_file_holds_the_same(cli):
    printed = cli.json("search", "tiny.toml", search__statistics=["glrt", "fp", "fe"])
    glrt = printed["statistics"]["glrt"]
    assert list(printed["statistics"]) == ["glrt", "fp", "fe"]
    assert list(glrt["source"]) == list(Source._fields)
    assert printed["seconds"] > 0 and 0 <= glrt["source"]["psi"] < math.pi / 2
    assert len(printed["null"]) == 5
    for name, null in printed["null"].items():
        assert {"log10_A", "gamma"} <= set(null)
        assert {"distance_kpc", "p_phase", "log10_A", "gamma"} <= set(glrt["pulsars"][name])
    record = hpc_cgw.read_result(printed.pop("output"))
    assert json.loads(json.dumps(hpc_cgw.summarize(record))) == printed
    assert record.metadata["versions"]["numpy"] == np.__version__
    assert record.metadata["config"]["swarm"]["iterations"] == 10
    assert record.result.statistics["glrt"].history.size > 0


def test_the_stored_truth_is_the_signal_in_the_stored_residuals(cli):
    cli("search", "tiny.toml", "--output", "loud.h5")
    cli("search", "tiny.toml", "--output", "quiet.h5", injection__snr=0)
    loud, quiet = map(hpc_cgw.read_result, ("loud.h5", "quiet.h5"))
    truth = loud.injection
    assert quiet.injection is None
    assert loud.result.tref == min(timing.toas[0] for timing in loud.timing) > 0
    for i, (first, second) in enumerate(zip(loud.timing, quiet.timing, strict=True)):
        times = first.toas - loud.result.tref
        expected = signal(truth.source, times, loud.positions[i], truth.distance_kpc[i], truth.p_phase[i])
        assert first.residuals - second.residuals == pytest.approx(expected, abs=1e-15)


def test_the_summary_is_readable(cli):
    text = cli("search", "tiny.toml").out
    for part in (
        "luminosity distance (Mpc)",
        "H0 log10_A",
        "H1 gamma",
        "injected",
        "run `background`",
        "tiny.search.h5",
    ):
        assert part in text
    assert (
        "H0 gamma"
        in cli("search", "tiny.toml", "--overwrite", search__statistics=["fp"], injection__snr=0).out
    )


def test_a_finished_result_is_kept_unless_overwritten(cli):
    cli("search", "tiny.toml")
    before = Path("tiny.search.h5").read_bytes()
    assert "--overwrite" in cli.refusal("search", "tiny.toml", search__seed=1)
    assert Path("tiny.search.h5").read_bytes() == before
    cli("search", "tiny.toml", "--overwrite", search__seed=1)
    assert hpc_cgw.read_result("tiny.search.h5").metadata["seed"] == 1
    assert sorted(os.listdir()) == ["tiny.search.h5", "tiny.toml"]


@pytest.mark.parametrize("command", ["search", "background", "campaign"])
@pytest.mark.parametrize(
    ("output", "expected"),
    [("absent/out.h5", "no folder"), (".", "is a folder"), ("tiny.toml", "is an input")],
)
def test_a_bad_output_is_found_before_the_search(cli, no_search, command, output, expected):
    no_search()
    assert expected in cli.refusal(command, "tiny.toml", "--output", output, "--overwrite")
    assert os.listdir() == ["tiny.toml"]


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        (["serch"], "No such command"),
        (["search"], "CONFIG"),
        (["search", "tiny.toml", "--outptu", "x"], "--output"),
        (["search", "absent.toml"], "absent.toml"),
        (["search", "."], "cannot be read"),
        (["search", "tiny.toml", "--set", "injection.snr="], "tiny.toml: [injection] has no amplitude"),
        (["search", "tiny.toml", "--background", "tiny.toml"], "not HDF5"),
        (["background", "tiny.toml", "--shard", "2/2"], "from 0 to N - 1"),
        (["campaign", "tiny.toml", "--set", "campaign.snr=[]"], "tiny.toml: [campaign] lists no injections"),
        (["merge", "tiny.toml"], "--output"),
    ],
)
def test_misuse_exits_2_with_one_message(cli, arguments, expected):
    assert expected in cli.refusal(*arguments)


def test_help_lists_every_command(cli):
    listed = cli().out
    for command in COMMANDS:
        assert f"\n  {command} " in listed
        assert "--json" in cli(command, "--help").out
    assert hpc_cgw.__version__ in cli("--version").out


def test_a_background_gives_p_values(cli):
    values = cli.json("background", "tiny.toml", search__seed=5, simulation__noise_seed=9)["statistics"][
        "glrt"
    ]["values"]
    arguments = ("search", "tiny.toml", "--background", "tiny.background.h5", "--overwrite")
    glrt = cli.json(*arguments, injection__snr=0)["statistics"]["glrt"]
    assert glrt["p_value"] == (1 + sum(value >= glrt["value"] for value in values)) / 5
    assert glrt["thresholds"][0]["value"] == sorted(values)[-2]
    assert hpc_cgw.read_result("tiny.search.h5").background["glrt"].tolist() == values
    assert "too small for a false-alarm probability of 0.01" in cli(*arguments, background__faps=[0.01]).out


def test_another_background_is_refused_before_the_search(cli, no_search):
    cli("background", "tiny.toml", background__realizations=1)
    cli("campaign", "tiny.toml", campaign__realizations=1)
    no_search()
    arguments = ("search", "tiny.toml", "--background")
    assert "swarm.iterations" in cli.refusal(*arguments, "tiny.background.h5", swarm__iterations=11)
    assert "source.log10_mc" in cli.refusal(*arguments, "tiny.background.h5", source__log10_mc=9.2)
    assert "array_checksums" in cli.refusal(*arguments, "tiny.background.h5", simulation__array_seed=1)
    assert "is a campaign file" in cli.refusal(*arguments, "tiny.campaign.h5")


def test_simulated_files_search_as_the_simulation_does(cli, real):
    truth = cli.json("simulate", "tiny.toml", "--output", "files", "--overwrite")["injection"]
    direct, stored = (cli.json("search", name, search__statistics=["fp"]) for name in ("tiny.toml", real))
    assert stored["statistics"]["fp"]["value"] == pytest.approx(direct["statistics"]["fp"]["value"], rel=1e-6)
    assert truth == direct["injection"]
    assert stored["warnings"] == []


def test_enterprise_reads_simulated_files(cli):
    pulsar_class = pytest.importorskip("enterprise.pulsar").FeatherPulsar
    written = cli.json("simulate", "tiny.toml")["files"]
    for file, ours in zip(sorted(written), files("tiny.pulsars"), strict=True):
        theirs = pulsar_class.read_feather(file)
        assert theirs.name == ours.name
        assert np.array_equal(theirs.residuals, ours.residuals) and np.array_equal(theirs.Mmat, ours.design)
        assert theirs.noisedict[f"{ours.name}_red_noise_gamma"] == ours.noise.red[1]


def test_simulate_neither_overwrites_nor_mixes_arrays(cli, real):
    assert "--overwrite" in cli.refusal("simulate", "tiny.toml", "--output", "files")
    assert "other pulsars" in cli.refusal(
        "simulate", "tiny.toml", "--output", "files", "--overwrite", simulation__pulsars=4
    )
    assert "no folder" in cli.refusal("simulate", "tiny.toml", "--output", "a/b")
    assert "[simulation]" in cli.refusal("simulate", real)


def test_an_ill_fitted_pulsar_is_named_with_its_remedy(cli, real, monkeypatch):
    bad = files()[2]
    write_feather(replace(bad, errors=bad.errors / 4), f"files/{bad.name}.feather")
    for command in ("check", "search"):
        output = cli(command, real)
        assert f"ILL-FITTED: {bad.name}." in output.out
        assert f'exclude = ["{bad.name}"]' in output.err

    fitted, refit = [], array.refit_noise
    monkeypatch.setattr(
        array, "refit_noise", lambda pulsar, parts: fitted.append(pulsar.name) or refit(pulsar, parts)
    )
    assert cli.json("search", real, "--overwrite", data__fit_noise=["white"])["ill_fitted"] == {}
    assert fitted == [pulsar.name for pulsar in files()]


def test_a_candidate_that_rests_on_one_pulsar_is_named(cli, real):
    odd = files()[1]
    wobble = 3e-7 * np.sin(math.tau * 5e-8 * odd.toas)
    write_feather(replace(odd, residuals=odd.residuals + wobble), f"files/{odd.name}.feather")
    output = cli("search", real, source__log10_fgw=[-7.35, -7.25], source__log10_mc=8, **SCAN)
    assert f"ONE PULSAR: averaged rests on {odd.name}." in output.out
    assert f"rests on one pulsar, {odd.name}" in output.err


def test_check_plans_for_any_ranks_and_writes_nothing(cli, no_search):
    no_search()
    one, many = (
        cli.json("check", "tiny.toml", "--ranks", n, background__realizations=1000) for n in (1, 500)
    )
    assert many["plans"]["background"]["groups"]["realizations"] == [500, 500]
    assert many["plans"]["background"]["seconds"] < one["plans"]["background"]["seconds"]
    alone, shared = (
        cli.json(
            "check", "tiny.toml", "--quick", "--ranks", n, search__method="scan", simulation__pulsars=20
        )["plans"]
        for n in (1, 10)
    )
    assert shared["search"]["megabytes_per_rank"] < alone["search"]["megabytes_per_rank"]
    assert alone["background"]["seconds"] is None  # only a trial gives a time
    assert "x 2 pulsars" in cli("check", "tiny.toml", "--quick", "--ranks", 4, parallel__pulsars=2).out
    assert "[parallel]" in cli.refusal("check", "tiny.toml", "--ranks", 3, parallel__pulsars=2)
    assert os.listdir() == ["tiny.toml"]


def test_simulated_noise_fits_its_model(cli):
    null = cli.json("check", "tiny.toml", "--quick", injection__snr=0, simulation__pulsars=40)[
        "null"
    ].values()
    total, freedom = (sum(pulsar[key] for pulsar in null) for key in ("chi_squared", "degrees_of_freedom"))
    assert total == pytest.approx(freedom, abs=3 * math.sqrt(2 * freedom))


def test_the_example_is_the_demo_and_finds_its_source(cli):
    cli("example")
    assert Path("example.toml").read_text() == (ROOT / "configs/demo.toml").read_text()
    assert "--overwrite" in cli.refusal("example")
    found = cli.json("search", "example.toml", evidence__samples=100)["statistics"]
    assert list(found) == ["evidence", "averaged", "glrt"]
    for fit in found.values():
        assert fit["frequency_nhz"] == pytest.approx(10, rel=0.05)
        assert fit["rests_on"] is None


def test_a_targeted_search_keeps_to_its_target(cli):
    path = ROOT / "configs/targeted.toml"
    printed = cli.json("search", path, search__statistics=["averaged"])
    fit, truth = printed["statistics"]["averaged"], printed["injection"]
    assert (fit["ra_deg"], fit["dec_deg"]) == pytest.approx((truth["ra_deg"], truth["dec_deg"]), abs=1e-3)
    low, high = load_config(path).target.distance_mpc
    assert low - 1e-6 <= fit["luminosity_distance_mpc"] <= high + 1e-6
    assert low < truth["luminosity_distance_mpc"] < high
    assert fit["source"]["log10_mc"] == pytest.approx(9.2, abs=0.15)


def test_an_snr_in_real_data_is_post_fit_under_the_h0_fit(cli, real):
    cli("search", real, injection__snr=12)
    truth = hpc_cgw.read_result("real.search.h5").injection
    likelihood = Problem.pose(
        survey(files()), files(), load_config(Path(real)).analysis, Layout.serial()
    ).likelihood
    snrs = likelihood.snr(truth.source, likelihood.null.noise, truth.distance_kpc, None)
    assert truth.snr_post_fit == pytest.approx(snrs, rel=1e-6)
    assert np.linalg.norm(snrs) == pytest.approx(12)
    assert truth.source.phase0 == pytest.approx(1.6)


def test_a_source_at_snr_12_in_epta_residuals_is_recovered(cli, test_data):
    printed = cli.json(
        "search",
        ROOT / "configs/epta_dr2.toml",
        data__pulsars=str(test_data / "epta_dr2"),
        injection__snr=12,
        source__log10_fgw=[-8.5, -7.5],
        noise__common_log10_A="none",
        **SCAN,
    )
    fit = printed["statistics"]["averaged"]
    assert printed["ill_fitted"] == {}
    assert fit["value"] > 20
    assert fit["frequency_nhz"] == pytest.approx(10, rel=0.05)


def test_convert_writes_what_search_reads(cli, test_data):
    printed = cli.json("convert", test_data / "fakepta/defaults_6_pulsars.pkl", "--output", "out")
    assert [Path(file).stem for file in sorted(printed["files"])] == [pulsar.name for pulsar in files("out")]


def test_control_characters_are_spelt_out():
    assert printable("J\x1b[2J\N{DEGREE SIGN}\n") == "J\\x1b[2J\N{DEGREE SIGN}\n"
