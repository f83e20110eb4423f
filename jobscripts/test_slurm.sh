#!/usr/bin/env bash
# Start a private one-node SLURM on loopback, and run the shipped scripts on it with only site.sh changed.
#
# Arguments choose among background, search and scaling; the default is all three.
# Needs root, and `apt-get install --no-install-recommends slurmctld slurmd slurm-client munge iproute2`.
# PYTHON names the Python that has hpc_cgw, and SRUN_MPI suits its MPI (default pmi2, for the mpich extra).
set -euo pipefail

# In namespaces of its own, the cluster has no network but loopback and cannot meet the machine's SLURM.
if [[ ${1:-} != --inside ]]; then
    exec unshare --net --uts --mount "$0" --inside "$@"
fi
shift
(($#)) || set -- background search scaling
ip link set lo up
ip address add 127.0.0.2/8 dev lo # with 127.0.0.1 alone, glibc resolves no IPv4 name for SLURM
hostname localhost
mount -t tmpfs none /dev/shm # job numbers repeat here, and MPICH would find a killed job's shared memory

clone=$(cd "$(dirname "$0")/.." && pwd)
python=$(command -v "${PYTHON:-python3}")
scratch=$(mktemp -d)
chmod 755 "$scratch"
cd "$scratch"
export SLURM_CONF=$scratch/slurm.conf

stop_cluster() {
    local status=$? file
    scancel --user=root 2>/dev/null || true
    (PATIENCE=20 await "jobs to end" queue_is_empty) || true
    for file in slurmd.pid slurmctld.pid munge/pid; do
        [[ ! -s $file ]] || kill "$(cat "$file")" || true
    done
    if ((status == 0)); then
        sleep 2
        rm -rf "$scratch"
    else
        echo "FAILED; the logs are in $scratch" >&2
    fi
}

# Arguments: what is awaited, and the command that tests for it.
await() {
    local deadline=$((SECONDS + ${PATIENCE:-300}))
    until "${@:2}" >/dev/null 2>&1; do
        ((SECONDS < deadline)) || { echo "gave up waiting for $1" >&2 && exit 1; }
        sleep 0.5
    done
}

queue_is_empty() { [[ -z $(squeue --noheader 2>/dev/null) ]]; }
node_is_idle() { [[ $(sinfo --noheader --format=%T) == idle ]]; }
has_ended() { [[ -z $(squeue --noheader --jobs="$1" 2>/dev/null) ]]; }

# Arguments: a job, and what scontrol must show of it once it has ended.
expect() {
    await "job $1" has_ended "$1"
    scontrol show job "$1" | grep "$2" >/dev/null || { echo "job $1 does not have $2" >&2 && exit 1; }
}

start_cluster() {
    mkdir -m 755 munge state spool
    cat >slurm.conf <<END
ClusterName=test
SlurmctldHost=localhost(127.0.0.1)
SlurmUser=root
AuthInfo=socket=$scratch/munge/socket,cred_expire=10
StateSaveLocation=$scratch/state
SlurmdSpoolDir=$scratch/spool
SlurmctldPidFile=$scratch/slurmctld.pid
SlurmdPidFile=$scratch/slurmd.pid
SlurmctldLogFile=$scratch/slurmctld.log
SlurmdLogFile=$scratch/slurmd.log
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=sched_interval=2
MinJobAge=3600
ReturnToService=2
SlurmdParameters=config_overrides
NodeName=localhost NodeAddr=127.0.0.1 CPUs=16 RealMemory=8000
PartitionName=debug Nodes=ALL Default=YES State=UP
END
    mungekey --create --keyfile=munge/key
    munged --key-file="$scratch/munge/key" --socket="$scratch/munge/socket" --pid-file="$scratch/munge/pid" \
        --log-file="$scratch/munge/log" --seed-file="$scratch/munge/seed"
    slurmctld -c
    slurmd
    PATIENCE=20 await "the node" node_is_idle
}

install_scripts() {
    cp -r "$clone/jobscripts" "$clone/benchmarks" .
    cat >>jobscripts/site.sh <<END
PYTHON=$(printf %q "$python")
SRUN_MPI=${SRUN_MPI:-pmi2}
SBATCH_OPTIONS=(--time=30)
SEARCH_RANKS=2 SHARDS=2 SHARD_RANKS=2 SCALING_RANKS=(1 2)
END
    cat >tiny.toml <<END
simulation = { pulsars = 4, cadence_days = 90, red_components = 5 }
source = { log10_fgw = [-8.3, -7.9] }
search = { method = "swarm" }
swarm = { particles = 16, iterations = 600, runs = 1 }
background = { realizations = 40 }
END
}

# Arguments: a shard. Returns once it holds a finished realization. One Python does all the polling, since a
# short shard can end while another is starting.
await_rows() {
    timeout 300 "$python" - "$1" <<END
import os, sys, time
from hpc_cgw import read_result

while not (os.path.exists(sys.argv[1]) and read_result(sys.argv[1]).done.any()):
    time.sleep(0.1)
END
}

test_background() {
    local array merge
    "$python" -m hpc_cgw background tiny.toml --output direct.h5 >direct.log 2>&1
    read -r array merge < <(jobscripts/submit.sh background tiny.toml "my run")
    await_rows "my run/shard-1of2.h5"
    scancel --signal=USR1 "${array}_1" # what SLURM sends as the time limit nears
    expect "${array}_0" Restarts=0
    expect "${array}_1" Restarts=1
    expect "$merge" JobState=COMPLETED
    grep "stopped by a signal" "my run/shard-1.log"
    grep "already holds" "my run/shard-1.log"
    "$python" - <<END
from hpc_cgw import read_result

merged, direct = read_result("my run/merged.h5"), read_result("direct.h5")
assert merged.done.all() and merged.rows["glrt"].tobytes() == direct.rows["glrt"].tobytes()
END
    echo "ok: array, signal, requeue and merge give the values of one rank"
}

test_search() {
    local job
    expect "$(jobscripts/submit.sh search tiny.toml --output short.h5)" JobState=COMPLETED
    test -s short.h5
    job=$(jobscripts/submit.sh search tiny.toml --output long.h5 --set swarm.iterations=1000000)
    await "the search to start" test -e long.h5.lock
    scancel "$job"
    expect "$job" JobState=CANCELLED
    test -s long.h5.checkpoint
    echo "ok: a search finishes; a cancelled one saves its swarm and is not requeued"
}

test_scaling() {
    local sweep job
    for sweep in strong weak; do
        job=$(jobscripts/submit.sh "$sweep" tiny.toml --realizations 1 --set swarm.iterations=20)
        expect "$job" JobState=COMPLETED
        test -s "scaling-$sweep-$job.png"
    done
    echo "ok: strong and weak scaling"
}

trap stop_cluster EXIT
trap 'exit 1' INT TERM
start_cluster
install_scripts
for part; do
    "test_$part"
done
