"""The limit on the chirp mass of 3C 66B, in the conventions of NANOGrav's search (arXiv:2309.17438).

    python validation/three_c66b.py EPTA_FOLDER RESULT.h5

Its 60.36 nHz is twice the radial frequency, and ours is twice the orbital one, which is higher by the
periastron's advance. That depends on the masses, so a band is searched, and the samples with NANOGrav's
frequency are kept. They are weighted to its priors: flat in the residual's amplitude and in the symmetric
mass ratio. RESULT.h5 is read if it exists.
"""

import sys
from pathlib import Path

import numpy as np

import hpc_cgw
from hpc_cgw.model.orbit import Orbit

CONFIG = Path(__file__).parents[1] / "configs" / "epta_dr2_3c66b.toml"
RADIAL_NHZ, TOP_NHZ, HALF_WINDOW = 60.36, 78.0, 0.005  # the last is relative: a quarter of 1 / span


def search(folder, output):
    settings = {
        "data": {"pulsars": str(Path(folder).resolve())},
        "target": {"frequency_nhz": [RADIAL_NHZ, TOP_NHZ]},
        "source": {"log10_mc": [8.3, 9.6]},  # lighter sources hold 2% of a prior flat in the amplitude
        "evidence": {"samples": 20_000},
    }
    return hpc_cgw.run_search(CONFIG, settings, output=output)


def limit(masses, weights):
    order = np.argsort(masses)
    return np.interp(0.95, np.cumsum(weights[order]) / weights.sum(), masses[order])


def main(folder, output):
    record = hpc_cgw.read_result(output) if Path(output).exists() else search(folder, output)
    posterior = record.result.statistics["evidence"]
    log10_mc, log10_fgw, e, q = (
        posterior.parameters[name] for name in ("log10_mc", "log10_fgw", "eccentricity", "mass_ratio")
    )
    orbit = Orbit.of(log10_mc, log10_fgw, e, q)
    radial_nhz = 10 ** (log10_fgw + 9) * (1 - orbit.precession / orbit.omega)
    kept = np.abs(np.log(radial_nhz / RADIAL_NHZ)) < HALF_WINDOW
    amplitude, eta_per_q = 10 ** (5 / 3 * log10_mc + 2 / 3 * log10_fgw), (1 - q) / (1 + q) ** 3
    masses, weights = 10 ** log10_mc[kept], (posterior.weights * amplitude * eta_per_q)[kept]
    picks = np.random.default_rng(0).integers(len(masses), size=(200, len(masses)))
    error = np.std([limit(masses[each], weights[each]) for each in picks])
    print(f"95% limit: {limit(masses, weights):.3g} +- {error:.1g} solar masses")
    print(f"from {weights.sum() ** 2 / (weights @ weights):.0f} effective samples")
    print(f"the highest kept frequency is {10 ** (log10_fgw[kept].max() + 9):.1f} nHz")


if __name__ == "__main__":
    main(*sys.argv[1:])
