import numpy as np
import pytest
from arrays import searcher_for, simulated
from dense import Dense
from scipy.special import logsumexp, softmax
from scipy.stats import ks_2samp

from hpc_cgw.likelihood.noise_fit import Noise, with_common
from hpc_cgw.likelihood.red import null_log_likelihood


def test_no_point_of_a_fine_grid_beats_the_null_fit():
    pulsars = simulated({"snr": 15}, dataset="B")
    searcher = searcher_for(pulsars)
    null = searcher.fit_null(searcher.observed)
    grid = np.stack(np.meshgrid(np.linspace(-20, -11, 150), np.linspace(0, 7, 36)), axis=-1).reshape(-1, 2)
    for data, value in zip(searcher.observed, null.log_likelihood, strict=True):
        assert null_log_likelihood(data, with_common(grid, None)).max() < value + 1e-3
    for i in (0, 7, 19):
        dense = Dense(pulsars[i], 0).use_noise(null.noise.red[i])
        assert dense.log_likelihood() == pytest.approx(null.log_likelihood[i], abs=1e-4)
        assert np.sum(dense.whiten(pulsars[i].residuals) ** 2) == pytest.approx(null.chi_squared[i])
        assert null.degrees_of_freedom[i] == len(pulsars[i].toas) - 8


def test_the_common_process_is_at_the_median_of_its_posterior():
    pulsars = simulated(pulsars=8, cadence_days=90, red_log10_A=-17, common_log10_A=-14.2)
    searcher = searcher_for(
        pulsars, noise={"red_components": 8, "common_log10_A": [-18, -13], "common_components": 8}
    )
    # Midpoints in each pulsar's own two parameters, and in the common amplitude.
    own = np.stack(np.meshgrid(np.arange(-19.9, -11, 0.2), np.arange(0.25, 7, 0.5)), axis=-1).reshape(-1, 2)
    levels = np.arange(-17.95, -13, 0.1)
    logs = [
        sum(logsumexp(null_log_likelihood(data, with_common(own, (a, 13 / 3)))) for data in searcher.observed)
        for a in levels
    ]
    median = np.interp(0.5, np.cumsum(softmax(logs)), levels + 0.05)
    assert searcher.null.noise.common == pytest.approx((median, 13 / 3), abs=0.03)
    assert median == pytest.approx(-14.2, abs=0.2)


def test_drawn_background_has_hellings_downs_correlations():
    pulsars = simulated(pulsars=4, gap_fraction=0, error_us=0.001, radio_mhz=[1400])
    searcher = searcher_for(pulsars)
    quiet = Noise(np.tile([-20.0, 0], (4, 1)))
    draws = [searcher.draw(quiet, number, gwb=(-13, 0.0)) for number in range(150)]
    modes = np.array([[data.red[10:] for data in draw] for draw in draws])
    x = (1 - pulsars[0].position @ np.array([p.position for p in pulsars[1:]]).T) / 2
    found = np.corrcoef(modes.swapaxes(0, 1).reshape(4, -1))[0, 1:]
    assert found == pytest.approx(1.5 * x * np.log(x) - x / 4 + 0.5, abs=0.04)


def test_p_values_of_noise_drawn_toa_by_toa_are_uniform():
    array = {"pulsars": 4, "cadence_days": 60, "red_log10_A": [-14.5, -13.5], "red_components": 6}
    sections = {
        "source": {"log10_fgw": -8.2, "log10_mc": 9},
        "search": {"statistics": ["averaged"], "effort": 0.25},
    }
    observed = []
    for seed in range(40):
        pulsars = simulated(**array, noise_seed=seed)
        searcher = searcher_for(pulsars, **sections)
        observed.append(searcher.run(searcher.observed).statistics["averaged"].value)
    truth = Noise(np.array([pulsar.noise.red for pulsar in pulsars]))
    background = [searcher.run(searcher.draw(truth, n), n).statistics["averaged"].value for n in range(80)]
    assert ks_2samp(observed, background).pvalue > 0.01
