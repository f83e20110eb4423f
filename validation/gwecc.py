"""The Earth term against GWecc's numerical method (Susobhanan et al., arXiv:2002.03285).

    python validation/gwecc.py CLONE

CLONE is a copy of github.com/abhisrkckl/GWecc, which is compiled here; that needs g++, GSL and Eigen. Each
figure is the worst of eight orientations: the rms difference over the rms signal, both less a quadratic, in
ten years at an orbital frequency of 10 nHz with equal masses. The later columns integrate the orbit directly,
and add in turn the first post-Newtonian terms that GWecc has and this waveform lacks:

    periodic   the orbital phase gains k (v - l), for an advance of 2 pi k an orbit, and v follows the
               eccentricity e [1 + (4 - eta) x]
    reaction   Peters's equations act on the radial frequency, not on the orbital one, which is 1 + k times it
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from scipy.integrate import cumulative_simpson, solve_ivp

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from dense_orbit import SUN, radial_frequency, shrinking

from hpc_cgw.constants import DAY, YEAR
from hpc_cgw.model import eccentric
from hpc_cgw.model.orbit import eccentric_anomaly

THEIR_SUN, ETA, OMEGA = 4.92703806e-6, 0.25, 2e-8 * np.pi
TIMES, FINE = np.linspace(0, 10 * YEAR, 401), np.linspace(0, 10 * YEAR, 8001)
POSITION = np.array([1.0, 0, 0])
DRIVER = """
#include "GWecc.hpp"
#include <cstdio>
#include <iostream>
int main() {
    double p[10], t; std::vector<double> times;
    for (double &x : p) std::cin >> x;
    while (std::cin >> t) times.push_back(t);
    for (double r : EccentricResiduals(p[0], 1, p[1], p[2], 0, p[3], p[4], p[5], p[6], p[7], p[8], p[9],
                                       1e3, 0, 0, 0, ResidualsMethod::Num, ResidualsTerms::Earth, times))
        fprintf(stderr, "value %.15g\\n", r);
}
"""


def build(clone, folder):
    (folder / "driver.cpp").write_text(DRIVER)
    sources = [folder / "driver.cpp", *(clone / "GWecc").glob("*.cpp")]
    options = [
        "-std=c++17",
        "-O1",
        "-w",
        f"-I{clone / 'GWecc'}",
        "-I/usr/include/eigen3",
        "-lgsl",
        "-lgslcblas",
    ]
    subprocess.run(["g++", *sources, *options, "-o", folder / "gwecc"], check=True)


def theirs(source, folder):
    """Their period is the radial one, and their polarisation angle is a quarter turn from ours."""
    mass = 10**source.log10_mc * SUN / ETA**0.6
    period = 2 * np.pi / radial_frequency(mass, ETA, OMEGA, source.eccentricity) / YEAR
    orbit = period, source.eccentricity, source.mean_anomaly, source.phase0 / 2 - source.mean_anomaly
    place = 1e6 * source.luminosity_distance_mpc, source.gwphi, np.arcsin(source.cos_gwtheta)
    numbers = (
        mass / THEIR_SUN,
        source.psi - np.pi / 2,
        np.arccos(source.cos_inc),
        *orbit,
        *place,
        *TIMES / DAY,
    )
    text = " ".join(map(str, numbers))
    lines = subprocess.run(
        [folder / "gwecc"], input=text, cwd=folder, capture_output=True, text=True, check=True
    ).stderr
    return np.array([float(line[6:]) for line in lines.splitlines() if line.startswith("value ")])


def integrated(source, reaction):
    """The time integral of the strain, with the periodic terms."""
    chirp_mass = 10**source.log10_mc * SUN
    mass = chirp_mass / ETA**0.6

    def frequencies(driven, e):
        omega = driven
        for _ in range(12 * reaction):
            omega = omega * driven / radial_frequency(mass, ETA, omega, e)
        return omega, radial_frequency(mass, ETA, omega, e)

    start = radial_frequency(mass, ETA, OMEGA, source.eccentricity) if reaction else OMEGA
    driven, e, phase, anomaly = solve_ivp(
        lambda _, y: [*shrinking(chirp_mass, *y[:2]), *frequencies(*y[:2])],
        FINE[[0, -1]],
        [start, source.eccentricity, 0, source.mean_anomaly],
        "DOP853",
        FINE,
        rtol=1e-10,
        atol=1e-20,
    ).y
    (omega, radial), u = frequencies(driven, e), eccentric_anomaly(anomaly, e)
    wide = e * (1 + (4 - ETA) * (mass * omega) ** (2 / 3))
    lead = 2 * np.arctan(np.sqrt((1 + wide) / (1 - wide)) * np.tan(u / 2)) - u + e * np.sin(u)
    r, root = 1 - e * np.cos(u), np.sqrt(1 - e**2)
    turning = (1j * (2 * root**2 - r * (1 - r)) + 2 * root * e * np.sin(u)) / r**2
    (c,), (b,), _ = eccentric.pulsar_amplitudes(np.array(source), POSITION[None])
    strain = (c * turning * np.exp(2j * (phase + omega / radial * lead))).real + b * (1 - r) / r
    return -cumulative_simpson(OMEGA * (omega / OMEGA) ** (2 / 3) * strain, x=FINE, initial=0)[::20]


def size(values):
    return np.std(values - np.polynomial.Polynomial.fit(TIMES, values, 2)(TIMES))


def main():
    generator = np.random.default_rng(0)
    print("log10_mc  e     waveform  + periodic  + reaction")
    with tempfile.TemporaryDirectory() as name:
        build(Path(sys.argv[1]).absolute(), folder := Path(name))
        for log10_mc in (7, 8, 9):
            for e in (0.1, 0.5, 0.8):
                errors = []
                for _ in range(8):
                    heights, angles = generator.uniform(-1, 1, 2), generator.uniform(0, 2 * np.pi, 4)
                    source = eccentric.Eccentric.SOURCE(
                        heights[0],
                        angles[0],
                        -14,
                        heights[1],
                        *angles[1:3],
                        log10_mc,
                        np.log10(2e-8),
                        e,
                        1.0,
                        angles[3],
                    )
                    wanted, found = (
                        theirs(source, folder),
                        (
                            eccentric.earth_term(source, TIMES, POSITION),
                            *(integrated(source, x) for x in (0, 1)),
                        ),
                    )
                    errors.append([size(each - wanted) / size(wanted) for each in found])
                print(f"{log10_mc:<10}{e:<6}" + "".join(f"{x:<12.2%}" for x in np.max(errors, axis=0)))


if __name__ == "__main__":
    main()
