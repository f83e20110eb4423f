import csv

import numpy as np
import pytest
from pydantic import ValidationError

from hpc_cgw.constants import YEAR
from hpc_cgw.data.catalog import survey
from hpc_cgw.errors import InputError
from hpc_cgw.simulation.array import quiet_pulsars
from hpc_cgw.simulation.dataset import plan_injection, simulate
from hpc_cgw.simulation.injection import draw_injection
from hpc_cgw.simulation.settings import InjectionSettings, SimulationSettings

SMALL = SimulationSettings(pulsars=3, cadence_days=60)
WHOLE_BOX = InjectionSettings(
    log10_h=-14,
    cos_gwtheta=[-1, 1],
    gwphi=[0, 6.28],
    cos_inc=[-1, 1],
    phase0=[0, 6.28],
    psi=[0, 6.28],
    log10_mc=[8, 10],
    log10_fgw=[-9, -6.5],
    distances="drawn",
)


def power_law_covariance(first, second, log10_A, gamma, span, components):
    """The covariance of a power-law process, summed straight from its spectrum."""
    f = np.arange(1, components + 1) / span
    power = 10 ** (2 * log10_A) / (12 * np.pi**2) * (f * YEAR) ** -gamma * YEAR**3 / span
    return np.cos(2 * np.pi * np.subtract.outer(first, second)[..., None] * f) @ power


def true_covariance(settings):
    pulsars = list(quiet_pulsars(settings))
    span = np.ptp(np.concatenate([pulsar.toas for pulsar in pulsars]))
    modes = settings.red_components

    def block(a, b):
        x = (1 - a.position @ b.position) / 2
        total = power_law_covariance(a.toas, b.toas, *settings.gwb, span, 30)
        if a is not b:
            return total * (0.5 - x / 4 + 1.5 * x * np.log(x))
        total += power_law_covariance(a.toas, a.toas, *settings.common, span, 30)
        total += power_law_covariance(a.toas, a.toas, *a.noise.red, np.ptp(a.toas), modes)
        dm, scale = a.noise.processes[0], (1400 / a.radio_mhz) ** 2
        achromatic = power_law_covariance(a.toas, a.toas, dm.log10_A, dm.gamma, np.ptp(a.toas), dm.components)
        efac, equad, ecorr = np.array([(k.efac, k.equad, k.ecorr) for k in a.noise.backends])[
            a.backend_index
        ].T
        together = (abs(np.subtract.outer(a.toas, a.toas)) < 1) & np.equal.outer(
            a.backend_index, a.backend_index
        )
        white = np.diag((efac * a.errors) ** 2 + equad**2) + together * ecorr**2
        return total + achromatic * np.outer(scale, scale) + white

    return np.block([[block(a, b) for b in pulsars] for a in pulsars])


NOISY = SimulationSettings(
    pulsars=3,
    span_years=2,
    cadence_days=30,
    gap_fraction=0.1,
    radio_mhz=[800, 1400],
    toas_per_epoch=2,
    efac=[0.8, 1.6],
    log10_equad=[-7.2, -6.8],
    log10_ecorr=[-7, -6.6],
    red_log10_A=-13.2,
    red_components=4,
    dm_log10_A=-13.2,
    dm_components=3,
    common_log10_A=-13.2,
    gwb_log10_A=-12.9,
    gwb_gamma=2,
)


def test_noise_has_the_covariance_it_should():
    count = 200
    draws = np.array([np.concatenate([p.residuals for p in simulate(NOISY, None, k)]) for k in range(count)])
    variances, directions = np.linalg.eigh(true_covariance(NOISY))
    white = draws @ directions / np.sqrt(variances)
    assert np.abs(white.var(axis=0) - 1).max() < 4.5 * np.sqrt(2 / count)
    assert np.mean(white**2) == pytest.approx(1, abs=4 * np.sqrt(2 / white.size))


def test_background_follows_hellings_and_downs():
    settings = SimulationSettings(
        pulsars=12,
        cadence_days=50,
        gap_fraction=0,
        red_log10_A=-20,
        gwb_log10_A=-11,
        gwb_gamma=0,
    )
    draws = np.hstack([[p.residuals for p in simulate(settings, None, k)] for k in range(50)])
    positions = survey(quiet_pulsars(settings)).positions
    pairs = np.triu_indices(12, 1)
    x = (1 - positions @ positions.T)[pairs] / 2
    assert np.corrcoef(draws)[pairs] == pytest.approx(0.5 - x / 4 + 1.5 * x * np.log(x), abs=0.06)


