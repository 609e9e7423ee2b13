#!/usr/bin/env bash
# Start a Ray head, and stay in the foreground. Ctrl-C stops it.
#   cluster/head.sh ADDRESS[:PORT] [options of `ray start`, such as --num-cpus 0]
set -euo pipefail
address="${1:?give the IP address at which the workers reach this machine}"
shift
[[ $address == *:* ]] || address+=:6379
# shellcheck source=cluster/ray-settings.sh
source "$(dirname "$0")/ray-settings.sh"

ray get-auth-token --generate >/dev/null

# Without this file, a head asks the cloud metadata addresses which cloud it is on.
[[ -e ~/ray_bootstrap_config.yaml ]] || echo '{}' >~/ray_bootstrap_config.yaml

exec ray start --head --block --disable-usage-stats --node-ip-address "${address%:*}" --port "${address##*:}" \
    --dashboard-host 127.0.0.1 --num-cpus "$(usable_cores)" "${node_options[@]}" "$@"
