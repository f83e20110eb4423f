"""`evidence`: the likelihood ratio with everything averaged over."""

import math
from collections.abc import Iterator

import numpy as np

from hpc_cgw.constants import Floats
from hpc_cgw.data.catalog import Catalog
from hpc_cgw.likelihood import unmodelled
from hpc_cgw.likelihood.array import require_agreement
from hpc_cgw.likelihood.compress import ArrayData
from hpc_cgw.likelihood.noise_fit import NullFit
from hpc_cgw.model.source import LOG_F, LOG_H
from hpc_cgw.model.waveforms import WAVEFORMS
from hpc_cgw.search.follow.rivals import RIVALS
from hpc_cgw.search.monitor import Monitor
from hpc_cgw.search.problem import Problem
from hpc_cgw.search.sampler.check import check_best
from hpc_cgw.search.sampler.method import Sampler
from hpc_cgw.search.sampler.models import compare_models
from hpc_cgw.search.sampler.sampling import STANDS_OUT, Sampling
from hpc_cgw.search.sampler.several import Found, find_sources
from hpc_cgw.search.settings import Analysis
from hpc_cgw.statistics.base import Shapes, Statistic, Values
from hpc_cgw.statistics.follow_up import FOLLOWED, FollowUp, describe_follow_up
from hpc_cgw.statistics.posterior import Posterior
from hpc_cgw.statistics.source_samples import as_samples, best_source
from hpc_cgw.streams import OBSERVED
from hpc_cgw.tabular import bullet, number, table

PREFERRED = 2.0  # ln of the evidence for a missing common process, above which the user is told
MISSED = 0.7  # ln of the peaks that a band's limit has found over its whole integral, which then missed one
COMMON_LINE = "common_log10_A = [{:g}, {:g}]".format(*unmodelled.AMPLITUDES)


class EvidenceRatio(Statistic):
    """ln B, with B = < prod_a <L_a(signal, noise)> >_{source, common} / < prod_a <L_a(0, noise)> >_{common}.

    The inner means are over each pulsar's red noise, and its pulsar term's phase and distance. For sources
    drawn from the prior this is the most powerful test there is (Neyman and Pearson; see arXiv:0907.2569).
    """

    name, label = "evidence", "ln B"
    meaning = "ln of the Bayes factor: the likelihood ratio averaged over the source and all noise"
    finding, scan_method, swarm_method = Posterior, Sampler, Sampler
    follows_evidence, curve = True, "ln B in each band"
    uses_correlations = uses_waveform = True
    revision = 5
    figures = "hpc_cgw.report.evidence.items:posterior_items"

    def finish(self, problem: Problem, data: ArrayData, null: NullFit, outcome: Sampling) -> Posterior:
        followed = outcome.whole and outcome.samples.log_total > FOLLOWED
        follow_up = FollowUp.of(outcome) if followed else None  # first, so that no limit can change it
        samples, limits, best = outcome.samples, outcome.limits, outcome.exact.best
        assert best is not None
        require_agreement("the likelihood of evidence", *check_best(problem.likelihood, outcome))
        samples, common = samples.take(np.isfinite(samples.log_weights)), outcome.prepared.data.common
        value, source = samples.log_total, best_source(outcome)
        sources, laws = as_samples(outcome, samples.points)
        cells = np.column_stack([common.laws, np.exp(common.log_ratios) / len(common.laws)])
        bands, missing = _bands(outcome), _missing_common(outcome, value)
        models, found = compare_models(outcome), find_sources(data, outcome)
        doubts = *_warnings(outcome, missing), *_outdone(follow_up, value), *limits.warnings
        return Posterior(
            value=value,
            error=outcome.error,
            source=source,
            terms=best.terms if value > STANDS_OUT else None,
            samples=sources,
            common_samples=laws,
            weights=samples.shares,
            null_common=cells[: len(cells) * common.prior.present],
            bands=bands,
            sky_limits=limits.by_pixel[:, :3],
            sky_limits_band=limits.sky_band,
            chirp_mass_limit=limits.chirp_mass[0],
            missing_common=missing,
            models=models,
            **_several(outcome, found),
            priors=_stated_priors(problem.analysis, problem.array.catalog),
            warnings=doubts + _unconverged(found),
            limit_errors=np.r_[limits.chirp_mass[1], limits.by_band[:, 1], limits.by_pixel[:, 3]],
            circular=_circular(data, outcome),
            follow_up=follow_up,
        )

    def priors(self, analysis: Analysis, catalog: Catalog) -> Values:
        return {"distances": _stated_priors(analysis, catalog)["distances"]}

    def columns(self) -> Shapes:
        return super().columns() | {f"{self.name}_error": ()}

    def cells(self, finding: Posterior) -> Values:  # type: ignore[override]
        return super().cells(finding) | {f"{self.name}_error": finding.error}

    def describe(self, search: Values) -> list[str]:
        found = search["statistics"][self.name]
        blocks = [_by_frequency(found), _posterior(found), _models(found), _sources(found)]
        return blocks + describe_follow_up(found)


