"""What the loop is told of a problem: where its points lie, how to start, and how to evaluate them."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from hpc_cgw.constants import Floats, Ints
from hpc_cgw.integrator.samples import Samples

Rung = Callable[[Floats], Floats]
"""ln R at rows of points. R may be noisy if it is unbiased."""

Placed = tuple[Floats, Floats]
"""The coordinates (any, points) of points in a chart, and ln of the prior's density there."""


Spread = Callable[[Mapping[int, Callable[[], Any]]], list[Any]]
"""The results of independent tasks, in order. Processes that all run the loop may divide the tasks, if each
process gets all results and tasks of one number always go to the same one. Tasks call the rough rung only."""


def in_turn(tasks: Mapping[int, Callable[[], Any]]) -> list[Any]:
    """The `Spread` of one process."""
    return [task() for task in tasks.values()]


def peak_snr(values: Floats) -> Floats:
    """That of peaks with this ln R, which `Chart.widths` takes."""
    return np.sqrt(2 * np.maximum(np.abs(values), 4))


class Ladder(Protocol):
    """Two routes to ln R: the first only steers, and the second alone gives the value."""

    def rough(self, points: Floats) -> Floats: ...

    def exact(self, points: Floats) -> Floats: ...

    def refined(self, samples: Samples) -> "Ladder | None":
        """Another, whose rungs agree better near these samples; None if it can do no better."""


class Chart(Protocol):
    """Coordinates in which peaks are nearly Gaussian."""

    periods: Floats  # of each coordinate, or 0

    def coordinates(self, points: Floats) -> Placed: ...

    def locate(self, coordinates: Floats) -> tuple[Floats, Ints]:
        """The inverse, for those that lie in the prior; and which those are."""

    def widths(self, points: Floats, snr: Floats) -> Floats:
        """(points, coordinates): roughly those of a peak at each point, whose ln R is snr^2 / 2."""


class Space(NamedTuple):
    """The domain of an integral."""

    chart: Chart
    strata: Callable[[Floats], Ints]  # each point's; every stratum gets attention, however little it holds
    along: int = 0  # the column in which picks are spread evenly
    images: Callable[[Floats], tuple[Floats, Ints]] | None = (
        None  # other points of equal R, and their origins
    )
    # Other charts that may suit some weighted points better, each with a mask of those.
    alternatives: Callable[[Floats, Floats], Sequence[tuple[Chart, np.ndarray]]] = lambda *_: ()


class Proposal(Protocol):
    """A sum of parts, each a density."""

    shares: Floats  # of the draws that each part gets at first

    def draw(self, counts: Ints, generator: np.random.Generator) -> tuple[Floats, Ints]:
        """So many independent draws of each part, less those outside the prior; and the part of each."""

    def densities(self, cloud: "Cloud") -> Floats:
        """(parts, points): over the prior's."""


Start = Callable[[np.random.Generator], Sequence[Proposal]]
"""The first proposals of one replicate."""


class Cloud:
    """Points, with their coordinates in each chart and their density under each proposal, found only once."""

    def __init__(self, points: Floats) -> None:
        self.points = points
        self._placed: dict[Chart, Placed] = {}
        self._densities: dict[Proposal, Floats] = {}

    def placed(self, chart: Chart) -> Placed:
        if chart not in self._placed:
            self._placed[chart] = chart.coordinates(self.points)
        return self._placed[chart]

    def densities(self, proposal: Proposal) -> Floats:
        if proposal not in self._densities:
            self._densities[proposal] = proposal.densities(self)
        return self._densities[proposal]

    def take(self, rows: Ints, kept: Sequence[Proposal] = ()) -> "Cloud":
        """Some of the points, which remember their densities under the `kept` proposals."""
        some = Cloud(self.points[rows])
        some._placed = {chart: (at[:, rows], logs[rows]) for chart, (at, logs) in self._placed.items()}
        some._densities = {one: self._densities[one][:, rows] for one in kept if one in self._densities}
        return some

    def joined(self, later: "Cloud") -> "Cloud":
        both = Cloud(np.vstack([self.points, later.points]))
        for chart, (at, logs) in self._placed.items():
            both._placed[chart] = (
                np.hstack([at, later.placed(chart)[0]]),
                np.append(logs, later.placed(chart)[1]),
            )
        both._densities = {
            one: np.hstack([known, later.densities(one)]) for one, known in self._densities.items()
        }
        return both
