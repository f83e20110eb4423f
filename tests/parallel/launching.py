"""Start programs under an MPI launcher, and signal their ranks."""

import contextlib
import importlib.util
import os
import re
import shutil
import signal
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
TIMEOUT = 240  # a hang fails the test, and does not stall the suite
OPEN_MPI = {
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    "OMPI_MCA_odls_base_sigkill_timeout": "0",
    "OMPI_MCA_pml": "ob1",  # one node, so do not spend time probing networks
    "OMPI_MCA_btl": "self,vader",
}


@dataclass
class Mpi:
    """A Python and the launcher of the MPI that it loads."""

    python: str
    variables: dict

    def start(self, ranks, *arguments, cwd=None, **variables):
        launcher = Path(self.python).with_name("mpirun")
        if not launcher.exists():
            launcher = shutil.which("mpirun.openmpi") or shutil.which("mpirun")
        if ranks > 1 and not launcher:
            pytest.skip("no mpirun: install the mpich extra to run this test")
        command = [*([launcher, "-n", ranks] if ranks > 1 else []), self.python, *arguments]
        return subprocess.Popen(
            [str(word) for word in command],
            env={**os.environ, "PYTHONPATH": str(ROOT), **OPEN_MPI, **self.variables, **variables},
            cwd=cwd,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
        )

    def run(self, ranks, *arguments, status=0, **options):
        return finish(self.start(ranks, *arguments, **options), status)


def mpi(hdf5="serial"):
    """Return the installation that writes through this HDF5 path, or skip the test."""
    if hdf5 == "serial":
        return Mpi(sys.executable, {"HPC_CGW_HDF5": "serial"})
    python = os.environ.get("HPC_CGW_TEST_MPIO_PYTHON")
    if not python and not importlib.import_module("h5py").get_config().mpi:
        pytest.skip("set HPC_CGW_TEST_MPIO_PYTHON to a Python with an MPI-enabled h5py to run this test")
    return Mpi(python or sys.executable, {"HPC_CGW_HDF5": "mpio"})


def finish(process, status=0):
    """Wait for a job, check its exit status unless that is None, and return it with its output."""
    try:
        stdout, stderr = process.communicate(timeout=TIMEOUT)
    except subprocess.TimeoutExpired:
        send(process, signal.SIGKILL)
        process.kill()
        raise
    assert status is None or process.returncode == status, f"exit {process.returncode}\n{stdout}\n{stderr}"
    return subprocess.CompletedProcess(process.args, process.returncode, stdout, stderr)


def ranks_of(process):
    """Return the process numbers of a job's ranks: the leaves of its tree."""

    def leaves(pid):
        children = []
        for listing in Path(f"/proc/{pid}/task").glob("*/children"):
            with contextlib.suppress(OSError):
                children += listing.read_text().split()
        return [leaf for child in children for leaf in leaves(int(child))] or [pid]

    return sorted(leaves(process.pid))


def send(process, number, ranks=slice(None)):
    """Signal a job's ranks directly, as srun does."""
    for pid in ranks_of(process)[ranks] if process.poll() is None else []:
        with contextlib.suppress(ProcessLookupError, FileNotFoundError):
            mapped = Path(f"/proc/{pid}/maps").read_text() if number == signal.SIGKILL else ""
            os.kill(pid, number)
            for segment in re.findall(r"/dev/shm/mpich\w+", mapped):  # a killed MPICH leaves these behind
                Path(segment).unlink(missing_ok=True)
