#!/usr/bin/env bash
# One shard of a background, or of another study. Arguments: COMMAND CONFIG FOLDER SHARDS [OPTION...].
# submit.sh submits the array, and the merge that waits for it.
#SBATCH --job-name=cgw-shard
#SBATCH --signal=USR1@180
#SBATCH --requeue
#SBATCH --open-mode=append
JOBSCRIPTS=${HPC_CGW_JOBSCRIPTS:-$SLURM_SUBMIT_DIR/jobscripts} # SLURM runs a copy of this file
# shellcheck source=job.sh
source "$JOBSCRIPTS/job.sh"

part=$SLURM_ARRAY_TASK_ID
run_and_requeue "$1" "$2" --shard "$part/$4" --output "$3/shard-${part}of$4.h5" "${@:5}"
