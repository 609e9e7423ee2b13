"""Run the real command in a process of its own."""

import os
import subprocess
import sys
import tempfile
import time
import uuid
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

PATIENCE = 400  # seconds; only a hang should reach it
VOLTSWEEP = (sys.executable, "-m", "voltsweep")


def voltsweep(*arguments, cwd=None, status=0, env=None, before=()):
    """Runs it to its end, and checks the exit status and that no traceback was shown."""
    done = subprocess.run(
        [*before, *VOLTSWEEP, *map(str, arguments)],
        cwd=cwd,
        env=os.environ | (env or {}),
        capture_output=True,
        text=True,
        timeout=PATIENCE,
    )
    assert done.returncode == status, done.stdout + done.stderr
    assert "Traceback" not in done.stderr, done.stderr
    return done


def wait_until(condition, what="the condition"):
    deadline = time.monotonic() + PATIENCE
    while not (result := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.05)
    return result


class Background:
    """A running program. Whatever it starts inherits a mark, by which orphans too are found."""

    def __init__(self, command, cwd, env, log):
        self.mark, self._log = uuid.uuid4().hex, log
        with log.open("w") as output:
            self.process = subprocess.Popen(
                list(map(str, command)),
                cwd=cwd,
                env=os.environ | {"SPT_NOENV": "1"} | (env or {}) | {"VOLTSWEEP_TEST_MARK": self.mark},
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                start_new_session=True,
            )

    @property
    def output(self):
        return self._log.read_text(errors="replace")

    def wait_for(self, condition):
        """`condition` is a text in its output, or a function. Fails if the program ends first."""

        def holds():
            ended = self.process.poll() is not None
            result = condition in self.output if isinstance(condition, str) else condition()
            assert result or not ended, f"it ended before {condition!r}:\n{self.output}"
            return result

        return wait_until(holds, repr(condition))

    def finish(self, status=0):
        assert self.process.wait(PATIENCE) == status, self.output
        assert "Traceback" not in self.output, self.output
        return self.output

    def family(self):
        """Every live process that it started, and itself."""
        found = []
        for process in psutil.process_iter():
            with suppress(psutil.Error, OSError):
                started_here = process.environ().get("VOLTSWEEP_TEST_MARK") == self.mark
                if (started_here or os.getsid(process.pid) == self.process.pid) and process.status() != "zombie":
                    found.append(process)
        return found

    def kill_all(self):
        while family := self.family():
            for process in family:
                with suppress(psutil.NoSuchProcess):
                    process.kill()
            time.sleep(0.05)
        self.process.wait()


@contextmanager
def background(*command, cwd=None, env=None):
    with tempfile.TemporaryDirectory() as folder:
        running = Background(command, cwd, env, Path(folder, "output"))
        try:
            yield running
        finally:
            running.kill_all()