def _several(outcome: Sampling, found: list[Found]) -> Values:
    """`Posterior.sources` and `source_samples`."""
    size = len(outcome.prior.waveform.parameters)
    rows, tables = [np.zeros((0, 2 + size))], [np.zeros((0, 4 + size))]
    for k, one in enumerate(found):
        samples = one.samples.take(np.isfinite(one.samples.log_weights))
        sources, laws = as_samples(outcome, np.vstack([one.best, samples.points]))
        rows.append(np.r_[one.value, one.error, sources[0]])
        tables.append(np.column_stack([np.full(len(laws) - 1, k), samples.shares, sources[1:], laws[1:]]))
    return {"sources": np.vstack(rows), "source_samples": np.vstack(tables)}


def _unconverged(found: list[Found]) -> tuple[str, ...]:
    return tuple(
        f"ln B and the posterior of source {k + 1}, given the others, are not converged: {_budget_ended(one)}"
        for k, one in enumerate(found)
        if not one.integral.converged and len(found) > 1
    )


def _by_frequency(found: Values) -> str:
    styles = {"value": ".2f", "error": ".2f", "strain_limit": ".2g", "strain_limit_error": ".1g"}
    rows = [
        [
            f"{band['low_nhz']:.3g} to {band['high_nhz']:.3g}",
            *(number(band[key], styles[key]) for key in styles),
        ]
        for band in found["bands"]
    ]
    return "Evidence by frequency\n" + table(["nHz", "ln B", "error", "95% limit on h", "its error"], rows)


def _posterior(found: Values) -> str:
    under_null = {f"{name} under H0": ends for name, ends in found["null_posterior"].items()}
    rows = [
        [name, *(number(ends[key], ".4f") for key in ("median", "low", "high"))]
        for name, ends in (found["posterior"] | under_null).items()
        if ends["low"] < ends["high"]
    ]
    notes = [
        f"ln B = {found['value']:.2f} +- {found['error']:.2f}, for priors flat over [source] and [noise]"
    ]
    if circular := found["circular"]:
        notes.append(
            f"a {WAVEFORMS[found['waveform']].plain_kind} source has ln B = {circular['value']:.2f}, "
            "so ln of the evidence against one is "
            f"{circular['against']:.2f} +- {circular['against_error']:.2f}"
        )
    if found["sky_area_deg2"]:
        notes.append(f"the 90% region of the sky has {found['sky_area_deg2']:.3g} square degrees")
    if math.isfinite(found["chirp_mass_limit"]):
        notes.append(f"the chirp mass is below {found['chirp_mass_limit']:.3g} solar masses at 95%")
    title = f"Posterior, from {found['effective_samples']:.0f} effective samples"
    return "\n".join([title, table(["", "median", "5%", "95%"], rows), *map(bullet, notes)])


def _models(found: Values) -> str:
    rows = [
        [one["common"], *(f"{one[key]:.2f} +- {one[f'{key}_error']:.2f}" for key in ("noise", "source"))]
        for one in found["models"]
    ]
    title = "ln of each model's evidence, over that of the pulsars' own noise alone"
    return f"{title}\n{table(['common process', 'no source', 'a source'], rows)}" if rows else ""


def _sources(found: Values) -> str:
    keys = ("value", "error", "frequency_nhz", "ra_deg", "dec_deg")
    rows = [
        [k + 1, *(number(one[key]) for key in keys), number(one["source"]["log10_h"])]
        for k, one in enumerate(found["sources"])
    ]
    header = ["source", "ln B", "error", "nHz", "RA (deg)", "Dec (deg)", "log10_h"]
    return f"Each source, given the others\n{table(header, rows)}" if rows else ""


