"""A statistic with its own method, result and figure, in one file."""

from dataclasses import dataclass

import numpy as np

from hpc_cgw.model.source import Source
from hpc_cgw.report import style
from hpc_cgw.report.content import Plot
from hpc_cgw.search.problem import Method
from hpc_cgw.statistics.base import Finding, Statistic
from hpc_cgw.streams import stream


@dataclass(frozen=True, eq=False)
class Best(Finding):
    value: float
    source: Source
    tried: np.ndarray

    def summary(self, names):
        return super().summary(names) | {"worst": float(self.tried.min())}


class Darts(Method):
    def run(self, data, null, statistics, realization, monitor):
        likelihood, box = self._problem.likelihood, self._problem.box
        points = stream(likelihood.seed, realization, 0, "darts").uniform(
            box.low, box.high, (3, len(box.low))
        )
        sources, pulsars = [Source(*point) for point in points.tolist()], likelihood.plain(data, null.noise)
        own = np.array([[one.residuals @ one.signal(s, 1.0, 0.0) for s in sources] for one in pulsars])
        return {one.name: (sources, np.arcsinh(likelihood.gather(own).sum(axis=0))) for one in statistics}


class Toy(Statistic):
    name, label, meaning = "best_dart", "Dart", "best match of three random sources"
    finding, scan_method, swarm_method, figures = Best, Darts, Darts, f"{__name__}:figures"

    def finish(self, problem, data, null, outcome):
        sources, values = outcome
        return Best(float(values.max()), sources[values.argmax()], values)

    def campaign_columns(self, pulsars):
        return {"darts_tried": (3,)}

    def campaign_cells(self, finding, trial):
        return {"darts_tried": finding.tried}

    def describe(self, search):
        return [f"The worst dart scored {search['statistics'][self.name]['worst']:.2f}"]


def figures(record, name):
    def draw():
        figure, (axes,) = style.panels(1)
        axes.plot(record.result.statistics[name].tried)
        return figure

    yield Plot("darts", "Every dart", "In the order thrown.", draw)
