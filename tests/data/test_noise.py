import json

import numpy as np
import pytest
from data.samples import DAY, NAME, noise_keys, raw_pulsar

from hpc_cgw.data.pulsar import Backend, Dip, Process
from hpc_cgw.errors import InputError
from hpc_cgw.model.whitening import white_variances

DM = {"efac": 1, "dm_gp_log10_A": -12, "dm_gp_gamma": 2, "dm_gp_components": 9}


@pytest.mark.parametrize(
    ("keys", "setting", "variance"),
    [
        ({"log10_t2equad": -6}, None, 8),
        ({"log10_tnequad": -6}, None, 5),
        ({"log10_t2equad": -6}, "tnequad", 5),
        ({"log10_tnequad": -6}, "t2equad", 8),
        ({"log10_equad": -6}, "t2equad", 8),
        ({"log10_equad": -6}, "tnequad", 5),
        ({"log10_tnequad": -6, "log10_t2equad": -5}, "tnequad", 5),
        ({"log10_tnequad": -5, "log10_t2equad": -6}, "t2equad", 8),
        ({"log10_equad": -6, "efac": 1}, None, 2),
        ({"log10_tnequad": -6, "log10_t2equad": -6, "efac": 1}, None, 2),
        ({"log10_tnequad": float("-inf")}, None, 4),
        ({"equad": 0}, None, 4),
    ],
)
def test_equad_conventions(read, keys, setting, variance):
    pulsar = read(noise={"efac": 2} | keys, options={"equad": setting})
    np.testing.assert_allclose(white_variances(pulsar), variance * 1e-12)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"efac": 2, "log10_equad": -6}, "bare `log10_equad`.*set equad ="),
        ({"efac": 2, "log10_tnequad": -6, "log10_t2equad": -6}, "both.*set equad ="),
        ({"efac": 1, "log10_tnequad": -6, "log10_t2equad": -7}, "both.*set equad ="),
        ({"A_efac": 1}, "no EFAC for backend 'B'"),
        ({}, "no EFAC.*fit_noise"),
        ({"A_efac": 1, "b_efac": 1}, "'B'.* 'b' match no backend"),
        ({"A_efac": 1, "B_efac": 1, "BB_log10_ecorr": -6}, "'BB' match no backend"),
        ({"efac": -1}, "positive"),
        ({"efac": True}, "positive"),
        ({"efac": float("nan")}, "positive"),
        ({"efac": 1, "log10_ecorr": 1e-6}, "log10 of a time"),
        ({"efac": 1, "tnequad": 0.3}, "log10 of a time"),
        (DM | {"dm_gp_gamma": -2}, "DM process has a negative gamma"),
        (DM | {"dm_gp_gamma": None}, "only one of"),
        (DM | {"dm_gp_log10_A": 1e-13}, "log10 of an amplitude"),
        (DM | {"dm_gp_log10_A": []}, "log10 of an amplitude"),
        (DM | {"dm_gp_components": 2.5}, "whole number"),
        (DM | {"dm_gp_components": 10**9}, "limit"),
        (DM | {"dm_log10_A": -13}, "contradicts"),
        (DM | {"dm_gp_idx": 2, "dm_gp_alpha": 3}, "contradicts"),
        (DM | {"dm_gp_log10_fb": -8}, "'dm_gp_log10_fb' is a parameter that the model of 'dm_gp' lacks"),
        (DM | {"dm_gp_nfreqs": 100}, "'dm_gp_nfreqs' is a parameter"),
        ({"efac": 1, "dmexp_1_t0": 55000}, "dip 'dmexp_1' is incomplete"),
    ],
)
def test_ambiguous_or_wrong_keys_are_refused(read, keys, message):
    with pytest.raises(InputError, match=f"{NAME}.*{message}"):
        read(noise=keys)


