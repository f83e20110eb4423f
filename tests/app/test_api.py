import runpy
from pathlib import Path

import numpy as np
import pytest
from arrays import simulated
from dense import Dense, power_law_columns, quadratures

import hpc_cgw
from hpc_cgw.data.feather import write_feather
from hpc_cgw.model.source import Source

FP = {"search": {"statistics": ["fp"]}}
SOURCE = Source(0.3, 1.0, -14.0, 0.2, 1.0, 0.4, 9.3, -8.0)._asdict()


def test_studies_agree_with_their_commands(cli):
    before = set(Path().iterdir())
    noise = hpc_cgw.run_background("tiny.toml", FP)
    assert set(Path().iterdir()) == before
    keys, small = {"search__statistics": ["fp"]}, {"bins": 1, "realizations": 16}
    assert (
        hpc_cgw.summarize(noise)["realizations"]
        == cli.json("background", "tiny.toml", **keys)["realizations"]
    )
    assert noise.rows.tobytes() == hpc_cgw.read_result("tiny.background.h5").rows.tobytes()
    campaign = hpc_cgw.run_campaign(
        "tiny.toml", FP, output="tiny.campaign.h5", background="tiny.background.h5"
    )
    assert hpc_cgw.summarize(campaign)["statistics"]["fp"]["thresholds_from"] == "background"
    assert "already holds 4" in cli("campaign", "tiny.toml", **keys).err
    limit = hpc_cgw.run_limit("tiny.toml", FP | {"limit": small}, output="limit.h5")
    shown = cli.json("limit", "tiny.toml", limit__bins=1, limit__realizations=16, **keys)
    assert hpc_cgw.summarize(limit)["bins"][0]["threshold"] == shown["bins"][0]["threshold"]
    page = hpc_cgw.write_report("tiny.background.h5", output="report")
    assert page == Path("report/index.html") and "noise realizations" in page.read_text()
    with pytest.raises(hpc_cgw.InputError, match="already holds"):
        hpc_cgw.write_report(["tiny.background.h5"], output="report")


def test_warnings_point_at_the_call(cli):
    scrambles = {"background": {"kind": "scrambles", "max_match": 0.95}}
    with pytest.warns(UserWarning, match="no account of positions") as caught:
        hpc_cgw.run_background("tiny.toml", FP | scrambles)
    assert caught[0].filename == __file__


def test_log_ratio_matches_enterprise(tmp_path):
    pytest.importorskip("enterprise_extensions")
    from peer import enterprise_pta, parameters, stored_noise

    paths, noise, count = [], {}, 12
    for pulsar in simulated({"snr": 20}, pulsars=4):
        paths.append(path := tmp_path / f"{pulsar.name}.feather")
        write_feather(pulsar, path)
        noise |= stored_noise(path)
    settings = {"data": {"pulsars": str(tmp_path)}, "noise": {"common_log10_A": "none"}}
    likelihood = hpc_cgw.open_likelihood(settings=settings)
    pta, rng = enterprise_pta(sorted(paths), likelihood.tref, noise), np.random.default_rng(0)
    sources = rng.uniform([-1, 0, -15, -1, 0, 0, 8, -9], [1, 6, -13.5, 1, 6, 6, 9.6, -7.2], (count, 8))
    own, phases = rng.uniform([0.5, -17, 1], [2, -13, 6], (count, 4, 3)), rng.uniform(0, np.pi, (count, 4))
    ours = likelihood.log_ratio(dict(zip(SOURCE, sources.T, strict=True)), own[..., 0], phases, own[..., 1:])
    each = [parameters(likelihood.names, *point) for point in zip(sources, own, phases, strict=True)]
    theirs = [pta.get_lnlikelihood(one) - pta.get_lnlikelihood(one | {"log10_h": -40}) for one in each]
    assert ours == pytest.approx(np.array(theirs), abs=0.01) and np.ptp(ours) > 100


