"""Compare the spinning orbit with lalsuite's over 5,000 years:  python validation/spin_orbit.py

It needs `pip install lalsuite`. Its SpinTaylorT5 expands dt/dv, as ours does; both are at 2PN.
"""

import itertools

import lal
import lalsimulation
import numpy as np
from scipy.interpolate import CubicSpline

from hpc_cgw.constants import SOLAR_MASS, YEAR
from hpc_cgw.model.inspiral import Inspiral

SCALE = 1e8  # of masses and times, or lalsuite's GPS times overflow
ORDER = 4  # twice the post-Newtonian order


def evolve(log10_mc, log10_fgw, q, spins, seconds, axes=None):
    """Splines of the GW frequency (Hz), the orbital phase, L and the phase's origin, against the time (s).

    They reach from zero to `seconds`, of either sign. `spins` are the two holes' vectors, and `axes` holds
    that origin and L at time zero; by default x and z.
    """
    origin, normal = np.eye(3)[::2] if axes is None else axes
    mass = 10**log10_mc * SOLAR_MASS * ((1 + q) ** 2 / q) ** 0.6
    ours = Inspiral.of(log10_mc, log10_fgw, q, 0.0, 1.0)  # only to say where to stop
    last = (1 - 1.5 * seconds / ours.timescale) ** -0.375
    heavier = mass / (1 + q) / lal.MTSUN_SI * lal.MSUN_SI / SCALE
    series = lalsimulation.SimInspiralSpinTaylorPNEvolveOrbit(
        abs(seconds) / 4000 / SCALE,
        heavier,
        q * heavier,
        10**log10_fgw * SCALE,
        10**log10_fgw * SCALE * last,
        *np.ravel(spins),
        *normal,
        *origin,
        *(0.0, 0.0, 1.0, 1.0),  # no tides, and a black hole's quadrupole
        *(ORDER, 0, ORDER, 0),
        lalsimulation.SpinTaylorT5,
    )
    values = np.array([one.data.data for one in series])
    times = series[0].deltaT * SCALE * np.arange(values.shape[1])
    start = 0 if seconds > 0 else -1
    columns = values[0] ** 3 / (np.pi * mass), values[1] - values[1, start], values[8:11].T, values[11:14].T
    return [CubicSpline(times - times[start], column) for column in columns]


def differences(log10_mc, log10_fgw, q, spin, cos_tilt):
    """The largest over the past: of the frequency (relative), the orbital phase (rad) and L (degrees)."""
    times, vector = (
        np.linspace(-5000 * YEAR, 0, 201),
        spin * np.array([np.sqrt(1 - cos_tilt**2), 0, cos_tilt]),
    )
    hertz, phases, normals, _ = evolve(log10_mc, log10_fgw, q, [vector, np.zeros(3)], times[0])
    ours = Inspiral.of(*np.array([[log10_mc, log10_fgw, q, spin, cos_tilt]]).T)
    a, b = ours.precession(ages := ours.age(times))[0]
    normal = np.column_stack([2 * (a * b.conj()).real, 2 * (a * b.conj()).imag, abs(a) ** 2 - abs(b) ** 2])
    return (
        np.abs(10**log10_fgw / (1 + ages) ** 3 / hertz(times) - 1).max(),
        np.abs(ours.phase(ages) / 2 - phases(times)).max(),
        np.degrees(np.linalg.norm(normal - normals(times), axis=1).max()),
        np.degrees(np.arccos(normal[:, 2].clip(-1, 1).min())),
    )


if __name__ == "__main__":
    print("q      frequency  phase (rad)  L (deg)  which swings by up to (deg)")
    binaries, tilts = [(8.5, -7.3), (9.0, -8.0), (9.3, -7.5), (9.7, -8.0)], (-1, -0.99, -0.9, -0.5, 0, 0.5, 1)
    for q in (0.05, 0.1, 0.3, 1.0):
        cases = itertools.product(binaries, (0.5, 0.98), tilts)
        worst = np.max([differences(*binary, q, spin, tilt) for binary, spin, tilt in cases], axis=0)
        print("{:<6} {:<10.1e} {:<12.1e} {:<8.3f} {:.0f}".format(q, *worst))
