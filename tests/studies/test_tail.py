"""Tail backgrounds and noise drawn from the posterior, against brute force and through the commands."""

from dataclasses import asdict
from pathlib import Path

import numpy as np
import pytest
from scipy import special

import hpc_cgw
from hpc_cgw.data.catalog import survey
from hpc_cgw.likelihood.noise_fit import Noise
from hpc_cgw.model.source import COS_THETA, LOG_F, PHI
from hpc_cgw.parallel import Layout
from hpc_cgw.results.ledger import read_ledger
from hpc_cgw.search.monitor import Monitor
from hpc_cgw.search.problem import Problem
from hpc_cgw.search.sampler.method import Sampler
from hpc_cgw.search.settings import Analysis
from hpc_cgw.simulation.dataset import simulate
from hpc_cgw.simulation.settings import SimulationSettings
from hpc_cgw.statistics.searcher import Searcher
from hpc_cgw.studies import background
from hpc_cgw.studies.aim import Aim
from hpc_cgw.studies.draws import DrawnNoise
from hpc_cgw.studies.matched_noise import MatchedNoise
from hpc_cgw.studies.noise_posterior import NoisePosterior
from hpc_cgw.studies.rivals import share_draws
from hpc_cgw.studies.tail import TailRows

CONFIG = Path(__file__).parents[2] / "validation" / "tail.toml"
QUICK = {"background__kind": "tail", "search__statistics": ["fe"], "background__faps": [0.5, 1e-7]}
GWB = (-13.5, 13 / 3)
CORRELATED = {"common_log10_A": GWB[0], "common_correlations": "hellings-downs"}


def pose(**analysis):
    array = {"pulsars": 2, "cadence_days": 120, "red_log10_A": [-14, -13.5], "red_components": 4}
    pulsars = list(simulate(SimulationSettings(**array), None))
    problem = Problem.pose(survey(pulsars), pulsars, Analysis(**analysis), Layout.serial())
    return problem, Noise(np.array([pulsar.noise.red for pulsar in pulsars]))


@pytest.mark.parametrize("pulsar_term", [True, False])
def test_the_ratio_is_the_mean_likelihood_of_the_very_sources_that_are_injected(pulsar_term):
    source = {"log10_fgw": [-8.3, -7.9], "log10_mc": [8.5, 9.0]}
    problem, noise = pose(
        source=source, search={"statistics": ["fp"], "effort": 8}, evidence={"pulsar_term": pulsar_term}
    )
    likelihood, generator = problem.likelihood, np.random.default_rng(0)
    rows, silence = TailRows(Searcher(problem), DrawnNoise(noise), 0.3), likelihood.draw(noise, 0)
    plain = likelihood.plain(silence, noise)
    signals = np.array(
        [
            np.concatenate(
                [p.whiten(new.values - old.values) for p, new, old in zip(plain, data, silence, strict=True)]
            )
            for data, _ in (rows.inject(silence, generator) for _ in range(2500))
        ]
    )
    gaps = []
    for number in (0, 5, 13, 18, 26, 34, 39, 47):  # noise alone, whose ratio so few sources can give
        residuals = np.concatenate(
            [p.residuals for p in likelihood.plain(likelihood.draw(noise, number), noise)]
        )
        terms = signals @ residuals - (signals**2).sum(axis=1) / 2
        gaps.append(
            rows.compute_row(number, Monitor())["log_ratio"] - special.logsumexp(terms, b=1 / len(terms))
        )
    assert abs(np.mean(gaps)) < 0.2
    assert np.abs(gaps).max() < 0.6


