from dataclasses import replace

import numpy as np
import pytest
import scipy.linalg
from data.samples import DAY, YEAR, load

from hpc_cgw.calibration import diagnose, ill_fitted, judge_conventions, refit_noise, white_red_modes
from hpc_cgw.calibration.likelihood import GAMMAS, NoiseLikelihood, red_process, spectrum_table, white_table
from hpc_cgw.calibration.sparse import SparseLikelihood
from hpc_cgw.data.pulsar import Backend, NoiseModel, Process, Pulsar
from hpc_cgw.data.settings import ReadingOptions
from hpc_cgw.errors import InputError
from hpc_cgw.model.spectra import fourier_basis
from hpc_cgw.model.whitening import Whitener

RED = Process("red", -13.2, 3.5, 15, 0)
DM = Process("dm", -13.0, 2.5, 20, 2)
SCATTERING = Process("scattering", -13.5, 2.0, 20, 4)
BACKENDS = (Backend("A", 1.6, 8e-7, 6e-7), Backend("B", 0.7, 4e-7, 0.0))


def simulated(seed, epochs=400, processes=(DM,), radio=(500, 2500)):
    """Four TOAs an epoch, with errors that vary enough to tell EFAC from EQUAD."""
    rng = np.random.default_rng(seed)
    toas = np.repeat(np.sort(rng.choice(4000, epochs, replace=False)) * DAY, 4)
    index, errors = np.repeat(np.arange(epochs) % 2, 4), 10 ** rng.uniform(-7, -5.5, len(toas))
    noise = NoiseModel(BACKENDS, processes, red_components=RED.components)
    design, radio_mhz = np.vander(toas / YEAR, 3), rng.uniform(*radio, len(toas))
    pulsar = Pulsar("J0", toas, 0 * toas, errors, radio_mhz, index, design, np.eye(3)[0], (1, 0.1), noise)
    efac, equad, ecorr = np.array([(b.efac, b.equad, b.ecorr) for b in BACKENDS])[index].T
    residuals = rng.normal(0, np.hypot(efac * errors, equad)) + ecorr * np.repeat(rng.normal(size=epochs), 4)
    for process in (RED, *processes):
        residuals += process.basis(pulsar) @ rng.normal(size=2 * process.components)
    return replace(pulsar, residuals=residuals + design @ rng.normal(0, 1e-4, 3))


def dense(pulsar, white, spectra):
    efac2, equad2, ecorr2 = white[pulsar.backend_index].T
    covariance = (
        np.diag(efac2 * pulsar.errors**2 + equad2) + np.equal.outer(pulsar.toas, pulsar.toas) * ecorr2
    )
    for process, (log10_A, gamma) in zip((RED, DM), spectra, strict=True):
        basis = replace(process, log10_A=log10_A, gamma=gamma).basis(pulsar)
        covariance += basis @ basis.T
    free = scipy.linalg.null_space(pulsar.design.T)
    covariance, data = free.T @ covariance @ free, free.T @ pulsar.residuals
    return -(data @ np.linalg.solve(covariance, data) + np.linalg.slogdet(covariance)[1]) / 2


def log_likelihood(pulsar, red):
    processes = [replace(red_process(pulsar), log10_A=red[0], gamma=red[1]), *pulsar.noise.processes]
    likelihood = NoiseLikelihood(pulsar, processes)
    return likelihood.evaluate(likelihood.gram(white_table(pulsar)), spectrum_table(processes))[0]


