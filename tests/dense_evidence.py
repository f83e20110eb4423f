"""The averaged likelihood ratio by plain quadrature on the TOAs. It shares no code with the package."""

import numpy as np
import scipy.linalg
import scipy.stats
from dense import Dense, power_law_columns, quadratures
from scipy.special import logsumexp

from hpc_cgw.constants import YEAR


def midpoints(low, high, count):
    return low + (high - low) * (np.arange(count) + 0.5) / count if high > low else np.array([low])


def noise_rule(noise, grid):
    """Rows of log10_A, gamma and prior weight, by Gauss-Legendre."""
    axes = []
    for (low, high), count in zip((noise.log10_A, noise.gamma), grid, strict=True):
        points, weights = np.polynomial.legendre.leggauss(count if high > low else 1)
        axes.append(list(zip(low + (high - low) * (points + 1) / 2, weights / 2, strict=True)))
    return [(a, g, v * w) for a, v in axes[0] for g, w in axes[1]]


def distance_rule(kind, mean, sigma, count):
    """Distances (kpc) and their prior weights."""
    ends = {"uniform": (-1, 1), "dm": (-2, 2)}.get(kind, (-4, 4))
    z = midpoints(*ends, count)
    if kind == "gaussian" and count < 8:
        z, weights = np.polynomial.hermite_e.hermegauss(count)
        return mean + z * sigma, weights / weights.sum()
    if kind == "unknown":
        weights = scipy.stats.norm.pdf(z)
        return (mean - sigma) ** (0.5 - z / 4) * (mean + sigma) ** (0.5 + z / 4), weights / weights.sum()
    distances = 1 / (1 / mean + z * sigma / mean**2) if kind == "parallax" else mean + z * sigma
    weights = scipy.stats.norm.pdf(4 * np.maximum(np.abs(z) - 1, 0) if kind in ("uniform", "dm") else z)
    return distances, weights / weights.sum()


