"""Realizations that look, to a fit of the red noise, as the data do.

Plain draws from the H0 fit use the data twice: whatever raises a statistic by chance also raises the noise
that it is ranked in, so p-values crowd towards 0.5. Given the likelihood of the noise, which is a sufficient
statistic, the data no longer depend on the true noise. So each pulsar draws many realizations of its fit, and
keeps the one whose posterior is nearest to that of its data. A GWB is drawn once, and is in all of them.
"""

from dataclasses import dataclass, field

import numpy as np

from hpc_cgw.constants import Floats
from hpc_cgw.likelihood.array import ArrayLikelihood
from hpc_cgw.likelihood.compress import ArrayData, PulsarData
from hpc_cgw.likelihood.noise_grid import Law, NoiseGrid, Sheet, Shelf
from hpc_cgw.streams import stream
from hpc_cgw.studies.draws import DrawnNoise, colouring

TRIES = 256


class _Matcher:
    """Draws one pulsar."""

    def __init__(self, observed: PulsarData, bounds: Floats, red: Floats, common: Law, shared: Law) -> None:
        """`common` is the process that it draws itself, and `shared` stands for that and any GWB."""
        pulsar = self._pulsar = observed.pulsar
        grid = NoiseGrid(pulsar, bounds, 1, Shelf())
        self._sheet, self._axes = grid.sheet(shared), grid.red_axes
        self._colour = colouring(pulsar, red, common)
        self._to_red = self._colour.T @ grid.red_axes
        self._wanted = _roots(self._sheet, (observed.values @ grid.red_axes)[None])[0]

    def draw(self, generator: np.random.Generator, gwb: Floats, leftover: float) -> PulsarData:
        deviates = generator.standard_normal((TRIES, len(self._to_red)))
        overlaps = _roots(self._sheet, deviates @ self._to_red + gwb @ self._axes) @ self._wanted
        return PulsarData(self._pulsar, self._colour @ deviates[overlaps.argmax()] + gwb, leftover)


def _roots(sheet: Sheet, coordinates: Floats) -> Floats:
    """(rows, models): square roots of the posterior, whose dot products give Hellinger's distance."""
    terms = sheet.log_tables(coordinates).swapaxes(0, 1).reshape(len(coordinates), -1)
    roots = np.exp(np.maximum(terms - terms.max(axis=1, keepdims=True), -60) / 2).astype(float)
    return roots / np.sqrt(np.einsum("ij,ij->i", roots, roots))[:, None]


@dataclass(frozen=True, eq=False)
class MatchedNoise(DrawnNoise):
    """Each pulsar chooses among its own draws."""

    matchers: list[_Matcher] = field(default_factory=list)

    @classmethod
    def to(cls, likelihood: ArrayLikelihood, fit: DrawnNoise) -> "MatchedNoise":
        """For the likelihood's observed data, given their H0 fit."""
        laws = fit.noise.common, fit.covariance(likelihood.array.catalog.span).common
        pairs = zip(likelihood.observed, fit.noise.red[likelihood.array.own], strict=True)
        matchers = [_Matcher(data, likelihood.fitter.bounds, red, *laws) for data, red in pairs]
        return cls(fit.noise, fit.gwb, matchers=matchers)

    def draw(self, likelihood: ArrayLikelihood, realization: int, purpose: str = "noise") -> ArrayData:
        plain, key = likelihood.draw(self.noise, realization, None, purpose), (likelihood.seed, realization)
        gwbs = likelihood.draw_gwb(self.gwb, realization, purpose)
        return [
            matcher.draw(stream(*key, int(index), f"{purpose}/matched"), gwb, one.leftover)
            for matcher, index, gwb, one in zip(self.matchers, likelihood.array.own, gwbs, plain, strict=True)
        ]
