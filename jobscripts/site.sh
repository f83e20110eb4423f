# shellcheck shell=bash disable=SC2034
# Everything that differs between clusters. The other scripts need no editing.

# Runs at the start of every job: load the site's MPI, and the environment in which hpc_cgw is installed.
load_environment() {
    # module load python openmpi hdf5
    # source "$HOME/hpc_cgw/.venv/bin/activate"
    # export I_MPI_PMI_LIBRARY=/usr/lib64/libpmi2.so # for Intel MPI: the path of SLURM's libpmi2
    # export LD_LIBRARY_PATH=$CRAY_LD_LIBRARY_PATH:$LD_LIBRARY_PATH # on a Cray, after loading cray-mpich-abi
    :
}

PYTHON=python
SRUN_MPI=pmix # pmix for Open MPI; pmi2 for MPICH and Intel MPI; cray_shasta for Cray MPICH. See `srun --mpi=list`

# Given to every sbatch. `hpc-cgw check CONFIG --ranks N` estimates time and memory.
SBATCH_OPTIONS=(--time=04:00:00 --mem-per-cpu=2G) # add --partition=... and --account=...

SEARCH_RANKS=64
SHARDS=16 # a study is an array of SHARDS jobs, each of SHARD_RANKS ranks
SHARD_RANKS=64
SCALING_RANKS=(1 2 4 8 16 32 64) # in rising order
MOST_REQUEUES=20
