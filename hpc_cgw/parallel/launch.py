"""Join the ranks that a launcher started, or run alone where there is no launcher or no MPI library."""

import functools
import os
import sys
import warnings

from hpc_cgw.errors import InputError
from hpc_cgw.parallel.group import Group

# (size, rank) variables. An mpirun inside a SLURM step knows better than the step, so SLURM is last.
_LAUNCHERS = (
    ("OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK"),
    ("PMI_SIZE", "PMI_RANK"),
    ("MV2_COMM_WORLD_SIZE", "MV2_COMM_WORLD_RANK"),
    ("SLURM_STEP_NUM_TASKS", "SLURM_PROCID"),
)
_OTHER_LAUNCHERS = ("PMI_RANK", "PMI_ID", "PMI_FD", "PMIX_RANK", "PALS_RANKID", "ALPS_APP_PE", "MPIRUN_RANK")
_SET_BY_MPIRUN = ("OMPI_COMM_WORLD_SIZE", "MPI_LOCALNRANKS", "MV2_COMM_WORLD_SIZE", "PALS_RANKID")  # not srun
_THREAD_VARIABLES = {
    "openblas": "OPENBLAS_NUM_THREADS",
    "mkl": "MKL_NUM_THREADS",
    "blis": "BLIS_NUM_THREADS",
    "accelerate": "VECLIB_MAXIMUM_THREADS",
}


def _typed_at_prompt() -> bool:
    """Say whether this is a command in a shell from `srun --pty`, whose variables describe that shell.

    SLURM's task then reads a terminal, and has given its command a process group of its own.
    """
    if any(name in os.environ for name in _SET_BY_MPIRUN):
        return False
    try:
        task = int(os.environ["SLURM_TASK_PID"])
        return os.readlink(f"/proc/{task}/fd/0").startswith("/dev/pts/") and os.getpgid(task) != os.getpgrp()
    except (KeyError, ValueError, OSError):
        return False


def launched() -> tuple[int, int] | None:
    """Return (rank, size) as the launcher's environment gives them, if it does."""
    if _typed_at_prompt():
        return 0, 1
    for size, rank in _LAUNCHERS:
        if os.environ.get(size, "").isdigit():
            number = os.environ.get(rank, "")
            return int(number) if number.isdigit() else 0, int(os.environ[size])
    return None


def _wants_mpi() -> bool:
    """A lone process leaves MPI alone: starting it takes time, and aborts on some login nodes."""
    choice = os.environ.get("HPC_CGW_MPI", "")
    if choice not in ("", "0", "1"):
        raise InputError(f"HPC_CGW_MPI is {choice!r}; set it to 0 (never use MPI) or 1 (always), or unset it")
    if choice:
        return choice == "1"
    if place := launched():
        return place[1] > 1
    return "mpi4py.MPI" in sys.modules or any(name in os.environ for name in _OTHER_LAUNCHERS)


@functools.cache
def world() -> Group:
    """Return the group of all ranks. Collective the first time.

    Raises InputError where several processes were launched and each would take itself for rank 0.
    """
    if not _wants_mpi():
        return Group.alone()
    # Open MPI's shared file pointers, which HDF5 never uses, need file locks and leave litter after a kill.
    os.environ.setdefault("OMPI_MCA_sharedfp", "^lockedfile,sm")
    _, expected = launched() or (0, 1)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "suspicious MPI")  # we say it once, below
            from mpi4py import MPI
    except (ImportError, RuntimeError, OSError) as error:
        raise InputError(
            f"this run was launched for MPI, but mpi4py cannot load an MPI library "
            f"({str(error).splitlines()[0]}). Load your site's MPI module, or `pip install mpich` on a "
            "laptop. On a Cray, load cray-mpich-abi in place of cray-mpich, and add $CRAY_LD_LIBRARY_PATH to "
            "LD_LIBRARY_PATH. To run separate one-rank jobs on purpose, set HPC_CGW_MPI=0"
        ) from None
    group = Group(MPI.COMM_WORLD)
    if group.size == 1 and expected > 1:
        raise InputError(
            f"the launcher started {expected} processes, but each is rank 0 of 1: it does not belong to the "
            f"MPI library that mpi4py loaded ({MPI.get_vendor()[0]}). Use that library's own mpirun, or "
            "`srun --mpi=` with pmix for Open MPI, cray_shasta for Cray MPICH, and pmi2 for MPICH and Intel "
            "MPI, which also needs I_MPI_PMI_LIBRARY. To run separate one-rank jobs on purpose, set "
            "HPC_CGW_MPI=0"
        )
    group.count_cores()
    return group


def limit_threads() -> None:
    """Give each BLAS library one thread, unless its own variable or OMP_NUM_THREADS is set."""
    if os.environ.get("OMP_NUM_THREADS"):
        return
    unset = [library for library, variable in _THREAD_VARIABLES.items() if not os.environ.get(variable)]
    for library in unset:
        os.environ[_THREAD_VARIABLES[library]] = "1"  # for libraries that are not loaded yet

    from threadpoolctl import ThreadpoolController

    ThreadpoolController().select(internal_api=unset).limit(limits=1)
