from dataclasses import replace
from unittest.mock import Mock

import numpy as np
import pytest
from arrays import searcher_for, simulated
from dense import Dense

from hpc_cgw.constants import YEAR
from hpc_cgw.data.load import load_pulsars
from hpc_cgw.data.settings import DataSettings
from hpc_cgw.errors import InputError, NumericalError
from hpc_cgw.likelihood import bank
from hpc_cgw.likelihood.profile import FixedNoise
from hpc_cgw.model.source import Source
from hpc_cgw.model.waveform import chirp_phase, time_to_merger
from hpc_cgw.search.scan.grid import chirps
from hpc_cgw.search.scan.polish import Chart, Polisher
from hpc_cgw.statistics import maximum

SMALL = {"pulsars": 8, "red_log10_A": [-16, -14.3], "cadence_days": 20}
MAXIMA = {"statistics": ["averaged", "glrt"]}


def dense_glrt(pulsars, result, span=None):
    fit, total = result.statistics["glrt"], 0
    for i, dense in enumerate(Dense(pulsar, result.tref, span=span) for pulsar in pulsars):
        total += dense.use_noise(fit.noise.red[i]).log_likelihood(
            fit.source, fit.distance_kpc[i], fit.p_phase[i]
        )
        total -= dense.use_noise(result.null.noise.red[i]).log_likelihood()
    return total


def search_around(injection, source, array=SMALL, **sections):
    """Search, and require both statistics to reach their values at the truth and stay inside the box."""
    pulsars, truth = simulated({"snr_definition": "post-fit", **injection}, with_truth=True, **array)
    searcher = searcher_for(pulsars, source={"tref": 0.0, **source}, **{"search": MAXIMA} | sections)
    result = searcher.run(searcher.observed)
    for name, fit in result.statistics.items():
        assert fit.value > searcher.value_at(name, searcher.observed, result.null, truth.source) - 0.5
        clipped = Source(*searcher.problem.box.clip(np.array(fit.source))).folded()
        assert clipped == pytest.approx(fit.source, abs=1e-8)
        assert 0 <= fit.source.psi < np.pi / 2
    return pulsars, result


@pytest.mark.parametrize(("name", "best_known"), [("snr20", 108.86), ("noise", 51.82)])
def test_reaches_the_best_known_values(test_data, name, best_known):
    pulsars = list(load_pulsars(DataSettings(pulsars=[str(test_data / f"fakepta/dataset_b_{name}.pkl")])))
    searcher = searcher_for(pulsars, search=MAXIMA)
    result = searcher.run(searcher.observed)
    assert result.statistics["glrt"].value > best_known - 1
    assert result.statistics["glrt"].value == pytest.approx(dense_glrt(pulsars, result), abs=1e-3)


def test_finds_the_mock_data_challenges_source(test_data):
    pulsars = list(
        load_pulsars(DataSettings(pulsars=[str(test_data / "mdc2_g1d3a/feather")], exclude=["J1640+2224"]))
    )
    searcher = searcher_for(pulsars, search={"statistics": ["averaged"]})
    found = searcher.run(searcher.observed).statistics["averaged"].source
    theta = np.arccos(found.cos_gwtheta)
    cos_angle = np.cos(theta) * np.cos(1.4312) + np.sin(theta) * np.sin(1.4312) * np.cos(found.gwphi - 4.0666)
    assert 10**found.log10_fgw == pytest.approx(6.1e-9, rel=0.05)
    assert np.degrees(np.arccos(cos_angle)) < 15


@pytest.mark.parametrize(
    "injection",
    [
        {"snr": 15, "log10_fgw": -7.1, "log10_mc": 9.745},
        {"snr": 1000},
        {"snr": 300, "log10_fgw": -8.8, "log10_mc": 9.9},
        {"snr": 20, "cos_inc": 1.0, "cos_gwtheta": 1.0},
    ],
    ids=["merging", "loud", "slow and loud", "face-on at the pole"],
)
def test_whole_box(injection):
    pulsars, result = search_around(injection, {})
    assert result.statistics["glrt"].value == pytest.approx(dense_glrt(pulsars, result), abs=1e-3)


