"""kalpha as its users run it: a process of its own."""

import itertools
import os
import re
import signal
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import httpx
import psutil
import pytest

# Systems choose ports for themselves from 32768 up. Below that, each process has a block.
_PORTS_EACH = 100
_FIRST_PORT = 12_000 + os.getpid() % 200 * _PORTS_EACH
_PORTS = itertools.cycle(range(_FIRST_PORT, _FIRST_PORT + _PORTS_EACH))


def missing(tool):
    (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(f"{tool} is not installed")


def until(condition, timeout=60.0):
    """The condition's first true value."""
    deadline = time.monotonic() + timeout
    while not (value := condition()):
        assert time.monotonic() < deadline, f"still false after {timeout} s"
        time.sleep(0.02)
    return value


def free_port():
    """One that stays free, since neither the system nor another test process gives it out."""
    for port in itertools.islice(_PORTS, _PORTS_EACH):
        with suppress(OSError), socket.create_server(("127.0.0.1", port)):
            return port
    raise OSError("all of this process's ports are in use")


def alive(process):
    with suppress(psutil.NoSuchProcess):
        # It shows as a zombie while its other threads are still ending, before its parent can tell.
        ended = process.status() == psutil.STATUS_ZOMBIE and process.num_threads() <= 1
        return process.is_running() and not ended
    return False


class Running:
    python = (sys.executable,)

    def __init__(self, *arguments, env=None, cwd=None):
        self._folder = tempfile.TemporaryDirectory()
        self._output = Path(self._folder.name, "output")
        with self._output.open("wb") as output:
            self.process = subprocess.Popen(
                [*self.python, "-m", "kalpha", *map(str, arguments)],
                stdout=output,
                stderr=output,
                cwd=cwd or self._folder.name,
                env=os.environ | (env or {}),
                start_new_session=True,
            )

    def __enter__(self):
        return self

    def __exit__(self, failure, *_):
        if failure or "PYTEST_VERSION" in os.environ:  # pytest shows it for a test that fails
            print(self.output)
        with suppress(ProcessLookupError):
            os.killpg(self.process.pid, signal.SIGKILL)
        self.process.wait()
        self._folder.cleanup()

    @property
    def output(self):
        return self._output.read_text("utf-8", errors="replace")

    def says(self, pattern):
        def found():
            match = re.search(pattern, self.output)
            assert match or self.process.poll() is None, self.output
            return match

        return until(found)[0]

    def children(self):
        return psutil.Process(self.process.pid).children(recursive=True)

    def interrupt(self):
        """Ctrl-C, which a terminal sends to the whole process group."""
        os.killpg(self.process.pid, signal.SIGINT)
        return self.process.wait(20)


class Service(Running):
    def __enter__(self):
        try:
            self.url = self.says(r"http://\S+(?= )")
        except AssertionError:
            self.__exit__(AssertionError)
            raise
        self.root = httpx.Client(base_url=self.url, timeout=40, trust_env=False)
        self.api = httpx.Client(base_url=f"{self.url}/api/v1", timeout=40, trust_env=False)
        return self

    @contextmanager
    def stalled_client(self):
        """A browser that has asked for a large file, and reads no more."""
        with socket.socket() as client:
            client.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
            client.connect(("127.0.0.1", self.root.base_url.port))
            client.sendall(b"GET /vendor/plotly.min.js HTTP/1.1\r\nHost: 127.0.0.1\r\n\r\n" * 3)
            assert client.recv(12) == b"HTTP/1.1 200"
            yield

    def status(self, rig="demo"):
        return self.api.get(f"/rigs/{rig}").raise_for_status().json()

    def when(self, condition, rig="demo"):
        """The first status for which the condition holds."""
        return until(lambda: condition(status := self.status(rig)) and status)

    def after_frames(self, count, rig="demo"):
        goal = self.status(rig)["frames"]["processed"] + count
        return self.when(lambda status: status["frames"]["processed"] >= goal, rig)

    def earlier_run(self):
        """The demo's first snapshot, once it is there."""
        return until(lambda: self.root.get("/demo").json()["earlier_run"], timeout=240)

    def learn(self, enabled, rig="demo"):
        return self.api.put(f"/rigs/{rig}/learning", json={"enabled": enabled}).raise_for_status()

    def snapshot(self, rig="demo", **labels):
        return self.api.post(f"/rigs/{rig}/snapshots", json=labels).raise_for_status().json()

    def post(self, path, rig="demo", **body):
        return self.api.post(f"/rigs/{rig}/{path}", json=body or None)

    def events(self, **query):
        """Oldest first."""
        return self.api.get("/events", params=query).raise_for_status().json()["items"][::-1]

    def alarms(self, rig="demo"):
        return {alarm["kind"]: alarm for alarm in self.status(rig)["alarms"]}

    def worker(self, rig="demo"):
        """The child that holds a connection to the rig's PLC."""
        port = int(self.status(rig)["connection"]["endpoint"].rpartition(":")[2])
        (worker,) = (
            child
            for child in self.children()
            if any(link.raddr and link.raddr.port == port for link in child.net_connections())
        )
        return worker

    def model(self, rig="demo"):
        return self.api.get(f"/snapshots/{self.snapshot(rig)['id']}/export").json()