def test_value_gradient_and_profile_match_a_dense_likelihood():
    pulsar = simulated(0, epochs=20)
    likelihood = NoiseLikelihood(pulsar, [RED, DM])
    white, spectra = white_table(pulsar) + np.array([0, 0, 1e-13]), spectrum_table([RED, DM])
    gram = likelihood.gram(white)
    value, by_spectra, by_white = likelihood.evaluate(gram, spectra, by_white=True)
    offset = value - dense(pulsar, white, spectra)
    other = likelihood.evaluate(likelihood.gram(3 * white), spectra - 0.5)[0]
    assert other - offset == pytest.approx(dense(pulsar, 3 * white, spectra - 0.5), abs=1e-6)
    for table, gradient in ((white, by_white), (spectra, by_spectra)):
        for place in np.ndindex(table.shape):
            centre, ends = table[place], []
            for factor in (1 + 1e-4, 1 - 1e-4, 1):
                table[place] = centre * factor
                ends.append(dense(pulsar, white, spectra))
            assert gradient[place] * centre == pytest.approx((ends[0] - ends[1]) / 2e-4, rel=1e-3, abs=1e-4)
    values = likelihood.profile(gram, spectra, 1, np.array([-12.5]), GAMMAS)
    assert values[3, 0] - offset == pytest.approx(
        dense(pulsar, white, [spectra[0], (-12.5, GAMMAS[3])]), abs=1e-5
    )


@pytest.mark.parametrize("modes", [1, 15, 60])  # the last are more than the TOAs can tell apart
def test_a_profile_is_the_likelihood_over_its_whole_grid(modes):
    likelihood = NoiseLikelihood(pulsar := simulated(1, epochs=20), [replace(RED, components=modes), DM])
    gram, amplitudes = likelihood.gram(white_table(pulsar)), np.array([-20, -14, -12.5, -11])
    values = likelihood.profile(gram, spectrum_table([RED, DM]), 0, amplitudes, GAMMAS)
    for (row, column), value in np.ndenumerate(values):
        spectra = np.array([(amplitudes[column], GAMMAS[row]), (DM.log10_A, DM.gamma)])
        jitter = 0.1 * 100 ** (amplitudes[column] + 11)  # what JITTER adds grows with the power
        assert value == pytest.approx(likelihood.value(gram, spectra), abs=1e-8 + jitter)


@pytest.mark.parametrize("modes", [4, 60])
def test_white_red_modes_keep_the_inner_products_of_the_toas(modes):
    pulsar, span = simulated(2, epochs=20), 30 * YEAR
    found = np.column_stack(white_red_modes(pulsar, span, modes))
    basis = fourier_basis(pulsar.toas - pulsar.toas[0], span, modes)
    wanted = Whitener(pulsar)(np.column_stack([pulsar.residuals, basis]))
    sizes = np.linalg.norm(wanted, axis=0)
    assert np.abs((found.T @ found - wanted.T @ wanted) / np.outer(sizes, sizes)).max() < 1e-6


@pytest.mark.parametrize("seed", range(3))
def test_simulated_noise_is_recovered(seed):
    truth = simulated(seed, processes=(DM, SCATTERING))
    poor = tuple(replace(process, log10_A=-19, gamma=6) for process in truth.noise.processes)
    start = replace(truth, noise=replace(truth.noise, backends=(Backend("A"), Backend("B")), processes=poor))
    fitted = refit_noise(start, ["white", "dm", "scattering"])
    gain = log_likelihood(fitted, fitted.noise.red) - log_likelihood(truth, (RED.log10_A, RED.gamma))
    assert 0 < gain < 18  # half a chi-squared of 12 degrees of freedom
    for found, true in zip(fitted.noise.backends, BACKENDS, strict=True):
        assert found.efac == pytest.approx(true.efac, rel=0.2)
        assert (found.equad, found.ecorr) == pytest.approx((true.equad, true.ecorr), abs=2e-7)
    for found, true in zip(fitted.noise.processes, (DM, SCATTERING), strict=True):
        assert found.log10_A == pytest.approx(true.log10_A, abs=0.3)
        assert found.gamma == pytest.approx(true.gamma, abs=1.2)


