#!/usr/bin/env bash
# Join the shards in a folder into FOLDER/merged.h5. Arguments: FOLDER SHARDS.
#SBATCH --job-name=cgw-merge
#SBATCH --ntasks=1
JOBSCRIPTS=${HPC_CGW_JOBSCRIPTS:-$SLURM_SUBMIT_DIR/jobscripts} # SLURM runs a copy of this file
# shellcheck source=job.sh
source "$JOBSCRIPTS/job.sh"

"$PYTHON" -m hpc_cgw merge "$1"/shard-*of"$2".h5 --output "$1/merged.h5" --overwrite
