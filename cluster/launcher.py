"""What ray-launcher.yaml runs on the machines, so that `ray up` succeeds only with every listed worker.

Ray leaves the workers to the head's autoscaler, which starts them later and tells only its log when one fails.

    launcher.py check     before anything is installed: can the head log in to each worker, and will its Python do?
    launcher.py address   the address by which the cluster knows this machine
    launcher.py wait      until every worker has joined
"""

import json
import os
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

INSTALLER = Path(__file__).with_name("install.py")
WAIT_SECONDS = 1800
# As Ray's own connections, which do not check the hosts' keys either.
SSH_OPTIONS = ("StrictHostKeyChecking=no", "UserKnownHostsFile=/dev/null", "IdentitiesOnly=yes")
SSH_OPTIONS += ("BatchMode=yes", "ConnectTimeout=30", "LogLevel=ERROR")


def head_config():
    """The launcher's file, if this is the head of listed machines. Ray sets RAY_HEAD_IP on workers alone."""
    if "RAY_HEAD_IP" in os.environ:
        return None
    config = json.loads(Path("~/ray_bootstrap_config.yaml").expanduser().read_text())
    return config if "worker_ips" in config["provider"] else None


def worker_fault(worker, auth):
    command = ["ssh", "-i", os.path.expanduser(auth["ssh_private_key"]), *(f"-o{option}" for option in SSH_OPTIONS)]
    checks = "command -v rsync >/dev/null || { echo rsync is not installed.; exit 1; }; python3 - --check"
    # The same kind of shell as Ray's, so that a Python from conda or pyenv is found.
    command += [f"{auth['ssh_user']}@{worker}", f"bash --login -i -c '. ~/.bashrc; exec 2>&1; {checks}' 2>/dev/null"]
    done = subprocess.run(command, input=INSTALLER.read_bytes(), stdout=subprocess.PIPE, stderr=subprocess.STDOUT)
    said = done.stdout.decode(errors="replace").strip()
    if done.returncode == 255:
        return f"Worker {worker}: the head cannot log in with ssh_private_key, which must have no passphrase. {said}"
    return f"Worker {worker}: {said}" if done.returncode else None


def check(config):
    workers = config["provider"]["worker_ips"]
    if workers and "ssh_private_key" not in config["auth"]:
        sys.exit("The head needs a key to start the workers. Name one in the launcher's file, as auth.ssh_private_key.")
    with ThreadPoolExecutor(16) as pool:
        faults = list(filter(None, pool.map(lambda worker: worker_fault(worker, config["auth"]), workers)))
    if faults:
        sys.exit("\n".join([*faults, "Mend each, or take it out of worker_ips. Then run `ray up` again."]))


def address(config):
    """Ray would take the address that leads to the internet or, if none does, that of the machine's name."""
    return socket.gethostbyname(config["provider"]["head_ip"]) if config else os.environ["SSH_CONNECTION"].split()[2]


def wait(config):
    import ray

    context = ray.init(address="auto", logging_level="ERROR", log_to_driver=False)
    logs = Path(context.address_info["session_dir"], "logs")
    workers = {worker: socket.gethostbyname(worker) for worker in config["provider"]["worker_ips"]}
    [node_type] = config["available_node_types"].values()
    wanted, told, deadline = node_type["min_workers"], None, time.monotonic() + WAIT_SECONDS
    while True:
        alive = {node["NodeManagerAddress"] for node in ray.nodes() if node["Alive"]}
        missing = [worker for worker in workers if workers[worker] not in alive]
        joined = len(workers) - len(missing)
        if joined != told:
            print(f"{joined} of {len(workers)} workers have joined.", flush=True)
            told = joined
        if joined >= wanted:
            return
        log = "".join(path.read_text(errors="replace") for path in logs.glob("monitor.log"))
        failed = [worker for worker in missing if f" ip {workers[worker]}. (launch failed)" in log]
        if failed == missing or time.monotonic() > deadline:
            sys.exit(
                f"These workers did not start: {', '.join(missing)}. The cluster runs without them.\n"
                f"What they printed is in {logs / 'monitor.out'} on the head. Mend them, and run `ray up` again."
            )
        time.sleep(1)


def main(action):
    config = head_config()
    if action == "address":
        print(address(config))
    elif config:
        {"check": check, "wait": wait}[action](config)


if __name__ == "__main__":
    main(*sys.argv[1:])