def test_only_what_is_asked_for_changes_and_always_the_same_way():
    truth = simulated(5, epochs=100)
    bare = replace(truth, noise=replace(truth.noise, processes=()))
    noise = refit_noise(bare, ["dm"]).noise
    assert noise == refit_noise(bare, ["dm"]).noise
    assert noise.backends == BACKENDS
    assert noise.processes[0].log10_A == pytest.approx(DM.log10_A, abs=0.3)
    assert refit_noise(truth, ["white"]).noise.processes == (DM,)
    renamed = replace(truth, noise=replace(truth.noise, processes=(replace(DM, name="dm_gp"),)))
    assert len(refit_noise(renamed, ["dm"]).noise.processes) == 1
    assert refit_noise(truth, []) is truth


def test_dm_is_not_fitted_at_one_radio_frequency():
    fitted = refit_noise(simulated(0, 50, processes=(), radio=(1390, 1410)), ["dm", "scattering"])
    assert fitted.noise.processes == ()
    assert "one radio frequency" in fitted.notes[0]


def test_a_fit_of_real_data_is_at_least_as_good_as_the_published_one(test_data):
    (pulsar,) = load(
        test_data / "epta_dr2" / "J1738+0333.feather", dm_normalization="temponest", equad="tnequad"
    )
    fitted = refit_noise(pulsar, ["white", "dm"])
    assert 0 < log_likelihood(fitted, fitted.noise.red) - log_likelihood(pulsar, (-20, 0)) < 20
    assert fitted.noise.processes[0].log10_A == pytest.approx(pulsar.noise.processes[0].log10_A, abs=0.2)


def warnings_for(pulsars, **options):
    options = ReadingOptions(**options)
    return judge_conventions([diagnose(pulsar, options) for pulsar in pulsars], options, "[data]")


def lines_for(pulsars, **options):
    """The lines that a refusal asks for."""
    try:
        assert warnings_for(pulsars, **options) == []
    except InputError as error:
        return [line.strip() for line in str(error).splitlines()[1:]]
    return []


def misread(pulsar, equad_power=0, dm_shift=0.0):
    backends = tuple(replace(each, equad=each.equad * each.efac**equad_power) for each in BACKENDS)
    processes = (replace(DM, log10_A=DM.log10_A + dm_shift),)
    return replace(pulsar, noise=replace(pulsar.noise, backends=backends, processes=processes))


@pytest.mark.parametrize(
    ("error", "options", "advice"),
    [
        ({}, {}, []),
        ({}, {"dm_normalization": "temponest", "equad": "t2equad"}, []),
        ({"dm_shift": 1.6375}, {}, ['dm_normalization = "temponest"']),
        ({"dm_shift": -1.6375}, {}, ['dm_normalization = "enterprise_par"']),
        ({"equad_power": 1}, {}, ['equad = "tnequad"']),
        ({"equad_power": -1}, {}, ['equad = "t2equad"']),
        ({"equad_power": 1, "dm_shift": 1.6375}, {}, ['dm_normalization = "temponest"', 'equad = "tnequad"']),
        ({"equad_power": 1, "dm_shift": 1.6375}, {"fit_noise": ["white", "dm"]}, []),
    ],
)
def test_a_wrong_convention_stops_with_the_lines_to_set(error, options, advice):
    assert lines_for([misread(simulated(1), **error)], **options) == advice


@pytest.mark.parametrize(
    ("error", "options", "advice"),
    [
        ({"dm_shift": 1.6375}, {"dm_normalization": "enterprise"}, 'dm_normalization = "temponest"'),
        ({"dm_shift": 1.6375}, {"noise_convention": "enterprise"}, 'dm_normalization = "temponest"'),
        ({"dm_shift": -1.6375}, {"dm_normalization": "temponest"}, 'dm_normalization = "enterprise"'),
        ({"equad_power": -1}, {"equad": "tnequad"}, 'equad = "t2equad"'),
    ],
)
def test_a_stated_convention_is_obeyed(error, options, advice):
    (warning,) = warnings_for([misread(simulated(1), **error)], **options)
    assert advice in warning


