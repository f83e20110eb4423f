"""Each noise term against the same term in enterprise, on a small pulsar in the manner of PPTA DR3."""

import json

import numpy as np
import pytest
from data.samples import DAY, YEAR, load, noise_keys, raw_pulsar

import hpc_cgw
from hpc_cgw.calibration import refit_noise
from hpc_cgw.calibration.likelihood import NoiseLikelihood, spectrum_table, white_table
from hpc_cgw.data.catalog import survey
from hpc_cgw.data.feather import write_record
from hpc_cgw.data.pulsar import Process
from hpc_cgw.data.record import make_record
from hpc_cgw.model.noise import TERMS
from hpc_cgw.model.source import Source

pytest.importorskip("enterprise_extensions", reason="install the enterprise extra to compare with it")
peer = pytest.importorskip("peer")
from enterprise.pulsar import FeatherPulsar  # noqa: E402
from enterprise.signals import gp_bases, gp_signals, parameter, signal_base, utils, white_signals  # noqa: E402
from enterprise.signals.deterministic_signals import Deterministic  # noqa: E402
from enterprise.signals.selections import Selection, by_backend, no_selection  # noqa: E402
from enterprise_extensions import chromatic  # noqa: E402
from enterprise_extensions.chromatic import solar_wind  # noqa: E402

RED, SOURCE = (-13.6, 3.0), Source(0.3, 1.0, -13.3, 0.4, 1.0, 0.5, 9.0, -7.8)
WHITE = {f"{backend}_efac": 1.1 for backend in ("CASPSR_40CM", "PDFB_20CM", "UWL_CASPSR_40CM", "UWL_sbE")}
PPTA = {"noise_convention": "ppta_dr3"}


def observed():
    """Epochs of six TOAs: the earlier from two old backends, the later from two of the wide-band receiver."""
    rng = np.random.default_rng(0)
    epochs = 53000 * DAY + np.sort(rng.uniform(0, 6 * YEAR, 70))
    toas = np.add.outer(epochs, np.arange(6) / 10).ravel()
    radio = np.tile([700.0, 800, 1300, 1500, 2500, 3100], 70) + rng.normal(0, 5, 420)
    late, low = np.arange(420) >= 210, radio < 960
    groups = np.array(["PDFB_20CM", "CASPSR_40CM", "UWL_sbE", "UWL_CASPSR_40CM"])[2 * late + low]
    raw = raw_pulsar(rows=420, toas=toas, freqs=radio, noise=WHITE, backend_flags=groups)
    planets, angle = np.full((420, 9, 6), np.nan), 2 * np.pi * toas / YEAR
    planets[:, 2, :3] = 499 * np.column_stack([np.cos(angle), np.sin(angle), 0 * angle])
    position = np.array([0.6, 0.79, np.sqrt(1 - 0.6**2 - 0.79**2)])
    bands = np.array(["40CM", "20CM", "10CM"])[np.digitize(radio, [960, 2048])]
    return raw | {
        "Mmat": np.vander((toas - 54000 * DAY) / YEAR, 3),
        "toaerrs": rng.uniform(3e-7, 1e-6, 420),
        "flags": {"group": groups, "B": bands, "site": np.where(rng.random(420) < 0.5, "x", "y")},
        "pos": position,
        "pos_t": np.tile(position, (420, 1)),
        "sunssb": np.tile([2.0, -1, 0.5, 0, 0, 0], (420, 1)),
        "planetssb": planets,
    }


RAW = observed()
TOAS, RADIO, GROUP = RAW["toas"], RAW["freqs"], RAW["backend_flags"]
SPAN, UWL, CASPSR = np.ptp(TOAS), np.char.startswith(GROUP, "UWL"), np.char.endswith(GROUP, "CASPSR_40CM")


def spectrum(label, log10_A=-12.8, gamma=2.0, **more):
    return {f"{label}_{key}": value for key, value in {"log10_A": log10_A, "gamma": gamma, **more}.items()}


def only(mask):
    return Selection(no_selection if mask is None else lambda toas: {"": mask})


def process(basis, mask=None, log10_A=-12.8, gamma=2.0, name="gp"):
    law = utils.powerlaw(log10_A=log10_A, gamma=gamma)
    return gp_signals.BasisGP(law, basis, selection=only(mask), name=name, combine=False)


def ecorr(mask, log10_ecorr, name):
    return gp_signals.EcorrBasisModel(parameter.Constant(log10_ecorr), selection=only(mask), name=name)


