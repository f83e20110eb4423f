"""Upper limits by brute force on the TOAs, for binaries that do not chirp. It shares no code with ours.

In one pulsar such a source is a sinusoid, Re(c exp(i w t)). So the pulsar's likelihood ratio, averaged over
its red noise and its pulsar term's phase, is a table in the Earth term's c. Sources are plain draws of the
prior, and every strain is a shift along the table. No noise model is dropped.
"""

import numpy as np
from dense import Dense, power_law_columns
from scipy.interpolate import CubicSpline
from scipy.special import logsumexp

STEP, ANGLES = 0.04, 64  # of the tables: in log10 of the size, and in a turn


class SteadyPulsar:
    """With red noise of `modes`, uniform within `log10_A` and `gamma`."""

    def __init__(self, pulsar, modes, log10_A, gamma, grid=(48, 10)):
        self.pulsar, self.white, self.slopes = pulsar, Dense(pulsar, 0).white, []
        squares, slopes = (
            low + (high - low) * (np.arange(n) + 0.5) / n
            for (low, high), n in zip((log10_A, gamma), grid, strict=True)
        )
        for slope in slopes:
            columns = self.white @ power_law_columns(pulsar.toas, np.ptp(pulsar.toas), modes, 0, slope)
            axes, singular, _ = np.linalg.svd(columns, full_matrices=False)
            self.slopes.append((axes, 1 / (1 + np.outer(singular**2, 100**squares))))

    def table(self, hertz, logs):
        """(sizes, angles): ln of the ratio, where the Earth term's size is 10^logs (s)."""
        turns = 2 * np.pi * hertz * self.pulsar.toas
        vectors = self.white @ np.c_[self.pulsar.residuals, np.cos(turns), np.sin(turns)]
        forms = []
        for axes, kept in self.slopes:
            along = axes.T @ vectors
            rest = vectors - axes @ along
            gram = rest.T @ rest + np.einsum("ki,kj,ka->aij", along, along, kept)
            null = (np.log(kept).sum(axis=0) - gram[:, 0, 0]) / 2
            forms.append(np.c_[null, gram[:, 0, 1:], -gram[:, 1, 1] / 2, -gram[:, 1, 2], -gram[:, 2, 2] / 2])
        forms = np.vstack(forms)
        forms[:, 0] -= logsumexp(forms[:, 0])
        coarse, angles = (
            np.arange(logs[0] - 2, logs[-1] + 0.4, 2 * STEP),
            2 * np.pi * np.arange(ANGLES) / ANGLES,
        )
        x, y = (np.outer(10**coarse, wave(angles)).ravel() for wave in (np.cos, np.sin))
        terms = np.array([1 + 0 * x, x, y, x * x, x * y, y * y]).T @ forms.T
        peak = terms.max(axis=1)
        net = peak + np.log(np.exp(np.maximum(terms - peak[:, None], -60), dtype=np.float32).sum(axis=1))
        net = CubicSpline(coarse, np.maximum(net.reshape(-1, ANGLES), -200))
        # The pulsar term turns c into 2 c sin(a) exp(i (a - pi / 2)), with a uniform in (0, pi).
        total = np.zeros((len(logs), ANGLES))
        even = (np.arange(96) + 0.5) / 96  # crowded where the two terms cancel
        for a, weight in zip(
            np.pi * even - np.sin(2 * np.pi * even) / 2, 1 - np.cos(2 * np.pi * even), strict=True
        ):
            values = net(np.maximum(logs + np.log10(2 * np.sin(a)), coarse[0]))
            whole, part = divmod((a - np.pi / 2) / (2 * np.pi) * ANGLES, 1)
            turned = [np.roll(values, -int(whole) - more, axis=1) for more in (0, 1)]
            total += weight / 96 * np.exp((1 - part) * turned[0] + part * turned[1])
        return np.log(total + 1e-80).astype(np.float32)


def ratios_by_strain(pulsars, hertz, log10_h, count, generator, sky=None):
    """The mean likelihood ratio at each of `log10_h`, spaced by STEP, over `count` draws of the prior."""
    cos_theta, cos_inc = generator.uniform(-1, 1, (2, count))
    phi, phase, psi = generator.uniform(0, 2 * np.pi, (3, count))
    if sky is not None:
        cos_theta, phi = generator.uniform(*sky[0], count), generator.uniform(*sky[1], count)
    sin_theta, below, total = np.sqrt(1 - cos_theta**2), 100, np.zeros((count, len(log10_h)), np.float32)
    logs = log10_h[0] - np.log10(2 * np.pi * hertz) + STEP * np.arange(-below, len(log10_h) + 9)
    for one in pulsars:
        x, y, z = one.pulsar.position
        m, across = x * np.sin(phi) - y * np.cos(phi), x * np.cos(phi) + y * np.sin(phi)
        turn = 2 * np.arctan2(sin_theta * z - cos_theta * across, m) + 2 * psi
        c = (1 + cos_inc**2) * np.cos(turn) + 2j * cos_inc * np.sin(turn)
        c *= (1 + sin_theta * across + cos_theta * z) / 2 * np.exp(1j * phase)
        rows = np.maximum(np.rint(np.log10(np.abs(c)) / STEP).astype(int) + below, 0)
        columns = np.rint(np.angle(c) / (2 * np.pi) * ANGLES).astype(int) % ANGLES
        table = np.ascontiguousarray(one.table(hertz, logs).T)
        total += np.lib.stride_tricks.sliding_window_view(table, len(log10_h), axis=1)[columns, rows]
    return np.exp(total, out=total).mean(axis=0, dtype=float)


def brute_limit(pulsars, band, strains, frequencies, count, sky=None, seed=0):
    """The 95% limit over a `band` of log10_fgw and a range of log10 `strains`, and its error.

    Each of so many even `frequencies` gets `count` sources, in two halves whose difference gives the error.
    """
    generator, log10_h = np.random.default_rng(seed), np.arange(strains[0], strains[1], STEP) + STEP / 2
    hertz = 10 ** (band[0] + (band[1] - band[0]) * (np.arange(frequencies) + 0.5) / frequencies)
    ratios = np.array([ratios_by_strain(pulsars, one, log10_h, count, generator, sky) for one in hertz])
    masses = ratios * 10**log10_h * STEP * np.log(10)
    masses[:, 0] += ratios[:, 0] * 10 ** strains[0]  # all that is fainter

    def limit(masses):
        cumulative = np.cumsum(masses.sum(axis=0))
        return 10 ** np.interp(0.95, cumulative / cumulative[-1], log10_h + STEP / 2)

    return limit(masses), abs(limit(masses[::2]) - limit(masses[1::2])) / 2, masses, log10_h
