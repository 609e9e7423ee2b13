#!/usr/bin/env bash
# Join this machine to a Ray head, and stay in the foreground. Ctrl-C takes it out again.
#   cluster/worker.sh HEAD[:PORT] [options of `ray start`, such as --num-cpus 8]
set -euo pipefail
head="${1:?give the address of the head}"
shift
[[ $head == *:* ]] || head+=:6379
# shellcheck source=cluster/ray-settings.sh
source "$(dirname "$0")/ray-settings.sh"

if ! ray get-auth-token >/dev/null 2>&1; then
    echo "This machine has no Ray token. Copy ~/.ray/auth_token from the head, or set RAY_AUTH_TOKEN_PATH." >&2
    exit 2
fi

# Wait for the head, and take the address from which it is reached. Ray would look up a route to the internet.
own_address="$(python3 - "$head" <<'PYTHON'
import socket, sys, time
host, _, port = sys.argv[1].rpartition(":")
for _ in range(120):
    try:
        print(socket.create_connection((host, int(port)), timeout=3).getsockname()[0])
        break
    except OSError:
        time.sleep(1)
else:
    sys.exit(f"No Ray head answers at {sys.argv[1]}.")
PYTHON
)"

exec ray start --block --address "$head" --node-ip-address "$own_address" \
    --num-cpus "$(usable_cores)" "${node_options[@]}" "$@"
