"""Par files that PINT writes, with each of its components, mean here what they mean to PINT."""

import io
from functools import cache

import numpy as np
import pytest
from data.samples import load
from data.toy import convert_toy, offline_options, run, write_tim

from hpc_cgw.data.feather import read_feather
from hpc_cgw.data.pulsar import Process
from hpc_cgw.errors import InputError
from hpc_cgw.model.whitening import white_variances

pytest.importorskip("pint.toa")
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

BASE = "PSR J1200+0300\nF0 200.3 1\nF1 -1e-15 1\nPEPOCH 55500\nPOSEPOCH 55400\nEPHEM DE440\nDM 10 1\n"
EQUATORIAL = "RAJ 12:00:00 1\nDECJ 03:00:00 1\nPMRA 30 1\nPMDEC -20\nPX 2 1\n"
ECLIPTIC = "ELONG 170 1\nELAT 4 1\nPMELONG 30\nPMELAT -20 1\nPX 2\nECL IERS2003\n"
ECCENTRIC = "PB 5.74 1\nA1 3.4 1\nT0 55500.1 1\nECC 0.02 1\nOM 40 1\n"
CIRCULAR = "A1 1.9 1\nTASC 55500.1 1\nEPS1 2e-5 1\nEPS2 -3e-5 1\n"
WHITE = "EFAC -f A 1.2\nEQUAD -f A 0.5\n"
PARTS = {
    "bt": f"BINARY BT\n{ECCENTRIC}OMDOT 0.1\nPBDOT 2e-12 1\nGAMMA 1e-5\nEDOT 1e-14",
    "dd": f"BINARY DD\n{ECCENTRIC}M2 1 1\nSINI 0.99 1\nA1DOT 1e-13\nDR 1e-5\nDTH 1e-4\nA0 1e-6\nB0 1e-6",
    "dds": f"BINARY DDS\n{ECCENTRIC}M2 1\nSHAPMAX 3 1",
    "ddgr": f"BINARY DDGR\n{ECCENTRIC}M2 0.3\nMTOT 1.9\nXOMDOT 0.01\nXPBDOT 1e-12",
    "ddh": f"BINARY DDH\n{ECCENTRIC}H3 1e-6 1\nSTIGMA 0.7",
    "ddk": f"BINARY DDK\n{ECCENTRIC}M2 0.2\nKIN 60 1\nKOM 30 1\nK96 N",
    "ell1": f"BINARY ELL1\n{CIRCULAR}FB0 7e-6 1\nFB1 1e-19 1\nEPS1DOT 1e-2\nEPS2DOT 2e-2\nM2 0.3\nSINI 0.9",
    "ell1h": f"BINARY ELL1H\n{CIRCULAR}PB 1.53\nH3 1e-6 1\nH4 8e-7\nNHARMS 9",
    "ell1h_h3": f"BINARY ELL1H\n{CIRCULAR}PB 1.53\nH3 1e-6 1",
    "ell1h_stigma": f"BINARY ELL1H\n{CIRCULAR}PB 1.53\nH3 1e-6\nSTIGMA 0.8 1",
    "ell1k": f"BINARY ELL1k\n{CIRCULAR}PB 1.53\nOMDOT 3 1\nLNEDOT 1e-2",
    "orbital_waves": f"BINARY ELL1\n{CIRCULAR}PB 1.53\nORBWAVE_OM 3e-8\nORBWAVE_EPOCH 55300\n"
    "ORBWAVEC0 1e-4 1\nORBWAVES0 2e-4 1",
    "cm": "CM 5 1\nCM1 0.5 1\nCM2 0.1\nCMEPOCH 55300\nTNCHROMIDX 3",
    "cmx": "CM 0\nTNCHROMIDX 4.4\nCMX_0001 300 1\nCMXR1_0001 55099.9999\nCMXR2_0001 55300.0001",
    "cm_waves": "CM 0\nTNCHROMIDX 3.5\nCMWXEPOCH 55300\n"
    "CMWXFREQ_0001 0.002\nCMWXSIN_0001 9 1\nCMWXCOS_0001 5",
    "dm": "DM1 1e-3 1\nDM2 1e-3\nDMEPOCH 55200",
    "dmx": "DMX_0001 0.01 1\nDMXR1_0001 55100\nDMXR2_0001 55300",
    "dm_waves": "DMWXEPOCH 55300\nDMWXFREQ_0001 0.002\nDMWXSIN_0001 1e-3 1\nDMWXCOS_0001 2e-3 1",
    "wideband": "DMJUMP -f A 0.01\nDMEFAC -f A 2\nDMEQUAD -f A 1e-3",
    "dip": "EXPDIPEP_1 55410\nEXPDIPAMP_1 1e-5 1\nEXPDIPIDX_1 2\nEXPDIPTAU_1 100 1",
    "gaussian": "CHROMGAUSS_EPOCH_1 55400\nCHROMGAUSS_LOGAMP_1 -5 1\nCHROMGAUSS_CHROMIDX_1 3\n"
    "CHROMGAUSS_SIGN_1 -1\nCHROMGAUSS_LOGSIG_1 2",
    "fd": "FD1 1e-5 1\nFD2 2e-5\nFD1JUMP -f A 1e-5 1\nFD2JUMP -f B 1e-5\nFDJUMPDM -f A 1e-3 1",
    "fd_linear": "FD1JUMP -f A 1e-5 1\nFDJUMPLOG N",
    "glitch": "GLEP_1 55410\nGLPH_1 0.1 1\nGLF0_1 1e-9 1\nGLF0D_1 1e-8\nGLTD_1 100",
    "ifunc": "SIFUNC 2 0\nIFUNC1 54900 1e-5 0\nIFUNC2 55400 -2e-5 0\nIFUNC3 56100 3e-5 0",
    "jumps": "JUMP -B low 1e-5 1\nJUMP MJD 55100 55300 2e-5\nJUMP FREQ 700 1400 4e-5\nJUMP NAME fake1 8e-5\n"
    "JUMP TEL gbt 3e-6",
    "phase": "PHOFF 0.1\nTZRMJD 55500\nTZRSITE @\nTZRFRQ 1400",
    "piecewise": "PWEP_1 55200\nPWSTART_1 55110\nPWSTOP_1 55410\n"
    "PWPH_1 0.1 1\nPWF0_1 1e-9\nPWF1_1 0\nPWF2_1 0",
    "air": "PLANET_SHAPIRO Y\nCORRECT_TROPOSPHERE Y",
    "wind": "NE_SW 8 1\nNE_SW1 1 1\nSWEPOCH 55300",
    "wind_power": "NE_SW 8 1\nSWM 1\nSWP 2.5",
    "wind_windows": "SWXDM_0001 1e-3 1\nSWXP_0001 2.2\nSWXR1_0001 55099.9999\nSWXR2_0001 55500.0001",
    "waves": "WAVEEPOCH 55300\nWAVE_OM 0.01\nWAVE1 1e-5 2e-5\nWAVE2 -1e-5 3e-5",
    "wavex": "WXEPOCH 55300\nWXFREQ_0001 0.002\nWXSIN_0001 1e-5 1\nWXCOS_0001 2e-5 1",
    "tneq": "EFAC -f B 1.5\nTNEQ -f A -6\nTNEQ -f B -6.2",
    "by_site": "EFAC TEL gbt 1.1\nEQUAD FREQ 100 3100 0.3\nECORR -f A 0.4\nECORR -B low 0.7",
    "red": "RNAMP 0.03\nRNIDX -3",
    "red_twice": "TNREDAMP -13\nTNREDGAM 4\nTNREDC 7\nRNAMP 0.03\nRNIDX -3",
    "dm_noise": "TNDMAMP -13\nTNDMGAM 2",
    "chromatic_noise": "TNCHROMIDX 5\nTNCHROMAMP -14\nTNCHROMGAM 2\nTNCHROMC 9",
    "wind_noise": "NE_SW 4\nTNSWAMP -6\nTNSWGAM 1.5",
}
MODELS = {  # and the format in which PINT writes each
    "bt cm dm tneq red": "pint",
    "dd cmx dmx fd jumps air dm_noise": "pint",
    "dds cm_waves dm_waves wind by_site red_twice": "pint",
    "ddgr dip gaussian fd_linear glitch ifunc wind_power": "pint",
    "ell1h phase piecewise wavex wind_windows wideband": "pint",
    "orbital_waves wind_noise chromatic_noise": "pint",
    "ell1 dm dmx fd jumps tneq waves red dm_noise": "tempo2",
    "ddk": "tempo",
    **dict.fromkeys(["ddk waves", "ddh", "ell1h_h3", "ell1h_stigma", "ell1k"], "pint"),
}
REFUSED = {  # by component
    "BinaryBTPiecewise": f"BINARY BT_piecewise\n{ECCENTRIC}XR1_0000 55100\nXR2_0000 55300\nA1X_0000 3.5",
    **{
        f"Binary{name}2": f"BINARY DD\n{ECCENTRIC}BINARY2 {name}\nPB_2 300\nA1_2 1"
        for name in ("BT", "DD", "ELL1")
    },
}
NAMED_AS_IGNORED = {"TimeDomainSWNoise": "TDSWKERNEL RIDGE\nTDSWLOGSIG -7"}