@pytest.mark.parametrize("options", [{"equad": "tnequad"}, {"noise_convention": "epta_dr2"}])
def test_a_source_at_one_radio_frequency_is_not_taken_for_louder_dm_noise(options):
    pulsar = simulated(1, radio=(1390, 1410))
    tone = 3e-5 * np.sin(2 * np.pi * 18 * pulsar.toas / np.ptp(pulsar.toas))  # beyond the red noise's modes
    assert lines_for([replace(pulsar, residuals=pulsar.residuals + tone)], **options) == []


def test_scattering_in_another_normalisation_is_named():
    pulsar = simulated(1, processes=(DM, SCATTERING))
    assert warnings_for([pulsar]) == []
    loud = replace(pulsar.noise, processes=(DM, replace(SCATTERING, log10_A=SCATTERING.log10_A + 1.6375)))
    assert lines_for([replace(pulsar, noise=loud)]) == ['chromatic_normalization = "temponest"']


@pytest.mark.parametrize("seed", range(4))
def test_the_sparse_likelihood_gives_the_same_differences(seed):
    """Windows of DM that add up to another column, an empty one, a repeated one and a near repeat."""
    pulsar, rng = simulated(seed, epochs=60), np.random.default_rng(seed)
    dispersion = (1400 / pulsar.radio_mhz[:, None]) ** 2
    windows = np.equal.outer(np.arange(240) // 12, np.arange(20)) * dispersion
    near = windows[:, :1] * (1 + 1e-5 * rng.normal(size=(240, 1)))
    extra = [windows, dispersion, 0 * dispersion, windows[:, :2], near][: 2 * seed]
    pulsar = replace(pulsar, design=np.hstack([pulsar.design, *extra]))
    models = [(white_table(pulsar) * factor, spectrum_table([RED, DM]) - factor / 4) for factor in (1, 2)]
    likelihood = SparseLikelihood(pulsar, [RED, DM])
    values = [likelihood.value(likelihood.gram(white), spectra) for white, spectra in models]
    assert np.diff(values) == pytest.approx(np.diff([dense(pulsar, *model) for model in models]), abs=1e-3)


@pytest.mark.parametrize("shift", [1.6375, -1.6375])
def test_one_pulsar_in_another_convention_is_named(shift):
    odd = replace(misread(simulated(1), dm_shift=shift), name="J1")
    (warning,) = warnings_for([simulated(0), odd])
    assert warning.startswith("J1: the DM amplitudes")


def test_eptas_conventions_are_found(test_data):
    files = [
        test_data / "epta_dr2" / f"{name}.feather" for name in ("J0030+0451", "J1738+0333", "J1801-1417")
    ]
    assert lines_for(load(files)) == ['dm_normalization = "temponest"', 'equad = "tnequad"']
    right = {"dm_normalization": "temponest", "equad": "tnequad"}
    assert warnings_for(load(files, **right), **right) == []


@pytest.mark.parametrize(
    ("ratio", "freedom", "verdict"),
    [
        (1.08, 5000, None),
        (0.89, 5000, None),
        (1.5, 20, None),
        (1.5, 500, "exclude"),
        (0.5, 500, "overstated"),
    ],
)
def test_a_misfit_must_be_both_significant_and_large(ratio, freedom, verdict):
    verdicts = ill_fitted(["J0", "J1"], np.array([100, ratio * freedom]), np.array([100, freedom]))
    assert list(verdicts) == (["J1"] if verdict else [])
    assert all(verdict in text for text in verdicts.values())


def test_the_mock_challenges_bad_pulsar_is_flagged(test_data):
    rows = []
    for pulsar in load([test_data / "mdc2_g1d3a" / "feather" / f"{name}*" for name in ("J0030", "J1640")]):
        log10_A, gamma = refit_noise(pulsar, ["dm"]).noise.red
        whitener = Whitener(
            replace(pulsar, noise=replace(pulsar.noise, processes=(Process("", log10_A, gamma, 30, 0),)))
        )
        rows.append((pulsar.name, np.sum(whitener(pulsar.residuals) ** 2), whitener.degrees_of_freedom))
    assert list(ill_fitted(*zip(*rows, strict=True))) == ["J1640+2224"]
