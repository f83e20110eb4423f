import json
import math
from pathlib import Path

import numpy as np
import pytest

from hpc_cgw import read_result
from hpc_cgw.errors import NumericalError
from hpc_cgw.likelihood.noise_fit import Noise
from hpc_cgw.statistics.fp import Fp
from hpc_cgw.statistics.searcher import Searcher
from hpc_cgw.studies.draws import DrawnNoise

FP = {"search__statistics": ["fp"]}
COMMON = {
    "noise__common_log10_A": [-16, -13],
    "noise__common_components": 6,
    "noise__common_correlations": "none",
}


def values(printed, name="glrt"):
    return printed["statistics"][name]["values"]


def drawn(cli, config, **keys):
    cli("background", config, "--output", "drawn.h5", "--overwrite", background__realizations=1, **FP, **keys)
    return read_result("drawn.h5").header.arrays


@pytest.mark.parametrize("command", ["background", "campaign"])
def test_shards_and_extension_give_the_same_rows(cli, command):
    whole = cli.json(command, "tiny.toml")
    for part in range(3):
        cli(command, "tiny.toml", "--shard", f"{part}/3")
    merged = cli.json("merge", *sorted(Path().glob("*of3.h5")), "--output", "merged.h5")
    cli(command, "tiny.toml", "--output", "grown.h5", **{f"{command}__realizations": 1})
    assert "already holds" in cli(command, "tiny.toml", "--output", "grown.h5").err
    assert len(set(values(whole))) == 4
    assert merged["statistics"] == whole["statistics"]
    assert read_result("grown.h5").rows.tobytes() == read_result(whole["output"]).rows.tobytes()


def test_a_shard_with_no_rows_merges(cli):
    for part in range(2):
        cli("background", "tiny.toml", "--shard", f"{part}/2", background__realizations=1)
    assert len(values(cli.json("merge", *Path().glob("*of2.h5"), "--output", "merged.h5"))) == 1


@pytest.mark.parametrize(
    ("command", "change", "expected"),
    [
        ("background", {"search__seed": 1}, "search.seed"),
        ("background", {"background__noise": "fit"}, "draws.noise"),
        ("background", {"background__gwb_log10_A": -14}, "draws.gwb"),
        ("background", {"simulation__red_log10_A": -14}, "draws.red"),
        ("campaign", {"campaign__snr": [0, 20]}, "campaign.injections"),
        ("campaign", {"injection__psi": 1}, "injection.psi"),
    ],
)
def test_a_file_of_other_settings_is_not_continued(cli, command, change, expected):
    cli(command, "tiny.toml", **FP)
    assert expected in cli.refusal(command, "tiny.toml", **FP, **change)


def test_a_failed_realization_is_reported_and_retried(cli, monkeypatch):
    run = Searcher.findings

    def failing(self, data, realization, *rest):
        if realization == 1:
            raise NumericalError("the routes disagree")
        return run(self, data, realization, *rest)

    with monkeypatch.context() as patch:
        patch.setattr(Searcher, "findings", failing)
        printed = cli.json("background", "tiny.toml")
        campaign = cli("campaign", "tiny.toml").out
    assert values(printed)[1] is None
    assert "the routes disagree" in printed["failures"]["1"] and "1 of 4" in printed["warnings"][0]
    assert "FAILED: 2 realizations" in campaign
    assert None not in values(cli.json("background", "tiny.toml"))


def test_where_the_drawn_noise_comes_from(cli, real):
    truth = drawn(cli, "tiny.toml")
    null = cli.json("check", "--quick", real)["null"]
    assert drawn(cli, real)["drawn_red"].tolist() == [[fit["log10_A"], fit["gamma"]] for fit in null.values()]
    order = np.argsort(truth["names"])
    assert np.array_equal(drawn(cli, real, background__noise="true")["drawn_red"], truth["drawn_red"][order])

    listed = {name: {"red_noise_log10_A": -14.5, "red_noise_gamma": 3} for name in null}
    Path("red.json").write_text(json.dumps(listed))
    assert drawn(cli, real, background__noise="red.json")["drawn_red"].tolist() == [[-14.5, 3]] * 5
    name, _ = listed.popitem()
    Path("red.json").write_text(json.dumps(listed))
    assert f"no usable red noise for {name}" in cli.refusal("background", real, background__noise="red.json")


def test_a_background_stands_in_for_the_fitted_common_process(cli, real):
    fitted = drawn(cli, real, **COMMON)
    assert np.isfinite(fitted["drawn_common"]).all() and np.isnan(fitted["drawn_gwb"]).all()
    for amplitude, expected in (("common", fitted["drawn_common"].tolist()), (-14.5, [-14.5, 13 / 3])):
        arrays = drawn(cli, real, background__gwb_log10_A=amplitude, **COMMON)
        assert arrays["drawn_gwb"].tolist() == expected and np.isnan(arrays["drawn_common"]).all()
    assert "no common process" in cli.refusal("background", real, background__gwb_log10_A="common")
    assert "counted twice" in cli("background", real, background__gwb_log10_A=-14.5, **FP).err


def test_a_simulations_shared_processes_are_both_drawn(cli):
    arrays = drawn(cli, "tiny.toml", simulation__common_log10_A=-14, simulation__gwb_log10_A=-15)
    assert (arrays["drawn_common"][0], arrays["drawn_gwb"][0]) == (-14, -15)
    noise = DrawnNoise(Noise(np.zeros((1, 2)), (-14.0, 4.0)), (-14.0, 4.0))
    assert noise.covariance(3e8).common == pytest.approx((-14 + math.log10(2) / 2, 4))