TIM = [  # epochs of four TOAs
    f"fake{i} {(700, 820, 1400, 3100)[i % 4]} {55000 + i // 4 * 50}.00000{i % 4 * 2} {1 + i % 3} gbt "
    f"-f {'AB'[i // 4 % 2]} -B {'low' if i % 4 < 2 else 'high'}"
    for i in range(64)
]


@pytest.fixture(scope="module")
def toas(tmp_path_factory):
    """As PINT reads them. The observatory's clock is perfect, and nothing is downloaded."""
    import astropy.units as u
    from astropy.utils import data, iers
    from pint.observatory.topo_obs import TopoObs
    from pint.solar_system_ephemerides import load_kernel
    from pint.toa import get_TOAs

    folder = tmp_path_factory.mktemp("pint")
    with (
        pytest.MonkeyPatch.context() as patch,
        data.conf.set_temp("allow_internet", False),
        iers.conf.set_temp("auto_download", False),
        iers.conf.set_temp("auto_max_age", None),
    ):
        patch.setattr(TopoObs, "clock_corrections", lambda _, times, **__: np.zeros(len(times)) * u.s)
        load_kernel("de440", path=str(offline_options(folder)["ephemeris"]))
        yield get_TOAs(write_tim(folder / "toy.tim", TIM), ephem="DE440", include_bipm=False, planets=True)


