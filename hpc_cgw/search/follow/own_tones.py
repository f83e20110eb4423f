"""Rivals in which a pulsar has amplitudes of its own. The pulsars then separate, and a quadrature serves."""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hpc_cgw.constants import Floats
from hpc_cgw.search.follow.amplitudes import Amplitudes
from hpc_cgw.search.follow.scene import Scene, Weighed, choose, log_sum, normalised
from hpc_cgw.search.sampler.noise_draws import Remainder
from hpc_cgw.weights import resample

UNLIKELY = 1e-3  # of H0's best cell of the common process; no tone in one pulsar revives a cell below it
NEGLIGIBLE = 10.0  # ln of the heaviest frequency's weight, over that of one which is dropped
QUANTILES = 32  # of a tone's frequency
DRAWS = 8  # of a pulsar's amplitudes, among which the exact likelihood chooses


class Singles(NamedTuple):
    """A tone in each pulsar alone."""

    log_ratios: Floats  # (pulsars, cells of the common process)
    log_weights: Floats  # H0's posterior of those cells
    laws: Floats
    hertz: Floats  # (pulsars, QUANTILES): evenly through each tone's posterior

    @classmethod
    def of(cls, scene: Scene) -> "Singles":
        common, gather = scene.data.common, scene.data.model.gather
        cells = np.flatnonzero(common.log_ratios > common.log_ratios.max() + math.log(UNLIKELY))
        log_weights = normalised(common.log_ratios[cells])
        anchors, shares = common.prior.stencil(common.laws[cells], order=2)
        distinct, slots = np.unique(anchors, return_inverse=True)
        typical, rows = (
            distinct.tolist().index(common.prior.nearest(common.laws[cells[log_weights.argmax()]])),
            [],
        )
        for own in range(len(scene.tones)):
            rule = scene.prior.rule(
                scene.array.knots, functools.partial(_curves, scene, own, distinct.tolist())
            )
            logs = rule.curves + rule.log_weights
            quantiles = resample(np.exp(normalised(logs[typical])), QUANTILES, 0.5)
            rows.append(np.append(rule.hertz[quantiles], log_sum(logs)))
        hertz, values = np.hsplit(gather(np.reshape(rows, (-1, QUANTILES + len(distinct)))), [QUANTILES])
        ratios = (values[:, slots.reshape(anchors.shape)] * shares).sum(axis=2)
        return cls(ratios, log_weights, common.laws[cells], hertz)

    @property
    def each(self) -> Floats:
        """ln of each one's evidence ratio."""
        return log_sum(self.log_ratios + self.log_weights)

    def tone(self, scene: Scene) -> Weighed:
        """A sinusoid in one pulsar, which is any of them with equal chance."""

        def draw(count: int) -> tuple[Sequence[Remainder], Floats]:
            picks = scene.pick((self.log_ratios + self.log_weights).ravel(), count)
            pulsars, cells = np.divmod(picks, len(self.laws))
            hertz = self.hertz[pulsars, scene.generator.integers(QUANTILES, size=count)]
            return _remainders(scene, hertz, pulsars == scene.array.own[:, None]), self.laws[cells]

        value = float(log_sum(self.each)) - math.log(scene.array.size)
        return Weighed(value, 0.0, float(np.median(self.hertz[self.each.argmax()])), draw)


def incoherent(scene: Scene) -> Weighed:
    """One frequency, with a strain and a phase of its own in every pulsar."""
    common = scene.data.common

    def curves(anchors: Sequence[int], hertz: Floats) -> Floats:
        own = [_curves(scene, k, anchors, hertz) for k in range(len(scene.tones))]
        return scene.data.model.gather(np.reshape(own, (-1, len(anchors), len(hertz)))).sum(axis=0)

    guides = sorted(set(scene.noise(scene.first_lefts())[1]))
    rule = scene.prior.rule(scene.array.knots, functools.partial(curves, guides))
    kept = (normalised(rule.curves + rule.log_weights) > -NEGLIGIBLE).any(axis=0)
    hertz, known = rule.hertz[kept], dict(zip(guides, rule.curves[:, kept], strict=True))

    def logs(anchor: int) -> Floats:
        if anchor not in known:
            known[anchor] = curves([anchor], hertz)[0]
        return known[anchor] + rule.log_weights[kept]

    posterior = scene.posterior(lambda anchor: float(log_sum(logs(anchor))))

    def draw(count: int) -> tuple[Sequence[Remainder], Floats]:
        laws = common.laws[scene.pick(posterior.log_ratios, count)]
        tones = choose(np.array([logs(common.prior.nearest(law)) for law in laws]), scene.generator)
        return _remainders(scene, hertz[tones], np.ones((len(scene.tones), count), dtype=bool)), laws

    typical = common.prior.nearest(common.laws[posterior.log_ratios.argmax()])
    peak = hertz[(logs(typical) - rule.log_weights[kept]).argmax()]
    return Weighed(posterior.log_evidence - common.log_evidence, 0.0, float(peak), draw)


def _curves(scene: Scene, own: int, anchors: Sequence[int], hertz: Floats) -> Floats:
    tones, variances = scene.tones[own](hertz), scene.prior.variances(hertz)
    return np.array([tones.log_ratios(scene.data.pulsars[own], anchor, variances) for anchor in anchors])


def _remainders(scene: Scene, hertz: Floats, present: np.ndarray) -> list[Remainder]:
    """Weighted draws of each own pulsar's amplitudes, at each frequency where it has a tone."""
    (distinct, which), remainders = np.unique(hertz, return_inverse=True), []
    whiteners, variances = scene.noise(scene.first_lefts())[2], scene.prior.variances(distinct)
    models = np.arange(len(hertz) * DRAWS) % 2
    for own, (pulsar, has) in enumerate(zip(scene.data.pulsars, present, strict=True)):
        if not has.any():
            remainders.append(Remainder(np.tile(pulsar.red, (len(hertz), 1, 1)), np.zeros((len(hertz), 1))))
            continue
        tones = scene.tones[own](distinct)
        fit = Amplitudes(tones.products(pulsar.red, whiteners[own]), variances)
        amplitudes, densities = fit.draw(models, which.repeat(DRAWS), scene.own_generators[own])
        left, gains = tones.subtract(pulsar.red, which, amplitudes.reshape(-1, DRAWS, 2) * has[:, None, None])
        densities = log_sum(densities.T).reshape(-1, DRAWS) - math.log(2)
        remainders.append(Remainder(left, gains - densities * has[:, None]))
    return remainders