def delay(waveform, **values):
    return Deterministic(waveform(**values), name="delay")


@signal_base.function
def gaussian(toas, freqs, days=1):
    return 10**-5.5 * np.exp(-((toas / DAY - 54000) ** 2) / (2 * days**2)) * (1400 / freqs) ** 2


fourier, dispersed = gp_bases.createfourierdesignmatrix_red, gp_bases.createfourierdesignmatrix_chromatic
CASES = {  # keys, [data], and the same in enterprise
    "PPTA's band noise": (
        spectrum("band_noise_mid_mid"),
        PPTA,
        [process(fourier(nmodes=int(SPAN / (60 * DAY))), (RADIO > 960) & (RADIO < 2048))],
    ),
    "band noise by edges": (
        spectrum("band_noise_600_1400", components=9, span=3000, idx=2),
        {},
        [process(dispersed(nmodes=9, Tspan=3000 * DAY, idx=2), RADIO < 1400)],
    ),
    "band noise by flag": (spectrum("band_noise_by_B_1020CM_1020CM"), {}, [process(fourier(), RADIO > 960)]),
    "PPTA's group noise": (
        spectrum("group_noise_UWL_sbE"),
        PPTA,
        [
            process(
                fourier(nmodes=int(np.ptp(TOAS[UWL & ~CASPSR]) / (30 * DAY)), fmax=1 / (30 * DAY)),
                UWL & ~CASPSR,
            )
        ],
    ),
    "system noise": (spectrum("system_noise_0_CASPSR_40CM"), {}, [process(fourier(), CASPSR & ~UWL)]),
    "high frequencies": (spectrum("hf_noise"), PPTA, [process(fourier(nmodes=int(SPAN / (30 * DAY))))]),
    "PPTA's DM and scattering": (
        spectrum("dm_gp") | spectrum("chrom_gp", -13.5),
        PPTA,
        [
            process(dispersed(nmodes=int(SPAN / (60 * DAY)), idx=2)),
            process(dispersed(nmodes=int(SPAN / (240 * DAY)), idx=4), log10_A=-13.5, name="chrom"),
        ],
    ),
    "two chromatic indices": (
        spectrum("cn_4.0_gp") | spectrum("cn_6.5_gp", -14, components=5),
        {"chromatic_normalization": "enterprise"},
        [process(dispersed(idx=4)), process(dispersed(nmodes=5, idx=6.5), log10_A=-14, name="steep")],
    ),
    "TempoNest's scattering": (
        spectrum("chrom_gp", -11.5, idx=2.29),
        {"chromatic_normalization": "temponest"},
        [process(gp_bases.createfourierdesignmatrix_dm_tn(idx=2.29), log10_A=-11.5)],
    ),
    "mean solar wind": ({"n_earth": 7.5}, {}, [delay(solar_wind.solar_wind, n_earth=7.5)]),
    "varying solar wind": (
        spectrum("gp_sw", -5.8, -1.0),
        PPTA,
        [
            process(
                solar_wind.createfourierdesignmatrix_solar_dm(nmodes=int(SPAN / (60 * DAY))), None, -5.8, -1.0
            )
        ],
    ),
    "annual": (
        {"dm1yr_log10_Amp": -6, "dm1yr_phase": 2.1},
        {},
        [delay(chromatic.chrom_yearly_sinusoid, log10_Amp=-6, phase=2.1)],
    ),
    "PPTA DR3's Gaussian": (
        {"dmgauss_log10_Amp": -5.5, "dmgauss_epoch": 54000, "dmgauss_log10_sigma": 2},
        {},
        [delay(gaussian, days=100)],
    ),
    "PPTA DR2's Gaussian": (
        {"dm_gauss__log10_Amp": -5.5, "dm_gauss__t0": 54000, "dm_gauss__sigma": 60},
        {},
        [delay(gaussian, days=60)],
    ),
    "PPTA DR2's dip": (
        {
            f"0_magnexp__{key}": x
            for key, x in {"log10_Amp": -5, "log10_tau": 2, "t0": 54000, "idx": -1}.items()
        },
        {},
        [delay(chromatic.chrom_exp_decay, log10_Amp=-5, log10_tau=2, t0=54000, idx=-1)],
    ),
    "PPTA's overlapping ECORRs": (
        {
            f"basis_ecorr_{label}_log10_ecorr": value
            for label, value in {"40CM": -6, "40CM_uwl": -6.2, "all_uwl": -5.9, "CASPSR_40CM": -6.1}.items()
        },
        PPTA,
        [
            ecorr(~UWL & (RADIO < 960), -6, "a"),
            ecorr(UWL & (RADIO < 960), -6.2, "b"),
            ecorr(UWL, -5.9, "c"),
            ecorr(CASPSR, -6.1, "d"),
        ],
    ),
    "ECORR by flag and by backend": (
        {"site=x_log10_ecorr": -6, "basis_ecorr_10CM_log10_ecorr": -6.3, "UWL_sbE_log10_ecorr": -5.9},
        {},
        [
            ecorr(RAW["flags"]["site"] == "x", -6, "a"),
            ecorr(RADIO > 2048, -6.3, "b"),
            ecorr(UWL & ~CASPSR, -5.9, "c"),
        ],
    ),
}


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    path = tmp_path_factory.mktemp("terms") / "pulsar.feather"
    write_record(make_record(RAW.get, "raw"), path, print)
    return path


