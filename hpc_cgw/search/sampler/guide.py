"""What steers the sampler for one waveform. It cannot bias a result, which the exact likelihood gives."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol, Self

import numpy as np

from hpc_cgw.constants import Floats
from hpc_cgw.integrator.space import Proposal, Rung
from hpc_cgw.likelihood.common_prior import CommonPosterior
from hpc_cgw.likelihood.compress import CompressedArray
from hpc_cgw.likelihood.marginal import MarginalData, MarginalLikelihood
from hpc_cgw.search.problem import Problem
from hpc_cgw.search.sampler.broad import Broad
from hpc_cgw.search.sampler.chart import Chart
from hpc_cgw.search.sampler.prior import Prior
from hpc_cgw.search.settings import SourceRanges


class Lead(NamedTuple):
    """The likeliest source so far."""

    source: Floats
    law: Floats
    draws: Sequence[Floats]  # each own pulsar's likeliest term
    lefts: Sequence[Floats]  # what it, and then others like it, leave in each one's red coordinates


class Shared(NamedTuple):
    """An item for every pulsar of the array."""

    items: list[Any]
    needed: Callable[[], bool]  # whether this rank is on its own; if not, the ranks divide the pulsars


Join = Callable[[Sequence[Any]], Shared | None]
"""From an item for each own pulsar; None if they are too large."""


class Steering(Protocol):
    """One data set's tables. `laws` are rows of the common process's log10_A and gamma."""

    deviates: int  # uniform ones, for each draw of a pulsar term

    def terms(self, sources: Floats, laws: Floats) -> Floats:
        """(pulsars, sources): ln of each factor of R in `likelihood.marginal`, approximately. Collective."""

    def share(self, join: Join) -> bool:
        """Take in the other ranks' pulsars, so that a task may call `terms`. False if it cannot."""

    def draw(self, sources: Floats, laws: Floats, uniforms: Sequence[Floats]) -> Sequence[Floats]:
        """Each own pulsar's terms, as `MarginalPulsar.subtract` takes them."""

    def focused(self, data: MarginalData, lead: Lead) -> "Steering":
        """Others, which suit sources like the `lead` better. The `data` may be shifted. Collective."""


class Survey(NamedTuple):
    """A first look at one data set."""

    chart: Chart
    loudest: float  # lnL of the Earth term's best linear fit
    broad: Callable[[Floats], Broad]  # between the first and last of these edges of bands, in log10_fgw
    seeded: Callable[[Floats, Rung, np.random.Generator], Sequence[Proposal]] = (
        lambda *_: ()
    )  # one replicate's


class Guide(ABC):
    """Holds what does not depend on the residuals."""

    effort = 1.0  # scales the draws of a round, and the budget
    draws = 1  # of each pulsar term in one exact evaluation, at least
    aliased = False  # whether a harmonic of one source can pass for another's frequency

    @abstractmethod
    def __init__(self, problem: Problem, model: MarginalLikelihood) -> None: ...

    @staticmethod
    def harmonics(ranges: SourceRanges) -> float:
        """The highest frequency at which red noise competes with these sources, over their `log10_fgw`'s."""
        return 1.0

    def narrowed(self, array: CompressedArray, prior: Prior) -> Self:
        """For a prior within its own, with the same tables."""
        return self

    @abstractmethod
    def tables(self, array: CompressedArray, data: MarginalData) -> Steering:
        """Valid until the next are made. Collective."""

    @abstractmethod
    def survey(
        self,
        array: CompressedArray,
        prior: Prior,
        tables: Any,
        common: CommonPosterior,
        size: float,
        generator: np.random.Generator,
    ) -> Survey:
        """`size` scales the work. Collective."""
