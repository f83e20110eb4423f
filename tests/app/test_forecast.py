"""What `check` forecasts, and how a trial samples rows. benchmarks/forecast.py has the accuracy."""

import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from hpc_cgw.cli import check
from hpc_cgw.config.load import load_config
from hpc_cgw.data.catalog import survey
from hpc_cgw.pipeline import trial
from hpc_cgw.pipeline.forecast import Forecast
from hpc_cgw.pipeline.listener import Listener
from hpc_cgw.pipeline.preparation import Preparation, prepare
from hpc_cgw.pipeline.waves import rows_of_last_group
from hpc_cgw.search.workload import Pulsars
from hpc_cgw.simulation.dataset import simulate

PREPARED = Preparation(0.0, 0.0, 0.1, 0.1, 0.1, 0.0, Pulsars(3, 3.0, 3.0, 3.0, 1.0, 3.0, 0.0, 1.0))
SCAN = ("search.method=scan", "search.statistics=['evidence', 'averaged']")


def forecast(prepared=PREPARED, settings=()):
    config = load_config(Path("tiny.toml"), ("background.realizations=100", *settings))
    return Forecast(config, survey(simulate(config.simulation)), prepared)


def plans(ranks=1, prepared=PREPARED, settings=(), **trials):
    (made := forecast(prepared, settings)).trials.update(trials)
    return made.plans(ranks)


def test_every_study_that_can_run_has_a_forecast(cli):
    found = cli.json("check", "tiny.toml", limit__bins=2, limit__realizations=16)["plans"]
    assert list(found) == ["search", "background", "campaign", "limit", "uncertainty"]
    assert found["limit"]["searches"] == 32
    assert not any(plan["measured"] for plan in found.values())
    assert "uncertainty" not in cli.json("check", "tiny.toml", search__statistics=["fp"])["plans"]
    assert "serves only" in cli.refusal(
        "check", "tiny.toml", "--measure=uncertainty", search__statistics=["fp"]
    )


def test_a_catalogue_is_forecast_and_tried_as_the_study_that_it_is(cli, tmp_path):
    (table := tmp_path / "table.csv").write_text("ra,dec,f (nHz),z\n10,20,8,0.02\n200,-30,9,0.03\n")
    keys = {"target__catalog": str(table), "search__method": "scan", "search__statistics": ["evidence"]}
    keys["source__log10_fgw"] = None
    before = os.listdir()
    found = cli.json("check", "tiny.toml", "--measure=search", background__realizations=3, **keys)["plans"]
    assert list(found) == ["search"]
    assert (found["search"]["searches"], found["search"]["measured"]) == (5, True)
    assert os.listdir() == before


def test_a_trial_passes_on_what_the_command_refuses(cli):
    keys = {"background__kind": "tail", "background__gwb_log10_A": -15, "search__statistics": ["fe"]}
    assert "cannot weigh" in cli.refusal("check", "tiny.toml", "--measure=background", **keys)


def test_a_slow_compression_is_in_every_forecast(cli):
    quick, slow = plans(), plans(prepared=PREPARED._replace(compressing=100.1))
    assert all(slow[name]["seconds"] > quick[name]["seconds"] + 99 for name in quick)


@pytest.mark.parametrize(
    "setting",
    [
        "search.effort=4",
        "source.log10_fgw=[-9, -6.8]",
        "source.eccentricity=[0, 0.3]",
        "noise.common_log10_A=[-18, -13]",
        "background.kind=tail",
        "background.noise=matched",
    ],
)
def test_more_work_is_forecast_to_take_longer(cli, setting):
    plain, more = (plans(settings=(*SCAN, *extra))["background"] for extra in ((), (setting,)))
    assert more["seconds"] > plain["seconds"]


def test_a_slower_core_is_forecast_to_take_longer_in_proportion(cli):
    slow = PREPARED._replace(compressing=0.2, fitting=0.2, judging=0.2, slowness=2.0)
    for quick, slower in zip(plans(settings=SCAN).values(), plans(1, slow, SCAN).values(), strict=True):
        assert slower["seconds"] == pytest.approx(2 * quick["seconds"])


def test_a_loud_source_is_forecast_to_take_longer_however_its_amplitude_is_given(cli):
    config = load_config(Path("tiny.toml"), sections={"campaign": {"snr": [7], "log10_h": [-15, -13]}})
    given, faint, loud = prepare(config, Listener())[2].campaign_snrs
    assert (given, loud / faint) == pytest.approx((7, 100))
    assert 10 < loud < 1000
    quiet, noisy = (
        plans(1, PREPARED._replace(campaign_snrs=(snr,)), SCAN)["campaign"] for snr in (faint, loud)
    )
    assert noisy["seconds"] > 1.2 * quiet["seconds"]


def test_ranks_share_the_rows_of_a_trial_and_repeat_its_set_up(cli):
    found = [plans(n, background=trial.Trial(5.0, 10.0, 1000.0, 700.0))["background"] for n in (1, 50)]
    assert [plan["seconds"] for plan in found] == pytest.approx([1015, 35])
    assert [plan["megabytes_per_rank"] for plan in found] == pytest.approx([700, 700])


