import gzip
import tarfile

import h5py
import numpy as np
import pytest
from data.samples import NAME, assert_same, load, noise_keys, pickled, raw_pulsar, save_feather

from hpc_cgw.data.catalog import survey
from hpc_cgw.data.feather import read_feather, write_record
from hpc_cgw.data.load import adopt_pulsars
from hpc_cgw.data.record import GEOMETRY, make_record
from hpc_cgw.errors import InputError
from hpc_cgw.simulation.settings import SimulationSettings

B1950, J2000 = np.array([0.235276, -0.957353, 0.167691]), np.array([0.245145, -0.954668, 0.168858])


def save_h5pulsar(path, raw):
    names = {
        "toas": "TOAs in seconds",
        "residuals": "Residuals",
        "toaerrs": "TOA uncertainties",
        "freqs": "Radio frequencies",
        "Mmat": "Design matrix",
        "pos": "Pulsar sky position",
        "pdist": "Estimated distance",
    }
    with h5py.File(path, "w") as file:
        file.update({name: raw[key] for key, name in names.items()})
        file["Name"], file["Flags/f"] = np.array([raw["name"]], "S"), raw["backend_flags"].astype("S")
    return path


def test_flags_and_geometry_follow_their_toas_into_a_file(tmp_path):
    rng = np.random.default_rng(0)
    geometry = {name: rng.normal(size=(40, *shape)) for name, shape in GEOMETRY.items()}
    flags = {"group": [f"g{row}" for row in range(40)], "B": ["10CM", None] * 20}
    raw = raw_pulsar(flags=flags, **geometry, corrections=["A."], ignored_terms=["B"], distance_kind="PX")
    raw["toas"] = raw["toas"][::-1]
    write_record(make_record(raw.get, "raw"), tmp_path / "a", print)
    stored = read_feather(tmp_path / "a")
    assert {name: list(stored.flag(name, 40)) for name in stored.flags()} == {
        "group": flags["group"][::-1],
        "B": ["", "10CM"] * 20,
    }
    for name, values in geometry.items():
        np.testing.assert_array_equal(stored.geometry(name, 40), values[::-1])
    catalog = survey(load(tmp_path / "a"))
    assert catalog.ignored_terms == (("B",),)
    assert catalog.distance_kinds == ("parallax",)


def test_h5pulsar_files_are_read_from_a_folder_that_also_holds_results(read, tmp_path):
    (tmp_path / "psrs").mkdir()
    save_h5pulsar(tmp_path / "psrs" / "a.h5", raw_pulsar())
    h5py.File(tmp_path / "psrs" / "run.search.h5", "w").close()
    expected = read(file=noise_keys(A_efac=2, B_efac=1))
    assert_same(*load(tmp_path / "psrs", noise=tmp_path / "noise.json"), expected)
    with pytest.raises(InputError, match="not in h5pulsar's format"):
        load(tmp_path / "psrs" / "run.search.h5")


def test_a_damaged_or_linked_h5pulsar_file_is_refused(tmp_path):
    path = save_h5pulsar(tmp_path / f"{NAME}.h5", raw_pulsar())
    with h5py.File(path, "r+") as file:
        del file["Residuals"]
        file["Residuals"] = h5py.ExternalLink("other.h5", "x")
    with pytest.raises(InputError, match="link to data elsewhere"):
        load(tmp_path)
    path.write_bytes(path.read_bytes()[:3000])
    with pytest.raises(InputError, match="truncated"):
        load(tmp_path)


def test_nanogravs_hdf5_files_hold_the_pulsars_of_its_feather_files(test_data):
    folder = test_data / "nanograv15"
    noise = folder / "v1p1_all_dict.json"
    pulsars = load(folder / "hdf5", noise=noise)
    assert len(pulsars) == 3
    for pulsar in pulsars:
        (twin,) = load(folder / f"*{pulsar.name}.feather", noise=noise)
        assert (pulsar.noise.backends, pulsar.distance_kpc) == (twin.noise.backends, twin.distance_kpc)
        np.testing.assert_array_equal(pulsar.backend_index, twin.backend_index)
        assert np.abs((pulsar.residuals - twin.residuals) / twin.errors).max() < 0.05
        assert pulsar.position == pytest.approx(twin.position, abs=1e-9)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.npz", b"PK\x03\x04", "zip archive"),
        ("a.feather", b"PAR1", "Parquet"),
        ("a.feather", b"<!DOCTYPE html>", "web page"),
        ("a.fits", b"SIMPLE  = T", "FITS"),
        ("a.csv", b"col1,col2\n1,2\n", "in a format that is not read"),
        ("a.feather.gz", gzip.compress(b"ARROW1"), "decompress"),
        ("a.tgz", gzip.compress(tarfile.TarInfo("a").tobuf()), "tar archive"),
    ],
)
def test_another_format_is_not_called_damaged(tmp_path, name, content, message):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=message) as refusal:
        load(tmp_path / name)
    assert "is truncated" not in str(refusal.value)


@pytest.mark.parametrize("protocol", range(3))
def test_a_pickle_is_known_without_its_suffix(tmp_path, protocol):
    for wrap in (list, lambda pulsars: pulsars[0]):
        (tmp_path / "a").write_bytes(pickled([raw_pulsar()], protocol=protocol, wrap=wrap))
        assert load(tmp_path / "a")[0].name == NAME


def test_a_b_named_pulsar_gets_its_j2000_position(tmp_path):
    class Live:
        def __init__(self, **changes):
            vars(self).update(raw_pulsar("B1855+09", **changes))

    (pulsar,) = adopt_pulsars(Live(pos=B1950, pos_t=np.tile(J2000, (40, 1))))
    x, y, z = pulsar.position
    assert np.degrees([np.arctan2(y, x) % (2 * np.pi), np.arcsin(z)]) == pytest.approx(
        [284.402, 9.721], abs=1e-3
    )
    assert "0.59 degrees off" in pulsar.notes[0]
    assert adopt_pulsars(Live(pos=J2000, pos_t=np.tile(J2000, (40, 1))))[0].notes == ()
    (unsure,) = load(save_feather(tmp_path / "b.feather", raw_pulsar("B1855+09", pos=B1950)))
    assert "may be a B1950 one" in unsure.notes[0]


def test_a_simulation_of_too_many_toas_is_refused():
    with pytest.raises(ValueError, match="limit of 10,000,000"):
        SimulationSettings(pulsars=1000, toas_per_epoch=700)