def test_a_campaign_row_holds_truth_and_fit(cli):
    keys = {"campaign__log10_h": [-14.2], "campaign__maximize_at_truth": True}
    printed = cli.json("campaign", "tiny.toml", **keys)
    rows = read_result("tiny.campaign.h5").rows
    assert rows["injection"].tolist() == [0, 1, 2] * 2 and rows["realization"].tolist() == [0] * 3 + [1] * 3
    silent, loud = rows[rows["injection"] == 0], rows[rows["injection"] > 0]
    for name in set(rows.dtype.names) - {"null_common", "glrt_common"}:
        assert np.isfinite(loud[name]).all(), name
        assert (np.isnan if "tru" in name and name[:2] not in ("fp", "fe") else np.isfinite)(
            silent[name]
        ).all(), name
    assert len(set(rows["fp_true"])) == 6
    assert (loud["glrt_at_truth_maximized"] >= loud["glrt_at_truth"] - 1e-3).all()

    single = cli.json("check", "--quick", "tiny.toml")["injection"]
    assert rows["true_source"][1] == pytest.approx(list(single["source"].values()))
    assert (rows["true_snr_paper"][1], rows["true_snr_post_fit"][1]) == pytest.approx(
        (30, single["snr_post_fit"])
    )
    assert printed["injections"][2]["median_log10_h"] == pytest.approx(-14.2, abs=1e-3)


def test_the_injected_snr_is_what_fp_sees(cli):
    """For a steady source on a bin of the grid, 2 Fp is chi-squared with non-centrality SNR^2."""
    keys = {"injection__log10_mc": 7, "injection__snr_definition": "post-fit", "simulation__gap_fraction": 0}
    keys |= {"injection__log10_fgw": math.log10(3 / (60 * 60 * 86400)), "campaign__realizations": 40}
    printed = cli.json("campaign", "tiny.toml", campaign__snr=[0, 8], **keys, **FP)
    silent, loud = 2 * np.reshape(values(printed, "fp_true"), (-1, 2)).T
    assert silent.mean() == pytest.approx(10, abs=3 * math.sqrt(20 / 40))
    assert loud.mean() == pytest.approx(10 + 64, abs=3 * math.sqrt((20 + 4 * 64) / 40))
    fp = printed["statistics"]["fp_true"]
    assert [one["count"] for one in fp["thresholds"][0]["detected"]] == [10, 40]
    assert fp["analytic_thresholds"][0]["value"] == Fp().analytic_threshold(5, 1, 0.25)


def test_a_rows_data_depend_on_its_own_injection_alone(cli):
    keys = {"injection__gwphi": [0, 6], "injection__distances": "drawn"}
    cli("campaign", "tiny.toml", "--output", "a.h5", **keys)
    cli(
        "campaign",
        "tiny.toml",
        "--output",
        "b.h5",
        campaign__snr=[5, 7, 30],
        search__method="scan",
        **FP,
        **keys,
    )
    first, second = read_result("a.h5").rows[1::2], read_result("b.h5").rows[2::3]
    for name in ("true_source", "true_distance_kpc", "fp_true", "null_red"):
        assert np.array_equal(first[name], second[name])
        assert not np.array_equal(first[name][0], first[name][1])


def test_campaign_thresholds_can_come_from_a_background(cli):
    assert "pass --background" in cli("campaign", "tiny.toml", campaign__snr=[30], **FP).out
    noise = values(cli.json("background", "tiny.toml", **FP), "fp")
    printed = cli.json(
        "campaign", "tiny.toml", "--background", "tiny.background.h5", campaign__snr=[30], **FP
    )
    (level,) = printed["statistics"]["fp"]["thresholds"]
    assert (level["value"], level["detected"][0]["count"]) == (sorted(noise)[-2], 2)


def test_sources_too_fast_for_the_search_are_refused_at_once(cli):
    keys = {"simulation__cadence_days": 5, "injection__log10_mc": 8, "injection__log10_fgw": [-8, -6.5]}
    assert "log10_fgw" in cli.refusal("campaign", "tiny.toml", **keys)
    assert not Path("tiny.campaign.h5").exists()


def test_the_fp_threshold_is_the_papers():
    assert Fp().analytic_threshold(30, 31, 0.06) == pytest.approx(48.209, abs=1e-3)


def test_a_source_that_only_the_campaign_gives_amplitudes_does_not_stop_other_commands(cli):
    keys = {"injection__snr": None, "injection__psi": [0, 3], **FP}
    assert cli.json("check", "--quick", "tiny.toml", **keys)["injection"] is None
    assert cli.json("background", "tiny.toml", **keys)["done"] == 4


def test_a_source_that_merges_is_refused_before_a_file_is_made(cli):
    keys = {"source__log10_mc": [9, 11.5], "injection__log10_mc": 11.5, "injection__snr": None}
    for command in ("check", "campaign"):
        assert "merges" in cli.refusal(command, "tiny.toml", **keys)
    assert not Path("tiny.campaign.h5").exists()


def test_a_background_of_fitted_noise_serves_only_that_fit(cli, real):
    cli("background", real, data__fit_noise=["white"], **FP)
    arguments = ("search", real, "--background", "real.background.h5")
    assert "array_checksums" in cli.refusal(*arguments, **FP)
    assert "p_value" in cli.json(*arguments, data__fit_noise=["white"], **FP)["statistics"]["fp"]
