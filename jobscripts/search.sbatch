#!/usr/bin/env bash
# One search. Arguments: CONFIG [OPTION...]. A swarm continues from its checkpoint after a requeue.
#SBATCH --job-name=cgw-search
#SBATCH --ntasks=64
#SBATCH --signal=USR1@180
#SBATCH --requeue
#SBATCH --open-mode=append
JOBSCRIPTS=${HPC_CGW_JOBSCRIPTS:-$SLURM_SUBMIT_DIR/jobscripts} # SLURM runs a copy of this file
# shellcheck source=job.sh
source "$JOBSCRIPTS/job.sh"

run_and_requeue search "$@"