def test_chosen_data_sets_weigh_back_to_plain_ones(monkeypatch):
    monkeypatch.setattr("hpc_cgw.studies.tail.CANDIDATES", 3)
    problem, noise = pose(
        source={"log10_fgw": [-8.3, -7.9]},
        search={"statistics": ["evidence"]},
        noise=CORRELATED,
    )
    likelihood, drawn, generator = problem.likelihood, DrawnNoise(noise, GWB), np.random.default_rng(0)
    rows = TailRows(Searcher(problem), drawn, 1e-7)

    def facts(data, source):
        return source[LOG_F], *(
            np.log(one.residuals @ one.residuals) for one in likelihood.plain(data, noise)
        )

    plain = np.array(
        [facts(*rows.inject(drawn.draw(likelihood, n, "plain"), generator)) for n in range(1500)]
    )
    choices = [rows.choose(drawn.draw(likelihood, n), n, drawn, rows.sampler) for n in range(700)]
    chosen = (np.array([facts(*one[:2]) for one in choices]) - plain.mean(axis=0)) / plain.std(axis=0)
    weights = np.exp([-one[2] for one in choices])
    moments = np.column_stack([np.ones(len(chosen)), chosen, chosen**2]) * weights[:, None]
    errors = np.sqrt(moments.var(axis=0) / len(chosen) + 2 / len(plain))
    pulls = (moments.mean(axis=0) - [1, 0, 0, 0, 1, 1, 1]) / errors
    assert np.abs(chosen.mean(axis=0)).max() > 0.3
    assert np.abs(pulls).max() < 3


def test_sources_that_are_aimed_weigh_back_to_the_prior():
    problem, _ = pose(source={"log10_fgw": [-8.6, -7.9], "gwphi": [1, 5]})
    sampler, generator = Sampler(problem), np.random.default_rng(0)
    aim = Aim(sampler.prior, sampler.bands, problem.array.catalog.span, at_false_alarms=True)
    plain = sampler.prior.draw(4000, sampler.bands[[0, -1]], generator)[:, :8]
    aim.favour(plain[:300], np.exp(2 * plain[:300, COS_THETA] - plain[:300, PHI]))
    aimed = np.array([aim.draw(generator) for _ in range(4000)])
    weights, shifts = 1 / aim.density(aimed), (aimed - plain.mean(axis=0)) / plain.std(axis=0)
    assert shifts[:, COS_THETA].mean() > 0.3 and shifts[:, PHI].mean() < -0.3
    assert weights.mean() == pytest.approx(1, abs=0.05)
    assert weights @ shifts / len(weights) == pytest.approx(0, abs=0.1)


def test_draws_go_to_the_pulsars_that_have_a_choice():
    assert share_draws(np.ones(5)).tolist() == [16] * 5
    assert share_draws(np.array([0, 0, 0.01, 1])).tolist() == [4, 4, 4, 64]


def test_matched_noise_has_the_posterior_of_the_data_and_is_otherwise_new():
    problem, _ = pose(source={"log10_fgw": -8})
    likelihood, fit = problem.likelihood, problem.likelihood.null.noise
    models = [Noise(fit.red + np.array([shift, 0])) for shift in (-0.2, 0.2)]

    def slope(data):
        quiet, loud = ([p.log_likelihood() for p in likelihood.plain(data, one)] for one in models)
        return np.subtract(loud, quiet)

    matched, plain = (
        [noise.draw(likelihood, number) for number in range(150)]
        for noise in (MatchedNoise.to(likelihood, DrawnNoise(fit)), DrawnNoise(fit))
    )
    near, far = (
        np.std([slope(data) - slope(likelihood.observed) for data in each]) for each in (matched, plain)
    )
    assert near < 0.35 * far
    ours, theirs = (np.array([data[0].red for data in each]) for each in (matched, plain))
    assert np.median(ours.std(axis=0) / theirs.std(axis=0)) == pytest.approx(1, abs=0.15)
    assert np.median(np.abs(ours.mean(axis=0)) / ours.std(axis=0)) < 0.15


def test_matched_noise_keeps_the_correlations_of_its_gwb():
    problem, _ = pose(source={"log10_fgw": -8}, noise=CORRELATED)
    likelihood = problem.likelihood
    matched = MatchedNoise.to(likelihood, DrawnNoise(Noise(np.array([[-18.0, 3]] * 2)), GWB))
    drawn = np.array([matched.draw(likelihood, n)[0].red[2] for n in range(40)])
    waves = np.array([likelihood.draw_gwb(GWB, n, "noise")[0] for n in range(40)])
    assert np.polyfit(waves @ likelihood.array.pulsars[0].red[:, 2], drawn, 1)[0] == pytest.approx(1, abs=0.2)


def test_a_matched_background_is_its_own_study(cli):
    keys = {"search__statistics": ["fe"], "background__realizations": 2, "background__noise": "matched"}
    assert cli.json("background", CONFIG, **keys)["done"] == 2
    assert "draws.noise" in cli.refusal("background", CONFIG, **keys | {"background__noise": "fit"})
    with_gwb = cli.json("background", CONFIG, "--overwrite", **keys, background__gwb_log10_A=-15)
    assert with_gwb["done"] == 2


