"""What steers the sampler for one waveform. It cannot bias a result, which the exact likelihood gives."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol, Self, runtime_checkable

import numpy as np

from hpc_cgw.constants import Floats
from hpc_cgw.likelihood.common_prior import CommonPosterior, CommonPrior
from hpc_cgw.likelihood.compress import CompressedArray
from hpc_cgw.likelihood.marginal import MarginalData, MarginalLikelihood
from hpc_cgw.likelihood.signals import Signals
from hpc_cgw.search.problem import Problem
from hpc_cgw.search.sampler.broad import Broad
from hpc_cgw.search.sampler.chart import Chart
from hpc_cgw.search.sampler.prior import Prior
from hpc_cgw.search.settings import SourceRanges


class Lead(NamedTuple):
    """The likeliest source so far."""

    source: Floats
    law: Floats
    signals: Signals
    lefts: Sequence[Floats]  # what it leaves in each own pulsar's red coordinates


class Steering(Protocol):
    """One data set's tables. `laws` are rows of the common process's log10_A and gamma."""

    deviates: int  # uniform ones, for each draw of a pulsar term

    def log_ratios(self, sources: Floats, laws: Floats) -> Floats:
        """ln R of `likelihood.marginal`, approximately. Collective."""

    def draw(self, sources: Floats, laws: Floats, uniforms: Sequence[Floats]) -> Sequence[Floats]:
        """Each own pulsar's terms, as `MarginalData.terms` takes them."""

    def follow(
        self, sources: Floats, laws: Floats, signals: Signals, lead: Lead, uniforms: Sequence[Floats]
    ) -> Sequence[Floats]:
        """As `draw`, more finely, for sources near a loud one."""


@runtime_checkable
class Focusing(Steering, Protocol):
    """Tables whose few noise models can be chosen again."""

    def focused(self, lefts: Sequence[Floats]) -> Steering:
        """Others, for signals that leave these rows in each own pulsar's red coordinates. Collective."""


class Survey(NamedTuple):
    """A first look at one data set."""

    chart: Chart
    loudest: float  # lnL of the Earth term's best linear fit
    broad: Callable[[Floats, tuple[int, ...]], Broad]  # from the edges of bands, and counts
    seeds: Floats  # points that may lie near peaks


class Budget(NamedTuple):
    """What the stages may spend."""

    effort: float  # scales the draws on the tables
    rounds: tuple[int, int]  # of adaptation at most: in a row of a study, and for a posterior
    most_scatter: tuple[
        float, float
    ]  # relative variance of exact weights about the tables', if those steer well
    last_picks: float  # exact evaluations at most, for each effective sample wanted
    totals: tuple[float, float]  # a posterior's draws on the tables: at a known position, and elsewhere
    row_samples: tuple[
        float, float
    ]  # effective ones for a row of a study, so that it misses no peak; likewise
    draws: int  # of each pulsar term, in one exact evaluation
    checked: bool = False  # whether exact values are cheap enough, and near enough, to check each round
    persistence: int = 0  # further draws on the tables, for a row that is still climbing a peak


class Guide(ABC):
    """Holds what does not depend on the residuals."""

    budget: Budget
    aliased = False  # whether a harmonic of one source can pass for another's frequency

    @abstractmethod
    def __init__(self, problem: Problem, model: MarginalLikelihood) -> None: ...

    @staticmethod
    def prior(problem: Problem, common: CommonPrior) -> Prior:
        """That of a problem's box."""
        return Prior(problem, common)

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