@pytest.mark.parametrize(("total", "block"), [(0, 1), (1, 1), (2, 1), (1000, 1), (960, 8)])
def test_a_sample_of_rows_is_spread_and_counts_the_warming_once(monkeypatch, total, block):
    costs = []
    monkeypatch.setattr(trial, "time", SimpleNamespace(process_time=lambda: sum(costs)))

    def compute(number, _):
        costs.append(0.1 + 0.1 * number / total + 3 * (not costs))

    whole = sum(0.1 + 0.1 * number / total for number in range(total)) + 3 * bool(total)
    assert sum(trial.sampled_seconds(compute, range(total), block)[:2]) == pytest.approx(whole, rel=0.12)
    assert len(costs) <= 80


@pytest.mark.parametrize(("total", "block"), [(96, 8), (4000, 8), (4000, 1)])
def test_a_trial_outlasts_a_few_very_slow_rows(monkeypatch, total, block):
    costs, ratios = [], []
    monkeypatch.setattr(trial, "time", SimpleNamespace(process_time=lambda: sum(costs)))
    for seed in range(40):
        rows = np.where(np.random.default_rng(seed).random(total) < 0.05, 12.0, 1.0)
        costs.clear()
        found = trial.sampled_seconds(lambda n, _, rows=rows: costs.append(rows[n]), range(total), block)
        ratios.append(sum(found[:2]) / rows.sum())
    assert max(ratios) < 1.5
    assert np.quantile(ratios, 0.2) > 1 / 1.6


@pytest.mark.parametrize(
    ("prepared", "settings", "wanted"),
    [
        (PREPARED, (), []),
        (PREPARED, ("search.statistics=['fe']", "background.kind=tail"), ["background"]),
        (PREPARED, SCAN, ["background", "campaign"]),
        (PREPARED, ("search.method=scan", "search.statistics=['glrt']"), ["background", "campaign"]),
        (PREPARED, (*SCAN, "limit.bins=2"), ["background", "campaign", "limit"]),
        (PREPARED._replace(compressing=1000.0), SCAN, []),
    ],
)
def test_a_study_with_a_section_is_tried_if_the_data_decide_its_cost(cli, prepared, settings, wanted):
    assert forecast(prepared, settings).wanted_trials() == wanted


def test_check_tries_such_a_study_unless_it_is_to_be_quick(cli):
    keys = {"search__method": "scan", "search__statistics": ["evidence"], "campaign__snr": []}
    tried, quick = (cli.json("check", "tiny.toml", *flags, **keys)["plans"] for flags in ([], ["--quick"]))
    assert [name for name, plan in tried.items() if plan["measured"]] == ["background"]
    assert not any(plan["measured"] for plan in quick.values())
    assert "--measure COMMAND" in cli("check", "tiny.toml", "--quick", **keys).out
    assert os.listdir() == ["tiny.toml"]


def test_a_trial_that_was_not_asked_for_cannot_fail_the_check(cli, monkeypatch):
    def killed(*_):
        raise OSError("it may lack memory")

    monkeypatch.setattr(check, "measure", killed)
    output = cli("check", "tiny.toml", "--json", search__method="scan")
    assert "`background` is from the model, since its trial failed: it may lack memory" in output.err
    assert not json.loads(output.out)["plans"]["background"]["measured"]
    assert "[parallel]" in cli.refusal(
        "check", "tiny.toml", "--ranks=3", parallel__pulsars=2, search__method="scan"
    )


def test_ranks_that_share_a_search_repeat_part_of_it(cli):
    measured = trial.Trial(0.0, 0.2, 1000.0, 700.0)
    one, five, many = (plans(n, settings=SCAN, search=measured)["search"]["seconds"] for n in (1, 5, 500))
    assert one / 2 < five < 0.9 * one
    assert many == pytest.approx(five)


def test_with_a_rank_for_each_row_the_slowest_row_sets_the_pace(cli):
    measured = trial.Trial(0.0, 0.0, 190.0, 700.0, (1.0,) * 9 + (10.0,))
    assert plans(100, background=measured)["background"]["seconds"] == pytest.approx(10)


@pytest.mark.parametrize(("rows", "groups"), [(100, 64), (100, 8), (1000, 64), (5000, 16), (7, 7)])
def test_the_last_group_ends_when_it_would_in_a_whole_study(rows, groups):
    generator, ends = np.random.default_rng(rows), []
    for _ in range(30_000 // rows):
        busy = np.zeros(groups)
        for seconds in generator.lognormal(-0.32, 0.8, rows):  # with a mean of 1
            busy[busy.argmin()] += seconds
        ends.append(busy.max())
    sample = generator.lognormal(0, 0.8, 2000).tolist()
    assert rows_of_last_group(rows, groups, sample) == pytest.approx(np.mean(ends), rel=0.15)
    assert rows_of_last_group(rows, groups, ()) == -(-rows // groups)


def test_ctrl_c_during_a_trial_gives_one_message(cli):
    command = [sys.executable, "-m", "hpc_cgw", "check", "tiny.toml", "--measure=background"]
    command += cli.settings(swarm__iterations=1_000_000)
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, start_new_session=True) as child:
        assert "trying background\n" in iter(child.stderr.readline, "")
        time.sleep(1)
        os.killpg(child.pid, signal.SIGINT)
        assert (child.stderr.read(), child.wait()) == ("stopped by SIGINT\n", 75)