def _stated_priors(analysis: Analysis, catalog: Catalog) -> Values:
    source, noise = analysis.source, analysis.noise
    names = list(source.waveform.SOURCE._fields)
    names[LOG_H] = "log10_dist" if source.log10_dist else "log10_h"
    ranges = {name: getattr(source, name) for name in names}
    ranges |= {"log10_A": noise.log10_A, "gamma": noise.gamma}
    if noise.common_log10_A:
        ranges |= {"common_log10_A": noise.common_log10_A, "common_gamma": noise.common_gamma}
    for name, bounds in noise.varied_ranges.items():
        ranges[f"{name}_log10_A"], ranges[f"{name}_gamma"] = bounds.T.tolist()
    kinds = dict(zip(catalog.names, analysis.evidence.distance_priors(catalog), strict=True))
    return {
        "uniform": {name: list(ends) for name, ends in ranges.items()},
        "no_red_noise": list(noise.no_red_noise),
        "common_correlations": noise.common_correlations,
        "pulsar_term": analysis.evidence.pulsar_term,
        "distances": kinds if analysis.evidence.pulsar_term else {},
    }


def _bands(outcome: Sampling) -> Floats:
    """Each band's ln B is for a prior that is confined to it."""
    prior, edges, rows = outcome.prior, outcome.bands, []
    for k, (samples, error, _) in enumerate(outcome.by_band):
        value, share = samples.log_total, prior.share(edges[k : k + 2]) / prior.share(prior.box.bounds(LOG_F))
        value = value - math.log(share) if len(samples.values) else math.nan
        rows.append([*10 ** (edges[k : k + 2] + 9), value, error, outcome.limits.by_band[k, 0]])
    return np.array(rows)


def _circular(data: ArrayData, outcome: Sampling) -> Floats:
    """ln B and its error for the same ranges with the circular waveform; nothing if that is theirs."""
    if not outcome.whole or not outcome.prior.waveform.further:
        return np.zeros(0)
    found = outcome.sampler.circular().sample(data, OBSERVED, Monitor(), whole=False)
    return np.array([found.samples.log_total, found.error])


def _missing_common(outcome: Sampling, value: float) -> float:
    """A source can pass for a common process, too: so the process must rival it, or outlast its removal."""
    data = outcome.prepared.plain
    if not outcome.whole or data.common.prior.present or len(outcome.exact.best.terms) < 2:  # type: ignore[union-attr]
        return math.nan
    alone = unmodelled.log_common_ratio(data, [pulsar.red for pulsar in data.pulsars])
    if alone > PREFERRED and alone < value - 2 * PREFERRED:
        alone = unmodelled.log_common_ratio(data, outcome.exact.leftovers())
    return alone if alone > PREFERRED else math.nan


def _outdone(follow_up: FollowUp | None, value: float) -> tuple[str, ...]:
    if follow_up is None or (values := follow_up.rivals[:, 0]).max() < value:
        return ()
    name = [*RIVALS.values()][values.argmax()]
    return (f"{name} (ln B = {values.max():.1f}) explains the data better than a source ({value:.1f})",)


def _warnings(outcome: Sampling, missing: float) -> Iterator[str]:
    if math.isfinite(missing):
        yield (
            f"the data prefer a common red process (ln B = {missing:.1f}), which the model lacks and which "
            f"can pass for a source; add {COMMON_LINE} to [noise]"
        )
    if outcome.integral.alone:
        yield (
            "ln B and the posterior are not converged: only one replicate found the highest peak, and "
            "a higher may be missed; raise [search] effort"
        )
    elif not outcome.integral.converged:
        yield f"ln B and the posterior are not converged: {_budget_ended(outcome)}"
    bands = zip(outcome.bands, outcome.by_band, outcome.limits.by_band[:, 2], strict=False)
    if lows := [
        f"{10 ** (low + 9):.4g}"
        for low, one, peaks in bands
        if not one.converged or peaks > one.samples.log_total + MISSED
    ]:
        yield (
            f"ln B and the limit may be too low in the bands from {', '.join(lows)} nHz, which are not "
            "converged; to use them, raise [search] effort"
        )
    common = outcome.prepared.data.common
    top = common.laws[:, 0] > common.prior.high[0] - 0.05
    if common.prior.free[0] and np.exp(common.log_ratios[top]).sum() > 0.1 * len(top):
        yield f"the common process is at the upper edge of [noise] common_log10_A, {common.prior.high[0]:g}"


def _budget_ended(found: Sampling | Found) -> str:
    return (
        f"the budget ended at an error of {found.error:.2g} and {found.samples.effective:.0f} effective "
        "samples; raise [search] effort"
    )
