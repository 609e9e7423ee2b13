"""A real MLflow server on loopback."""

import socket
import sys
import urllib.request
from contextlib import contextmanager, suppress

from tests.command import background


def free_port():
    with socket.socket() as trial:
        trial.bind(("127.0.0.1", 0))
        return trial.getsockname()[1]


def is_healthy(port):
    with suppress(OSError):
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        return direct.open(f"http://127.0.0.1:{port}/health", timeout=5).status == 200


@contextmanager
def mlflow_server(folder, port):
    folder.mkdir(exist_ok=True)
    store = ["--backend-store-uri", f"sqlite:///{folder / 'server.db'}", "--artifacts-destination", folder / "files"]
    command = [sys.executable, "-m", "mlflow", "server", "--host", "127.0.0.1", "--port", port, "--workers", 1, *store]
    with background(*command, cwd=folder, env={"MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false"}) as server:
        server.wait_for(lambda: is_healthy(port))
        yield server
