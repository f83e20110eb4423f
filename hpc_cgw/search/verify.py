"""Turn a method's best point into a reported fit, recomputing its value by the plain route."""

import numpy as np

from hpc_cgw.constants import Floats
from hpc_cgw.errors import NumericalError
from hpc_cgw.likelihood.compress import ArrayData
from hpc_cgw.likelihood.plain import PlainPulsar
from hpc_cgw.likelihood.profile import FixedSource
from hpc_cgw.model.source import LOG_F, Source
from hpc_cgw.search.noise import NoiseFit, with_common
from hpc_cgw.search.problem import Maximum, Outcome, Problem
from hpc_cgw.search.result import Candidate, Fit, Noise, NullFit

ABSOLUTE_TOLERANCE = 0.02
RELATIVE_TOLERANCE = 1e-6
CANDIDATES = 5


def plain_pulsars(problem: Problem, data: ArrayData, noise: Noise) -> list[PlainPulsar]:
    """The plain likelihood of each own pulsar."""
    triples = zip(problem.array.own, data, problem.fitter.variances(noise), strict=True)
    return [PlainPulsar(problem.array, int(index), residuals, phi) for index, residuals, phi in triples]


def report_null(problem: Problem, data: ArrayData, fit: NoiseFit) -> NullFit:
    """The H0 fit with its goodness of fit. Collective."""
    rows = [
        (
            plain.log_likelihood(),
            plain.residuals @ plain.residuals + own.leftover,
            own.pulsar.degrees_of_freedom,
        )
        for plain, own in zip(plain_pulsars(problem, data, fit.noise), data, strict=True)
    ]
    terms, chi_squared, degrees_of_freedom = problem.fitter.everywhere(np.array(rows).reshape(-1, 3)).T.copy()
    _require_agreement("the H0 likelihood", fit.value, float(terms.sum()))
    return NullFit(fit.noise, terms, chi_squared, degrees_of_freedom)


def report_fit(problem: Problem, data: ArrayData, null: NullFit, statistic: str, outcome: Outcome) -> Fit:
    """The best of the outcome's maxima, with H0 subtracted. Collective."""
    maxima = distinct(problem, outcome.maxima)[:CANDIDATES]
    best, offset = maxima[0], float(null.log_likelihood.sum())
    source = Source(*map(float, best.source)).folded()
    terms, distances, phases, snr = _recompute(problem, data, best, source, statistic == "averaged").T.copy()
    _require_agreement(statistic, best.log_likelihood, float(terms.sum()))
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
        warnings=problem.box.edge_warnings(source) + _noise_warnings(problem, best.noise),
    )


def distinct(problem: Problem, maxima: list[Maximum]) -> list[Maximum]:
    """Best first, without those within half a frequency bin and 20 degrees of a better one."""
    kept: list[Maximum] = []
    for maximum in sorted(maxima, key=lambda found: -found.log_likelihood):
        if not any(_alike(maximum.source, other.source, problem.array.catalog.span) for other in kept):
            kept.append(maximum)
    return kept


def _alike(first: Floats, second: Floats, span: float) -> bool:
    sines = np.sqrt((1 - first[0] ** 2) * (1 - second[0] ** 2))
    cos_angle = first[0] * second[0] + sines * np.cos(first[1] - second[1])
    return bool(
        abs(10 ** first[LOG_F] - 10 ** second[LOG_F]) * span < 0.5 and cos_angle > np.cos(np.radians(20))
    )


def _recompute(problem: Problem, data: ArrayData, best: Maximum, source: Source, average: bool) -> Floats:
    """(pulsars, 4): lnL, most likely distance (kpc) and phase (rad), and the SNR there."""
    array, rows = problem.array, []
    ranges = (
        array.distance_ranges if best.distances_kpc is None else np.stack([best.distances_kpc] * 2, axis=1)
    )
    fast = FixedSource.each(array, data, best.source, ranges, average) if best.distances_kpc is None else None
    models = with_common(best.noise.red, best.noise.common)
    for i, (index, plain) in enumerate(zip(array.own, plain_pulsars(problem, data, best.noise), strict=True)):
        shares, weights, best_share = fast[i].rule(models[index]) if fast else (np.zeros(1), np.ones(1), 0.0)
        low, high = ranges[index]
        distance = low + best_share * (high - low)
        phase = float(plain.over_phase(source, np.array([distance]), average=False)[1][0])
        signal = plain.signal(source, distance, phase)
        value = plain.log_likelihood(signal)
        if average:
            values = plain.over_phase(source, low + shares * (high - low), average=True)[0]
            value = values.max() + np.log(weights @ np.exp(values - values.max()))
        rows.append((value, distance, phase, np.linalg.norm(signal)))
    return problem.fitter.everywhere(np.array(rows).reshape(-1, 4))


def _noise_warnings(problem: Problem, noise: Noise) -> tuple[str, ...]:
    least, most = problem.fitter.bounds[:, 0]
    loud = [
        name for name, red in zip(problem.array.catalog.names, noise.red, strict=True) if red[0] > most - 1e-3
    ]
    warnings = []
    if loud and most > least:
        warnings.append(
            f"the red noise of {', '.join(loud)} rests on the upper edge of [noise] log10_A, {most:g}"
        )
    if problem.fitter.common_bounds is not None and noise.common is not None:
        least, most = problem.fitter.common_bounds[:, 0]
        if most > least and noise.common[0] > most - 1e-3:
            warnings.append(f"the common process rests on the upper edge of [noise] common_log10_A, {most:g}")
    return tuple(warnings)


def _require_agreement(what: str, fast: float, plain: float) -> None:
    if not abs(fast - plain) <= ABSOLUTE_TOLERANCE + RELATIVE_TOLERANCE * abs(plain):
        raise NumericalError(
            f"{what} is {fast:.4f} by the search's kernels but {plain:.4f} when recomputed, so neither "
            "is reported. This is a bug: please report it with the configuration. "
            "Lowering the range of [source] log10_h may avoid it"
        )
