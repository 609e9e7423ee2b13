"""A real MLflow server on loopback, and a proxy that makes it distant or unreliable."""

import socket
import sys
import threading
import time
import urllib.request
from contextlib import contextmanager, suppress
from http.client import HTTPConnection
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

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
def mlflow_server(folder, port, workers=1):
    folder.mkdir(exist_ok=True)
    store = ["--backend-store-uri", f"sqlite:///{folder / 'server.db'}", "--artifacts-destination", folder / "files"]
    command = [sys.executable, "-m", "mlflow", "server", "--host", "127.0.0.1", "--port", port, "--workers", workers]
    with background(*command, *store, cwd=folder, env={"MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false"}) as server:
        server.wait_for(lambda: is_healthy(port))
        yield server


class _Relay(BaseHTTPRequestHandler):
    protocol_version, disable_nagle_algorithm, wbufsize = "HTTP/1.1", True, -1

    def setup(self):
        super().setup()
        self.onward = HTTPConnection("127.0.0.1", self.server.target)
        time.sleep(self.server.delay)  # a new connection costs a round trip

    def finish(self):
        self.onward.close()
        super().finish()

    def relay(self):
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        time.sleep(self.server.delay)
        status, content = self.server.meddle(self.path, body, lambda: self.pass_on(body))
        self.send_response(status)
        self.send_header("Content-Length", str(len(content)))
        self.send_header("Content-Type", "application/json")
        self.end_headers()
        self.wfile.write(content)

    def pass_on(self, body):
        with suppress(ConnectionError):  # the server closes a connection that has been idle
            return self.ask(body)
        self.onward.close()
        return self.ask(body)

    def ask(self, body):
        self.onward.request(self.command, self.path, body, dict(self.headers))
        answer = self.onward.getresponse()
        return answer.status, answer.read()

    do_GET = do_POST = do_PUT = do_PATCH = do_DELETE = relay

    def log_message(self, *_):
        pass


@contextmanager
def proxy(port, delay=0.0, meddle=lambda path, body, pass_on: pass_on()):
    """The address of a proxy for the server on this port. `meddle` returns each request's status and content."""
    server = ThreadingHTTPServer(("127.0.0.1", 0), _Relay)
    server.socket.listen(64)
    server.target, server.delay, server.meddle = port, delay, meddle
    threading.Thread(target=server.serve_forever, daemon=True).start()
    try:
        yield f"http://127.0.0.1:{server.server_port}"
    finally:
        server.shutdown()
        server.server_close()
