#!/usr/bin/env bash
# Start Ray in a SLURM allocation, and run a sweep or a tuning on it. Near its wall time the job requeues itself,
# and then goes on from where it was. Submit it from a folder that has cluster/, with voltsweep on the PATH:
#   sbatch --nodes 4 --cpus-per-task 32 --time 8:00:00 cluster/slurm.sbatch sweep sweeps/demo.yaml
#SBATCH --job-name=voltsweep
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=1
#SBATCH --cpus-per-task=4
#SBATCH --time=04:00:00
#SBATCH --requeue
#SBATCH --no-kill
#SBATCH --signal=B:USR1@90
#SBATCH --open-mode=append
set -euo pipefail
: "${2:?give a command and its file, as in: sweep sweeps/demo.yaml}"
scripts="${VOLTSWEEP_CLUSTER_SCRIPTS:-$SLURM_SUBMIT_DIR/cluster}" # SLURM runs a copy of this file
cpus="${SLURM_CPUS_PER_TASK:-1}"

# This script runs on the first node, which becomes the head. Some systems map their own name to loopback.
address="$(getent ahostsv4 "$SLURMD_NODENAME" | awk '$1 !~ /^127\./ { print $1; exit }' || true)"
address="${address:-$(hostname -I | cut -d' ' -f1)}"
# Another port at each start: after a preemption, the last head may not be gone yet.
start="${SLURM_RESTART_COUNT:-0}"
head="$address:$((20000 + (SLURM_JOB_ID + 997 * start) % 10000))"

# A token for this allocation alone. It reaches the other nodes in the environment, and is written nowhere.
RAY_AUTH_TOKEN="$(python3 -c 'import secrets; print(secrets.token_hex())')"
export RAY_AUTH_TOKEN RAY_AUTH_MODE=token
ray_log="ray-$SLURM_JOB_ID-$start.log"
scratch="$(mktemp -d)"

# shellcheck disable=SC2317,SC2046
stop_ray() {
    kill $(jobs -p) 2>/dev/null || true
    wait
}

"$scripts/head.sh" "$head" --num-cpus "$cpus" --include-dashboard false >"$ray_log" 2>&1 &
head_process=$!
trap 'stop_ray; rm -rf "$scratch"' EXIT
until grep -qs "Ray runtime started" "$ray_log"; do
    kill -0 "$head_process" 2>/dev/null || { cat "$ray_log" >&2; exit 1; }
    sleep 1
done

# One step for each node, so that losing a node ends only its own step.
steps=()
for node in $(scontrol show hostnames "$SLURM_JOB_NODELIST"); do
    [[ $node == "$SLURMD_NODENAME" ]] && continue
    srun --nodes 1 --ntasks 1 --nodelist "$node" --cpus-per-task "$cpus" \
        "$scripts/worker.sh" "$head" --num-cpus "$cpus" >>"ray-$SLURM_JOB_ID-$node.log" 2>&1 &
    steps+=($!)
done

VOLTSWEEP_SOLVED_FILE="$scratch/solved" voltsweep "$@" --address "$head" &
driver=$!

# Once the last job has ended, the report and MLflow need only this node.
give_nodes_back() {
    until [[ -e $scratch/solved ]]; do sleep 0.5; done
    kill "${steps[@]}" 2>/dev/null || true
    cd "$scratch" # scontrol leaves two scripts in its folder
    if scontrol update "JobId=$SLURM_JOB_ID" "NodeList=$SLURMD_NODENAME" >/dev/null; then
        echo "All jobs have ended: the other nodes are given back."
    fi
}
if ((${#steps[@]})); then
    give_nodes_back &
fi

# shellcheck disable=SC2317
requeue() {
    echo "The wall time is near: stopping, and requeueing job $SLURM_JOB_ID."
    kill "$driver" || true
    wait "$driver" || true
    stop_ray # first, because the requeue ends this script
    scontrol requeue "$SLURM_JOB_ID"
}
trap requeue USR1
wait "$driver"
