"""The yardstick of every fast path: one pulsar's likelihood on its TOAs, with no compression.

The waveform is the textbook one, in extended precision, and shares no code with the package.
"""

import numpy as np
import scipy.linalg

from hpc_cgw.constants import KPC, SOLAR_MASS, YEAR

LONG = np.longdouble


def quadratures(source, times, position, distance_kpc):
    """X, Y, Z of the paper: the signal is X cos(2 p_phase) + Y sin(2 p_phase) + Z."""
    cos_theta, phi, log_h, cos_inc, phase0, psi, log_mc, log_f = map(LONG, source)
    sin_theta, times = np.sqrt(1 - cos_theta**2), times.astype(LONG)
    m = np.array([np.sin(phi), -np.cos(phi), 0]) @ position
    n = np.array([-cos_theta * np.cos(phi), -cos_theta * np.sin(phi), sin_theta]) @ position
    cos_mu = np.array([sin_theta * np.cos(phi), sin_theta * np.sin(phi), cos_theta]) @ position
    if m * m + n * n < 1e-20:
        return (np.zeros(len(times)),) * 3
    azimuth = np.arctan2(n, m)
    f_plus, f_cross = (1 + cos_mu) / 2 * np.cos(2 * azimuth), (1 + cos_mu) / 2 * np.sin(2 * azimuth)
    mass, w0 = (10**log_mc * SOLAR_MASS) ** (LONG(5) / 3), LONG(np.pi) * 10**log_f

    def term(start, offset):
        left = 1 - 256 * mass * w0 ** (LONG(8) / 3) * start / 5
        w_start = w0 * left**-0.375
        log_rest = np.log1p(-256 * mass * w_start ** (LONG(8) / 3) * times / 5)
        phase = phase0 + offset - np.expm1(0.625 * log_rest) * w_start ** (-LONG(5) / 3) / (16 * mass)
        size = 10**log_h / (2 * w0) * left**0.125 * np.exp(log_rest / 8)
        a, b = np.sin(phase) * (1 + cos_inc**2), 2 * np.cos(phase) * cos_inc
        plus, cross = a * np.cos(2 * psi) + b * np.sin(2 * psi), b * np.cos(2 * psi) - a * np.sin(2 * psi)
        return (size * (f_plus * plus + f_cross * cross)).astype(float)

    delay = -distance_kpc * KPC * (1 - cos_mu)
    return term(delay, 0), term(delay, LONG(np.pi) / 2), -term(0, 0)


def power_law_columns(toas, span, components, log10_A, gamma):
    f = np.arange(1, components + 1) / span
    sigma = np.sqrt(10 ** (2 * log10_A) / (12 * np.pi**2) * YEAR**3 * (f * YEAR) ** -gamma / span)
    phases = 2 * np.pi * np.outer(toas - toas.mean(), f)
    return np.hstack([np.sin(phases) * sigma, np.cos(phases) * sigma])


def fixed_covariance(pulsar):
    covariance = np.zeros((len(pulsar.toas),) * 2)
    for index, backend in enumerate(pulsar.noise.backends):
        rows = np.flatnonzero(pulsar.backend_index == index)
        covariance[rows, rows] = (backend.efac * pulsar.errors[rows]) ** 2 + backend.equad**2
        while len(rows):
            within = pulsar.toas[rows] - pulsar.toas[rows[0]] < 1
            if within.sum() > 1:
                covariance[np.ix_(rows[within], rows[within])] += backend.ecorr**2
            rows = rows[~within]
    for p in pulsar.noise.processes:
        columns = power_law_columns(pulsar.toas, np.ptp(pulsar.toas), p.components, p.log10_A, p.gamma)
        columns *= ((1400 / pulsar.radio_mhz) ** p.chromatic_index)[:, None]
        covariance += columns @ columns.T
    return covariance


class Dense:
    """Log-likelihoods are relative to a model with no signal and no red noise."""

    def __init__(self, pulsar, tref, components=30, span=None):
        self.pulsar, self.times = pulsar, pulsar.toas - tref
        self.components, self.span = components, span or np.ptp(pulsar.toas)
        root = scipy.linalg.solve_triangular(
            np.linalg.cholesky(fixed_covariance(pulsar)), np.eye(len(pulsar.toas)), lower=True
        )
        design = root @ pulsar.design
        self.white = scipy.linalg.null_space((design / np.linalg.norm(design, axis=0)).T).T @ root
        self.use_noise((-50, 0))

    def use_noise(self, red, common=None):
        columns = power_law_columns(self.pulsar.toas, self.span, self.components, *red)
        if common is not None:
            columns = np.hstack([columns, power_law_columns(self.pulsar.toas, self.span, 30, *common)])
        self.modes, singular, _ = np.linalg.svd(self.white @ columns, full_matrices=False)
        self.kept = 1 / np.hypot(1, singular)
        self.offset = np.sum((self.white @ self.pulsar.residuals) ** 2) / 2 + np.log(self.kept).sum()
        return self

    def whiten(self, delays):
        white = delays @ self.white.T
        along = white @ self.modes
        return np.concatenate([white - along @ self.modes.T, along * self.kept], axis=-1)

    def log_likelihood(self, source=None, distance_kpc=None, p_phase=None):
        rest = self.pulsar.residuals
        if source is not None:
            x, y, z = quadratures(source, self.times, self.pulsar.position, distance_kpc)
            rest = rest - (x * np.cos(2 * p_phase) + y * np.sin(2 * p_phase) + z)
        return self.offset - np.sum(self.whiten(rest) ** 2) / 2

    def by_phase(self, source, distance_kpc):
        """lnL as a function of twice the pulsar phase."""
        x, y, z = quadratures(source, self.times, self.pulsar.position, distance_kpc)
        # Three vectors span the problem, and their triangular factor keeps every digit of its lengths.
        factor = np.linalg.qr(self.whiten(np.array([x, y, self.pulsar.residuals - z])).T, mode="r")

        def log_likelihood(angles):
            rest = factor @ np.array([-np.cos(angles), -np.sin(angles), np.ones_like(angles)])
            return self.offset - np.sum(rest**2, axis=0) / 2

        return log_likelihood

    def best_over_phase(self, source, distance_kpc):
        curve, step = self.by_phase(source, distance_kpc), 2 * np.pi / 720
        angles = np.arange(720) * step
        values = curve(angles)
        best = -np.inf
        for angle in angles[(values >= np.roll(values, 1)) & (values >= np.roll(values, -1))][:4]:
            for width in step * 0.05 ** np.arange(9):
                near = angle + np.linspace(-width, width, 41)
                angle = near[curve(near).argmax()]
            best = max(best, curve(np.array([angle]))[0])
        return best
