import copy
import gzip
import types
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.feather
import pytest
from data.samples import NAME, assert_same, load, noise_keys, pickled, raw_pulsar, save_feather

from hpc_cgw.data import limits
from hpc_cgw.data.feather import write_feather
from hpc_cgw.data.load import adopt_pulsars, load_pulsars
from hpc_cgw.data.settings import DataSettings
from hpc_cgw.errors import InputError


@pytest.fixture
def folder(tmp_path):
    folder = tmp_path / "data [v2]"
    folder.mkdir()
    save_feather(folder / "a.feather", raw_pulsar("J0001-0001", 1))
    (folder / "b.pkl.gz").write_bytes(gzip.compress(pickled([raw_pulsar("J0002-0002", 2)])))
    (folder / "._a.feather").write_text("left by macOS")
    (folder / "README").write_text("notes")
    return folder


@pytest.mark.parametrize("pulsars", [".", "[ab].*", ["a.feather", "b.pkl.gz"], [".", "a.feather"]])
def test_folders_files_and_globs(folder, pulsars):
    settings = DataSettings(pulsars=pulsars).resolved(folder)
    assert [pulsar.name for pulsar in load_pulsars(settings)] == ["J0001-0001", "J0002-0002"]


def test_resolved_makes_every_path_absolute():
    settings = DataSettings(pulsars=["a", "/b"], noise="n", distances="d").resolved(Path("/base"))
    assert (settings.pulsars, settings.noise, settings.distances) == (("/base/a", "/b"), "/base/n", "/base/d")


@pytest.mark.parametrize(
    ("file", "content", "target", "message"),
    [
        (None, "", ".", "is empty"),
        (None, "", "*.feather", "nothing matches"),
        ("a.par", "", ".", "`convert`"),
        ("a.par", "", "a.par", "`convert`"),
        ("a.feather", "", ".", "truncated"),
        ("a.pkl", "", ".", "truncated"),
        ("a.pkl", "version https://git-lfs.github.com/spec/v1", ".", "git lfs pull"),
    ],
)
def test_places_without_pulsars(tmp_path, file, content, target, message):
    if file:
        (tmp_path / file).write_text(content)
    with pytest.raises(InputError, match=message):
        load(tmp_path / target)


def test_a_feather_file_of_something_else(tmp_path):
    pyarrow.feather.write_feather(pa.table({"x": [1]}), tmp_path / "a.feather")
    with pytest.raises(InputError, match="metadata"):
        load(tmp_path)


def test_an_excluded_pulsar_is_not_validated(folder):
    save_feather(folder / "c.feather", raw_pulsar(rows=2))
    assert len(load(folder, exclude=["J1909\u22123744"])) == 2


def test_exclude_must_name_some_but_not_all(folder):
    with pytest.raises(InputError, match=r"'J0001\+0001'.*did you mean 'J0001-0001'"):
        load(folder, exclude=["J0001+0001"])
    with pytest.raises(InputError, match="no pulsar is left"):
        load(folder, exclude=["J0001-0001", "J0002-0002"])


@pytest.mark.parametrize(
    ("first", "second", "seed"),
    [(NAME, NAME, 1), ("B1855+09", "J1857+0943", 1), ("B0531+21", "J0534+2200", 0), (NAME, f"{NAME}gbt", 0)],
)
def test_the_same_pulsar_twice(tmp_path, first, second, seed):
    save_feather(tmp_path / "a.feather", raw_pulsar(first))
    save_feather(tmp_path / "b.feather", raw_pulsar(second, seed))
    with pytest.raises(InputError, match=r"b\.feather.*same pulsar.*a\.feather"):
        load(tmp_path)
    if first != second:
        assert [pulsar.name for pulsar in load(tmp_path, exclude=first)] == [second]


def test_neighbours_in_a_cluster_are_different_pulsars(tmp_path):
    for name in ("J0024-7204G", "J0024-7204I"):
        save_feather(tmp_path / f"{name}.feather", raw_pulsar(name))
    assert len(load(tmp_path)) == 2


def test_oversized_input_is_refused_before_it_is_read(tmp_path):
    with open(tmp_path / "huge.pkl", "wb") as file:
        file.truncate(limits.MAX_FILE_BYTES + 1)  # sparse
    with pytest.raises(InputError, match="limit of 8 GB"):
        load(tmp_path)
    (tmp_path / "huge.pkl").unlink()
    for index in range(limits.MAX_PULSARS + 1):
        (tmp_path / f"{index}.feather").touch()
    with pytest.raises(InputError, match="limit of 2,000 pulsars"):
        load(tmp_path)


def test_writing_into_a_missing_folder(read, tmp_path):
    with pytest.raises(InputError, match="folder exists"):
        write_feather(read(), tmp_path / "missing" / "a.feather")


def test_live_objects_are_copied_and_left_alone(read):
    raw = raw_pulsar()
    live = types.SimpleNamespace(**copy.deepcopy(raw))
    (pulsar,) = adopt_pulsars([live], noise_keys(A_efac=3), equad="tnequad")
    assert_same(pulsar, read(raw, file=noise_keys(A_efac=3)))
    for array in (pulsar.toas, pulsar.residuals, pulsar.errors, pulsar.design, pulsar.position):
        array[:] = 0
    np.testing.assert_equal(vars(live), raw)


def test_the_injected_truth_is_never_looked_at():
    class Fake(types.SimpleNamespace):
        signal_model = property(lambda _: pytest.fail("signal_model was read"))

    assert adopt_pulsars([Fake(**raw_pulsar())])[0].name == NAME


@pytest.mark.parametrize(
    ("objects", "options", "message"),
    [
        ([], {}, "no pulsar"),
        ([3], {}, "name"),
        ([], {"exlude": []}, "mean 'exclude'"),
        ([], {"equad": 1}, "t2"),
        ([], {"fit_noise": ["red"]}, "'white', 'dm' or 'scattering'"),
    ],
)
def test_wrong_arguments_are_input_errors(objects, options, message):
    with pytest.raises(InputError, match=message):
        adopt_pulsars(objects, **options)
