"""The runner as real jobs, on both HDF5 paths."""

import json
import random
import signal
import subprocess
import time
from pathlib import Path

import pytest
from parallel.launching import Mpi, finish, mpi, send
from results.toy_study import expected

from hpc_cgw.results.ledger import read_ledger
from hpc_cgw.results.merge import merge_shards

TOY = Path(__file__).with_name("toy_study.py")
both_paths = pytest.mark.parametrize("hdf5", ["serial", "mpio"])


@pytest.fixture
def path(tmp_path):
    return tmp_path / "toy: a.h5"  # MPI-IO may read what comes before a colon as a file system type


def start(hdf5, ranks, path, total, **options):
    return mpi(hdf5).start(ranks, TOY, path, total, json.dumps(options))


def run(hdf5, ranks, path, total, status=0, **options):
    return finish(start(hdf5, ranks, path, total, **options), status)


def states(output):
    return [json.loads(line) for line in output.splitlines() if line.startswith('{"') and line.endswith("}")]


def wait_for_rows(job, count):
    while json.loads(job.stdout.readline()).get("done", -1) < count:
        pass


def assert_complete(path, total):
    ledger = read_ledger(path)
    assert ledger.done.all()
    assert ledger.rows.tobytes() == expected(range(total)).tobytes()


@pytest.mark.parametrize(
    ("hdf5", "ranks", "parallel"),
    [
        ("serial", 1, {}),
        ("serial", 2, {}),
        ("serial", 3, {"realizations": 2}),
        ("serial", 8, {}),
        ("mpio", 2, {}),
        ("mpio", 3, {"realizations": 2}),
        ("mpio", 8, {}),
    ],
)
def test_values_do_not_depend_on_ranks_or_writer(path, hdf5, ranks, parallel):
    last = states(run(hdf5, ranks, path, 40, parallel=parallel, pause=0.005).stdout)[-1]
    assert ("mpio" in last["writer"]) == (hdf5 == "mpio")
    assert last["done"] == 40
    assert_complete(path, 40)


@both_paths
def test_merged_shards_equal_one_job(path, hdf5):
    shards = [path.with_name(f"{part}.h5") for part in range(2)]
    for part, shard in enumerate(shards):
        run(hdf5, 2 - part, shard, 11, shard=f"{part}/2")
    merge_shards(shards, path)
    assert_complete(path, 11)


def test_rank_zero_hands_out_rows_while_it_computes(path):
    run("serial", 2, path, 20, faults={"0": "wait for the rest"}, pause=0.005)
    assert_complete(path, 20)


