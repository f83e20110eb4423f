"""Agreement with enterprise, which the `enterprise` extra installs."""

from dataclasses import replace

import numpy as np
import pytest
from arrays import batch_terms, random_particles, searcher_for, simulated, staggered

from hpc_cgw.data.load import load_pulsars
from hpc_cgw.data.settings import DataSettings
from hpc_cgw.likelihood.noise_fit import Noise
from hpc_cgw.likelihood.plain import PlainSource
from hpc_cgw.likelihood.ratio import Likelihood
from hpc_cgw.likelihood.reported import eliminate_phases
from hpc_cgw.model.source import LOG_F, LOG_H, LOG_MC, Source
from hpc_cgw.model.waveform import signal

pytest.importorskip("enterprise_extensions", reason="install the enterprise extra to compare with it")
peer = pytest.importorskip("peer")
KINDS = ("hellings-downs", "none")


def assert_agreement(pulsars, pta):
    searcher = searcher_for(pulsars, noise={"red_components": 30})
    generator, names = np.random.default_rng(0), searcher.array.catalog.names
    sources, per_pulsar = random_particles(searcher, generator, 6)
    sources[:, LOG_H] = generator.uniform(-15, -13.5, 6)
    sources[:, LOG_F], sources[:, LOG_MC] = np.linspace(-8.6, -7.05, 6), np.linspace(9.9, 8.7, 6)
    per_pulsar[..., 1] = generator.uniform(-14.5, -13, per_pulsar.shape[:2])
    per_pulsar[..., 2] = generator.uniform(2, 5, per_pulsar.shape[:2])
    theirs = []
    for source, own in zip(map(Source._make, sources), per_pulsar, strict=True):
        plain = searcher.plain(searcher.observed, Noise(own[:, 1:]))
        forms = [PlainSource(p, source).phase_forms(row[:1])[1] for p, row in zip(plain, own, strict=True)]
        phases = eliminate_phases(np.vstack(forms), average=False)[1] / 2
        theirs.append(pta.get_lnlikelihood(peer.parameters(names, source, own, phases)))
        for pulsar, row, phase in zip(pulsars, own, phases, strict=True):
            for p_phase in (phase, None):
                arguments = source, pulsar.toas - searcher.tref, pulsar.position, row[0], p_phase
                wanted = peer.enterprise_delay(*arguments)
                assert np.abs(signal(*arguments) - wanted).max() < 1e-8 * np.abs(wanted).max()
    ours = batch_terms(searcher, sources, per_pulsar).sum(axis=1)
    assert ours - ours[0] == pytest.approx(np.array(theirs) - theirs[0], abs=1e-3)


def test_dataset_b(tmp_path):
    pulsars = simulated({"snr": 20}, dataset="B")
    assert_agreement(pulsars, peer.simulated_pta(pulsars, tmp_path, min(p.toas[0] for p in pulsars)))


def test_enterprises_likelihood_is_the_same_when_a_chain_returns_to_a_point(tmp_path):
    (pulsar,) = simulated(pulsars=1, cadence_days=120)
    pta, source = peer.simulated_pta([pulsar], tmp_path, 0.0), [0.1, 1, -15, 0.3, 1, 1, 9, -8]
    first, other, again = (
        pta.get_lnlikelihood(peer.parameters([pulsar.name], source, [(1, amplitude, 4)], [0]))
        for amplitude in (-15, -12, -15)
    )
    assert again == first != other


def test_hellings_downs_correlations(tmp_path):
    pulsars = staggered(simulated({"snr": 20}, pulsars=8, sky="random", gwb_log10_A=-14.2, cadence_days=30))
    noise = {"common_log10_A": -14.2, "common_components": 14, "red_span": "array"}
    searchers = [searcher_for(pulsars, noise=noise | {"common_correlations": kind}) for kind in KINDS]
    array, generator = searchers[0].array, np.random.default_rng(0)
    options = {"span": array.catalog.span, "gwb": (-14.2, 13 / 3, 14)}
    pta = peer.simulated_pta(pulsars, tmp_path, array.tref, **options)
    sources, own = random_particles(searchers[0], generator, 11)
    sources[:, LOG_H], sources[:, LOG_F] = generator.uniform(-15, -13, 11), np.linspace(-8.8, -7.6, 11)
    own[..., 1], phases = generator.uniform(-16, -13.5, (11, 8)), generator.uniform(0, np.pi, (11, 8))
    silent = np.where(np.arange(8) == LOG_H, -30, sources)
    theirs = [
        [
            pta.get_lnlikelihood(peer.parameters(array.catalog.names, *one))
            for one in zip(each, own, phases, strict=True)
        ]
        for each in (sources, silent)
    ]
    arguments = dict(zip(Source._fields, sources.T, strict=True)), own[..., 0], phases, own[..., 1:]
    ours, without = (
        Likelihood(one.likelihood, one.problem.box.high).log_ratio(*arguments) for one in searchers
    )
    assert ours == pytest.approx(np.subtract(*theirs), abs=1e-3)
    assert np.abs(ours - without).max() > 1


def test_epta_pulsar_with_dm_noise(test_data):
    path = test_data / "epta_dr2" / "J1730-2304.feather"
    (pulsar,) = load_pulsars(DataSettings(pulsars=[str(path)], equad="tnequad", dm_normalization="temponest"))
    noise = {key.replace("t2equad", "tnequad"): value for key, value in peer.stored_noise(path).items()}
    noise["J1730-2304_dm_gp_log10_A"] -= np.log10(1400**2 * 2.41e-4 / (np.sqrt(12) * np.pi))
    assert_agreement([pulsar], peer.enterprise_pta([path], pulsar.toas[0], noise, dm_components=11))


def test_nanograv_pulsar_with_ecorr(test_data):
    (path,) = (test_data / "nanograv15").glob("*J0509+0856.feather")
    (pulsar,) = load_pulsars(DataSettings(pulsars=[str(path)]))
    pta = peer.enterprise_pta([path], pulsar.toas[0], peer.stored_noise(path), equad="t2equad", ecorr=True)
    assert_agreement([pulsar], pta)
    without = replace(pulsar.noise, backends=tuple(replace(b, ecorr=0.0) for b in pulsar.noise.backends))
    with pytest.raises(AssertionError):
        assert_agreement([replace(pulsar, noise=without)], pta)
