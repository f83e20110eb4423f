import dataclasses
import json
import signal
import threading
import tracemalloc

import h5py
import numpy as np
import pytest
from results.toy_study import expected, header, row

from hpc_cgw.errors import InputError, Interrupted
from hpc_cgw.parallel import Group, Layout
from hpc_cgw.results import lock
from hpc_cgw.results.checkpoint import Checkpoint
from hpc_cgw.results.files import atomic_hdf5
from hpc_cgw.results.identity import differences
from hpc_cgw.results.ledger import read_blocks, read_ledger, rows_offset
from hpc_cgw.results.merge import merge_shards
from hpc_cgw.results.shard import Shard
from hpc_cgw.studies.resume import resumable_search
from hpc_cgw.studies.runner import run_study


@pytest.fixture
def path(tmp_path):
    return tmp_path / "a.h5"


def study(path, total, stop_at=None, overwrite=False, **options):
    """Run the toy study in this process, and return the rows that it computed."""
    computed = []

    def compute(number, monitor):
        if number == stop_at:
            monitor.save({})
        computed.append(number)
        return row(number)

    try:
        run_study(path, header(total, **options), compute, Layout.serial(), overwrite)
    except Interrupted:
        assert stop_at is not None
    return computed


def test_plain_h5py_reads_the_documented_layout(path):
    study(path, 7, shard="1/3")
    with h5py.File(path) as file:
        assert (file.attrs["kind"], file.attrs["format_version"], file.attrs["total"]) == ("background", 2, 7)
        assert json.loads(file["identity"][()]) == {"search": {"seed": 0}}
        assert file["rows"]["row"].tolist() == [1, 4]
        assert file["rows"]["status"].tolist() == [1, 1]
        assert file["rows"]["value"].tolist() == [row(1)["value"], row(4)["value"]]
    read = read_ledger(path).header
    assert read.arrays["catalog/names"].tolist() == header(0).arrays["catalog/names"].tolist()
    assert (read.metadata, read.arrays["tref"]) == ({"a": 1}, 1.5)


def test_a_study_resumes_extends_and_never_drops_a_row(path):
    assert study(path, 10, stop_at=3) == [0, 1, 2]
    assert study(path, 5) == [3, 4]
    assert study(path, 5) == []
    assert study(path, 400) == list(range(5, 400))
    with pytest.raises(InputError, match="beyond the 399 asked for"):
        study(path, 399)
    assert read_ledger(path).rows.tobytes() == expected(range(400)).tobytes()
    assert study(path, 2, seed=1, overwrite=True) == [0, 1]


def test_another_study_is_refused_and_the_file_untouched(path):
    study(path, 3)
    before = path.read_bytes()
    with pytest.raises(InputError, match=r"search\.seed is 0 in the file but 1 in this run"):
        study(path, 9, seed=1)
    with pytest.raises(InputError, match="holds shard 0/1, and this run is 1/2"):
        study(path, 3, shard="1/2")
    for change, cause in [({"kind": "limit"}, "kind"), ({"columns": np.dtype([("value", "f4")])}, "float32")]:
        with pytest.raises(InputError, match=cause):
            run_study(path, dataclasses.replace(header(3), **change), None, Layout.serial())
    assert path.read_bytes() == before


def test_any_damaged_byte_makes_a_row_missing(path):
    study(path, 3)
    whole, size = path.read_bytes(), header(3).stored.itemsize
    start = rows_offset(path, header(3)) + size
    for place in [0, size - 1, size - 5, *np.random.default_rng(0).integers(size, size=20)]:
        damaged = bytearray(whole)
        damaged[start + place] ^= 3
        path.write_bytes(damaged)
        ledger = read_ledger(path)
        assert ledger.missing.tolist() == [False, True, False]
        assert np.isnan(ledger.rows["spectrum"][1]).all()
    assert study(path, 3) == [1]


def test_a_file_that_is_extended_while_it_is_read(path, monkeypatch):
    longer = path.with_name("longer.h5")
    study(path, 1)
    study(longer, 5)
    monkeypatch.setattr("hpc_cgw.results.ledger.read_arrays", lambda _: longer.replace(path))
    assert read_ledger(path).done.tolist() == [True]
    monkeypatch.undo()
    with pytest.raises(InputError, match="replaced"):
        list(read_blocks(path, header(1)))


def test_a_compressed_copy_can_be_continued(path):
    study(path, 6, stop_at=4)
    with h5py.File(path, "r+") as file:
        file.create_dataset("rows", data=file.pop("rows")[()], compression="gzip")
    assert study(path, 6) == [4, 5]
    assert read_ledger(path).rows.tobytes() == expected(range(6)).tobytes()


def test_a_row_of_the_wrong_shape_is_a_failure_and_not_broadcast(path):
    run_study(path, header(1), lambda number, _: {**row(number), "spectrum": 1.0}, Layout.serial())
    assert "'spectrum' has shape ()" in read_ledger(path).failures[0]


def test_memory_is_flat_in_the_number_of_rows(tmp_path):
    peaks = []
    for total in (500, 2500):
        tracemalloc.start()
        run_study(tmp_path / f"{total}.h5", header(total), lambda n, _: row(n), Layout.serial())
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] - peaks[0] < 0.05 * 2000 * header(0).stored.itemsize


