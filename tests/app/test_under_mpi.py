"""The commands as real jobs."""

import json
import signal
from pathlib import Path

from parallel.launching import finish, mpi, send

from hpc_cgw import read_result

PROGRAM = ("-m", "hpc_cgw")


def test_ranks_share_the_noise_fit_and_the_injection(cli, real):
    arguments = ("search", real, "--set=data.fit_noise=white", "--set=injection.snr=15", "--overwrite")
    alone = cli.json(*arguments)
    shared = json.loads(mpi().run(3, *PROGRAM, *arguments, "--json").stdout)
    assert shared | {"seconds": 0} == alone | {"seconds": 0}
    assert len(read_result("real.search.h5").timing) == 5


def test_a_campaign_split_by_pulsar_has_the_same_rows(cli):
    arguments = (
        "campaign",
        "tiny.toml",
        "--set=injection.psi=[0, 3]",
        "--set=campaign.maximize_at_truth=true",
    )
    cli(*arguments, "--output", "alone.h5")
    job = mpi().run(4, *PROGRAM, *arguments, "--output", "shared.h5", "--set=parallel.pulsars=2")
    assert read_result("shared.h5").rows.tobytes() == read_result("alone.h5").rows.tobytes()
    assert job.stdout.count("Result:") == job.stderr.count("4 ranks:") == 1


def test_a_mistake_is_reported_once(cli):
    job = mpi().run(3, *PROGRAM, "search", "tiny.toml", "--set=search.sed=1", status=2)
    assert (job.stdout, job.stderr.count("did you mean 'seed'")) == ("", 1)


def test_a_signalled_swarm_exits_75_and_resumes_to_the_same_answer(cli):
    arguments = ("search", "tiny.toml", "--set=swarm.iterations=3000")
    expected = cli.json(*arguments, "--output", "whole.h5")["statistics"]
    job = mpi().start(1, *PROGRAM, *arguments)
    next(line for line in job.stderr if line.startswith("swarm"))
    send(job, signal.SIGUSR1)
    finish(job, status=75)
    assert Path("tiny.search.h5.checkpoint").exists() and not Path("tiny.search.h5").exists()
    assert cli.json(*arguments)["statistics"] == expected
    assert not Path("tiny.search.h5.checkpoint").exists()


def test_importing_the_package_loads_no_numerical_library():
    probe = "import sys, hpc_cgw; print(sorted({'numpy', 'numba', 'mpi4py'} & set(sys.modules)))"
    assert mpi().run(1, "-c", probe).stdout.strip() == "[]"
