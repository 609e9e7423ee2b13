# Settings for every Ray node. head.sh and worker.sh read this; a value that is already set stays.
# shellcheck shell=bash

export RAY_AUTH_MODE=token

# Ray posts once even with its usage statistics off, so the address that it posts to is a closed local port.
export RAY_USAGE_STATS_ENABLED=0 RAY_USAGE_STATS_REPORT_URL=http://127.0.0.1:9

# A cut link is noticed after about 25 s, not 65. A busy node still has time to answer.
export RAY_health_check_period_ms="${RAY_health_check_period_ms:-2000}"
export RAY_health_check_timeout_ms="${RAY_health_check_timeout_ms:-4000}"
export RAY_health_check_failure_threshold="${RAY_health_check_failure_threshold:-4}"

# At Ray's niceness of 15, any other process takes the cores from a search with a budget of seconds.
export RAY_worker_niceness="${RAY_worker_niceness:-0}"

export RAY_DEFAULT_PYTHON_VERSION_MATCH_LEVEL="${RAY_DEFAULT_PYTHON_VERSION_MATCH_LEVEL:-minor}"

# The head keeps about two connections for each core of the cluster, and the usual limit is 1,024 open files.
if [[ $(ulimit -Sn) != unlimited && $(ulimit -Sn) -lt 65536 ]]; then
    ulimit -Sn 65536 2>/dev/null || ulimit -Sn "$(ulimit -Hn)" 2>/dev/null || true
fi

# Ray's sockets lie in its temporary folder, and a batch system's is often too long a path for a socket.
if (($(printf %s "${RAY_TMPDIR:-${TMPDIR:-}}" | wc -c) > 36)); then
    export RAY_TMPDIR=/tmp
fi

# Ray would count the machine's cores, whatever taskset or a cpuset allows.
usable_cores() {
    python3 -m voltsweep.engine.cores 2>/dev/null || getconf _NPROCESSORS_ONLN
}

# Ports that the system picks, so that several Rays can share a machine. Jobs are small, and so is the object store.
# shellcheck disable=SC2034
node_options=(--min-worker-port 0 --max-worker-port 0 --dashboard-agent-listen-port 0 --object-store-memory 500000000)