def test_up_to_500_nanohertz():
    injection = {"snr": 18, "log10_fgw": -6.35, "log10_mc": 8.4}
    array = {**SMALL, "pulsars": 5, "cadence_days": 7, "span_years": 6}
    _, result = search_around(
        injection, {"log10_fgw": [-7, -6.3]}, array, search={"statistics": ["averaged"]}
    )
    assert result.statistics["averaged"].source.log10_fgw == pytest.approx(-6.35, abs=0.01)


TRUTH = {"cos_gwtheta": 0.12, "gwphi": 3.2, "cos_inc": 0.3, "phase0": 1.6, "psi": 1.2, "log10_mc": 9.2}
TRUTH |= {"log10_fgw": -8.0, "log10_h": -14.3}


@pytest.mark.parametrize(
    "source",
    [{name: value} for name, value in TRUTH.items()]
    + [
        TRUTH,
        {name: [value - 0.1, value + 0.05] for name, value in TRUTH.items()},
        {"gwphi": [3.0 - 2 * np.pi, 0.5], "psi": [1.1 + np.pi / 2, 3.0], "phase0": [4.5, 5.0]},
        {"log10_dist": np.log10(Source(**TRUTH).luminosity_distance_mpc)},
        {"log10_h": [-15, -14.3]},
    ],
    ids=lambda source: "+".join(source),
)
def test_fixed_and_narrowed_parameters(source):
    search_around(TRUTH, {"log10_fgw": [-8.3, -7.8], **source})


def test_common_process_under_both_hypotheses():
    array = {**SMALL, "red_log10_A": -16, "common_log10_A": -14.6}
    _, result = search_around(
        {"snr": 25},
        {"log10_fgw": [-8.3, -7.8]},
        array,
        noise={"log10_A": [-20, -15.5], "common_log10_A": [-18, -13]},
    )
    assert {fit.noise.common for fit in result.statistics.values()} == {result.null.noise.common}


def test_tref_far_from_the_data_changes_nothing_but_the_reference():
    pulsars = simulated({"snr": 20}, **SMALL)
    fits = []
    for tref in (None, -4e9, 5e8):
        searcher = searcher_for(
            pulsars, source={"tref": tref, "log10_fgw": [-8.3, -7.7]}, search={"statistics": ["averaged"]}
        )
        fits.append(searcher.run(searcher.observed).statistics["averaged"])
    assert [fit.value for fit in fits] == pytest.approx([fits[0].value] * 3, abs=0.05)


def test_result_keeps_spectrum_candidates_and_edge_warnings():
    pulsars = simulated({"snr": 25}, **SMALL)
    searcher = searcher_for(pulsars, source={"log10_fgw": [-8.5, -8.01]}, search=MAXIMA)
    for fit in searcher.run(searcher.observed).statistics.values():
        assert any("log10_fgw rests on the upper edge" in warning for warning in fit.warnings)
        assert (np.diff(fit.spectrum[:, 0]) > 0).all()
        assert fit.spectrum[:, 1].max() == pytest.approx(fit.value, abs=0.02)
        assert [c.value for c in fit.candidates] == sorted((c.value for c in fit.candidates), reverse=True)
        assert fit.terms.sum() == pytest.approx(fit.value)


@pytest.mark.parametrize("linear", [False, True])
def test_gradient_matches_finite_differences(linear):
    pulsars, truth = simulated({"snr": 12, "log10_fgw": -7.3, "log10_mc": 9.5}, with_truth=True, **SMALL)
    searcher = searcher_for(pulsars)
    problem, data = searcher.problem, searcher.observed
    likelihood = FixedNoise(
        problem.array, data, problem.fitter.variances(searcher.fit_null(data).noise), True
    )
    chart = Chart(problem.array, problem.box, np.array(truth.at(searcher.tref).source), linear)
    polisher = Polisher(problem, data, [], True)
    _, gradient, fisher = polisher.evaluate(likelihood, chart, chart.start, True)
    for axis, step in enumerate(np.diag(0.02 / np.sqrt(fisher.diagonal()))):
        ahead, behind = (
            polisher.evaluate(likelihood, chart, chart.start + s, False)[0] for s in (step, -step)
        )
        assert gradient @ step == pytest.approx((ahead - behind) / 2, abs=2e-4), axis