def test_noise_is_drawn_from_its_posterior():
    ranges = {"log10_A": [-15, -13], "gamma": 3, "common_log10_A": [-15, -13], "common_components": 4}
    problem, _ = pose(noise=ranges, source={"log10_fgw": -8})
    likelihood, grid = problem.likelihood, np.linspace(-15, -13, 25)[1::2]
    own = np.array(
        [
            [
                [
                    p.log_likelihood()
                    for p in likelihood.plain(
                        likelihood.observed, Noise(np.array([[a, 3.0]] * 2), (c, 13 / 3))
                    )
                ]
                for a in grid
            ]
            for c in grid
        ]
    )
    weights = special.softmax(own[:, :, None, 0] + own[:, None, :, 1])
    posterior = NoisePosterior(problem)
    drawn = [posterior.draw(number, "noise") for number in range(1500)]
    drawn = np.array([[one.common[0], *one.red[:, 0]] for one in drawn])
    expected = np.reshape(np.meshgrid(grid, grid, grid, indexing="ij"), (3, -1))
    assert drawn.mean(axis=0) == pytest.approx(expected @ weights.ravel(), abs=0.05)
    assert np.cov(drawn.T) == pytest.approx(np.cov(expected, aweights=weights.ravel(), ddof=0), abs=0.03)


def test_shards_extend_and_merge_into_one_tail(cli):
    keys = QUICK | {"background__noise": "posterior"}
    cli("background", CONFIG, "--output", "whole.h5", background__realizations=4, **keys)
    for shard, total in (("0/2", 2), ("0/2", 4), ("1/2", 4)):
        cli("background", CONFIG, "--shard", shard, background__realizations=total, **keys)
    merged = cli.json("merge", "tail.tail.0of2.h5", "tail.tail.1of2.h5", "--output", "merged.h5")
    assert read_ledger(Path("merged.h5")).rows.tobytes() == read_ledger(Path("whole.h5")).rows.tobytes()
    assert merged["injected"] == [False, True, True, True]
    assert [one["value"] for one in merged["statistics"]["fe"]["thresholds"]] == [None, None]
    farther = keys | {"background__faps": [1e-9]}
    assert "tail.reach" in cli.refusal("background", CONFIG, "--output", "whole.h5", **farther)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"background__gwb_log10_A": -15}, "Hellings-Downs"),
        ({"simulation__common_log10_A": -15}, "search lacks"),
        ({"background__noise": "matched"}, "density is not known"),
    ],
)
def test_noise_that_cannot_be_weighed_is_refused(cli, keys, words):
    assert words in cli.refusal("background", CONFIG, **QUICK, **keys)


def test_a_tail_ranks_a_search_and_a_campaign_and_is_in_their_report(cli):
    keys = QUICK | {"background__realizations": 80, "background__faps": [0.5, 1e-3], "injection__snr": 30}
    levels = cli.json("background", CONFIG, **keys)["statistics"]["fe"]["thresholds"]
    ranked = (CONFIG, "--background", "tail.tail.h5")
    text = cli("search", *ranked, **keys).out
    assert "against 80 weighted realizations" in text and "only as true as the noise model" in text
    found = hpc_cgw.summarize(hpc_cgw.read_result("tail.search.h5"))
    chance = found["statistics"]["fe"]["significance"]
    assert found["background_kind"] == "tail"
    assert found["statistics"]["fe"]["thresholds"][0]["value"] == levels[0]["value"]
    tail = background.values(read_ledger(Path("tail.tail.h5")))["fe"]
    assert chance == asdict(tail.p_value(found["statistics"]["fe"]["value"]))

    campaign = cli.json("campaign", *ranked, **keys, campaign__snr=[30], campaign__realizations=2)
    assert campaign["statistics"]["fe"]["thresholds"][0]["value"] == levels[0]["value"]
    for files in (["tail.search.h5"], ["tail.search.h5", "tail.tail.h5", "tail.campaign.h5"]):
        report = cli.json("report", *files, "--overwrite")
        assert "if the noise is Gaussian" in next(iter(report["verdicts"].values()))
        assert any(name.endswith("tail.png") for name in report["files"])
