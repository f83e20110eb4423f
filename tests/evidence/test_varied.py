"""`[noise] vary`, against dense algebra on the TOAs."""

import json
import warnings
from dataclasses import replace

import numpy as np
import pytest
from arrays import searcher_for, simulated
from dense import Dense, power_law_columns, quadratures
from dense_evidence import DenseArray, midpoints
from scipy.special import logsumexp

import hpc_cgw
from hpc_cgw.data.feather import write_feather
from hpc_cgw.likelihood.correlations import Correlations
from hpc_cgw.likelihood.marginal import MarginalData
from hpc_cgw.likelihood.noise_fit import Noise
from hpc_cgw.model.noise.power_laws import HighFrequencyNoise, Process
from hpc_cgw.search.sampler import bounds
from hpc_cgw.search.sampler.correlated import Correlator
from hpc_cgw.search.sampler.method import Sampler
from hpc_cgw.studies.noise_posterior import NoisePosterior

MODES = 5
ARRAY = {"pulsars": 3, "cadence_days": 130, "red_log10_A": -14.3, "red_gamma": 3, "red_components": MODES}
ARRAY |= {"dm_log10_A": -13.6, "dm_gamma": 2.5, "dm_components": MODES}
RED, DM = ([-16, -12.5], [1, 5]), ([-15.5, -12.5], [1, 4])
NOISE = {"log10_A": RED[0], "gamma": RED[1], "red_components": MODES, "vary": ["dm"]}
NOISE |= {"vary_log10_A": {"dm": DM[0]}, "vary_gamma": {"dm": DM[1]}}
EVIDENCE = {
    "search": {"statistics": ["evidence"]},
    "evidence": {"pulsar_term": False, "samples": 400, "limits": False},
}


def mixed_bands(log10_h):
    """The first pulsar's bands are so close that it can hardly tell DM from red noise or a source."""
    injection = {"log10_h": log10_h, "log10_fgw": -8.2, "log10_mc": 8}
    wide, truth = simulated(injection, with_truth=True, radio_mhz=[800, 1400], **ARRAY)
    return [simulated(injection, radio_mhz=[1390, 1410], **ARRAY)[0], *wide[1:]], truth.source


def with_processes(pulsar, *processes):
    return replace(pulsar, noise=replace(pulsar.noise, processes=processes))


def brute_force(pulsar, signals):
    """ln of the likelihood ratio of each row of delays, and with it the posterior mean of DM's log10_A."""
    white, span = Dense(with_processes(pulsar), 0.0).white, np.ptp(pulsar.toas)

    def covariances(ranges, counts, scaling):
        laws = [(a, g) for a in midpoints(*ranges[0], counts[0]) for g in midpoints(*ranges[1], counts[1])]
        roots = np.array(
            [white * scaling @ power_law_columns(pulsar.toas, span, MODES, *law) for law in laws]
        )
        return np.array(laws), roots @ roots.swapaxes(1, 2)

    red, (laws, dm) = (
        covariances(RED, (20, 5), 1)[1],
        covariances(DM, (20, 4), (1400 / pulsar.radio_mhz) ** 2),
    )
    left, values = white @ (pulsar.residuals - np.vstack([0 * signals[0], signals])).T, []
    for own in dm:
        lower = np.linalg.cholesky(np.eye(len(white)) + own + red)
        log_dets = np.log(np.diagonal(lower, axis1=1, axis2=2)).sum(axis=1, keepdims=True)
        values.append(logsumexp(-((np.linalg.inv(lower) @ left) ** 2).sum(axis=1) / 2 - log_dets, axis=0))
    totals = logsumexp(values, axis=0)
    return totals[1:] - totals[0], (laws[:, 0] @ np.exp(values - totals))[1:]