class DensePulsar:
    """`laws` are rows of log10_A, gamma and prior weight."""

    def __init__(self, pulsar, tref, laws, basis, distances, common=None, phases=48):
        self.pulsar, self.times, self.distances = pulsar, pulsar.toas - tref, distances
        self.white = Dense(pulsar, tref).white
        self.residuals, shared = self.white @ pulsar.residuals, np.eye(len(self.white))
        if common is not None:
            columns = self.white @ power_law_columns(
                pulsar.toas, basis.span, basis.common_components, *common
            )
            shared += columns @ columns.T
        columns = np.array(
            [
                self.white @ power_law_columns(pulsar.toas, basis.span, basis.components, *law[:2])
                for law in laws
            ]
        )
        lower = np.linalg.cholesky(shared + columns @ columns.swapaxes(1, 2))
        self.whiteners = np.linalg.inv(lower)
        self.log_dets = np.log(np.diagonal(lower, axis1=1, axis2=2)).sum(axis=1) - np.log(
            np.array(laws)[:, 2]
        )
        self.log_null = self.log_mean(self.residuals)
        angles = midpoints(0, 2 * np.pi, phases)
        self.cos, self.sin = np.cos(angles), np.sin(angles)

    def log_mean(self, rest):
        return logsumexp(-0.5 * ((self.whiteners @ rest) ** 2).sum(axis=1) - self.log_dets)

    def log_ratio(self, source):
        if self.distances is None:
            earth = quadratures(source, self.times, self.pulsar.position, 1.0)[2]
            return self.log_mean(self.residuals - self.white @ earth) - self.log_null
        parts = np.array(
            [quadratures(source, self.times, self.pulsar.position, d) for d in self.distances[0]]
        )
        x, y = (self.whiteners @ (self.white @ parts[:, k].T) for k in (0, 1))
        rest = (self.whiteners @ (self.residuals - self.white @ parts[0, 2]))[..., None]
        base = -0.5 * (rest**2).sum(axis=1) - self.log_dets[:, None] + np.log(self.distances[1])
        forms = np.stack(
            [(a * b).sum(axis=1) for a, b in ((rest, x), (rest, y), (x, x), (x, y), (y, y))], axis=-1
        )
        trig = np.array([self.cos, self.sin, -0.5 * self.cos**2, -self.cos * self.sin, -0.5 * self.sin**2])
        kept = (
            rough := base + (forms @ trig[:, :: len(self.cos) // 16]).max(axis=-1)
        ) > rough.max() - 14 - 0.05 * np.abs(forms).max(axis=-1)
        return logsumexp(base[kept][:, None] + forms[kept] @ trig) - np.log(len(self.cos)) - self.log_null


class DenseEvidence:
    """For the problem of a test searcher, under one common process or none.

    A loud source makes H0's posterior sharp, so that it needs a `null_grid` of its own.
    """

    def __init__(self, pulsars, searcher, common=None, grid=(24, 8), distances=8, phases=48, null_grid=None):
        analysis = searcher.problem.analysis
        noise, kinds = analysis.noise, analysis.evidence.distance_priors(searcher.array.catalog)
        laws = noise_rule(noise, grid)
        self.pulsars = [
            DensePulsar(
                pulsar,
                searcher.tref,
                laws,
                compressed.basis,
                distance_rule(kind, *pulsar.distance_kpc, distances)
                if analysis.evidence.pulsar_term
                else None,
                common,
                phases,
            )
            for pulsar, compressed, kind in zip(pulsars, searcher.array.pulsars, kinds, strict=True)
        ]
        if null_grid:
            finer = DenseEvidence(pulsars, searcher, common, null_grid)
            for pulsar, other in zip(self.pulsars, finer.pulsars, strict=True):
                pulsar.log_null = other.log_null
        self.log_null = sum(pulsar.log_null for pulsar in self.pulsars)

    def log_ratio(self, source):
        return sum(pulsar.log_ratio(source) for pulsar in self.pulsars)


class DenseArray:
    """The likelihood of a whole array, whose common process may have Hellings-Downs correlations."""

    def __init__(self, pulsars, tref, modes, correlated):
        self.pulsars, self.tref, self.modes = pulsars, tref, modes
        self.whites = [Dense(pulsar, tref).white for pulsar in pulsars]
        self.span = np.ptp(np.concatenate([pulsar.toas for pulsar in pulsars]))
        self.frequencies = np.tile(np.arange(1, modes + 1), 2) / self.span
        phases = [2 * np.pi * np.outer(pulsar.toas, self.frequencies[:modes]) for pulsar in pulsars]
        self.basis = scipy.linalg.block_diag(
            *(w @ np.hstack([np.sin(x), np.cos(x)]) for w, x in zip(self.whites, phases, strict=True))
        )
        self.gram, self.correlations = self.basis.T @ self.basis, np.eye(len(pulsars))
        for a, b in zip(*np.nonzero((1 - np.eye(len(pulsars))) * correlated), strict=True):
            x = (1 - pulsars[a].position @ pulsars[b].position) / 2
            self.correlations[a, b] = 0.5 - x / 4 + 1.5 * x * np.log(x)

    def variances(self, log10_A, gamma):
        return (
            10 ** (2 * log10_A) * YEAR**3 / (12 * np.pi**2 * self.span) * (self.frequencies * YEAR) ** -gamma
        )

    def residuals(self, source=None, distances=None, phases=None):
        """Whitened, less a signal; that of the Earth term alone if there are no `phases`."""
        left = [pulsar.residuals for pulsar in self.pulsars]
        for k, pulsar in enumerate(self.pulsars if source is not None else ()):
            x, y, z = quadratures(source, pulsar.toas - self.tref, pulsar.position, distances[k])
            left[k] = (
                left[k] - z - (0 if phases is None else x * np.cos(2 * phases[k]) + y * np.sin(2 * phases[k]))
            )
        return np.concatenate([white @ own for white, own in zip(self.whites, left, strict=True)])

    def log_likelihood(self, residuals, red, common):
        """For rows of `residuals`, given each pulsar's log10_A and gamma, and those of the common process."""
        prior = np.kron(self.correlations, np.diag(self.variances(*common)))
        root = np.linalg.cholesky(prior + np.diag(np.concatenate([self.variances(*law) for law in red])))
        lower = np.linalg.cholesky(np.eye(len(root)) + root.T @ self.gram @ root)
        pulls = scipy.linalg.solve_triangular(lower, (residuals @ self.basis @ root).T, lower=True)
        return (np.sum(pulls**2, axis=0) - np.sum(residuals**2, axis=-1)) / 2 - np.log(lower.diagonal()).sum()
