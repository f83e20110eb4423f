"""A precessing binary's residuals, by integrating its vectors in time. It shares no code with the package."""

import numpy as np
from scipy.integrate import solve_ivp

SUN, KPC = 4.925490947641267e-6, 1.0292712505433899e11  # s


def sky_axes(source):
    """enterprise's m and n, and the direction to the source."""
    cos, sin, phi = source.cos_gwtheta, np.sqrt(1 - source.cos_gwtheta**2), source.gwphi
    m, n = np.array([np.sin(phi), -np.cos(phi), 0]), np.array([-cos * np.cos(phi), -cos * np.sin(phi), sin])
    return m, n, -np.cross(m, n)


def vectors(source):
    """At tref: the side of the orbit that is nearest the Earth, L, and the spin."""
    m, n, away = sky_axes(source)
    tilted = np.cos(source.psi) * m - np.sin(source.psi) * n
    normal = source.cos_inc * away + np.sqrt(1 - source.cos_inc**2) * tilted
    near = (normal @ away) * normal - away
    near /= np.linalg.norm(near)
    across = np.cos(source.spin_phase) * near + np.sin(source.spin_phase) * np.cross(normal, near)
    return near, normal, source.spin * (source.cos_tilt * normal + np.sqrt(1 - source.cos_tilt**2) * across)


def orbit(source, first, last):
    """A function of times (s) between these, that gives the frequency (Hz), the phase, L and its origin."""
    q, (near, normal, spin) = source.mass_ratio, vectors(source)
    eta, heavier = q / (1 + q) ** 2, 1 / (1 + q)
    mass = 10**source.log10_mc * SUN / eta**0.6

    def rates(_, state):
        v, normal, origin, spin = state[0], state[2:5], state[5:8], state[8:]
        along = spin @ normal
        beta = (113 * heavier**2 + 75 * eta) / 12 * along
        sigma = heavier**2 * (2.5 * (3 * along**2 - spin @ spin) + (7 * spin @ spin - along**2) / 96)
        series = 1 + (743 / 336 + 11 * eta / 4) * v**2 + (beta - 4 * np.pi) * v**3
        series += (3058673 / 1016064 + 5429 * eta / 1008 + 617 * eta**2 / 144 - sigma) * v**4
        torque = eta * v**5 * (2 + 1.5 * q - 1.5 * along * v) * np.cross(normal, spin)
        turning = -torque * heavier**2 * v / eta
        return np.r_[6.4 * eta * v**9 / series, v**3, turning, -(origin @ turning) * normal, torque] / mass

    start = np.r_[np.cbrt(np.pi * mass * 10**source.log10_fgw), 0, normal, near, spin]
    past, future = (
        solve_ivp(rates, (0, end), start, "DOP853", dense_output=True, rtol=1e-9, atol=1e-11).sol
        for end in (min(first, -1), max(last, 1))
    )

    def at(times):
        state = np.where(times < 0, past(np.minimum(times, 0)), future(np.maximum(times, 0)))
        return state[0] ** 3 / (np.pi * mass), state[1], state[2:5].T, state[5:8].T

    return at


def lag(source, position, distance_kpc):
    return distance_kpc * KPC * (1 - sky_axes(source)[2] @ position)


def term(source, position, hertz, phases, normals, origins):
    """The residuals (s) that the orbit in these states gives, from the rate of its quadrupole moment."""
    m, n, away = sky_axes(source)
    plus, cross = np.outer(m, m) - np.outer(n, n), np.outer(m, n) + np.outer(n, m)
    response = sum(one * (position @ one @ position) for one in (plus, cross)) / (2 - 2 * away @ position)
    angles = (phases + source.phase0 / 2)[:, None]
    apart = np.cos(angles) * origins + np.sin(angles) * np.cross(normals, origins)
    strains = 10**source.log10_h * (hertz / 10**source.log10_fgw) ** (2 / 3)
    return -strains / (np.pi * hertz) * np.sum(apart @ response * np.cross(normals, apart), axis=1)


def residuals(source, times, position, distance_kpc):
    earlier = times - lag(source, position, distance_kpc)
    at = orbit(source, earlier.min(), times.max())
    return term(source, position, *at(earlier)) - term(source, position, *at(times))