@pytest.mark.parametrize(
    ("extra", "note"),
    [
        ({"C_efac": 9, "C_log10_ecorr": -5}, "match no backend"),
        ({"A_dmefac": 9, "A_log10_dmequad": -3, "B_dmjump": 1e-3}, "wideband"),
        ({"red_noise_log10_A": -14, "red_noise_gamma": -3.7}, "negative gamma"),
        ({"red_noise_log10_A": -14}, "only one"),
        ({"red_noise_idx": 2}, "'red_noise_idx'"),
        ({"dm_gp_log10_sigma": -7, "dm_gp_log10_ell": 2}, "'dm_gp_log10_ell'"),
        ({"band_noise_low_gamma": 2}, "'band_noise_low' is ignored"),
        (DM | {"dm_gp_components": None}, "left out"),
    ],
)
def test_keys_that_are_ignored_are_noted(read, extra, note):
    pulsar = read(noise={"A_efac": 2, "B_efac": 1} | extra)
    assert pulsar.noise == read().noise
    (text,) = pulsar.notes
    assert note in text
    assert NAME not in text  # so that it merges with other pulsars' notes


def test_processes_and_dips(read):
    keys = DM | {"cn_4.0_gp_log10_A": -14, "cn_4.0_gp_gamma": 1, "chrom_components": 5.0}
    keys |= {"rn_log10_A": -15, "rn_gamma": 4, "red_components": 20}
    keys |= {
        f"expd-1.0_54000_55000_{k}": v for k, v in {"log10_Amp": -6, "log10_tau": 2, "t0": 54500}.items()
    }
    noise = read(noise=keys).noise
    assert noise.processes == (Process("dm", -12, 2, 9, 2), Process("scattering", -14, 1, 5, 4))
    assert noise.dips == (Dip(1e-6, 54500 * DAY, 100 * DAY, 1),)
    assert (noise.red, noise.red_components) == ((-15, 4), 20)
    dm, scattering = read(noise=keys, options={"dm_normalization": "temponest"}).noise.processes
    assert (dm.log10_A, scattering.log10_A) == pytest.approx((-13.6375, -14), abs=1e-4)


@pytest.mark.parametrize(
    ("theirs", "ours", "values"),
    [
        ("", "red_noise_", {"log10_A": -13.5, "gamma": 3}),
        ("rednoise_", "red_noise_", {"log10_A": -13.5, "gamma": 3}),
        ("dmgp_", "dm_gp_", {"log10_A": -13.5, "gamma": 3, "alpha": 2.5}),
        ("chrom_gp_", "chrom_gp_", {"log10_A": -13.5, "gamma": 3, "alpha": 6.5}),
        ("chromgp_", "chrom_gp_", {"log10_A": -13.5, "gamma": 3, "alpha": 6.5}),
        ("system_noise_A_", "system_noise_A_", {"log10_A": -13.5, "gamma": 3, "alpha": 1}),
        (
            "chrom_exp_",
            "exp_1_",
            {"log10_Amp": -6, "log10_tau": 2, "t0": 54000, "sign_param": 0.3, "alpha": 3},
        ),
        ("chrom_1yr_", "chrom1yr_", {"log10_Amp": -6, "phase": 2, "alpha": 3}),
        ("chrom_gauss_", "chrom_gauss_", {"log10_Amp": -6, "log10_sigma": 2, "t0": 54000, "alpha": 3}),
    ],
)
def test_other_packages_keys_mean_what_enterprises_do(read, theirs, ours, values):
    pulsar = read(noise={"efac": 1} | {theirs + key: value for key, value in values.items()})
    plain = read(noise={"efac": 1} | {ours + key.replace("alpha", "idx"): x for key, x in values.items()})
    assert not pulsar.ignored_terms
    assert pulsar.noise.red == plain.noise.red == (None if "alpha" in values else (-13.5, 3))
    for term, other in zip(pulsar.noise.terms, plain.noise.terms, strict=True):
        assert term.checksummed(pulsar)[0] == other.checksummed(plain)[0]
    assert [term.chromatic_index for term in pulsar.noise.terms] == [
        values[k] for k in values if k == "alpha"
    ]


def test_backend_names_may_contain_anything(read):
    names = ["dm_gp", "L-wide_PUPPI.1_efac"]
    pulsar = read(backend_flags=names * 20, noise={f"{name}_efac": len(name) for name in names})
    assert all(backend.efac == len(backend.name) for backend in pulsar.noise.backends)