def test_both_snrs_match_a_dense_solve():
    settings = NOISY.model_copy(update={"pulsars": 1})
    injection = plan_injection(settings, InjectionSettings(snr=7, log10_fgw=-7.3))
    (pulsar,) = quiet_pulsars(settings)
    delays, inverse = injection.delays(0, pulsar.toas), np.linalg.inv(true_covariance(settings))
    absorbed = pulsar.design.T @ inverse @ delays
    lost = absorbed @ np.linalg.solve(pulsar.design.T @ inverse @ pulsar.design, absorbed)
    assert np.sqrt(delays @ inverse @ delays) == pytest.approx(7)
    assert injection.snr_paper == pytest.approx([7])
    assert injection.snr_post_fit == pytest.approx([np.sqrt(49 - lost)])


def test_post_fit_snr_sets_the_strain():
    injection = plan_injection(SMALL, InjectionSettings(snr=12, snr_definition="post-fit"))
    again = plan_injection(SMALL, InjectionSettings(log10_h=injection.source.log10_h))
    assert np.linalg.norm(again.snr_post_fit) == pytest.approx(12)
    assert np.linalg.norm(again.snr_paper) > 12


def test_dataset_a_has_the_papers_snr():
    injection = plan_injection(SimulationSettings(dataset="A"), InjectionSettings(log10_h=-14.17))
    assert np.linalg.norm(injection.snr_paper) == pytest.approx(30.4, rel=0.05)


@pytest.mark.parametrize(("dataset", "log10_h"), [("A", -14.17), ("B", -14.30)])
def test_arrays_match_the_papers_appendix(test_data, dataset, log10_h):
    with open(test_data / "paper_arrays.csv") as file:
        rows = [row for row in csv.DictReader(file) if row["dataset"] == dataset]
    settings = SimulationSettings(dataset=dataset)
    catalog = survey(simulate(settings))
    assert list(catalog.names) == [row["name"] for row in rows]
    assert [noise.red for noise in catalog.noise] == [(float(r["log10_A"]), float(r["gamma"])) for r in rows]
    snrs = plan_injection(settings, InjectionSettings(log10_h=log10_h)).snr_paper
    assert np.std(snrs - [float(row["snr"]) for row in rows]) < 0.4


def test_array_and_noise_have_separate_seeds():
    def checksums(**changes):
        catalog = survey(simulate(SMALL.model_copy(update=changes)))
        return catalog.array_checksums, catalog.residual_checksums

    assert checksums() == checksums()
    assert checksums(noise_seed=1)[0] == checksums()[0]
    assert checksums(noise_seed=1)[1] != checksums()[1]
    assert checksums(array_seed=1)[0] != checksums()[0]


def test_a_source_keeps_its_waveform_at_any_tref():
    catalog, generator = survey(quiet_pulsars(SMALL)), np.random.default_rng(1)
    for _ in range(100):
        injection = draw_injection(WHOLE_BOX, catalog, generator)
        assert injection.source.time_to_merger > catalog.times[-1]
        assert np.abs(injection.distance_kpc - 1.2).max() <= 0.24
        moved = injection.at(generator.uniform(-5, 10) * YEAR)
        expected = injection.delays(1, catalog.times)
        assert moved.delays(1, catalog.times) == pytest.approx(expected, abs=1e-8 * np.abs(expected).max())
        assert moved.source.luminosity_distance_mpc == pytest.approx(injection.source.luminosity_distance_mpc)


def test_the_injection_is_cw_delay():
    deterministic = pytest.importorskip("enterprise_extensions.deterministic")
    injection = plan_injection(SMALL, InjectionSettings(log10_h=-14, log10_fgw=-7.5))
    for loud, quiet in zip(simulate(SMALL, injection), simulate(SMALL), strict=True):
        expected = deterministic.cw_delay(
            loud.toas.copy(), loud.position, (1.2, 0.24), p_dist=0, p_phase=None,
            psrTerm=True, evolve=True, tref=0, **injection.source._asdict(),
        )  # fmt: skip
        assert loud.residuals - quiet.residuals == pytest.approx(expected, abs=1e-6 * np.abs(expected).max())


def test_a_source_that_merges_in_the_data_is_refused():
    with pytest.raises(InputError, match="lower log10_mc"):
        plan_injection(SMALL, InjectionSettings(snr=10, log10_mc=10, log10_fgw=-6.5))


def test_a_source_on_the_only_pulsar_cannot_be_given_an_snr():
    settings = SimulationSettings(pulsars=1)
    x, y, z = next(quiet_pulsars(settings)).position
    with pytest.raises(InputError, match="no response"):
        plan_injection(settings, InjectionSettings(snr=10, cos_gwtheta=z, gwphi=np.arctan2(y, x)))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"dataset": "A", "pulsars": 5}, "fixes pulsars"),
        ({"log10_ecorr": -7}, "toas_per_epoch"),
        ({"error_us": 1e-7}, "microseconds"),
        ({"span_years": 1, "cadence_days": 60}, "fewer than 20"),
        ({"cadence_days": 0.1, "toas_per_epoch": 100}, "over 200,000"),
    ],
)
def test_impossible_arrays_are_refused(keys, message):
    with pytest.raises(ValidationError, match=message):
        SimulationSettings(**keys)
