"""Start kalpha and call it, as a user's script would."""

import re
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import httpx

_client = httpx.Client(trust_env=False, timeout=60)


class Started(NamedTuple):
    process: subprocess.Popen[str]

    def url(self) -> str:
        assert self.process.stdout
        for line in self.process.stdout:
            if match := re.search(r"http://\S+", line):
                return f"{match[0]}/api/v1"
        raise RuntimeError("kalpha did not start")


@contextmanager
def started(*arguments: object) -> Iterator[Started]:
    command = [sys.executable, "-m", "kalpha", *map(str, arguments)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield Started(process)
        finally:
            process.terminate()


def get(url: str) -> Any:
    return _client.get(url).raise_for_status().json()


def post(url: str, body: object) -> Any:
    return _client.post(url, json=body).raise_for_status().json()


def wait_for(condition: Callable[[], object], seconds: float = 120) -> None:
    deadline = time.monotonic() + seconds
    while not condition():
        if time.monotonic() > deadline:
            raise TimeoutError
        time.sleep(0.25)
