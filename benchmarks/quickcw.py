"""QuickCW and `evidence` on the same NANOGrav pulsars, with the same priors and noise model.

    python benchmarks/quickcw.py NANOGRAV_FOLDER OUTPUT_FOLDER --minutes 6

There are two cases: a limit from the data as they are, and the posterior of an injected source. Each chain
gets `--minutes` of one core after its set-up, and is kept in OUTPUT_FOLDER for later runs. docs/peers.md has
the results. Needs the `enterprise` extra, emcee, and QuickCW from github.com/nanograv/QuickCW.
"""

import argparse
import contextlib
import functools
import io
import json
import os
import pickle
import sys
import time
from pathlib import Path
from unittest import mock

os.environ["NUMBA_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"
sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

import numpy as np
from emcee.autocorr import integrated_time
from enterprise.pulsar import FeatherPulsar
from enterprise.signals import gp_signals
from enterprise_extensions.deterministic import cw_delay
from enterprise_extensions.empirical_distr import EmpiricalDistribution2D
from matplotlib.figure import Figure
from peer import ONE_SPECTRUM

import hpc_cgw

NOISE, DISTANCES = "v1p1_all_dict.json", "pulsar_distances_15yr.json"
BAND, SLOPE = (-8.2, -7.6), 13 / 3
# All but the band and the slope are fixed in QuickCW's source.
SOURCE = {"log10_fgw": BAND, "log10_h": (-18, -11), "log10_mc": (7, 10), "tref": 53000 * 86400}
RED = {"log10_A": (-20, -11), "gamma": (0, 7), "red_components": 30, "red_span": "array"}
COMMON = {"common_log10_A": (-20, -11), "common_components": 14, "common_correlations": "none"}
INJECTION = {"cos_gwtheta": -0.4, "gwphi": 4.0, "cos_inc": 0.6, "phase0": 1.6, "psi": 1.2}
INJECTION |= {"log10_mc": 8.7, "log10_fgw": -7.75, "log10_h": -12.9}
CASES = {
    "limit": "UL",
    "source": "detection",
}  # QuickCW's prior on the strain: flat in it, or in its logarithm
BLOCK, BLOCKS = 1000, 100  # steps to one move of the shape parameters, and blocks that are held in memory
BURN_IN, PROBED_COMMON = 0.1, -14.5
COMPARED = ("log10_fgw", "log10_h", "log10_mc", "cos_inc", "cos_gwtheta", "gwphi", "common_log10_A")


def read_pulsars(folder, case):
    """enterprise's pulsars, which both programs are given."""
    with contextlib.redirect_stdout(io.StringIO()):
        pulsars = [FeatherPulsar.read_feather(str(file)) for file in sorted(folder.glob("*.feather"))]
    distances = json.loads((folder / DISTANCES).read_text())
    for pulsar in pulsars:
        pulsar.toas, pulsar.residuals = (
            pulsar.toas.copy(),
            pulsar.residuals.copy(),
        )  # numba needs them writable
        pulsar.pdist = (0.0, 1.0)  # QuickCW then takes its distances from the table
        mean = pulsar.pos_t.mean(axis=0)  # B1855+09's stored position is a B1950 one
        pulsar.pos = mean / np.linalg.norm(mean) if pulsar.name.startswith("B") else np.array(pulsar.pos)
        if case == "source":
            where = pulsar.toas.copy(), pulsar.pos, (distances[pulsar.name][0], 0.0)
            pulsar.residuals += cw_delay(*where, psrTerm=True, evolve=True, tref=SOURCE["tref"], **INJECTION)
    return pulsars


def start_chain(pulsars, folder, output, case):
    """QuickCW's sampler, with the temperatures and jumps of its runQuickMCMC.py."""
    from QuickCW.QuickCW import ChainParams, QuickCW

    table = output / "distances.pkl"
    table.write_bytes(pickle.dumps(json.loads((folder / DISTANCES).read_text())))
    # That script's intervals are for 1e9 steps. With these, the proposals adapt within a chain of minutes.
    tuning = {"n_int_block": BLOCK, "save_every_n": BLOCK * BLOCKS, "thin_de": BLOCK}
    tuning |= {"de_history_size": 500, "fisher_eig_downsample": 5}
    settings = ChainParams(3.0, 4, 1000, freq_bounds=10 ** np.array(BAND), prior_draw_prob=0.2, **tuning)
    # With a common process, our red noise has its modes on the array's span. QuickCW has no option for that.
    span = max(one.toas.max() for one in pulsars) - min(one.toas.min() for one in pulsars)
    basis = functools.partial(gp_signals.FourierBasisGP, Tspan=span)
    with mock.patch.object(gp_signals, "FourierBasisGP", basis), ONE_SPECTRUM:
        _, chain = QuickCW(
            settings,
            pulsars,
            noise_json=folder / NOISE,
            amplitude_prior=CASES[case],
            gwb_gamma_prior=[SLOPE - 1e-3, SLOPE + 1e-3],
            psr_distance_file=table,
        )
    chain.rn_emp_dist = red_noise_proposals(chain)
    return chain


def likelihood_at(chain, sample):
    """QuickCW's likelihood at one sample, and that sample in its form. The chain is left as it was."""
    from QuickCW.CWFastLikelihoodNumba import CWInfo

    point = CWInfo(chain.Npsr, sample, chain.par_names, chain.par_names_cw_ext, chain.par_names_cw_int)
    return chain.flm.get_new_FastLike(point, dict(zip(chain.par_names, sample, strict=True))), point


def red_noise_proposals(chain):
    """The empirical distributions that QuickCW's users bring from earlier noise runs, here from a grid."""
    edges = [np.linspace(*RED[name], 19) for name in ("log10_A", "gamma")]
    cells = np.stack(np.meshgrid(*((one[1:] + one[:-1]) / 2 for one in edges))).reshape(2, -1)
    at, sample, values = chain.x0_swap, chain.samples[0, 0].copy(), []
    for amplitude, slope in cells.T:
        sample[at.idx_rn_log10_As], sample[at.idx_rn_gammas] = amplitude, slope
        likelihood, _ = likelihood_at(chain, sample)
        values.append(-0.5 * (likelihood.resres_array + likelihood.logdet_array))
    shares = np.exp(values - np.max(values, axis=0))
    counts = np.rint(10_000 * shares / shares.sum(axis=0)).astype(int)
    return [EmpiricalDistribution2D(None, cells.repeat(one, axis=1), edges) for one in counts.T]


def log_ratio(chain, sample):
    """QuickCW's ln likelihood with the source, less that without."""
    likelihood, point = likelihood_at(chain, sample)
    return likelihood.get_lnlikelihood(point) + 0.5 * (likelihood.resres + likelihood.logdet)


def run_chain(pulsars, folder, output, case, minutes):
    """Write the cold chain, the CPU time that it took, and its likelihood ratios at 20 of its samples."""
    import numba

    np.random.seed(0)
    numba.njit(lambda: np.random.seed(0))()
    begun = time.process_time()
    chain = start_chain(pulsars, folder, output, case)
    chain.advance_N_blocks(BLOCKS)  # compiles what is left
    start, rows, drift = time.process_time(), [], 0.0
    while (seconds := time.process_time() - start) < 60 * minutes:
        chain.advance_N_blocks(BLOCKS)
        rows.append(chain.samples[0, : -1 : BLOCK // 4].copy())
        likelihood, point = likelihood_at(chain, chain.samples[0, -1].copy())
        drift = max(drift, abs(likelihood.get_lnlikelihood(point) - chain.log_likelihood[0, -1]))
        print(f"after {seconds:.0f} s, the running likelihood has been at most {drift:.2g} from a fresh one")
    samples = np.concatenate(rows)
    probes = samples[:: len(samples) // 20][:20].copy()
    probes[:, chain.x0_swap.idx_gwb] = SLOPE, PROBED_COMMON
    np.savez(
        output / f"{case}.npz",
        names=list(chain.par_names),
        samples=samples,
        seconds=seconds,
        setup=start - begun,
        drift=drift,
        probes=probes,
        ratios=[log_ratio(chain, one) for one in probes],
    )


def run_ours(function, pulsars, folder, **sections):
    """What this function of the API returns, and its CPU time (s), set-up included."""
    settings = {
        "data": {"distances": str(folder / DISTANCES)},
        "source": SOURCE,
        "noise": RED | COMMON,
        "search": {"statistics": ["evidence"]},
    }
    settings = {name: settings.get(name, {}) | sections.get(name, {}) for name in settings | sections}
    start = time.process_time()
    result = function(pulsars, settings, noise_dictionary=folder / NOISE)
    return result, time.process_time() - start


def by_name(stored, samples):
    """QuickCW's samples under our names. A pulsar's keep its own."""
    names = [name.removeprefix("0_").replace("gwb", "common") for name in stored["names"]]
    return dict(zip(names, samples.T, strict=True))


def compare_likelihoods(stored, pulsars, folder):
    ours, _ = run_ours(hpc_cgw.open_likelihood, pulsars, folder, noise={"common_log10_A": PROBED_COMMON})
    probes = by_name(stored, stored["probes"])
    distances, phases, *red = (
        np.column_stack([probes[f"{name}_{key}"] for name in ours.names])
        for key in ("cw0_p_dist", "cw0_p_phase", "red_noise_log10_A", "red_noise_gamma")
    )
    ratios = ours.log_ratio(
        {key: probes[key] for key in INJECTION}, distances, phases, np.stack(red, axis=-1)
    )
    print(
        f"ln ratios up to {ratios.max():.1f} differ by at most {np.abs(ratios - stored['ratios']).max():.1g}"
    )


def compare_limits(chain, pulsars, folder):
    """The chain's error is the scatter of the limit over resamplings of 20 stretches of it."""
    stretches, generator = np.array_split(10 ** chain["log10_h"], 20), np.random.default_rng(0)
    again = [np.concatenate([stretches[k] for k in row]) for row in generator.integers(20, size=(200, 20))]
    error = np.std([np.quantile(one, 0.95) for one in again])
    print(f"QuickCW's 95% limit: {np.quantile(10 ** chain['log10_h'], 0.95):.3g} +- {error:.2g}")
    print("its effective samples:", {name: round(effective_samples(chain[name])) for name in COMPARED})
    for seed in range(3):
        sections = {"limit": {"kind": "bayesian", "bins": 1}, "search": {"seed": seed}}
        ledger, seconds = run_ours(hpc_cgw.run_limit, pulsars, folder, **sections)
        (ours,) = hpc_cgw.summarize(ledger)["bins"]
        print(f"ours: {ours['strain']:.3g} +- {ours['strain_error']:.2g} in {seconds:.1f} s")


def effective_samples(column):
    return len(column) / integrated_time(column, tol=0)[0]


def compare_posteriors(chain, pulsars, folder, output):
    record, seconds = run_ours(hpc_cgw.run_search, pulsars, folder, evidence={"limits": False})
    ours = record.result.statistics["evidence"]
    print(f"ours: ln B {ours.value:.2f}, {ours.effective_samples:.0f} effective samples in {seconds:.1f} s")
    print(
        "5%, 50% and 95%: ours, then theirs; their effective samples; the largest gap of the CDFs; its limit"
    )
    northern = [round(float(np.mean(part > 0)), 2) for part in np.array_split(chain["cos_gwtheta"], 9)]
    figure = Figure(figsize=(9, 4), layout="constrained")
    *panels, legend = figure.subplots(2, 4).flat
    for name, axes in zip(COMPARED, panels, strict=True):
        order, theirs = np.argsort(ours.parameters[name]), np.sort(chain[name])
        mine, weights = ours.parameters[name][order], ours.weights[order]
        shares, effective = np.cumsum(weights), effective_samples(chain[name])
        gap = np.abs(shares - np.searchsorted(theirs, mine) / len(theirs)).max()
        limit = 1.63 * np.sqrt(1 / effective + 1 / ours.effective_samples)  # of Kolmogorov-Smirnov, at 1%
        points = [*np.interp([0.05, 0.5, 0.95], shares, mine), *np.quantile(theirs, [0.05, 0.5, 0.95])]
        print(f"{name:<15}", *(f"{x:8.3f}" for x in points), f"{effective:6.0f} {gap:7.3f} {limit:7.3f}")
        edges = np.linspace(*np.interp([0.002, 0.998], shares, mine), 21)
        axes.hist(theirs, edges, density=True, color="0.75", label="QuickCW")
        axes.hist(mine, edges, weights=weights, density=True, histtype="step", linewidth=1.5, label="hpc_cgw")
        if name in INJECTION:
            axes.axvline(INJECTION[name], color="k", linestyle=":", label="injected")
        axes.set(xlabel=name, yticks=[])
        axes.locator_params("x", nbins=3)
    north = ours.weights @ (ours.parameters["cos_gwtheta"] > 0)
    print(f"share in the north: ours {north:.2f}; theirs, by ninths of the chain, {northern}")
    legend.legend(*panels[0].get_legend_handles_labels(), loc="center", frameon=False)
    legend.set_axis_off()
    figure.savefig(output / "peers.png", dpi=90)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("output", type=Path)
    parser.add_argument("--minutes", type=float, default=6)
    given = parser.parse_args()
    folder, output = given.folder, given.output
    output.mkdir(exist_ok=True)
    for case in CASES:
        pulsars = read_pulsars(folder, case)
        if not (output / f"{case}.npz").exists():
            with (output / f"{case}.log").open("w", buffering=1) as log, contextlib.redirect_stdout(log):
                run_chain(pulsars, folder, output, case, given.minutes)
        stored = np.load(output / f"{case}.npz")
        print(f"\n{case}: QuickCW took {stored['seconds']:.0f} s, after {stored['setup']:.0f} s of set-up")
        print(f"its running likelihood was at most {stored['drift']:.1g} from a fresh one")
        compare_likelihoods(stored, pulsars, folder)
        chain = by_name(stored, stored["samples"][int(BURN_IN * len(stored["samples"])) :])
        if case == "limit":
            compare_limits(chain, pulsars, folder)
        else:
            compare_posteriors(chain, pulsars, folder, output)


if __name__ == "__main__":
    main()