def test_log_ratio_holds_a_fixed_common_process():
    array = {"pulsars": 2, "gap_fraction": 0.0, "cadence_days": 40}
    settings = {"simulation": array, "source": {"tref": 1e8}, "noise": {"common_log10_A": -14}}
    likelihood, wanted = hpc_cgw.open_likelihood(settings=settings), 0.0
    for pulsar in simulated(**array):
        basis = power_law_columns(
            pulsar.toas, np.ptp(pulsar.toas), 30, np.log10(np.hypot(1e-14, 1e-15)), 13 / 3
        )
        white, (x, y, z) = (
            Dense(pulsar, 1e8).white,
            quadratures(SOURCE.values(), pulsar.toas - 1e8, pulsar.position, 1.1),
        )
        delays, red = white @ (x * np.cos(1.4) + y * np.sin(1.4) + z), white @ basis
        wanted += (white @ pulsar.residuals - delays / 2) @ np.linalg.solve(
            np.eye(len(red)) + red @ red.T, delays
        )
    assert likelihood.log_ratio(SOURCE, [1.1] * 2, [0.7] * 2, [[-15, 13 / 3]] * 2) == pytest.approx(
        wanted, abs=1e-3
    )
    with pytest.raises(hpc_cgw.InputError, match="fixed common process"):
        hpc_cgw.open_likelihood(settings=settings | {"noise": {"common_log10_A": [-16, -14]}})


def test_log_ratio_of_real_data_holds_the_background_at_its_estimate(cli, real):
    cli("simulate", "tiny.toml", "-o", "shared", injection__snr=0, simulation__gwb_log10_A=-14)
    estimate = cli.json("check", real, "--quick", data__pulsars="shared", noise__common_log10_A=None)
    level = estimate["null_common"]["log10_A"]
    assert level == pytest.approx(-14, abs=0.3)

    def ratio(**noise):
        settings = {"data": {"pulsars": "shared"}, "noise": {"common_log10_A": None, **noise}}
        likelihood = hpc_cgw.open_likelihood(real, settings)
        return likelihood.log_ratio(SOURCE, [1.1] * 5, [0.7] * 5, [[-15, 3]] * 5)

    assert ratio() == pytest.approx(ratio(common_log10_A=level), abs=1e-6)
    assert ratio() != pytest.approx(ratio(common_log10_A=level, common_correlations="none"), abs=1e-4)


def test_log_ratio_broadcasts_and_refuses_what_it_cannot_hold(cli):
    ratio, rest = (
        hpc_cgw.open_likelihood("tiny.toml", {"simulation": {"cadence_days": 5}}).log_ratio,
        (np.ones(5), np.zeros(5), [[-15, 3]] * 5),
    )
    one, batch = ratio(SOURCE, *rest), ratio(SOURCE | {"log10_mc": [9.3] * 300 + [11.9]}, *rest)
    assert isinstance(one, float) and (batch[:-1] == one).all() and batch[-1] == -np.inf
    by_distance = {name: value for name, value in SOURCE.items() if name != "log10_h"}
    by_distance["log10_dist"] = np.log10(Source(**SOURCE).luminosity_distance_mpc)
    assert ratio(by_distance, *rest) == pytest.approx(one)
    assert ratio(SOURCE | {"psi": []}, *rest).shape == (0,)
    for arguments, expected in (
        ((SOURCE | {"log10_fgw": -6, "log10_mc": 6}, *rest), "above the band"),
        ((SOURCE | {"phi": 0}, *rest), "check phi"),
        ((SOURCE | {"psi": np.nan}, *rest), "psi must be finite"),
        ((SOURCE | {"cos_inc": 2}, *rest), "must lie in"),
        ((SOURCE | {"psi": [0, 1]}, np.ones((3, 5)), *rest[1:]), "different lengths"),
        ((SOURCE, np.ones(4), *rest[1:]), "distances_kpc"),
        ((SOURCE, -np.ones(5), *rest[1:]), "positive"),
        ((SOURCE, *rest[:2], [[3, -15]] * 5), "and then gamma"),
    ):
        with pytest.raises(hpc_cgw.InputError, match=expected):
            ratio(*arguments)


def test_an_outside_sampler_finds_the_source():
    pytest.importorskip("emcee")
    example = runpy.run_path(str(Path(__file__).parents[2] / "examples" / "sample_with_emcee.py"))
    samples, truth = example["sample"](steps=300)
    for name in ("log10_fgw", "gwphi", "log10_h"):
        assert abs(np.median(samples[name]) - truth[name]) < 4 * np.std(samples[name]) < 2
