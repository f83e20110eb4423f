#!/usr/bin/env bash
# Submit to SLURM with the settings of site.sh, and print the job numbers. Results go to the current folder.
set -euo pipefail
HPC_CGW_JOBSCRIPTS=$(cd "$(dirname "$0")" && pwd)
export HPC_CGW_JOBSCRIPTS
# shellcheck source=site.sh
source "$HPC_CGW_JOBSCRIPTS/site.sh"

refuse() {
    echo "$1" >&2
    exit 2
}

# Arguments: sbatch's. Prints the job's number, without the cluster name that a federation appends.
submit() {
    sbatch --parsable "${SBATCH_OPTIONS[@]}" "$@" | cut -d';' -f1
}

# Arguments: COMMAND CONFIG FOLDER [OPTION...]
submit_study() {
    local option array merge
    [[ $# -ge 3 && $3 != -* ]] || refuse "$usage"
    for option in "${@:4}"; do
        # --overwrite would discard the shard's work at every requeue.
        [[ ! $option =~ ^(--overwrite|--output|--shard|-o) ]] ||
            refuse "$option cannot be used here; to start afresh, give another FOLDER"
    done
    mkdir -p "$3"
    array=$(submit --array="0-$((SHARDS - 1))" --ntasks="$SHARD_RANKS" --output="$3/shard-%a.log" \
        "$HPC_CGW_JOBSCRIPTS/background.sbatch" "$1" "$2" "$3" "$SHARDS" "${@:4}")
    merge=$(submit --dependency="afterok:$array" --kill-on-invalid-dep=yes --output="$3/merge.log" \
        "$HPC_CGW_JOBSCRIPTS/merge.sbatch" "$3" "$SHARDS")
    echo "$array $merge"
}

usage="usage: submit.sh search CONFIG [OPTION...]
       submit.sh background|campaign|limit CONFIG FOLDER [OPTION...]
       submit.sh strong|weak CONFIG [OPTION...]"
(($# >= 2)) || refuse "$usage"
[[ -f $2 ]] || refuse "$2 is not a file; give a configuration file"

case $1 in
search) submit --ntasks="$SEARCH_RANKS" "$HPC_CGW_JOBSCRIPTS/search.sbatch" "${@:2}" ;;
background | campaign | limit) submit_study "$@" ;;
strong | weak) submit --ntasks="${SCALING_RANKS[*]: -1}" "$HPC_CGW_JOBSCRIPTS/$1_scaling.sbatch" "${@:2}" ;;
*) refuse "$usage" ;;
esac
