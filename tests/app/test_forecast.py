"""What `check` forecasts, and how a trial samples rows."""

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
from hpc_cgw.pipeline.forecast import Forecast, rows_of_last_group
from hpc_cgw.pipeline.memory import Memory
from hpc_cgw.simulation.dataset import simulate


@pytest.fixture
def patient(cli, monkeypatch):
    """Whatever the machine's load, a trial that was not asked for has time to end."""
    monkeypatch.setattr(check, "UNASKED_SECONDS", 3600.0)


def plans(ranks=1, settings=(), **trials):
    config = load_config(Path("tiny.toml"), ("background.realizations=100", *settings))
    forecast = Forecast(config, survey(simulate(config.simulation)), Memory(500.0, 500.0, 10))
    forecast.trials = trials
    return forecast.plans(ranks)


def test_every_study_that_can_run_has_a_forecast(cli):
    found = cli.json("check", "tiny.toml", "--quick", limit__bins=2, limit__realizations=16)["plans"]
    assert list(found) == ["search", "background", "campaign", "limit", "uncertainty"]
    assert found["limit"]["searches"] == 32
    assert all((plan["measured"], plan["seconds"]) == (False, None) for plan in found.values())
    assert "uncertainty" not in cli.json("check", "tiny.toml", "--quick", search__statistics=["fp"])["plans"]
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


def test_ranks_share_the_rows_of_a_trial_and_repeat_its_set_up(cli):
    found = [plans(n, background=trial.Trial(5.0, 10.0, 1000.0, 700.0))["background"] for n in (1, 50)]
    assert [plan["seconds"] for plan in found] == pytest.approx([1015, 35])
    assert [plan["megabytes_per_rank"] for plan in found] == pytest.approx([700, 700])


@pytest.mark.parametrize(("total", "block"), [(0, 1), (1, 1), (2, 1), (1000, 1), (960, 8)])
def test_a_sample_of_rows_is_spread_and_counts_the_warming_once(monkeypatch, total, block):
    costs = []
    monkeypatch.setattr(trial, "time", SimpleNamespace(time=time.time, process_time=lambda: sum(costs)))

    def compute(number, _):
        costs.append(0.1 + 0.1 * number / total + 3 * (not costs))

    whole = sum(0.1 + 0.1 * number / total for number in range(total)) + 3 * bool(total)
    assert sum(trial.sampled_seconds(compute, range(total), block)[:2]) == pytest.approx(whole, rel=0.12)
    assert len(costs) <= 80


@pytest.mark.parametrize(("total", "block"), [(96, 8), (4000, 8), (4000, 1)])
def test_a_trial_outlasts_a_few_very_slow_rows(monkeypatch, total, block):
    costs, ratios = [], []
    monkeypatch.setattr(trial, "time", SimpleNamespace(time=time.time, process_time=lambda: sum(costs)))
    for seed in range(40):
        rows = np.where(np.random.default_rng(seed).random(total) < 0.05, 12.0, 1.0)
        costs.clear()
        found = trial.sampled_seconds(lambda n, _, rows=rows: costs.append(rows[n]), range(total), block)
        ratios.append(sum(found[:2]) / rows.sum())
    assert max(ratios) < 1.5
    assert np.quantile(ratios, 0.2) > 1 / 1.6


def test_check_tries_a_study_with_a_section_unless_it_is_to_be_quick(cli, patient):
    keys = {"search__method": "scan", "search__statistics": ["evidence"], "campaign__snr": []}
    tried, quick = (cli.json("check", "tiny.toml", *flags, **keys)["plans"] for flags in ([], ["--quick"]))
    assert [name for name, plan in tried.items() if plan["measured"]] == ["background"]
    assert not any(plan["measured"] for plan in quick.values())
    assert "--measure COMMAND" in cli("check", "tiny.toml", "--quick", **keys).out
    assert os.listdir() == ["tiny.toml"]


def test_a_trial_that_was_not_asked_for_cannot_fail_the_check(cli, patient, monkeypatch):
    def killed(*_):
        raise OSError("it may lack memory")

    monkeypatch.setattr(check, "measure", killed)
    output = cli("check", "tiny.toml", "--json", search__method="scan")
    assert "`background` has no forecast of time, since its trial failed: it may lack memory" in output.err
    assert not json.loads(output.out)["plans"]["background"]["measured"]
    assert "[parallel]" in cli.refusal(
        "check", "tiny.toml", "--ranks=3", parallel__pulsars=2, search__method="scan"
    )


def test_ranks_that_share_a_search_take_between_their_share_of_it_and_all_of_it(cli):
    measured = trial.Trial(5.0, 10.0, 1000.0, 700.0)
    found = [plans(n, ("search.method=scan",), search=measured)["search"] for n in (1, 5, 500)]
    assert [plan["seconds"] for plan in found] == pytest.approx([1015] * 3)
    assert [plan["least_seconds"] for plan in found] == pytest.approx([1015, 207, 9])
    scan = plans(500, ("search.method=scan", "search.statistics=['averaged']"), search=measured)["search"]
    assert scan["least_seconds"] == pytest.approx(207)  # which gains nothing from more ranks than pulsars
    assert [plan["megabytes_per_rank"] for plan in found] == pytest.approx([700, 600, 600])


def test_a_trial_that_was_not_asked_for_is_ended_in_time(cli, monkeypatch):
    monkeypatch.setattr(check, "UNASKED_SECONDS", 1.0)
    console = SimpleNamespace(say=(said := []).append)
    config = load_config(Path("tiny.toml"), ("swarm.iterations=1000000",))
    assert check._quick_trials(config, ["background"], 2.0, console) == {}
    assert not said
    assert check._quick_trials(config, ["background"], 0.0, console) == {}
    assert "add --measure background" in said[-1]


def test_a_sample_of_rows_is_cut_short_when_time_is_up():
    rows = []
    trial.sampled_seconds(lambda number, _: rows.append(sum(range(10_000))), range(1000), until=0.0)
    assert trial.FEWEST_BLOCKS <= len(rows) <= 2 * trial.FEWEST_BLOCKS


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
    command = [sys.executable, "-m", "hpc_cgw", "check", "tiny.toml", "--quick", "--measure=background"]
    command += cli.settings(swarm__iterations=1_000_000)
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, start_new_session=True) as child:
        assert "trying background\n" in iter(child.stderr.readline, "")
        time.sleep(1)
        os.killpg(child.pid, signal.SIGINT)
        assert (child.stderr.read(), child.wait()) == ("stopped by SIGINT\n", 75)