def data_settings(file, keys, options):
    file.with_suffix(".json").write_text(json.dumps(noise_keys(**WHITE, **keys)))
    return {"pulsars": str(file), "noise": str(file.with_suffix(".json")), **options}


def enterprises(file, signals, source=False):
    model = gp_signals.TimingModel(use_svd=True) + process(fourier(), None, *RED, name="red")
    model += white_signals.MeasurementNoise(parameter.Constant(1.1), selection=Selection(by_backend))
    for signal in signals:
        model += signal
    pulsar = FeatherPulsar.read_feather(str(file))
    if source:
        pulsar.residuals = pulsar.residuals - peer.enterprise_delay(
            SOURCE, TOAS - TOAS[0], pulsar.pos, 1.2, 0.7
        )
    return signal_base.PTA([model(pulsar)]).get_lnlikelihood({})


def ours(pulsar):
    processes = [Process("red", *RED, 30, 0), *pulsar.noise.processes]
    likelihood = NoiseLikelihood(pulsar, processes)
    return likelihood.value(likelihood.gram(white_table(pulsar)), spectrum_table(processes))


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("case", CASES)
def test_a_term_changes_the_likelihood_as_in_enterprise(file, case):
    keys, options, signals = CASES[case]
    data, theirs = data_settings(file, keys, options), enterprises(file, signals)
    (pulsar,), (bare,) = load(**data), load(file)
    change = theirs - enterprises(file, [])
    assert abs(change) > 1
    assert ours(pulsar) - ours(bare) == pytest.approx(change, abs=1e-3)
    assert pulsar.ignored_terms == ()
    assert survey([pulsar]).array_checksums != survey([bare]).array_checksums

    likelihood = hpc_cgw.open_likelihood(
        settings={"data": data, "noise": {"red_components": 30, "common_log10_A": "none"}}
    )
    ratio = likelihood.log_ratio(SOURCE._asdict(), [1.2], [0.7], [RED])
    assert ratio == pytest.approx(enterprises(file, signals, source=True) - theirs, abs=1e-3)


def test_every_class_has_a_case(file):
    models = [load(**data_settings(file, keys, options))[0].noise for keys, options, _ in CASES.values()]
    assert {type(term) for model in models for term in model.terms} == set(TERMS)


def test_the_gradient_and_the_fit_of_white_noise_allow_for_shared_ecorrs(file):
    keys, options, _ = CASES["ECORR by flag and by backend"]
    (pulsar,) = load(**data_settings(file, keys | spectrum("band_noise_600_1400"), options))
    processes = [Process("red", *RED, 30, 0), *pulsar.noise.processes]
    likelihood, spectra = NoiseLikelihood(pulsar, processes), spectrum_table(processes)
    white = white_table(pulsar) + np.array([0, 1e-13, 1e-13])
    gradient = likelihood.evaluate(likelihood.gram(white), spectra, by_white=True)[2]
    step = 1e-4 * white * np.random.default_rng(0).normal(size=white.shape)
    up, down = (likelihood.value(likelihood.gram(white + sign * step), spectra) for sign in (1, -1))
    assert (up - down) / 2 == pytest.approx((gradient * step).sum(), rel=1e-4)
    fitted = refit_noise(pulsar, ["white"]).noise
    assert (fitted.ecorrs, fitted.processes) == (pulsar.noise.ecorrs, pulsar.noise.processes)


def test_the_checksum_follows_which_toas_a_term_selects(file):
    one, other = (load(**data_settings(file, {f"site={site}_log10_ecorr": -6}, {})) for site in "xy")
    assert survey(one).array_checksums != survey(other).array_checksums
