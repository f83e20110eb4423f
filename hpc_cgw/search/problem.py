"""What every method is given, and what those that maximise hand back."""

import copy
import functools
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from hpc_cgw.constants import Floats
from hpc_cgw.data.catalog import Catalog
from hpc_cgw.data.pulsar import Pulsar
from hpc_cgw.errors import InputError
from hpc_cgw.likelihood.array import ArrayLikelihood
from hpc_cgw.likelihood.compress import ArrayData, CompressedArray, compress_array
from hpc_cgw.likelihood.noise_fit import Noise, NoiseFitter, NullFit
from hpc_cgw.model.distance_priors import DistancePrior
from hpc_cgw.model.source import LOG_F, LOG_MC
from hpc_cgw.parallel import Layout, balance
from hpc_cgw.search.box import Box
from hpc_cgw.search.monitor import Monitor
from hpc_cgw.search.settings import Analysis, SourceRanges
from hpc_cgw.search.sizing import dimension, pulsar_costs
from hpc_cgw.simulation.settings import InjectionSettings


@dataclass(frozen=True, eq=False)
class Problem:
    """A likelihood, the box in which to explore it, and the ranks to do so on."""

    likelihood: ArrayLikelihood
    box: Box
    analysis: Analysis
    layout: Layout

    @classmethod
    def pose(
        cls,
        catalog: Catalog,
        pulsars: Iterable[Pulsar],
        analysis: Analysis,
        layout: Layout,
        injection: InjectionSettings | None = None,
    ) -> "Problem":
        """Compress this rank's share of the pulsars, finely enough for any `injection` to be added later."""
        tref, box, knots, bases = dimension(analysis, catalog, injection)
        own = balance(pulsar_costs(catalog, bases), layout.pulsars.count)[layout.pulsars.index]
        array, observed = compress_array(catalog, pulsars, own, bases, knots, tref, analysis.noise)

        def gather(rows: Floats) -> Floats:
            whole = rows
            if len(array.own) < array.size:
                whole = np.zeros((array.size, *rows.shape[1:]))
                whole[array.own] = rows
            return layout.particles.group.merge(whole)

        seed, highest_hz = analysis.search.seed, 10 ** box.high[LOG_F]
        likelihood = ArrayLikelihood(
            array, observed, analysis.noise, gather, seed, highest_hz, analysis.search.effort
        )
        return cls(likelihood, box, analysis, layout)

    @property
    def array(self) -> CompressedArray:
        """The likelihood's pulsars."""
        return self.likelihood.array

    @property
    def fitter(self) -> NoiseFitter:
        """The likelihood's maximiser of noise."""
        return self.likelihood.fitter

    @functools.cached_property
    def distances(self) -> list[DistancePrior]:
        """The prior of every pulsar's."""
        catalog = self.array.catalog
        pairs = zip(self.analysis.evidence.distance_priors(catalog), catalog.distances_kpc, strict=True)
        return [DistancePrior(kind, *own) for kind, own in pairs]

    def at(self, tref: float) -> "Problem":
        """The same compression, for sources described at a later `tref` (s). Narrow it before use."""
        likelihood = copy.copy(self.likelihood)
        likelihood.array = replace(self.array, tref=tref)
        return replace(self, likelihood=likelihood)

    def narrowed(self, source: SourceRanges) -> "Problem":
        """Other ranges within this one's band, with the same compression and `tref`."""
        box = Box(source, float(self.array.catalog.times[-1]) - self.array.tref)
        if (box.high > self.box.high + 1e-12)[[LOG_MC, LOG_F]].any():
            raise InputError(
                "[source] log10_mc and log10_fgw must cover every range that is searched; widen them"
            )
        return replace(self, box=box, analysis=self.analysis.model_copy(update={"source": source}))


class Method(ABC):
    """Computes statistics. It is built once for a problem, and holds what does not depend on residuals."""

    needs_null = True  # if not, it and its statistics may be given None for the H0 fit

    def __init__(self, problem: Problem) -> None:
        self._problem = problem

    @abstractmethod
    def run(
        self, data: ArrayData, null: NullFit, statistics: Sequence[Any], realization: int, monitor: Monitor
    ) -> Mapping[str, Any]:
        """By name, what each statistic's `finish` takes. Collective over `layout.realizations.group`.

        `realization` keys the random streams, and is OBSERVED for the data themselves.
        """

    def moved(self, problem: Problem) -> "Method":
        """The method for a problem that differs only in the pulsars' positions."""
        return type(self)(problem)


class Maximum(NamedTuple):
    """A point that a method found, with the value that the fast kernels gave it."""

    log_likelihood: float  # relative to no signal and no red noise
    source: Floats
    noise: Noise
    distances_kpc: Floats | None = None  # None: eliminated over their ranges


class Outcome(NamedTuple):
    """One statistic's maxima, in any order. Values are log-likelihoods, with H0 not yet subtracted."""

    maxima: list[Maximum]
    history: Floats  # (runs or candidates, steps)
    spectrum: Floats  # (n, 2): frequency in Hz, value
