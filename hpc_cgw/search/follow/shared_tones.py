"""Rivals whose amplitudes all pulsars share: the delay in pulsar a is sum_k P_ak (c_k cos + s_k sin).

The amplitudes tie the pulsars together, so they are drawn, and each pulsar's noise is summed exactly. The
proposal is their closed-form posterior under a few noise models: at first those that H0 and the candidate
imply, and then those that the last round's samples do.
"""

import functools
import math
from collections.abc import Sequence

import numpy as np

from hpc_cgw.constants import Floats
from hpc_cgw.integrator.samples import Samples
from hpc_cgw.search.follow.amplitudes import Amplitudes, wary
from hpc_cgw.search.follow.scene import Scene, Weighed, choose, log_sum
from hpc_cgw.search.sampler.noise_draws import Remainder, mean_terms

DRAWS, EVEN, MOST_ROUNDS = 256, 0.2, 5  # of a round; and the effective share of them that ends the rounds
MODELS = 4  # from a round's samples
STRAIN_STEP = 0.25  # dex; six amplitudes fix their variance more closely than two
HERTZ, LAW, AMPLITUDES = 0, slice(1, 3), slice(3, None)  # of a point


def clock(scene: Scene) -> Weighed:
    """The same sinusoid in every pulsar."""
    return _weigh(scene, np.ones((scene.array.size, 1)))


def ephemeris(scene: Scene) -> Weighed:
    """Each pulsar's direction, dotted with a sinusoidal shift of the barycentre."""
    return _weigh(scene, scene.array.catalog.positions)


def _weigh(scene: Scene, patterns: Floats) -> Weighed:
    first, count = scene.first_lefts(), math.ceil(DRAWS * scene.size)
    samples = _round(scene, patterns, first, count)
    for _ in range(MOST_ROUNDS - 1):
        if samples.effective > EVEN * count:
            break
        latest = _remainders(scene, patterns, samples.points[scene.pick(samples.log_weights, MODELS)])
        lefts = [np.vstack([old[:1], new.left[:, 0]]) for old, new in zip(first, latest, strict=True)]
        samples = _round(scene, patterns, lefts, count)

    def draw(number: int) -> tuple[Sequence[Remainder], Floats]:
        points = samples.points[scene.pick(samples.log_weights, number)]
        return _remainders(scene, patterns, points), points[:, LAW]

    error = math.sqrt(max(1 / samples.effective - 1 / count, 0))
    return Weighed(samples.log_total, error, float(samples.points[samples.values.argmax(), HERTZ]), draw)


def _round(scene: Scene, patterns: Floats, lefts: Sequence[Floats], count: int) -> Samples:
    data, generator, (cells, _, whiteners) = scene.data, scene.generator, scene.noise(lefts)
    fit = functools.partial(_fit, scene, patterns, whiteners, len(cells))
    rule = scene.prior.rule(scene.array.knots, lambda hertz: fit(hertz).log_ratios)
    models, chances = np.arange(count) % len(cells), (wary(rule.curves, rule.log_weights), wary(cells))
    shares = np.log(np.bincount(models) / count)[:, None]
    tones, laws = (choose(each[models], generator) for each in chances)
    distinct, which = np.unique(tones, return_inverse=True)
    amplitudes, densities = fit(rule.hertz[distinct]).draw(models, which, generator)
    densities += shares + chances[0][:, tones] + chances[1][:, laws]
    points = np.column_stack([rule.hertz[tones], data.common.laws[laws], amplitudes])
    terms = mean_terms(data, _remainders(scene, patterns, points), points[:, LAW])
    values = np.nan_to_num(terms.sum(axis=0) + data.common.log_ratio(points[:, LAW]), nan=-np.inf)
    priors = rule.log_weights[tones] - math.log(cells.shape[1])
    return Samples(points, values, values + priors - log_sum(densities.T) - math.log(count))


def _fit(
    scene: Scene, patterns: Floats, whiteners: Sequence[Floats], models: int, hertz: Floats
) -> Amplitudes:
    triples, size = zip(scene.tones, scene.data.pulsars, whiteners, strict=True), 2 * patterns.shape[1]
    own = [tones(hertz).products(pulsar.red, each) for tones, pulsar, each in triples]
    every = scene.data.model.gather(np.reshape(own, (-1, models, len(hertz), 2, 3)))
    norms = np.einsum("akl,amfij->mfkilj", patterns[:, :, None] * patterns[:, None], every[..., :2])
    pulls = np.einsum("ak,amfi->mfki", patterns, every[..., 2])
    products = np.concatenate([one.reshape(models, len(hertz), size, -1) for one in (norms, pulls)], axis=3)
    return Amplitudes(products, scene.prior.variances(hertz, STRAIN_STEP))


def _remainders(scene: Scene, patterns: Floats, points: Floats) -> list[Remainder]:
    hertz, which = np.unique(points[:, HERTZ], return_inverse=True)
    amplitudes = points[:, AMPLITUDES].reshape(len(points), -1, 2)
    return [
        Remainder(*tones(hertz).subtract(pulsar.red, which, patterns[index, None] @ amplitudes))
        for index, tones, pulsar in zip(scene.array.own, scene.tones, scene.data.pulsars, strict=True)
    ]
