"""H0's posterior of the common process stops early only where nothing is left."""

import numpy as np
import pytest
from scipy.special import logsumexp

from hpc_cgw.likelihood.common_prior import CommonPosterior, CommonPrior

SPAN = 4.7e8
FREQUENCIES = np.arange(1, 15) * 3.156e7 / SPAN


@pytest.mark.parametrize("slopes", [(13 / 3, 13 / 3), (2.0, 6.0)])
@pytest.mark.parametrize("seed", range(6))
def test_a_posterior_of_any_steepness_is_that_of_every_cell(slopes, seed):
    """The likelihood is that of `pulsars` with white noise of unit power in each of 14 modes."""
    generator = np.random.default_rng(seed)
    pulsars, truth = 10 ** generator.uniform(0.5, 3), generator.uniform(-15.5, -13.5)

    def variances(log10_A, gamma):
        return 1 + 100.0 ** (log10_A + 14) * FREQUENCIES**-gamma

    def log_likelihood(law):
        model = variances(*law or (-100.0, 0.0))
        return -pulsars * np.sum(np.log(model) + variances(truth, 13 / 3) / model)

    bounds = np.array([[-18.0, slopes[0]], [-13.0, slopes[1]]])
    prior = CommonPrior(bounds, lambda gamma: -14 + gamma * np.log10(FREQUENCIES[0]) / 2, SPAN)
    found = CommonPosterior(prior, lambda anchor: log_likelihood(prior.law(anchor)))
    every = np.array([log_likelihood(tuple(law)) for law in found.laws])
    means = [np.exp(each - logsumexp(each)) @ found.laws for each in (found.log_ratios, every)]
    assert (np.abs(means[0] - means[1]) < [0.03, 0.15]).all()  # the cubics between slopes err so much
    assert means[0][0] == pytest.approx(truth, abs=0.3)


def test_a_dip_before_the_peak_of_a_like_posterior_does_not_end_it():
    """An estimate of the correlated evidence is far too low where the process is much too faint."""
    prior = CommonPrior(np.array([[-18.0, 13 / 3], [-13.0, 13 / 3]]), lambda _: -16.5, SPAN)

    def plain(anchor):
        return 150 * np.exp(-(((anchor - 15) / 3) ** 2)) - 100 * max(anchor - 17, 0)

    like = CommonPosterior(prior, plain)
    found = CommonPosterior(prior, lambda anchor: plain(anchor) - 50 * (anchor in (8, 9, 10)), like)
    assert found.log_evidence == pytest.approx(like.log_evidence, abs=0.01)