@cache
def pint_model(parts):
    from pint.models import get_model

    frame = ECLIPTIC if len(parts) % 2 else EQUATORIAL
    return get_model(io.StringIO(BASE + frame + WHITE + "\n".join(PARTS[part] for part in parts.split())))


@pytest.mark.parametrize("parts", MODELS)
def test_residuals_and_noise_are_pints(tmp_path, toas, parts):
    """Each TOA is told to take off the phase that PINT finds for it, which must leave nothing."""
    model = pint_model(parts)
    (tmp_path / "toy.par").write_text(model.as_parfile(format=MODELS[parts]))
    turns = model.phase(toas, abs_phase=False).frac.value
    write_tim(
        tmp_path / "toy.tim", [f"{toa} -padd {-turn:.12f}" for toa, turn in zip(TIM, turns, strict=True)]
    )
    (file,), _ = run([tmp_path / "toy.par"], tmp_path / "out", **offline_options(tmp_path))
    (pulsar,) = load(file)
    order = np.argsort(np.argsort(read_feather(file).get("stoas")))  # PINT's rows are by the site's clock

    assert np.ptp(pulsar.residuals) < 2e-9
    assert pulsar.design.shape[1] == 1 + len(model.free_params)
    assert not pulsar.ignored_terms
    errors = model.scaled_toa_uncertainty(toas).to_value("s")
    np.testing.assert_allclose(np.sqrt(white_variances(pulsar)), errors[order], rtol=1e-9)
    for name, part in model.components.items():
        if getattr(part, "introduces_correlated_errors", False):
            basis = (part.get_noise_basis(toas) * np.sqrt(part.get_noise_weights(toas)))[order]
            expected = (basis @ basis.T).astype(float)
            np.testing.assert_allclose(covariance(pulsar, name), expected, atol=2e-3 * expected.max())


def test_no_component_goes_untried():
    from pint.models.timing_model import AllComponents

    tried = {name for parts in MODELS for name in pint_model(parts).components}
    assert tried | REFUSED.keys() | NAMED_AS_IGNORED.keys() == AllComponents().components.keys()


@pytest.mark.parametrize("component", REFUSED)
def test_an_orbit_that_is_not_supported_is_refused(tmp_path, component):
    with pytest.raises(InputError, match=r"toy.par: line \d+: .*not supported"):
        convert_toy(tmp_path, f"# PINT_version: 1.1\n{REFUSED[component]}")


@pytest.mark.parametrize("component", NAMED_AS_IGNORED)
def test_noise_that_is_not_modelled_is_named(tmp_path, component):
    get, (warning,) = convert_toy(tmp_path, f"# PINT_version: 1.1\n{NAMED_AS_IGNORED[component]}")
    assert "not carried over" in warning
    assert get("ignored_terms") == NAMED_AS_IGNORED[component].split()[::2]


def test_convert_refuses_without_extended_precision(tmp_path, monkeypatch):
    monkeypatch.setattr("pint.utils.check_longdouble_precision", lambda: False)
    with pytest.raises(InputError, match=r"toy.par: timing needs extended precision"):
        convert_toy(tmp_path)
    assert not (tmp_path / "out").exists()


def covariance(pulsar, component):
    """Of the term that stands for one of PINT's components."""
    noise = pulsar.noise
    if component == "EcorrNoise":
        sizes = [np.array([backend.ecorr for backend in noise.backends])[pulsar.backend_index]]
        sizes += [term.ecorr * pulsar.columns[term.column] for term in noise.ecorrs]
        epochs = np.abs(np.subtract.outer(pulsar.toas, pulsar.toas)) < 10
        return epochs * sum(np.outer(size, size) for size in sizes)
    terms = {term.name: term for term in noise.processes}
    if noise.red:
        terms["red"] = Process("red", *noise.red, noise.red_components or 30, 0.0)
    name = {"PLRedNoise": "red", "PLDMNoise": "dm", "PLChromNoise": "scattering", "PLSWNoise": "sw_gp"}[
        component
    ]
    return terms[name].basis(pulsar) @ terms[name].basis(pulsar).T