def test_the_evidence_is_that_of_brute_force_whatever_the_dictionary_says():
    pulsars, source = mixed_bands(-13.5)
    sources = [
        source._replace(log10_h=h, phase0=p)
        for h in midpoints(-14, -13.2, 10)
        for p in midpoints(0, 2 * np.pi, 20)
    ]
    ratios, means = zip(
        *(
            brute_force(one, np.array([quadratures(s, one.toas, one.position, 1.0)[2] for s in sources]))
            for one in pulsars
        ),
        strict=True,
    )
    expected = logsumexp(np.sum(ratios, axis=0), b=1 / len(sources))
    means = means @ np.exp(np.sum(ratios, axis=0) - expected) / len(sources)
    box = source._asdict() | {"log10_h": [-14, -13.2], "phase0": [0, 2 * np.pi], "tref": 0}

    def search(shift, noise):
        stated = [
            with_processes(one, replace(one.noise.processes[0], log10_A=-13.6 + shift)) for one in pulsars
        ]
        searcher = searcher_for(stated, source=box, noise=noise, **EVIDENCE)
        return searcher.findings(searcher.observed, -1)["evidence"]

    low, high = search(-0.5, NOISE), search(0.5, NOISE)
    assert low.error < 0.25 and low.value == pytest.approx(expected, abs=2.5 * low.error)
    assert (
        low.follow_up.rivals[:, 1] > 0.005
    ).all()  # the quadratures among them have the banks' error alone
    assert high.value == pytest.approx(low.value, abs=0.1)
    assert low.follow_up.varied_samples[:, :, 0, 0].mean(axis=1) == pytest.approx(means, abs=0.2)
    assert (
        abs(search(0.5, {key: NOISE[key] for key in ("log10_A", "gamma", "red_components")}).value - expected)
        > 1
    )


def test_each_model_of_a_bank_has_the_dense_likelihood_with_correlations_too():
    others = Process("scattering", -14.2, 2.0, 3, 4.0), HighFrequencyNoise("hf_noise", -14.0, 1.0, 8, 0.0)
    pulsars = mixed_bands(-15)[0]
    pulsars[1:] = (
        with_processes(pulsars[1], *pulsars[1].noise.processes, *others),
        with_processes(pulsars[2], others[0]),
    )
    common = {"common_log10_A": -14.0, "common_components": MODES, "common_correlations": "hellings-downs"}
    noise = NOISE | common | {"vary": ["dm", "hf_noise"], "red_span": "array"}
    searcher = searcher_for(pulsars, noise=noise, **EVIDENCE)
    data = MarginalData(searcher.method(Sampler).model, searcher.observed)
    correlator, rows, cell = Correlator(searcher.array, data, MODES, 8, (0, 0)), np.arange(8), 5
    sheets = [one.sheet(0) for one in data.pulsars]
    red = [sheet.laws[rows % len(sheet.laws), cell].astype(float) for sheet in sheets]
    ours = sum(
        (one.log_posterior(0) - np.log(sheet.shares))[rows % len(sheet.laws), cell]
        for one, sheet in zip(data.pulsars, sheets, strict=True)
    )
    models = correlator.models(data, [one.red for one in data.pulsars], red, np.tile([-14.0, 13 / 3], (8, 1)))
    correlations = Correlations(searcher.array, searcher.gather, 1.0, [one.grid for one in data.pulsars])
    parts = correlations.parts(*models, MODES)
    gains = correlations.solve(parts, 1e-10)[1] - [correlations.log_determinant(parts, k) / 2 for k in rows]
    theirs = []
    for k in rows:
        fixed, constant = [], 0.0
        for pulsar, own in zip(pulsars, data.pulsars, strict=True):
            laws = iter(own.grid.spectra[k] if own.grid.pulsar.varied else ())
            processes = [
                one
                if one.name == "scattering"
                else replace(one, **dict(zip(("log10_A", "gamma"), next(laws), strict=True)))
                for one in pulsar.noise.processes
            ]
            fixed.append(with_processes(pulsar, *processes))
            constant += np.log(np.linalg.svd(Dense(fixed[-1], 0.0).white, compute_uv=False)).sum()
        dense = (DenseArray(fixed, 0.0, MODES, correlated) for correlated in (False, True))
        theirs.append(
            [
                constant + one.log_likelihood(one.residuals(), [own[k, :2] for own in red], (-14, 13 / 3))
                for one in dense
            ]
        )
    plain, correlated = np.transpose(theirs)
    assert np.ptp(plain) > 1 and np.ptp(ours - plain) < 0.01
    assert gains == pytest.approx(correlated - plain, abs=1e-3)


def test_realizations_draw_the_varied_processes():
    pulsars = mixed_bands(-15)[0][1:]
    searcher, spectra = (
        searcher_for(pulsars, noise=NOISE, **EVIDENCE),
        np.array([[[-12.8, 1.5]], [[-15.0, 4.0]]]),
    )
    noise = Noise(np.full((2, 2), (-30.0, 0.0)), None, spectra)
    draws = [searcher.likelihood.draw(noise, number) for number in range(200)]
    for k, law in enumerate(spectra):
        squares = [np.sum(one[k].under(law).values ** 2) + one[k].leftover for one in draws]
        assert np.mean(squares) == pytest.approx(searcher.array.pulsars[k].degrees_of_freedom, rel=0.05)
    posterior = NoisePosterior(searcher.problem)
    amplitudes = np.array([posterior.draw(number, "noise").varied[:, 0, 0] for number in range(30)])
    assert amplitudes.mean(axis=0) == pytest.approx(-13.6, abs=0.4) and (amplitudes.std(axis=0) > 0.03).all()


