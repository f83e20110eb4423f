"""What the statistics that maximise over a source and the noise share."""

from collections.abc import Iterator

import numpy as np

from hpc_cgw.constants import Floats
from hpc_cgw.likelihood.array import ArrayLikelihood, require_agreement
from hpc_cgw.likelihood.compress import ArrayData
from hpc_cgw.likelihood.noise_fit import Noise, NullFit, with_common
from hpc_cgw.likelihood.profile import FixedSource
from hpc_cgw.likelihood.realizations import require_resolved
from hpc_cgw.likelihood.reported import reported_term
from hpc_cgw.model.source import LOG_F, Source
from hpc_cgw.search.problem import Maximum, Outcome, Problem
from hpc_cgw.statistics.base import Shapes, Statistic, Trial, Values
from hpc_cgw.statistics.fit import PER_PULSAR, Candidate, Fit
from hpc_cgw.statistics.noise import NULL_HEADER, common_line, noise_arrays, null_cells
from hpc_cgw.tabular import number, table

CANDIDATES = 5


class Maximised(Statistic):
    """A method finds the maxima, and the plain route recomputes the best.

    Each pulsar's own red noise is fitted under both hypotheses. A common process is H0's under both, so
    that the models are nested.
    """

    finding, fits_pulsars, curve = Fit, True, "scan (approximate)"
    averages: bool  # over pulsar phases and distances, which are otherwise maximised

    def finish(self, problem: Problem, data: ArrayData, null: NullFit, outcome: Outcome) -> Fit:
        maxima = _distinct(problem, outcome.maxima)[:CANDIDATES]
        best, offset = maxima[0], float(null.log_likelihood.sum())
        source = Source(*map(float, best.source)).folded()
        recomputed = _recompute(problem, data, best, source, self.averages)
        terms, distances, phases, snr, checks = recomputed.T.copy()
        require_agreement(self.name, best.log_likelihood, float(terms.sum()))
        require_agreement(self.name, float(terms.sum()), float(checks.sum()))
        terms -= null.log_likelihood
        value = float(terms.sum())
        others = [
            Candidate(min(m.log_likelihood - offset, value), Source(*map(float, m.source)).folded())
            for m in maxima[1:]
        ]
        spectrum = outcome.spectrum - [0, offset]
        spectrum[:, 1] = np.minimum(spectrum[:, 1], value)
        return Fit(
            value=value,
            source=source,
            noise=best.noise,
            terms=terms,
            distance_kpc=distances,
            p_phase=phases,
            snr=snr,
            history=outcome.history - offset,
            spectrum=spectrum,
            candidates=(Candidate(value, source), *others),
            warnings=problem.box.edge_warnings(source) + tuple(_noise_warnings(problem, best.noise)),
        )

    def value_at(
        self,
        likelihood: ArrayLikelihood,
        data: ArrayData,
        null: NullFit,
        source: Source,
        noise: Noise | None = None,
        distances_kpc: Floats | None = None,
    ) -> float:
        """The statistic at one source, maximised over noise and distances that are not given. Collective.

        One that averages over the distances always does so.
        """
        require_resolved(array := likelihood.array, source)
        free = self.averages or distances_kpc is None
        ranges = array.distance_ranges if free else np.c_[distances_kpc, distances_kpc]
        objectives = FixedSource.each(array, data, np.array(source), ranges, self.averages)
        if noise is None:
            terms = likelihood.fitter.anew(objectives, null.noise.common).terms
        else:
            pairs = zip(objectives, with_common(noise.red, noise.common)[array.own], strict=True)
            terms = likelihood.gather(np.array([objective(model[None])[0] for objective, model in pairs]))
        return float((terms - null.log_likelihood).sum())

    def campaign_columns(self, pulsars: int) -> Shapes:
        shapes: Shapes = {"red": (pulsars, 2), "common": (2,), **dict.fromkeys(PER_PULSAR, (pulsars,))}
        shapes |= {"at_truth": (), "at_truth_maximized": ()}
        return {f"{self.name}_{part}": shape for part, shape in shapes.items()}

    def campaign_cells(self, finding: Fit, trial: Trial) -> Values:
        cells = noise_arrays(finding.noise) | {part: getattr(finding, part) for part in PER_PULSAR}
        if (truth := trial.truth) and isinstance(truth.source, Source):
            at_source = (trial.problem.likelihood, trial.data, trial.null, truth.source)
            cells["at_truth"] = self.value_at(*at_source, trial.true_noise, truth.distance_kpc)
            if trial.maximize_at_truth:
                cells["at_truth_maximized"] = self.value_at(*at_source)
        return {f"{self.name}_{part}": cell for part, cell in cells.items()}

    def describe(self, search: Values) -> list[str]:
        fit = search["statistics"][self.name]
        keys = ("log10_A", "gamma", "distance_kpc", "p_phase", "snr", "term")
        rows = [
            [*null_cells(name, search), *(number(pulsar[key]) for key in keys)]
            for name, pulsar in fit["pulsars"].items()
        ]
        pulsars = table([*NULL_HEADER, "H1 log10_A", "H1 gamma", "kpc", "phase", "SNR", "share"], rows)
        pulsars += common_line("H0 and H1", fit["common"])
        keys = ("value", "frequency_nhz", "ra_deg", "dec_deg", "log10_h", "log10_mc")
        rows = [[number((found | found["source"])[key]) for key in keys] for found in fit["candidates"]]
        candidates = table(["value", "nHz", "RA (deg)", "Dec (deg)", *keys[-2:]], rows, left=0)
        blocks = [f"Pulsars at the maximum of {self.name}\n{pulsars}"]
        return [*blocks, f"Candidates of {self.name}\n{candidates}"] if len(rows) > 1 else blocks


