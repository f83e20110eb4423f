"""`[noise] vary`: the posterior against a chain on enterprise's likelihood, and the error of ln B.

    python validation/varied_noise.py posterior 12000 FOLDER    # sweeps; the chain is kept, and used again
    python validation/varied_noise.py errors 12                 # seeds

There are five pulsars with DM noise. The first has only 1390 and 1410 MHz, so it can hardly tell DM from
red noise or a source. The chain has their 20 noise parameters and 7 of an Earth term. It needs the
`enterprise` extra.
"""

import logging
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from arrays import searcher_for, simulated
from dense import quadratures

from hpc_cgw.data.feather import write_feather
from hpc_cgw.model.source import PHASE, PSI, Source, folded

MODES = 15
ARRAY = {"pulsars": 5, "sky": "random", "cadence_days": 60, "red_log10_A": [-15, -14], "red_gamma": [2, 5]}
ARRAY |= {"dm_log10_A": [-13.8, -13.3], "dm_gamma": [1.5, 4], "red_components": MODES, "dm_components": MODES}
SOURCE = {"log10_fgw": [-8.2, -7.8], "log10_mc": 8.0, "log10_h": [-15, -13], "tref": 0}
SOURCE |= {"cos_gwtheta": [-0.3, 0.6], "gwphi": [2.6, 3.8]}  # the chain cannot pass between distant maxima
RANGES = {"log10_A": [-17, -12], "gamma": [0, 7], "dm_log10_A": [-17, -12], "dm_gamma": [0, 7]}
NOISE = {"log10_A": RANGES["log10_A"], "red_components": MODES, "vary": ["dm"]}
NOISE |= {"vary_log10_A": {"dm": RANGES["dm_log10_A"]}}


def array(log10_h):
    """With the Earth term of a source."""
    source = Source(0.12, 3.2, log10_h, 0.3, 1.6, 1.2, 8.0, -8.0)
    pulsars = simulated(radio_mhz=[1390, 1410], **ARRAY)[:1] + simulated(radio_mhz=[800, 1400], **ARRAY)[1:]
    delays = [quadratures(source, one.toas, one.position, 1.0)[2] for one in pulsars]
    return [
        replace(one, residuals=one.residuals + own) for one, own in zip(pulsars, delays, strict=True)
    ], source


def searcher_of(pulsars, **settings):
    evidence, search = {"pulsar_term": False, "limits": False}, {"statistics": ["evidence"], **settings}
    return searcher_for(pulsars, source=SOURCE, noise=NOISE, evidence=evidence, search=search)


def search(pulsars, **settings):
    searcher = searcher_of(pulsars, **settings)
    return searcher, searcher.findings(searcher.observed, -1)["evidence"]


def evidence(pulsars, **settings):
    """ln B and its error, without a posterior."""
    searcher = searcher_of(pulsars, **settings)
    found = searcher.findings(searcher.observed, 0)["evidence"]
    return found.value, found.error


def enterprise_likelihood(pulsar, folder):
    """One pulsar's lnL, as a function of a source and of its noise in the order of RANGES."""
    from enterprise.pulsar import FeatherPulsar
    from enterprise.signals import gp_signals, parameter, signal_base, utils, white_signals
    from enterprise_extensions.deterministic import CWSignal, cw_delay

    write_feather(pulsar, path := folder / f"{pulsar.name}.feather")
    free, backend = parameter.Uniform(-100, 100), pulsar.noise.backends[0]
    model = gp_signals.TimingModel(use_svd=True)
    model += white_signals.MeasurementNoise(efac=parameter.Constant(backend.efac))
    model += white_signals.TNEquadNoise(log10_tnequad=parameter.Constant(np.log10(backend.equad)))
    model += gp_signals.FourierBasisGP(utils.powerlaw(log10_A=free, gamma=free), components=MODES, name="red")
    basis = utils.createfourierdesignmatrix_dm(nmodes=MODES)
    model += gp_signals.BasisGP(utils.powerlaw(log10_A=free, gamma=free), basis, name="dm")
    model += CWSignal(
        cw_delay(**{name: free(name) for name in Source._fields}, evolve=True, tref=0), psrTerm=False
    )
    pta = signal_base.PTA([model(FeatherPulsar.read_feather(str(path)))])
    names = [
        *Source._fields,
        *(f"{pulsar.name}_{key}" for key in ("red_log10_A", "red_gamma", "dm_log10_A", "dm_gamma")),
    ]
    return lambda source, noise: pta.get_lnlikelihood(dict(zip(names, [*source, *noise], strict=True)))


