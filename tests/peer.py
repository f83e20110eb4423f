"""The same model in enterprise, for the tests and the benchmarks."""

import functools
from unittest import mock

import numpy as np
from enterprise.pulsar import FeatherPulsar
from enterprise.signals import gp_signals, parameter, selections, signal_base, utils, white_signals
from enterprise.signals.deterministic_signals import Deterministic
from enterprise_extensions.deterministic import cw_delay

from hpc_cgw.data.feather import write_feather
from hpc_cgw.model.source import Source

# enterprise 3.5.0 remembers two sets of noise parameters but one spectrum, so A, B, A gives B's spectrum.
ONE_SPECTRUM = mock.patch.object(
    signal_base, "cache_call", functools.partial(signal_base.cache_call, limit=1)
)


@ONE_SPECTRUM
def enterprise_pta(paths, tref, noise, equad="tnequad", ecorr=False, dm_components=0, span=None, gwb=None):
    """A PTA of the feather files, with the white and DM noise fixed by the dictionary `noise`.

    `gwb` is log10_A, gamma and the number of modes of a Hellings-Downs background on `span`.
    """
    free, fixed = parameter.Uniform(-100, 100), parameter.Constant()
    by_backend = selections.Selection(selections.by_backend)
    model = gp_signals.TimingModel(use_svd=True)
    if equad == "tnequad":
        model += white_signals.MeasurementNoise(efac=fixed, selection=by_backend)
        model += white_signals.TNEquadNoise(log10_tnequad=fixed, selection=by_backend)
    else:
        model += white_signals.MeasurementNoise(efac=fixed, log10_t2equad=fixed, selection=by_backend)
    if ecorr:
        model += white_signals.EcorrKernelNoise(log10_ecorr=fixed, selection=by_backend)
    if dm_components:
        basis = utils.createfourierdesignmatrix_dm(nmodes=dm_components)
        model += gp_signals.BasisGP(utils.powerlaw(log10_A=fixed, gamma=fixed), basis, name="dm_gp")
    model += gp_signals.FourierBasisGP(
        utils.powerlaw(log10_A=free, gamma=free), components=30, Tspan=span, name="red"
    )
    if gwb:
        spectrum = utils.powerlaw(log10_A=parameter.Constant(gwb[0]), gamma=parameter.Constant(gwb[1]))
        model += gp_signals.FourierBasisCommonGP(
            spectrum, utils.hd_orf(), components=gwb[2], Tspan=span, name="gwb"
        )
    source = {name: free(name) for name in Source._fields}
    delay = signal_base.function(_delay)(tref=tref, distance=free, p_phase=free, **source)
    model += Deterministic(delay, name="cw")
    pta = signal_base.PTA([model(FeatherPulsar.read_feather(str(path))) for path in paths])
    pta.set_default_params(noise)
    return pta


def simulated_pta(pulsars, folder, tref, **options):
    """`enterprise_pta` of simulated pulsars, which are written to the folder."""
    paths, noise = [folder / f"{pulsar.name}.feather" for pulsar in pulsars], {}
    for pulsar, path in zip(pulsars, paths, strict=True):
        write_feather(pulsar, path)
        for backend in pulsar.noise.backends:
            noise[f"{pulsar.name}_{backend.name}_efac"] = backend.efac
            noise[f"{pulsar.name}_{backend.name}_log10_tnequad"] = np.log10(backend.equad)
    return enterprise_pta(paths, tref, noise, **options)


def _delay(
    toas,
    pos,
    tref=0,
    distance=1,
    p_phase=0,
    cos_gwtheta=0,
    gwphi=0,
    log10_h=0,
    cos_inc=0,
    phase0=0,
    psi=0,
    log10_mc=0,
    log10_fgw=0,
):
    source = Source(cos_gwtheta, gwphi, log10_h, cos_inc, phase0, psi, log10_mc, log10_fgw)
    return enterprise_delay(source, toas - tref, pos, distance, p_phase)


def enterprise_delay(source, times, position, distance_kpc, p_phase):
    options = {"evolve": True, "psrTerm": True, "p_dist": 0, "p_phase": p_phase}
    return _CW_DELAY(np.array(times), position, (distance_kpc, 0), **source._asdict(), **options)


_CW_DELAY = getattr(cw_delay, "__wrapped__", cw_delay)


def stored_noise(path):
    return FeatherPulsar.read_feather(str(path)).noisedict


def parameters(names, source, per_pulsar, phases):
    """enterprise's dictionary for a source and rows of distance (kpc), log10_A and gamma."""
    values = dict(zip(Source._fields, source, strict=True))
    for name, (distance, amplitude, gamma), phase in zip(names, per_pulsar, phases, strict=True):
        own = {"cw_distance": distance, "cw_p_phase": phase, "red_log10_A": amplitude, "red_gamma": gamma}
        values |= {f"{name}_{key}": value for key, value in own.items()}
    return values