def test_files_that_are_not_ledgers_are_refused(path):
    with pytest.raises(InputError, match="is not a file"):
        read_ledger(path)
    with pytest.raises(InputError, match="folder that exists"):
        study(path / "a.h5", 1)
    study(path, 3)
    whole = path.read_bytes()
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = 3
    with pytest.raises(InputError, match="upgrade"):
        read_ledger(path)
    for content in (b"", b"my notes", whole[:-100]):
        path.write_bytes(content)
        with pytest.raises(InputError, match="cannot be read"):
            study(path, 3)
        assert path.read_bytes() == content


def test_a_failed_write_leaves_the_old_file(path):
    path.write_text("old")
    with pytest.raises(KeyError), atomic_hdf5(path, "search"):
        raise KeyError
    assert [file.read_text() for file in path.parent.iterdir()] == ["old"]


def test_differences_name_nested_keys():
    one = {"a": {"b": (1, 2), "c": np.nan, "d": 1}, "sums": [f"{n:064d}" for n in range(3)]}
    assert differences(one, json.loads(json.dumps(one)), "x", "y") == ""
    other = {"a": {"b": [1, 3], "c": np.nan}, "sums": [*one["sums"][:2], "0"]}
    found = differences(one, other, "x", "y").split("; ")
    assert found[:2] == ["a.b is [1, 2] in x but [1, 3] in y", "a.d is 1 in x but absent in y"]
    assert found[2].startswith("sums[2] is")


@pytest.mark.parametrize("text", ["", "1", "4/4", "-1/4", "0/0", "1.0/4", "a/b", "0/" + "9" * 5000])
def test_bad_shards_are_refused(text):
    with pytest.raises(InputError, match="I/N"):
        Shard.parse(text)


@pytest.mark.parametrize(("total", "parts"), [(2, 3), (601, 2)])
def test_merged_shards_can_be_extended(tmp_path, path, total, parts):
    files = [tmp_path / f"{part}.h5" for part in range(parts)]
    for part, file in enumerate(files):
        study(file, total, shard=f"{part}/{parts}")
    merge_shards(files[::-1], path)
    assert study(path, total + 1) == [total]
    assert read_ledger(path).rows.tobytes() == expected(range(total + 1)).tobytes()
    with pytest.raises(InputError, match="--overwrite"):
        merge_shards(files, path)
    with pytest.raises(InputError, match="among the files"):
        merge_shards(files, files[0], overwrite=True)


@pytest.mark.parametrize(
    ("second", "cause"),
    [
        ({"shard": "1/3"}, "missing: shard 2/3"),
        ({"shard": "0/3"}, r"shard 0/3 is a duplicate, in .*0\.h5, .*1\.h5"),
        ({"shard": "1/2"}, r"1\.h5 is shard 1/2 but"),
        ({"shard": "1/3", "seed": 5}, r"1\.h5 is from another study: search\.seed is 0"),
        ({"shard": "1/3", "total": 12}, "part of 12 realizations"),
        ({"shard": "1/3", "stop_at": 4}, r"\(shard 1/3\) is unfinished: it lacks 2 of 3"),
    ],
)
def test_merge_names_what_is_wrong(tmp_path, path, second, cause):
    study(tmp_path / "0.h5", 9, shard="0/3")
    study(tmp_path / "1.h5", **{"total": 9, **second})
    with pytest.raises(InputError, match=cause):
        merge_shards([tmp_path / "0.h5", tmp_path / "1.h5"], path)
    assert not path.exists()


def test_a_lock_from_another_node_holds_only_while_it_beats(path, monkeypatch):
    monkeypatch.setattr(lock, "BEAT_SECONDS", 0.02)
    monkeypatch.setattr(lock, "_machine", iter("abc").__next__)
    with lock.JobLock(path):
        with pytest.raises(InputError, match="in use by another job"), lock.JobLock(path):
            pass
        left_by_a_kill = path.with_suffix(".h5.lock").read_bytes()
    path.with_suffix(".h5.lock").write_bytes(left_by_a_kill)
    monkeypatch.setattr(lock, "SILENCE_SECONDS", 0.1)
    assert study(path, 1) == [0]


def test_a_job_whose_lock_was_taken_stops(path, monkeypatch):
    monkeypatch.setattr(lock, "BEAT_SECONDS", 0.005)

    def compute(number, monitor):
        path.with_suffix(".h5.lock").write_text('{"token": "another"}')
        threading.Event().wait(0.02)
        return row(number)

    with pytest.raises(OSError, match="another job has taken over"):
        run_study(path, header(200), compute, Layout.serial())
    assert path.with_suffix(".h5.lock").exists()


def test_a_search_continues_from_its_own_checkpoint_only(path):
    state = {"positions": np.arange(6.0).reshape(2, 3), "iteration": np.array(7), "none": np.zeros((0, 2))}
    with pytest.raises(Interrupted), resumable_search(path, {"seed": 0}, Group.alone()) as monitor:
        assert monitor.resume() is None
        assert not monitor.wants_state()
        with monitor.saving(lambda: state):
            signal.raise_signal(signal.SIGUSR1)
            assert monitor.wants_state()
    with pytest.raises(InputError, match="seed is 0"), resumable_search(path, {"seed": 1}, Group.alone()):
        pass
    with resumable_search(path, {"seed": 0}, Group.alone()) as monitor:
        np.testing.assert_equal(monitor.resume(), state)
    assert list(path.parent.iterdir()) == []

    Checkpoint(path.with_suffix(".h5.checkpoint"), {"seed": 0}).save(state)
    with resumable_search(path, {"seed": 1}, Group.alone(), overwrite=True) as monitor:
        assert monitor.resume() is None
