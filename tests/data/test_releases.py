"""Real data releases, and agreement with enterprise's own reader."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from data.samples import assert_same, load

from hpc_cgw.data.feather import write_feather
from hpc_cgw.data.load import adopt_pulsars


@pytest.mark.parametrize(
    ("path", "pulsars", "most_notes"),
    [
        ("fakepta/dataset_b_noise.pkl", 30, 1),
        ("fakepta/dataset_b_snr20.pkl", 30, 1),
        ("fakepta/defaults_6_pulsars.pkl", 6, 1),
        ("mdc2_g1d3a/feather", 33, 1),
        ("epta_dr2", 25, 1),
        ("nanograv15", 8, 3),
    ],
)
def test_releases_load_with_default_options_and_few_notes(test_data, path, pulsars, most_notes):
    loaded = load(test_data / path)
    assert len(loaded) == pulsars
    assert len({note for pulsar in loaded for note in pulsar.notes}) <= most_notes


def test_nanograv_with_its_own_dictionary_and_distances(test_data):
    folder = test_data / "nanograv15"
    pulsars = load(
        folder, noise=folder / "v1p1_all_dict.json", distances=folder / "pulsar_distances_15yr.json"
    )
    assert [(each.name, len(each.notes)) for each in pulsars if each.notes] == [("B1855+09", 1)]  # B1950
    assert pulsars[0].distance_kpc == pytest.approx((1.182, 0.124), abs=1e-3)
    assert pulsars[0].noise.red[1] > 0
    assert all(backend.ecorr > 0 for pulsar in pulsars for backend in pulsar.noise.backends)


def test_enterprise_reads_what_we_write_and_we_read_its_objects(test_data, tmp_path, capsys):
    enterprise = pytest.importorskip("enterprise.pulsar")
    source = test_data / "epta_dr2" / "J1713+0747.feather"
    (pulsar,) = load(source)
    live = enterprise.FeatherPulsar.read_feather(str(source))
    assert_same(*adopt_pulsars([live]), pulsar)
    (tmp_path / "a.pkl").write_bytes(pickle.dumps([live]))
    assert_same(*load(tmp_path / "a.pkl"), pulsar)

    write_feather(replace(pulsar, noise=replace(pulsar.noise, dips=())), tmp_path / "a.feather")
    capsys.readouterr()
    theirs = enterprise.Pulsar(str(tmp_path / "a.feather"))
    assert "cannot find" not in capsys.readouterr().out
    np.testing.assert_array_equal(theirs.Mmat, pulsar.design)
    np.testing.assert_array_equal(theirs.residuals, pulsar.residuals)
    assert (theirs.theta, theirs.phi) == pytest.approx((live.theta, live.phi))
    assert theirs.noisedict["J1713+0747_LEAP.1396_efac"] == live.noisedict["J1713+0747_LEAP.1396_efac"]