def test_disagreement_with_the_plain_route_is_an_error(monkeypatch):
    searcher = searcher_for(simulated(**SMALL), source={"log10_fgw": -8.0}, search=MAXIMA)
    recompute = maximum._recompute
    monkeypatch.setattr(maximum, "_recompute", lambda *arguments: recompute(*arguments) - 0.01)
    with pytest.raises(NumericalError, match="recomputed"):
        searcher.run(searcher.observed)


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ({"log10_mc": 10.5, "log10_fgw": -7.0}, "merges before the last TOA"),
        ({"tref": 1e12}, "far from the TOAs"),
    ],
)
def test_impossible_boxes_are_refused(source, message):
    with pytest.raises(InputError, match=message):
        searcher_for(simulated(pulsars=2), source=source)


@pytest.mark.parametrize("search", [MAXIMA, {}])
def test_a_grid_too_large_for_memory_is_refused(search):
    searcher = searcher_for(
        simulated(pulsars=2, cadence_days=60),
        source={"log10_fgw": [-5.7, -5.5], "log10_mc": [6, 10]},
        search=search,
    )
    with pytest.raises(InputError, match="search the band in parts"):
        searcher.run(searcher.observed)


def test_a_short_pulsar_in_a_long_array():
    """On the array's span its red basis is degenerate, and it has fewer TOAs than modes."""
    pulsars = simulated({"snr": 15}, pulsars=4, span_years=30, cadence_days=40, red_log10_A=-14)
    late = pulsars[0].toas > pulsars[0].toas[-1] - 3 * YEAR
    columns = ("toas", "residuals", "errors", "radio_mhz", "backend_index", "design")
    pulsars[0] = replace(pulsars[0], **{name: getattr(pulsars[0], name)[late] for name in columns})
    searcher = searcher_for(
        pulsars, source={"log10_fgw": [-8.5, -7.8]}, noise={"red_span": "array"}, search=MAXIMA
    )
    result = searcher.run(searcher.observed)
    wanted = dense_glrt(pulsars, result, span=searcher.array.catalog.span)
    assert result.statistics["glrt"].value == pytest.approx(wanted, abs=1e-3)


def test_compiled_chirps_are_those_of_the_plain_formulas():
    searcher = searcher_for(simulated(pulsars=2, cadence_days=120))
    array, generator, box = searcher.array, np.random.default_rng(0), searcher.problem.box
    sources = box.clip(generator.uniform(box.low, box.high, (501, 8)))
    masses, frequencies = sources[:, 6], sources[:, 7]
    omega, lifetime = 2 * np.pi * 10**frequencies, time_to_merger(masses, frequencies)
    q, phase = chirp_phase(array.tref_to_middle, omega, lifetime)
    scale, lifetime = omega / q**3 * array.knots.half_span, lifetime - array.tref_to_middle
    mean, slope, bend = bank.shape(array.knots.half_span / lifetime)
    advance = q * np.exp(1j * (phase + scale * mean))
    plain = scale * slope, scale * bend / bank.BEND_STEP, 1 - 1 / slope, lifetime, advance
    for found, expected in zip(chirps(array, masses, frequencies), plain, strict=True):
        assert found == pytest.approx(expected, rel=1e-9, abs=1e-9)


def test_rounding_under_the_noise_that_a_loud_source_implies_makes_no_rival():
    array = {**SMALL, "cadence_days": 30}
    search_around({"snr": 1000}, {"log10_fgw": [-9, -7.4]}, array, search={"statistics": ["averaged"]})


def test_a_scan_heeds_its_monitor_after_each_part_and_the_parts_change_nothing(monkeypatch):
    searcher = searcher_for(
        simulated(pulsars=3, cadence_days=60), source={"log10_fgw": [-8.2, -7.9]}, search=MAXIMA
    )
    results, saves = [], []
    for terms in (10**9, 1):
        monkeypatch.setattr("hpc_cgw.search.scan.stages.TERMS_AT_ONCE", terms)
        monitor = Mock(wants_state=lambda: True)
        results.append(searcher.run(searcher.observed, monitor=monitor).statistics)
        saves.append(monitor.save.call_count)
    for whole, parted in zip(*(result.values() for result in results), strict=True):
        assert (whole.value, whole.source) == (parted.value, parted.source)
        assert (whole.spectrum == parted.spectrum).all()
    # Once for each pulsar's tables, and for each statistic's stages, surveys and three or more candidates.
    assert 3 + 2 * (4 + 2 + 3) <= saves[0] < saves[1]