def test_real_data_do_not_depend_on_the_amplitudes_of_their_dictionary(tmp_path):
    pulsars, found = simulated({"snr": 12}, radio_mhz=[800, 1400], **ARRAY), []
    for pulsar in pulsars:
        write_feather(pulsar, tmp_path / f"{pulsar.name}.feather")
    settings = {"noise": NOISE | {"common_log10_A": "none"}, "source": {"log10_fgw": -8.0, "log10_mc": 9.2}}
    settings |= EVIDENCE | {"search": {"statistics": ["evidence", "fp"], "effort": 0.5}}
    for amplitude in (-13.6, -12.6):
        keys = {f"{one.name}_dm_gp_log10_A": amplitude for one in pulsars}
        (tmp_path / "noise.json").write_text(json.dumps(keys))
        settings["data"] = {"pulsars": str(tmp_path / "*.feather"), "noise": str(tmp_path / "noise.json")}
        with warnings.catch_warnings(record=True) as heard:
            warnings.simplefilter("always")
            hpc_cgw.run_search(None, settings, output=tmp_path / "found.h5", overwrite=True)
        assert any("fp cannot follow it" in str(one.message) for one in heard)
        found.append(hpc_cgw.summarize(hpc_cgw.read_result(tmp_path / "found.h5"))["statistics"]["evidence"])
    assert str(found[0]) == str(found[1]) and found[0]["priors"]["uniform"]["dm_gamma"] == DM[1]
    assert all(
        one["dm_log10_A"]["low"] < one["dm_log10_A"]["high"] for one in found[0]["pulsar_posteriors"].values()
    )
    settings["background"] = {"realizations": 1, "noise": "true"}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        assert not hpc_cgw.run_background(None, settings).failures
        with pytest.raises(hpc_cgw.InputError, match=r"tail.*vary"):
            hpc_cgw.run_background(None, settings | {"background": {"kind": "tail"}})


@pytest.mark.parametrize(
    ("noise", "message"),
    [
        ({"vary": ["DM"]}, "no kind of process; give any of dm, scattering"),
        ({"vary_gamma": {"dm": [0, 5]}}, "not in `vary`"),
        ({"vary": ["dm"], "vary_log10_A": {"dm": [11, 18]}}, "is outside"),
    ],
)
def test_bad_settings_are_refused(noise, message):
    with pytest.raises(hpc_cgw.InputError, match=message):
        hpc_cgw.run_search(None, {"simulation": ARRAY, "noise": noise})


def test_a_limit_is_that_of_brute_force_and_its_error_counts_the_banks(monkeypatch):
    pulsars, source = mixed_bands(-17)
    strains = midpoints(0, 1e-13, 40)
    sources = [
        source._replace(log10_h=np.log10(h), phase0=p) for h in strains for p in midpoints(0, 2 * np.pi, 8)
    ]
    ratios = [
        brute_force(one, np.array([quadratures(s, one.toas, one.position, 1.0)[2] for s in sources]))[0]
        for one in pulsars[:2]
    ]
    shares = np.cumsum(np.exp(np.sum(ratios, axis=0)).reshape(len(strains), -1).sum(axis=1))
    expected = np.interp(0.95 * shares[-1], shares, strains + strains[0])
    box = source._asdict() | {"log10_h": [-17, -13], "phase0": [0, 2 * np.pi], "tref": 0}
    searcher = searcher_for(
        pulsars[:2],
        source=box,
        noise=NOISE,
        search=EVIDENCE["search"],
        evidence=EVIDENCE["evidence"] | {"limits": True},
    )
    found = searcher.findings(searcher.observed, -1)["evidence"]
    monkeypatch.setattr(bounds, "ratio_variances", lambda *_: 0.0)
    without = searcher.findings(searcher.observed, -1)["evidence"].limit_errors[1]
    assert found.bands[0, 4] == pytest.approx(expected, abs=3 * found.limit_errors[1])
    assert without < found.limit_errors[1] < 0.15 * expected
