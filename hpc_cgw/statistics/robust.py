"""`robust`: the source against noise, or against tones in single pulsars."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

from hpc_cgw.constants import Floats
from hpc_cgw.data.catalog import Catalog
from hpc_cgw.likelihood.compress import ArrayData
from hpc_cgw.likelihood.noise_fit import NullFit
from hpc_cgw.likelihood.tones import log_tone_evidence
from hpc_cgw.model.source import LOG_F, LOG_H
from hpc_cgw.model.waveforms import AnySource, read_source, source_arrays
from hpc_cgw.search.problem import Problem
from hpc_cgw.search.sampler.method import Sampler
from hpc_cgw.search.sampler.sampling import Sampling
from hpc_cgw.search.settings import Analysis
from hpc_cgw.statistics.base import Finding, Statistic, Values, by_pulsar
from hpc_cgw.statistics.evidence import EvidenceRatio

UNLIKELY = 1e-3  # of H0's best cell of the common process; no tone in one pulsar revives a cell below it
EXPLAINS = 2.0  # ln odds of a tone, above which the user is told


@dataclass(frozen=True, eq=False)
class RobustRatio(Finding):
    """The value, with the error and the source of `evidence`."""

    value: float
    error: float
    source: AnySource
    tones: Floats  # ln of each pulsar's evidence ratio for a tone of its own
    warnings: tuple[str, ...]

    def to_arrays(self) -> Values:
        return vars(self) | source_arrays(self.source) | {"warnings": np.array(self.warnings, dtype=str)}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> Self:
        value, error, source = (
            float(arrays["value"]),
            float(arrays["error"]),
            read_source(arrays),
        )
        return cls(value, error, source, arrays["tones"], tuple(arrays["warnings"].tolist()))

    def summary(self, names: tuple[str, ...]) -> Values:
        extra = {
            "error": self.error,
            "pulsars": by_pulsar(names, tone=self.tones),
            "warnings": list(self.warnings),
        }
        return super().summary(names) | extra


class Robust(Statistic):
    """ln B - ln < prod_a (1 - p + p B_a) >, with B_a the evidence ratio of a tone in pulsar a alone.

    Each of N pulsars has a tone with a prior probability p = 1 / (N + 1), and the mean is over H0's posterior
    of the common process. This follows the line-robust statistic of Keitel et al., arXiv:1311.5738.
    """

    name, label = "robust", "robust ln B"
    meaning = "ln of the Bayes factor of a source against noise that may have tones in single pulsars"
    finding, scan_method, swarm_method = RobustRatio, Sampler, Sampler
    follows_evidence = uses_correlations = uses_waveform = True  # in B; the tones have neither
    revision = EvidenceRatio.revision
    figures = "hpc_cgw.report.evidence.tones:tone_items"

    def finish(self, problem: Problem, data: ArrayData, null: NullFit, outcome: Sampling) -> RobustRatio:
        array, box, common, best = (
            problem.array,
            problem.box,
            outcome.prepared.plain.common,
            outcome.exact.best,
        )
        assert best is not None
        corners = np.array([box.low, box.high])
        corners[:, LOG_H] = corners[::-1, LOG_H] if box.by_distance else corners[:, LOG_H]
        ranges = box.bounds(LOG_F), box.sources(corners)[:, LOG_H]
        cells = np.flatnonzero(common.log_ratios > common.log_ratios.max() + math.log(UNLIKELY))
        anchors, shares = common.prior.stencil(common.laws[cells], order=2)
        distinct, slots = np.unique(anchors, return_inverse=True)
        own = [
            [log_tone_evidence(p, a, array.knots, *ranges) for a in distinct.tolist()]
            for p in outcome.prepared.plain.pulsars
        ]
        tones = problem.likelihood.gather(np.reshape(own, (-1, len(distinct))))
        tones = (tones[:, slots.reshape(anchors.shape)] * shares).sum(axis=2)
        log_weights = common.log_ratios[cells] - np.logaddexp.reduce(common.log_ratios[cells])
        factors = np.logaddexp(math.log(array.size), tones) - math.log(array.size + 1)
        penalty = float(np.logaddexp.reduce(factors.sum(axis=0) + log_weights))
        each, value = np.logaddexp.reduce(tones + log_weights, axis=1), outcome.samples.log_total
        warnings = []
        if penalty > max(value - EXPLAINS, EXPLAINS):
            name = array.catalog.names[int(each.argmax())]
            warnings.append(
                f"a tone in {name} alone (ln B = {each.max():.1f}) explains the data as well as a source"
            )
        source = outcome.prior.waveform.SOURCE(*outcome.prior.sources(best.point[None])[0]).folded()
        return RobustRatio(value - penalty, outcome.error, source, each, tuple(warnings))

    def priors(self, analysis: Analysis, catalog: Catalog) -> Values:
        return EvidenceRatio().priors(analysis, catalog)