def _distinct(problem: Problem, maxima: list[Maximum]) -> list[Maximum]:
    """Best first, without those within half a frequency bin and 20 degrees of a better one."""
    kept: list[Maximum] = []
    for maximum in sorted(maxima, key=lambda found: -found.log_likelihood):
        if not any(_alike(maximum.source, other.source, problem.array.catalog.span) for other in kept):
            kept.append(maximum)
    return kept


def _alike(first: Floats, second: Floats, span: float) -> bool:
    sines = np.sqrt((1 - first[0] ** 2) * (1 - second[0] ** 2))
    cos_angle = first[0] * second[0] + sines * np.cos(first[1] - second[1])
    bins_apart = abs(10 ** first[LOG_F] - 10 ** second[LOG_F]) * span
    return bool(bins_apart < 0.5 and cos_angle > np.cos(np.radians(20)))


def _recompute(problem: Problem, data: ArrayData, best: Maximum, source: Source, average: bool) -> Floats:
    """Every pulsar's `reported_term`."""
    array, fixed, rows = problem.array, best.distances_kpc, []
    ranges = array.distance_ranges if fixed is None else np.c_[fixed, fixed]
    fast = FixedSource.each(array, data, best.source, ranges, average) if fixed is None else None
    models, plains = (
        with_common(best.noise.red, best.noise.common),
        problem.likelihood.plain(data, best.noise),
    )
    for i, (index, plain) in enumerate(zip(array.own, plains, strict=True)):
        rule = fast[i].rule(models[index]) if fast else (np.zeros(1), np.ones(1), 0.0)
        rows.append(reported_term(plain, source, ranges[index], rule, average))
    return problem.likelihood.gather(np.array(rows).reshape(-1, 5))


def _noise_warnings(problem: Problem, noise: Noise) -> Iterator[str]:
    least, most = problem.fitter.bounds[:, 0]
    loud = np.array(problem.array.catalog.names)[noise.red[:, 0] > most - 1e-3]
    if len(loud) and most > least:
        yield f"the red noise of {', '.join(loud)} rests on the upper edge of [noise] log10_A, {most:g}"
    if problem.fitter.common_bounds is not None and noise.common is not None:
        least, most = problem.fitter.common_bounds[:, 0]
        if most > least and noise.common[0] > most - 0.05:
            yield f"the common process rests on the upper edge of [noise] common_log10_A, {most:g}"
