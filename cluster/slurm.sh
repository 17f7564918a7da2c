#!/bin/bash
# One solve on a Slurm allocation. `mssc` and `ray` must be on the PATH of every node.
#   sbatch --nodes=4 cluster/slurm.sh FILE -k K -o result --checkpoint saves
# Two minutes before the time is up, the solve saves and writes its best result. The same command resumes.
#SBATCH --job-name=mssc
#SBATCH --ntasks-per-node=1
#SBATCH --exclusive
#SBATCH --time=04:00:00
#SBATCH --signal=B:TERM@120
set -euo pipefail

RAY_AUTH_TOKEN=$(python3 -c 'import secrets; print(secrets.token_hex(32))')
export RAY_AUTH_TOKEN RAY_AUTH_MODE=token RAY_USAGE_STATS_ENABLED=0
port=$((20000 + SLURM_JOB_ID % 10000))
address=$SLURMD_NODENAME:$port
daemons=()
trap 'kill "${daemons[@]}" 2>/dev/null || true; wait' EXIT

# It takes seconds once all is compiled. Nodes that share a home share the work.
srun --ntasks="$SLURM_JOB_NUM_NODES" --whole mssc warm --quiet >&2

# This script runs on the first node, which becomes the head.
ray start --head --block --port="$port" --num-cpus="$SLURM_CPUS_ON_NODE" --include-dashboard=false \
    --temp-dir="/tmp/mssc-$SLURM_JOB_ID" >&2 &
daemons+=($!)
until ray status --address="$address" 2>/dev/null | grep CPU >/dev/null; do
    kill -0 "${daemons[0]}"
    sleep 1
done

if ((SLURM_JOB_NUM_NODES > 1)); then
    others=$((SLURM_JOB_NUM_NODES - 1))
    # shellcheck disable=SC2016 # each node counts its own CPUs
    srun --nodes="$others" --ntasks="$others" --exclude="$SLURMD_NODENAME" --whole --no-kill --kill-on-bad-exit=0 \
        bash -c 'exec ray start --block --address="$0" --num-cpus="$SLURM_CPUS_ON_NODE"' "$address" >&2 &
    daemons+=($!)
fi

mssc solve "$@" --address "$address" &
solver=$!
trap 'kill -TERM "$solver"' TERM
# A signal ends the first wait early.
wait "$solver" || wait "$solver"