def test_a_file_overrides_value_by_value(read):
    stored = {"A_efac": 2, "B_efac": 3, "A_log10_tnequad": -5, "B_log10_t2equad": -6, "A_log10_ecorr": -7}
    pulsar = read(noise=stored, file=noise_keys(A_log10_t2equad=-6, B_efac=4))
    assert pulsar.noise.backends == (Backend("A", 2, 2e-6, 1e-7), Backend("B", 4, 4e-6, 0))


def test_a_null_in_a_file_is_named(read):
    pulsar = read(file=noise_keys(A_efac=None, B_efac=3, dm_components=None))
    assert [backend.efac for backend in pulsar.noise.backends] == [2, 3]
    assert [note.endswith("stored value is used: A_efac") for note in pulsar.notes] == [True]


def test_a_file_mends_stored_values(read):
    stored = {"efac": -1, "log10_equad": -6, "red_noise_log10_A": -14, "red_noise_gamma": -3}
    file = noise_keys(efac=2, log10_tnequad=-7, rn_gamma=3, dm_gp_log10_A=-13, dm_gp_gamma=1)
    noise = read(noise=stored | {"dm_gp_components": None}, file=file).noise
    assert (noise.backends[0], noise.red) == (Backend("A", 2, 1e-7), (-14, 3))
    assert noise.processes == (Process("dm", -13, 1, 30, 2),)


@pytest.mark.parametrize(
    ("file", "message"),
    [
        (noise_keys(X_efac=2), "'X' match no backend"),
        (noise_keys("J0000+0000", efac=2), "names none of the pulsars"),
        ([1, 2], "not a noise dictionary"),
    ],
)
def test_a_file_that_would_do_nothing_is_refused(read, file, message):
    with pytest.raises(InputError, match=f"noise.json.*{message}"):
        read(file=file)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    "content",
    [
        {f"{NAME}_A_efac": 3, f"{NAME}_A_log10_ecorr": -6},
        {NAME: {"A_efac": 3.0, "A_log10_ecorr": -6.0}},
        {NAME: {f"{NAME}_A_efac": 3, "basis_ecorr_A_log10_ecorr": -6}},
        {"J1909\u22123744": {"A_efac": 3, "A_log10_ecorr": "-6"}},
    ],
)
def test_layouts_and_encodings_of_noise_files(read, tmp_path, content, encoding):
    (tmp_path / "n.json").write_text(json.dumps(content, indent=1), encoding, newline="\r\n")
    assert read(options={"noise": tmp_path / "n.json"}).noise.backends[0] == Backend("A", 3, 0, 1e-6)


def test_a_folder_of_noise_files(read, tmp_path):
    with pytest.raises(InputError, match=r"no \.json"):
        read(options={"noise": tmp_path})
    for backend, efac in (("A", 3), ("B", 4)):
        (tmp_path / f"{backend}.json").write_text(json.dumps({f"{NAME}_{backend}_efac": efac}))
    assert [each.efac for each in read(options={"noise": tmp_path}).noise.backends] == [3, 4]
    (tmp_path / "C.json").write_text(json.dumps(noise_keys(A_efac=5)))
    with pytest.raises(InputError, match=r"C\.json.*A\.json"):
        read(options={"noise": tmp_path})


def test_noise_is_found_under_the_other_name(read):
    assert read(raw_pulsar("J1857+0943"), file={"B1855+09_efac": 3}).noise.backends[0].efac == 3


def test_the_mock_data_challenges_layout_is_tnequad(read):
    pulsar = read(file={NAME: {"efac": 2, "equad": -6, "rn_log10_A": -14, "rn_spec_ind": 4}})
    assert (pulsar.noise.backends[1], pulsar.noise.red) == (Backend("B", 2, 1e-6), (-14, 4))
    assert "tnequad" in pulsar.notes[0]


def test_what_will_be_fitted_need_not_be_given(read):
    keys = {"A_efac": 2, "A_log10_equad": -6, "dm_gp_gamma": -1}
    noise = read(noise=keys, options={"fit_noise": ["white", "dm"]}).noise
    assert (noise.backends[1], noise.processes) == (Backend("B"), ())
