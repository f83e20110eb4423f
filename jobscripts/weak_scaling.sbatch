#!/usr/bin/env bash
# A background that grows with the number of ranks. Arguments: CONFIG [OPTION...].
#SBATCH --job-name=cgw-weak
#SBATCH --ntasks=64
JOBSCRIPTS=${HPC_CGW_JOBSCRIPTS:-$SLURM_SUBMIT_DIR/jobscripts} # SLURM runs a copy of this file
# shellcheck source=job.sh
source "$JOBSCRIPTS/job.sh"

run_scaling weak "$@"
