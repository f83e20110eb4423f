import json
import os
import signal
import time
from pathlib import Path

import pytest
from parallel.launching import finish, mpi, send

from hpc_cgw.parallel import Group, deferred_stop, stop_requested

TOY = Path(__file__).with_name("toy_job.py")
NO_LIBRARY = {"MPI4PY_LIBMPI": "/nonexistent/libmpi.so"}


@pytest.mark.parametrize(("ranks", "largest_message"), [(2, "500"), (7, "")])
def test_collectives_and_uneven_layouts(ranks, largest_message):
    assert mpi().run(ranks, TOY, "collectives", largest_message).stdout == f"{ranks}\n"


def test_one_rank_needs_no_mpi_library():
    assert mpi().run(1, TOY, "collectives", **NO_LIBRARY).stdout == "1\n"


@pytest.mark.parametrize(
    ("kind", "failing", "others", "status"),
    [
        ("input", "012", "wait", 2),
        ("input", "12", "wait", 2),
        ("input", "1", "finish", 2),
        ("bug", "2", "compute", 1),
        ("signal", "012", "wait", 75),
    ],
)
def test_a_failure_ends_the_job_with_one_message(kind, failing, others, status):
    job = mpi().run(3, TOY, "fail", kind, failing, others, status=status)
    assert sum("the one message" in line and "raise" not in line for line in job.stderr.splitlines()) == 1
    assert ("Traceback" in job.stderr) == (kind == "bug")


@pytest.mark.parametrize(("library", "cause"), [({}, "each is rank 0"), (NO_LIBRARY, "cray-mpich-abi")])
def test_copies_of_rank_zero_are_refused(library, cause):
    step = {"SLURM_STEP_NUM_TASKS": "2", **library}
    copies = [mpi().start(1, TOY, "collectives", SLURM_PROCID=str(rank), **step) for rank in range(2)]
    first, second = (finish(copy, status=2) for copy in copies)
    assert cause in first.stderr
    assert first.stdout == second.stdout == second.stderr == ""


def test_separate_jobs_can_be_asked_for():
    assert mpi().run(2, TOY, "collectives", HPC_CGW_MPI="0").stdout.split() == ["1", "1"]


@pytest.mark.parametrize(("variable", "threads"), [("UNRELATED", 1), ("OMP_NUM_THREADS", 2)])
def test_one_blas_thread_unless_the_user_says_otherwise(variable, threads):
    variables = {"OMP_NUM_THREADS": "", "OPENBLAS_NUM_THREADS": "", variable: "2"}
    pools = json.loads(mpi().run(1, TOY, "threads", **variables).stdout)
    assert set(pools) == {min(threads, len(os.sched_getaffinity(0)))}


def test_a_signal_stops_a_job_that_has_nothing_to_save():
    job = mpi().start(1, TOY, "idle")
    job.stdout.readline()
    send(job, signal.SIGTERM)
    assert finish(job, status=75).stderr == "stopped by SIGTERM\n"


def test_so_it_does_in_a_library_call_that_never_returns():
    job = mpi().start(1, TOY, "deaf")
    job.stdout.readline()
    while Path(f"/proc/{job.pid}/stat").read_text().rpartition(")")[2].split()[0] == "R":
        time.sleep(0.01)
    send(job, signal.SIGTERM)
    assert finish(job, status=75).stderr == "stopped by a signal\n"


def test_a_deferred_stop_sets_a_flag_and_then_restores_the_handlers():
    before = signal.getsignal(signal.SIGUSR1)
    with deferred_stop():
        assert not stop_requested()
        signal.raise_signal(signal.SIGUSR1)
        assert stop_requested()
    assert not stop_requested()
    assert signal.getsignal(signal.SIGUSR1) == before


def test_a_long_wait_sleeps_between_polls():
    polls = []
    assert not Group.alone().wait(lambda: polls.append(None), timeout=0.3)
    assert len(polls) < 1000  # spinning would poll a hundred thousand times