@both_paths
def test_twenty_kills_lose_no_finished_row(path, hdf5):
    chance, finished = random.Random(0), 0
    for kill in range(20):
        total = 300 + 100 * (kill // 2)  # so that kills also fall while the file is created or extended
        job = start(hdf5, 2, path, total, pause=0.002)
        assert job.stdout.readline() == "{}\n", finish(job)
        if kill % 2:
            wait_for_rows(job, 0)
        time.sleep(chance.uniform(0, 0.12))
        send(job, signal.SIGKILL)
        output = job.stdout.read()
        finish(job, status=None)
        finished = max([finished, *(state["done"] for state in states(output))])
        if finished or path.exists():
            ledger = read_ledger(path)
            assert ledger.done.sum() >= finished
            assert ledger.rows[ledger.done].tobytes() == expected(ledger.done.nonzero()[0]).tobytes()
            finished = ledger.done.sum()
    assert finished > 0
    assert states(run(hdf5, 3, path, total).stdout)[0]["resumed"] == finished
    assert_complete(path, total)
    assert {file.name for file in path.parent.iterdir()} <= {path.name, f"{path.name}.rest"}


@pytest.mark.parametrize(
    ("hdf5", "number", "ranks"),
    [("serial", signal.SIGUSR1, slice(None)), ("mpio", signal.SIGTERM, slice(-1, None))],
)
def test_a_second_job_is_refused_and_a_signal_saves(path, hdf5, number, ranks):
    job = start(hdf5, 3, path, 20, hold=7, parallel={"realizations": 2})
    wait_for_rows(job, 7)
    assert "in use by another job" in run(hdf5, 1, path, 20, status=2).stderr
    send(job, number, ranks)
    assert finish(job, status=75).stderr.count("7 of 20 realizations saved") == 1
    assert states(run(hdf5, 1, path, 20).stdout)[0]["resumed"] == 7
    assert_complete(path, 20)


@both_paths
def test_a_disk_that_fills_midway_leaves_a_resumable_file(path, hdf5):
    run("serial", 1, path, 40, status=2, faults={"0": "input"})
    job = run(hdf5, 2, path, 40, status=1, size_limit=path.stat().st_size // 2)
    assert job.stderr.count("free some space") == 1
    assert "Traceback" not in job.stderr
    assert 0 < read_ledger(path).done.sum() < 40
    run("serial", 1, path, 40)
    assert_complete(path, 40)


def test_a_full_file_system_leaves_the_old_file(tmp_path):
    mount = ["unshare", "--map-root-user", "--mount", "sh", "-c"]
    script = 'mount -t tmpfs -o size=400k none "$0"'
    try:
        subprocess.run([*mount, script, tmp_path], check=True, capture_output=True)
    except (OSError, subprocess.CalledProcessError):
        pytest.skip("this user may not mount a small file system")
    script += ' && for total in 10 200 20; do "$1" "$2" "$0/a.h5" $total; echo "exit $?"; done; ls -A "$0"'
    job = subprocess.run([*mount, script, tmp_path, mpi().python, TOY], capture_output=True, text=True)
    assert [line for line in job.stdout.splitlines() if line.startswith("exit")] == [
        "exit 0",
        "exit 1",
        "exit 0",
    ]
    assert "No space left on device" in job.stderr
    assert "Traceback" not in job.stderr
    assert states(job.stdout)[-1].items() >= {"resumed": 10, "done": 20}.items()
    assert "draft" not in job.stdout


@both_paths
def test_a_failed_row_is_recorded_and_retried(path, hdf5):
    job = run(hdf5, 3, path, 9, faults={"4": "everywhere"}, parallel={"realizations": 2})
    assert states(job.stdout)[-1].items() >= {"done": 8, "failed": 1}.items()
    assert read_ledger(path).failures == {4: "NumericalError: two routes disagree"}
    run("serial", 1, path, 9)
    assert_complete(path, 9)


@both_paths
def test_a_row_that_fails_on_one_rank_is_recorded_before_the_job_ends(path, hdf5):
    job = run(hdf5, 2, path, 9, status=1, faults={"4": "one rank"}, parallel={"pulsars": 2})
    assert job.stderr.count("two routes disagree") == 1
    assert list(read_ledger(path).failures) == [4]


def test_bad_input_in_one_row_ends_the_study(path):
    assert run("serial", 2, path, 9, status=2, faults={"3": "input"}).stderr.count("the one message") == 1
    assert not read_ledger(path).failures


def test_an_h5py_built_on_another_mpi_falls_back_to_one_writer(path):
    python = mpi("mpio").python
    ask = [python, "-c", "import h5py, os; print(os.path.dirname(h5py.__file__))"]
    (path.parent / "h5py").symlink_to(subprocess.check_output(ask, text=True).strip())
    if python == mpi().python or not Path(mpi().python).with_name("mpirun").exists():
        pytest.skip("needs the mpich extra here, and another MPI in HPC_CGW_TEST_MPIO_PYTHON")
    job = Mpi(mpi().python, {"PYTHONPATH": str(path.parent), "HPC_CGW_HDF5": ""}).run(2, TOY, path, 5)
    assert "another MPI library" in states(job.stdout)[-1]["writer"]
    assert_complete(path, 5)