def run_chain(pulsars, truth, box, sweeps, folder):
    """Metropolis steps in the source, and then in each pulsar's noise. Rows are the source and all noise."""
    likelihoods, generator = [enterprise_likelihood(one, folder) for one in pulsars], np.random.default_rng(0)
    low, high = np.vstack([np.column_stack([box.low, box.high]), *[*RANGES.values()] * len(pulsars)]).T
    own = [(*one.noise.red, one.noise.processes[0].log10_A, one.noise.processes[0].gamma) for one in pulsars]
    point, blocks = np.append(truth, own), [np.arange(8), *np.arange(8, len(low)).reshape(-1, 4)]
    values = np.array(
        [one(point[:8], point[block]) for one, block in zip(likelihoods, blocks[1:], strict=True)]
    )
    chain = [point + 0.02 * (high - low) * generator.standard_normal(len(low)) for _ in range(20)]
    for _ in range(sweeps):
        for k in [0, 0, 1, 1, 1, *range(1, len(blocks)), *range(2, len(blocks))]:
            moved, block, chance = point.copy(), blocks[k], generator.random()
            if k and chance < 0.2:  # one power law from the prior
                pair = block.reshape(2, 2)[generator.integers(2)]
                moved[pair] = generator.uniform(low[pair], high[pair])
            elif k and chance < 0.3:  # red noise and DM change places
                moved[block] = np.roll(point[block], 2)
            else:  # differential evolution
                some = block if not k else block[[slice(2), slice(2, 4), slice(4)][generator.integers(3)]]
                first, second = (chain[at][some] for at in generator.integers(len(chain), size=2))
                moved[some] += (first - second) * 10 ** generator.uniform(-1.2, 0.1)
                moved[[PHASE, PSI]] %= 2 * np.pi
            if ((moved < low) | (moved > high)).any():
                continue
            new = values.copy()
            for at in [k - 1] if k else range(len(pulsars)):
                new[at] = likelihoods[at](moved[:8], moved[blocks[at + 1]])
            if np.log(generator.random()) < (new - values).sum():
                point, values = moved, new
        chain.append(point := np.append(folded(point[None, :8])[0], point[8:]))
    return np.array(chain[len(chain) // 10 :])


def posterior(sweeps, folder):
    from emcee.autocorr import integrated_time

    pulsars, truth = array(-13.6)
    searcher, ours = search(pulsars)
    folder.mkdir(exist_ok=True)
    if not (path := folder / "chain.npy").exists():
        np.save(path, run_chain(pulsars, truth, searcher.problem.box, sweeps, folder))
    print(f"ln B = {ours.value:.2f} +- {ours.error:.2f}")
    print("5%, 50% and 95%: ours, then theirs; the largest gap of the CDFs; their effective samples")
    for found in (ours, search(pulsars, effort=8)[1]):
        columns = dict(zip(Source._fields, found.follow_up.samples.T, strict=True))
        for k, pulsar in enumerate(pulsars):
            columns |= {f"{pulsar.name} {name}": found.follow_up.parameters(k)[name] for name in RANGES}
        for (name, mine), theirs in zip(columns.items(), np.load(path).T, strict=True):
            if np.ptp(mine):
                first, second = (np.searchsorted(np.sort(one), theirs) / len(one) for one in (mine, theirs))
                points = np.ravel([np.quantile(one, [0.05, 0.5, 0.95]) for one in (mine, theirs)])
                effective = len(theirs) / integrated_time(theirs, quiet=True)[0]
                print(
                    f"{name:<22}",
                    *(f"{x:8.3f}" for x in points),
                    f"{np.abs(first - second).max():8.3f} {effective:7.0f}",
                )
        print("With effort = 8:" * (found is ours))


def errors(seeds):
    print("log10_h; ln B at effort 8; the mean at effort 1, its scatter, and the stated error")
    for log10_h in (-14.3, -13.9, -13.6, -13.1):
        pulsars = array(log10_h)[0]
        values, stated = np.transpose([evidence(pulsars, seed=seed) for seed in range(seeds)])
        numbers = (
            evidence(pulsars, seed=seeds, effort=8)[0],
            values.mean(),
            values.std(ddof=1),
            np.sqrt(np.mean(stated**2)),
        )
        print(log10_h, *(f"{x:8.3f}" for x in numbers), flush=True)


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    with threadpool_limits(1):
        posterior(int(sys.argv[2]), Path(sys.argv[3])) if sys.argv[1] == "posterior" else errors(
            int(sys.argv[2])
        )
