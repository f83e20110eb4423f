#!/usr/bin/env bash
# The same search and the same background on more and more ranks. Arguments: CONFIG [OPTION...].
#SBATCH --job-name=cgw-strong
#SBATCH --ntasks=64
JOBSCRIPTS=${HPC_CGW_JOBSCRIPTS:-$SLURM_SUBMIT_DIR/jobscripts} # SLURM runs a copy of this file
# shellcheck source=job.sh
source "$JOBSCRIPTS/job.sh"

run_scaling strong "$@"
