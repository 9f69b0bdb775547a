"""Real Veilcast processes for tests and benchmarks."""

import os
import shutil
import socket
import sys
import time
from pathlib import Path

import httpx
import psutil
import pytest

from veilcast.runtime import children

# Only ends a test that hangs. A first start compiles the kernels, perhaps on a slow and busy machine.
READY_TIMEOUT_S = 600


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def wait_until(condition, timeout=READY_TIMEOUT_S, interval=0.05):
    """Return the first true value of `condition()`."""
    deadline = time.monotonic() + timeout
    while not (value := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"{getattr(condition, '__qualname__', condition)} was still false after {timeout} s")
        time.sleep(interval)
    return value


def answers(url):
    """Whether a GET of `url` gives 200 just now."""
    try:
        # Building a TLS context for plain HTTP would cost more than the request.
        return httpx.get(url, timeout=30, trust_env=False, verify=False).status_code == 200
    except httpx.TransportError:
        return False


def is_alive(process):
    """For a psutil process. A zombie has ended, whether or not anyone has collected it."""
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


class Process:
    """A command that runs for the length of a `with` block, with its output in a file in `folder`."""

    def __init__(self, folder, *command, env=None):
        self.folder = Path(folder)
        self.command = [str(word) for word in command]
        inherited = {
            name: value
            for name, value in os.environ.items()
            if not name.startswith("VEILCAST_") or name == "VEILCAST_CACHE_DIR"
        }
        # On a busy machine a worker that yields to everything else would outlast the tests' patience.
        self.env = {
            **inherited,
            "VEILCAST_WORKER_NICE": "0",
            # Nor may a store that is slow to be scheduled count as away.
            "VEILCAST_STORE_TIMEOUT_S": "30",
            **{name: str(value) for name, value in (env or {}).items()},
        }
        self.log_path = self.folder / f"process-{time.monotonic_ns()}.log"
        self.process = None

    def __enter__(self):
        try:
            self.start()
        except BaseException:
            self.stop()
            raise
        return self

    def __exit__(self, *_):
        self.stop()

    def start(self):
        self.folder.mkdir(parents=True, exist_ok=True)
        with self.log_path.open("ab") as log:
            self.process = children.spawn(self.command, environment=self.env, output=log)

    def stop(self):
        if self.process is not None:
            children.stop(self.process, 40)

    def kill(self):
        self.process.kill()
        self.process.wait()

    def log(self):
        return self.log_path.read_text(errors="replace")

    def descendants(self):
        return psutil.Process(self.process.pid).children(recursive=True)

    def wait_for(self, condition, timeout=READY_TIMEOUT_S):
        """Like `wait_until`, but fail at once, with the log, if the process ends."""

        def checked():
            if self.process.poll() is not None:
                raise RuntimeError(f"{self.command} ended with {self.process.returncode}:\n{self.log()}")
            return condition()

        return wait_until(checked, timeout)


class Veilcast(Process):
    """`veilcast ARGUMENTS`."""

    def __init__(self, folder, *arguments, env=None):
        super().__init__(folder, sys.executable, "-m", "veilcast", *arguments, env=env)


class Controller(Veilcast):
    """`veilcast serve` on a free port. `start` returns once it is ready."""

    ROLES = {"store": "valkey-server", "controller": "runtime.controller", "worker": "worker", "scheduler": "scheduler"}  # noqa: RUF012

    def __init__(self, folder, *flags, env=None):
        self.port = free_port()
        self.url = f"http://127.0.0.1:{self.port}"
        self.data_dir = Path(folder) / "data"
        super().__init__(folder, "serve", "--port", self.port, "--data-dir", self.data_dir, *flags, env=env)

    def start(self):
        super().start()
        self.wait_ready()

    def wait_ready(self):
        self.wait_for(lambda: answers(f"{self.url}/readyz"))

    @property
    def redis_url(self):
        """Where the embedded store listens."""
        return (self.data_dir / "store" / "url").read_text().strip()

    def children(self, role):
        """The live psutil processes of one of `ROLES`."""
        found = []
        for child in psutil.Process(self.process.pid).children():
            try:
                if any(word.split(" ")[0].endswith(self.ROLES[role]) for word in child.cmdline()):
                    found.append(child)
            except psutil.NoSuchProcess:
                continue
        return found


def require(program):
    """The path of a program that pip does not install. Without it the test is skipped, but never in CI."""
    path = shutil.which(program)
    if path is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{program} is not installed")
    return path
